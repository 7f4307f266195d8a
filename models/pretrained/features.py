"""The network's inputs. For each target: a token for the same hour on each of 16 earlier days, and a context.

Loads are taken less a mean of like days, which is the target's centre, and over the window's scale.
"""

import math

import numpy as np

from kilocast.models.core.compiled import Floats, Integers, inner, kernel
from kilocast.models.pretrained import summary
from kilocast.models.pretrained.summary import LOAD, SEEN, SLOW_TEMPERATURE, WEATHER_EFFECT
from kilocast.models.pretrained.window import (
    DAYS,
    FRIDAY,
    HOLIDAY_BIT,
    HOUR_BITS,
    HOURS_BEYOND,
    OFF_BIT,
    ORIGIN,
    SATURDAY_BIT,
    WEEKDAY_BITS,
    YEAR_END_BIT,
    agree,
    same_hour_before,
)

TOKENS = 16
# The last week's days are all tokens. Older ones must be of the target's kind.
_RECENT_DAYS = 7
LONGEST_LEAD = 168

# A token starts with that day's load. The adjustments follow, of which the network adds a share to that load: for
# its neighbouring hours; for how the last hour, hours and day have differed from those before that day; for the
# same as a ratio; for the weather, by the whole day's response and by this hour's; and down to the day's base.
THAT_LOAD, SMOOTHING, LAST_HOUR, LAST_HOURS, LAST_DAY, RESCALING, WEATHER, HOURS_WEATHER, TO_BASE = range(9)
ADJUSTMENTS = 8
(
    _SLOPE, _LEVEL, _EARLIER_HOURS, _DISTANCE, _OVERLAP, _FROM_NEWEST, RECENCY, _ALIKE, _SAME_WEEKDAY, _THAT_HOLIDAY,
    _OTHER_SEASON, _ORIGIN_ALIKE, _WARMER, _SLOWLY_WARMER, _WARMER_AT_ORIGIN, TOKEN_FEATURES,
) = range(9, 25)  # fmt: skip

# The context starts with the loads that the network may choose besides the tokens': the last one, the median of
# all days at this hour, and the last day's mean.
_LAST_LOAD, _MEDIAN, _DAY_MEAN = range(3)
CHOICES = 3
(
    _LOW_QUARTILE, _HIGH_QUARTILE, _NEWEST, _NEWEST_CHANGE, _LAST_CHANGE, _ZERO, _SIZE, _SIZE_RATIO, _HOURLY_CHANGE,
    _DAILY_CHANGE, _LIKE_DAYS, _HISTORY, _SILENCE, _STEP, _LOG_LEAD, _NEARNESS, _LATER_DAY, _SINE, _COSINE,
    _HALF_DAY_SINE, _HALF_DAY_COSINE, _OFF, _HOLIDAY, _SATURDAY, _FRIDAY, _OFF_BEFORE, _OFF_AT_ORIGIN, _YEAR_END,
    _THERMAL, _FORESEEN, _TEMPERATURE, _SLOW_TEMPERATURE, _WARMING, _SWING, _RESPONSE, _WEATHER_FIT, _ONE,
    _CARRY, _CARRY_FIT, _CARRIED, _FIRST_HABIT,
) = range(3, 44)  # fmt: skip
CONTEXT_FEATURES = _FIRST_HABIT + summary.HABITS

# What `foreseen` is for a window without any temperature.
NO_WEATHER = -1


