"""The part of a load that follows the sun: solar panels, and the lights and cooling that sunshine moves."""
