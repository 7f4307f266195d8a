"""The faults by name, and how long each lasts unless the user says."""

import math
from typing import NamedTuple

from kilocast.models.core.calendar import DAY, HOUR
from kilocast.simulators.faults import effects, twins

ONE_READING, FOR_GOOD = 1, math.inf


class Kind(NamedTuple):
    effect: effects.Effect
    seconds: float
    drops_ahead: bool = False  # Whether the meter's records of what is known ahead are lost too.


KINDS = {
    "gap": Kind(effects.gap, 9 * HOUR),
    "duplicate": Kind(effects.duplicate, HOUR),
    "late": Kind(effects.late, HOUR),
    "correction": Kind(effects.correction, ONE_READING),
    "too-late": Kind(effects.too_late, ONE_READING),
    "fast-clock": Kind(effects.fast_clock, 2 * HOUR),
    "jitter": Kind(effects.jitter, 3 * HOUR),
    "off-grid": Kind(effects.off_grid, ONE_READING),
    "no-offset": Kind(effects.no_offset, HOUR),
    "step-change": Kind(effects.step_change, FOR_GOOD),
    "garbage": Kind(effects.garbage, 2 * HOUR),
    "spike": Kind(effects.spike, ONE_READING),
    "long-spike": Kind(effects.spike, 4 * HOUR),
    "level-shift": Kind(effects.scaled(3), FOR_GOOD),
    "unit-change": Kind(effects.scaled(1_000), FOR_GOOD),
    "stuck": Kind(effects.stuck, DAY),
    "zero": Kind(effects.scaled(0), DAY),
    "negative": Kind(effects.negative, FOR_GOOD),
    "register": Kind(effects.register, FOR_GOOD),
    "new-meter": Kind(effects.new_meter, FOR_GOOD),
    "tiny-unit": Kind(effects.tiny_unit, FOR_GOOD),
    "no-weather": Kind(effects.no_weather, 4 * DAY, drops_ahead=True),
    "bad-weather": Kind(effects.bad_weather, 6 * HOUR),
    "no-key": Kind(effects.keyed(None), ONE_READING),
    "wrong-key": Kind(effects.keyed(b"wrong key"), ONE_READING),
    "invented-ids": Kind(effects.invented_ids, ONE_READING),
    "huge": Kind(effects.huge, ONE_READING),
    "daily-batch": Kind(twins.daily_batch("~batch", lambda share, _: share), FOR_GOOD),
    "newest-first": Kind(twins.daily_batch("~newest-first", lambda share, _: 1 - share), FOR_GOOD),
    "shuffled": Kind(twins.daily_batch("~shuffled", lambda _, chance: chance.random()), FOR_GOOD),
    "placeholders": Kind(twins.placeholders, FOR_GOOD),
    "fast-samples": Kind(twins.fast_samples, FOR_GOOD),
    "tenth": Kind(effects.scaled(0.1), FOR_GOOD),
    "nightly-load": Kind(effects.nightly_load, FOR_GOOD),
    "idle": Kind(effects.idle, 12 * DAY),
    "dead-sensor": Kind(effects.dead_sensor, 3 * DAY),
    "zeros-first": Kind(effects.zeros_first, FOR_GOOD),
    "coarse-register": Kind(twins.coarse_register, FOR_GOOD),
    "odd-id": Kind(effects.odd_id, FOR_GOOD),
}