@kernel
def describe(
    tokens: Floats, context: Floats, centres: Floats, leads: Integers, hours: Floats, days: Floats, totals: Floats,
    temperature: Floats, calendar: Integers, foreseen: int, step_hours: float,
) -> float:  # fmt: skip
    """Fill a row of the first three arrays, which hold zeros, for each lead. Gives the scale.

    `hours`, `days` and `totals` are the window's summary. A lead of 1 is the hour at `ORIGIN`. The temperature is a
    real forecast for `foreseen` hours. A token that no day fills keeps a RECENCY of 0.
    """
    thermal = foreseen != NO_WEATHER
    places, loads = np.empty(DAYS, np.int64), np.empty(DAYS, np.float32)
    for row in range(len(leads)):
        target, own = ORIGIN + leads[row] - 1, context[row]
        count = _find_days(places, loads, hours, calendar, target)
        centre = _centre(own, places, count, hours, days, totals, calendar, target)
        _describe_loads(own, loads, count, hours, days, totals, centre)
        _describe_carry(own, places, count, hours, days, calendar, target, centre)
        _describe_time(own, calendar, target, step_hours)
        if thermal:
            _describe_weather(own, places, count, hours, temperature, calendar, target, centre)
            own[_FORESEEN], own[_WEATHER_FIT] = leads[row] <= foreseen, 2 * totals[summary.WEATHER_FIT]
        for token in range(_choose_tokens(places, count, calendar, target)):
            out, place = tokens[row, token], places[token]
            _describe_day(out, place, hours, days, calendar, target)
            out[THAT_LOAD], out[_FROM_NEWEST] = hours[LOAD, place] - centre, hours[LOAD, place] - loads[0]
            if thermal:
                _compare_weather(out, place, hours, temperature, target, own[_RESPONSE])
        centres[row] = centre * totals[summary.SCALE]
    return totals[summary.SCALE]


@inner
def _find_days(places: Integers, loads: Floats, hours: Floats, calendar: Integers, target: int) -> int:
    """Note where the target's hour was seen on earlier days, newest first, and its loads. Gives their count."""
    count, first = 0, (target - ORIGIN) // 24 + 1
    for days in range(first, first + DAYS):
        place = same_hour_before(calendar, target, days)
        if 0 <= place < ORIGIN and hours[SEEN, place]:
            places[count], loads[count] = place, hours[LOAD, place]
            count += 1
    return count


@inner
def _day_of(place: int) -> int:
    return (ORIGIN - 1 - place) // 24


@inner
def _day_before(place: int, target: int) -> int:
    """The day that stood to `place` as the last day stands to the target."""
    return _day_of(place) + (1 if target < ORIGIN + 24 else 2)


@inner
def _centre(
    context: Floats, places: Integers, count: int, hours: Floats, days: Floats, totals: Floats,
    calendar: Integers, target: int,
) -> float:  # fmt: skip
    """A mean that favours recent days, of the target's kind, that followed a day like the last."""
    weights = 1e-9
    total = weights * hours[LOAD, int(totals[summary.LAST_SEEN])]
    for found in range(count):
        place = places[found]
        alike, before = agree(calendar, place, target, OFF_BIT), _day_before(place, target)
        distance = days[before, summary.DISTANCE] if before < DAYS else 2.0
        weight = (0.1 + alike) / ((4 + _day_of(place)) * (1 + distance)) ** 2
        total, weights = total + weight * hours[LOAD, place], weights + weight
        context[_LIKE_DAYS] += 0.2 * alike
    return total / weights


@inner
def _describe_loads(
    out: Floats, loads: Floats, count: int, hours: Floats, days: Floats, totals: Floats, centre: float
) -> None:
    last = int(totals[summary.LAST_SEEN])
    latest, size = days[_day_of(last)], totals[summary.USUAL_SIZE]
    out[_LAST_LOAD], out[_DAY_MEAN] = hours[LOAD, last] - centre, latest[summary.MEAN] - centre
    if last and hours[SEEN, last - 1]:
        out[_LAST_CHANGE] = hours[LOAD, last] - hours[LOAD, last - 1]
    if count:
        out[_NEWEST], out[_NEWEST_CHANGE] = loads[0] - centre, loads[0] - loads[min(count - 1, 1)]
        _describe_quartiles(out, loads, count, centre)
    out[_ZERO], out[_SIZE] = centre / 4, math.log(size + 0.1) / 2
    out[_SIZE_RATIO] = 2 * math.log((latest[summary.SIZE] + 0.1) / (size + 0.1))
    out[_HOURLY_CHANGE] = math.log(totals[summary.HOURLY_CHANGE] + 0.05)
    out[_DAILY_CHANGE] = math.log(days[1, summary.DISTANCE])
    out[_HISTORY], out[_SILENCE] = math.log(totals[summary.HISTORY] / 168), math.log(ORIGIN - last)
    for habit in range(summary.HABITS):
        out[_FIRST_HABIT + habit] = totals[summary.FIRST_HABIT + habit]


