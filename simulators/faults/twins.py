"""Effects that add a twin of the meter struck, which sends the same load in another way."""

import random
from collections.abc import Callable
from dataclasses import replace

from kilocast.models.core.calendar import DAY, HOUR
from kilocast.simulators.faults.effects import Effect, Episode, Message

SAMPLES_SUFFIX, COARSE_SUFFIX = "~samples", "~coarse-register"
_SAMPLE_SECONDS = 100


def daily_batch(suffix: str, rank: Callable[[float, random.Random], float]) -> Effect:
    """Sends each UTC day on the next morning. `rank` orders it: from the share of the day gone, one from 0 to 1."""

    def effect(reading: Message, episode: Episode) -> list[Message]:
        place = rank(reading.stamp.timestamp() % DAY / DAY, episode.chance)
        return [reading, _in_a_batch(reading.twin(suffix), 1, place)]

    return effect


def placeholders(reading: Message, episode: Episode) -> list[Message]:
    """Zeros on the next morning, and the true values on the one after."""
    twin, share = reading.twin("~placeholders"), reading.stamp.timestamp() % DAY / DAY
    return [
        reading,
        _in_a_batch(twin.changed(value=0.0), 1, (1 + share) / 2),
        _in_a_batch(twin, 2, share / 2),
    ]


def fast_samples(reading: Message, episode: Episode) -> list[Message]:
    twin = reading.twin(SAMPLES_SUFFIX)
    return [reading, *(twin.moved(second) for second in range(0, round(episode.step), _SAMPLE_SECONDS))]


def coarse_register(reading: Message, episode: Episode) -> list[Message]:
    """Counts in whole units, of which the first reading was a quarter."""
    episode.total += max(reading.value, 0) / (4 * abs(episode.first.value) or 1)
    return [reading, reading.twin(COARSE_SUFFIX, value=1_000 + int(episode.total))]


def _in_a_batch(message: Message, days_later: int, place: float) -> Message:
    """A batch falls due within the last second before 06:00 UTC."""
    return replace(message, delay=days_later * DAY - message.stamp.timestamp() % DAY + 6 * HOUR - 1 + place)
