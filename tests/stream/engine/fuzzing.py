"""Seeded streams of records, from sound to senseless. `benchmarks/fuzz_engine.py` runs many more of them."""

import json
import math
import random

from kilocast.stream.engine import Engine
from kilocast.stream.messages import Alert, Forecast, Reject
from kilocast.stream.records import Record
from kilocast.stream.settings import Settings
from tests.stream.engine.support import DAY, HOUR, MONDAY, load, stamp

ODD_VALUES = (
    *(
        None,
        True,
        "",
        "n/a",
        "1e999",
        "\ud800",
        "x" * 300,
        [],
        [None],
        {},
        {"a": {}},
        "9999-12-31T23:59:59-23:59",
    ),
    *(
        0,
        -1,
        1e-320,
        1e18,
        -1e18,
        1e300,
        10**400,
        math.nan,
        math.inf,
        MONDAY * 1_000,
        "0001-01-01T00:00:00+23:59",
    ),
)
FIELDS = (
    *("kind", "meter_id", "region", "source", "timestamp", "timestamps", "value", "history"),
    *("temperature", "irradiance", "weather_type", "holiday", "extras"),
)
SPACINGS = (HOUR,) * 8 + (0, 0.001, 7, 200, 900, -HOUR, -5 * HOUR, 30 * HOUR, 40 * DAY)
SHAPES = (load,) * 6 + (
    lambda _: 0.0,
    lambda _: 1e18,
    lambda t: -load(t),
    lambda t: 1e-40 * load(t),
    lambda t: t / 9,
)
SCHEMAS = {"forecasts": Forecast, "alerts": Alert, "rejects": Reject}


def settings_of(chance, model):
    group = {"method": chance.choice(["related", "allocate"]), "total": "a", "members": ["b"]}
    options = [
        {"cumulative": True},
        {"stamp": "end"},
        {"issue_at": "08:00"},
        {"limit": "120 kW"},
        {"step": "15m"},
        {"timezone": "Europe/Berlin", "location": "52,5"},
        {"groups": {"a": group}},
    ]
    chosen = {name: value for option in options if chance.random() < 0.25 for name, value in option.items()}
    return Settings.model_validate({"model": model, "region": "north", "unit": "kWh"} | chosen)


def messages(chance, count):
    time = MONDAY
    while count > 0:
        spacing, shape, run = chance.choice(SPACINGS), chance.choice(SHAPES), chance.choice([1, 4, 30, 90])
        for _ in range(min(run, 4) if abs(spacing) > DAY else run):
            time, count = time + spacing, count - 1
            for meter in "ab"[: 1 + (chance.random() < 0.3)]:
                yield (
                    time,
                    {"meter_id": meter, "timestamp": stamp(time), "value": shape(time), "temperature": 3},
                )
        whose = chance.choice([{"meter_id": "a"}, {"region": "north"}])
        times = [time + chance.choice([60, HOUR]) * n for n in range(chance.choice([1, 2, 40]))]
        yield time, {"kind": "ahead", "timestamps": times, "irradiance": [500] * len(times)} | whose
        if chance.random() < 0.1:
            yield time, {"kind": chance.choice(["reset", "forget"]), "meter_id": chance.choice("ab")}


def mangled(chance, message):
    if chance.random() < (0.05 if "value" in message else 0.4):
        message = message | {chance.choice(FIELDS): chance.choice(ODD_VALUES)}
    value = json.dumps(message).encode()
    if chance.random() < 0.02:
        place = chance.randrange(len(value))
        value = value[:place] + chance.randbytes(chance.randrange(3)) + value[place + chance.randrange(9) :]
    return value


def fuzz(seed, model, count):
    """Raises if the engine does, or if it gives a message that its schema refuses."""
    chance = random.Random(seed)
    engine = Engine(settings_of(chance, model))
    for offset, (time, message) in enumerate(messages(chance, count)):
        key = engine.settings.key_of(message.get("meter_id", "a")).encode()
        arrival = chance.choices([time + HOUR, time + 2 * DAY, None, 0.0, 9e15], [90, 6, 2, 1, 1])[0]
        record = Record(offset, arrival, key if chance.random() < 0.99 else None, mangled(chance, message))
        for output in engine.process(record):
            if output.value is not None:
                SCHEMAS[output.stream].model_validate_json(output.value)
        if chance.random() < 0.003:
            engine = Engine.restore(engine.settings, 0, engine.whole_state().items())
    return engine
