"""Random numbers that are a function of seed, purpose, meter and time.

A generator with state would make a value depend on what was drawn before it. These are hashes, so any stretch
of any meter comes out the same, wherever a run starts and however large the fleet is.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kilocast.models.core.compiled import Floats, Integers


def _mixed(numbers: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of the SplitMix64 generator."""
    numbers = (numbers ^ (numbers >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> np.uint64(31))


@dataclass(frozen=True)
class RandomDraws:
    """Each draw has a row for each of `meters`, and a column for each tick or time."""

    seed: int
    meters: Integers

    def uniform(self, purpose: str, ticks: Integers | int = 0, low: float = 0, high: float = 1) -> Floats:
        """One draw per tick. With no ticks, it is a lasting trait of each meter."""
        key = np.uint64(int.from_bytes(hashlib.sha256(f"{self.seed} {purpose}".encode()).digest()[:8]))
        rows = _mixed(self.meters.astype(np.uint64)[:, None] + key)
        bits = _mixed(rows + np.atleast_1d(ticks).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15))
        return low + (high - low) * (bits >> np.uint64(11)) / 2.0**53

    def trait(self, purpose: str, low: float, high: float) -> Floats:
        return self.uniform(purpose, 0, low, high)

    def steps(self, purpose: str, times: Integers, period: int) -> Floats:
        """From -1 to 1, and constant for `period` seconds. Each meter changes at its own moments."""
        shift = self.trait(f"{purpose} shift", 0, period).astype(np.int64)
        return self.uniform(purpose, (times + shift) // period, -1, 1)

    def drift(self, purpose: str, times: Integers, period: int) -> Floats:
        """From -1 to 1, gliding to a new draw every `period` seconds."""
        ticks, share = times // period, times % period / period
        knots = self.uniform(purpose, np.arange(ticks.min(), ticks.max() + 2), -1, 1)
        before, after = knots[:, ticks - ticks.min()], knots[:, ticks - ticks.min() + 1]
        glide: Floats = before + (after - before) * share**2 * (3 - 2 * share)
        return glide

    def pulses(self, purpose: str, times: Integers, length: int, odds: Floats | float) -> Floats:
        """1 during pulses of `length` seconds, which fill the share `odds` of the time, and otherwise 0."""
        return (self.steps(purpose, times, length) < 2 * odds - 1).astype(np.float64)