@inner
def _describe_quartiles(out: Floats, loads: Floats, count: int, centre: float) -> None:
    low, lower_middle, upper_middle, high = loads[0], loads[0], loads[0], loads[0]
    for found in range(count):
        load, below, level = loads[found], np.int32(0), np.int32(0)
        for other in range(np.uint64(count)):
            below, level = np.int32(below + (loads[other] < load)), np.int32(level + (loads[other] <= load))
        low = load if below <= count // 4 < level else low
        lower_middle = load if below <= (count - 1) // 2 < level else lower_middle
        upper_middle = load if below <= count // 2 < level else upper_middle
        high = load if below <= count - 1 - count // 4 < level else high
    out[_LOW_QUARTILE], out[_HIGH_QUARTILE] = low - centre, high - centre
    out[_MEDIAN] = (lower_middle + upper_middle) / 2 - centre


@inner
def _describe_carry(
    out: Floats, places: Integers, count: int, hours: Floats, days: Floats, calendar: Integers, target: int,
    centre: float,
) -> None:  # fmt: skip
    """How the load at the target's hour has gone with that at the origin's, and what that says of the target."""
    weights, rises, loads, rise_squares, load_squares, products = 1e-9, 0.0, 0.0, 0.0, 0.0, 0.0
    for found in range(count):
        place = places[found]
        before = _day_before(place, target)
        rise = (days[before, summary.LAST_HOUR] + days[before, summary.LAST_HOURS]) / 2
        load = hours[LOAD, place] - centre + hours[WEATHER_EFFECT, target] - hours[WEATHER_EFFECT, place]
        weight = (
            days[before, summary.OVERLAP] * agree(calendar, place, target, OFF_BIT) / (1 + rise * rise / 16)
        )
        weights, rises, loads = weights + weight, rises + weight * rise, loads + weight * load
        rise_squares, load_squares = rise_squares + weight * rise * rise, load_squares + weight * load * load
        products += weight * rise * load
    covariance = rises * loads / weights - products
    slope = covariance / (rise_squares - rises * rises / weights + 2)
    out[_CARRY], out[_CARRIED] = 2 * slope, (loads + slope * rises) / weights
    out[_CARRY_FIT] = 3 * slope * covariance / (load_squares - loads * loads / weights + 2)


@inner
def _describe_time(out: Floats, calendar: Integers, target: int, step_hours: float) -> None:
    lead, code = min(target - ORIGIN + 1, LONGEST_LEAD), calendar[target]
    out[_LOG_LEAD], out[_NEARNESS], out[_LATER_DAY] = math.log(lead / 8), 2 / lead, lead > 24
    angle = 2 * math.pi * (code & HOUR_BITS) / 24
    sine, cosine = math.sin(angle), math.cos(angle)
    out[_SINE], out[_COSINE] = sine, cosine
    out[_HALF_DAY_SINE], out[_HALF_DAY_COSINE] = 2 * sine * cosine, cosine * cosine - sine * sine
    out[_OFF], out[_HOLIDAY] = code & OFF_BIT > 0, code & HOLIDAY_BIT > 0
    out[_SATURDAY], out[_FRIDAY] = code & SATURDAY_BIT > 0, code & WEEKDAY_BITS == FRIDAY
    out[_OFF_BEFORE], out[_OFF_AT_ORIGIN] = (
        calendar[target - 24] & OFF_BIT > 0,
        calendar[ORIGIN - 1] & OFF_BIT > 0,
    )
    out[_YEAR_END], out[_STEP], out[_ONE] = code & YEAR_END_BIT > 0, math.log(step_hours), 1


@inner
def _felt(hours: Floats, temperature: Floats, hour: int) -> float:
    return (temperature[hour] + hours[SLOW_TEMPERATURE, hour]) * np.float32(0.5)


@inner
def _describe_weather(
    out: Floats, places: Integers, count: int, hours: Floats, temperature: Floats, calendar: Integers,
    target: int, centre: float,
) -> None:  # fmt: skip
    degrees, slow = temperature[target], hours[SLOW_TEMPERATURE, target]
    out[_THERMAL], out[_TEMPERATURE], out[_SLOW_TEMPERATURE] = 1, (degrees - 15) / 6, (slow - 15) / 6
    out[_WARMING], out[_SWING] = (temperature[target + HOURS_BEYOND] - degrees) / 2, (degrees - slow) / 3
    # How the load at this hour has gone with the temperature, on the days that were most like the target's.
    weights, cold, above, squares, products = 1e-9, 0.0, 0.0, 0.0, 0.0
    for found in range(count):
        place = places[found]
        colder, load = (
            _felt(hours, temperature, target) - _felt(hours, temperature, place),
            hours[LOAD, place],
        )
        weight = (0.1 + agree(calendar, place, target, OFF_BIT)) / (1 + colder * colder / 50)
        weights, cold, above = weights + weight, cold + weight * colder, above + weight * (load - centre)
        squares, products = squares + weight * colder * colder, products + weight * colder * (load - centre)
    out[_RESPONSE] = 3 * (cold * above / weights - products) / (squares - cold * cold / weights + 10)


@inner
def _choose_tokens(places: Integers, count: int, calendar: Integers, target: int) -> int:
    """Keep the places that become tokens, and give their count. Room is left for the target's own weekday."""
    kept = 0
    for found in range(count):
        place = places[found]
        has_room = kept < TOKENS - (DAYS - 1 - _day_of(place)) // 7 - 1
        own_weekday = agree(calendar, place, target, WEEKDAY_BITS) and kept < TOKENS
        alike = agree(calendar, place, target, OFF_BIT)
        if found < _RECENT_DAYS or count <= TOKENS or own_weekday or (has_room and alike):
            places[kept] = place
            kept += 1
    return kept


@inner
def _describe_day(
    out: Floats, place: int, hours: Floats, days: Floats, calendar: Integers, target: int
) -> None:
    load, day, before = hours[LOAD, place], _day_of(place), _day_before(place, target)
    earlier = hours[LOAD, place - 1] if place and hours[SEEN, place - 1] else load
    later = hours[LOAD, place + 1] if hours[SEEN, place + 1] else load
    out[SMOOTHING], out[_SLOPE] = (earlier + later) / 2 - load, (later - earlier) / 2
    out[TO_BASE], out[RECENCY] = days[day, summary.BASE] - load, 4 / (2 + day)
    out[_LEVEL] = days[day, summary.MEAN] - days[0, summary.MEAN] if days[0, summary.HOURS_SEEN] else 0
    if days[before, summary.OVERLAP]:
        out[LAST_HOUR], out[LAST_HOURS] = days[before, summary.LAST_HOUR], days[before, summary.LAST_HOURS]
        out[_EARLIER_HOURS], out[LAST_DAY] = (
            days[before, summary.EARLIER_HOURS],
            days[before, summary.WHOLE_DAY],
        )
        out[RESCALING] = load * (days[before, summary.RATIO] - 1)
        out[_DISTANCE], out[_OVERLAP] = days[before, summary.DISTANCE], days[before, summary.OVERLAP]
        out[_ORIGIN_ALIKE] = agree(calendar, ORIGIN - 1, ORIGIN - 1 - 24 * before, OFF_BIT)
    out[_ALIKE] = agree(calendar, place, target, OFF_BIT)
    out[_SAME_WEEKDAY] = agree(calendar, place, target, WEEKDAY_BITS)
    out[_THAT_HOLIDAY] = calendar[place] & HOLIDAY_BIT > 0
    out[_OTHER_SEASON] = not agree(calendar, place, target, YEAR_END_BIT)


@inner
def _compare_weather(
    out: Floats, place: int, hours: Floats, temperature: Floats, target: int, response: float
) -> None:
    # The network adds a share below 1 of each adjustment, so these two are half again as large as estimated.
    out[WEATHER] = 1.5 * (hours[WEATHER_EFFECT, target] - hours[WEATHER_EFFECT, place])
    out[HOURS_WEATHER] = response / 2 * (_felt(hours, temperature, target) - _felt(hours, temperature, place))
    out[_WARMER] = (temperature[target] - temperature[place]) / 3
    out[_SLOWLY_WARMER] = (hours[SLOW_TEMPERATURE, target] - hours[SLOW_TEMPERATURE, place]) / 2
    then = max(ORIGIN - 1 - 24 * _day_before(place, target), 0)
    out[_WARMER_AT_ORIGIN] = (_felt(hours, temperature, ORIGIN - 1) - _felt(hours, temperature, then)) / 3
