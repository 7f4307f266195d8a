"""Makes the stored samples of the present format: `python -m tests.formats.fixtures`."""

import json
import random
import tempfile
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from kilocast.models import Auto, Calendar, Quantiles
from kilocast.models.catalog import CATALOG
from kilocast.models.core.state import VERSION
from kilocast.stream.engine import Engine
from kilocast.stream.records import Record
from kilocast.stream.settings import Settings
from tests.stream.admin.export_file import export_file
from tests.stream.engine.support import DAY, HOUR, MONDAY, load, reading, stamp
from tests.support import run_in_process

FOLDER = Path(__file__).parent
SAVED_AT = MONDAY + 9 * DAY
SETTINGS = {
    "model": "seasonal-naive",
    "country": "DE",
    "region": "north",
    "unit": "kW",
    "meters": {name: {"model": name} for name in CATALOG}
    | {"limited": {"limit": "120 kW"}, "register": {"cumulative": True, "unit": "kWh"}}
    | {"roof": {"model": "auto", "location": "52.5,0"}, "fast": {"step": "1h"}, "car": {}, "spiky": {}},
    "groups": {
        "related": {"method": "related", "members": ["r1", "r2"]},
        "spread": {"method": "allocate", "total": "total", "members": ["n1", "n2"]},
    },
}


def value_of(meter, time):
    if meter == "register":
        return (time - MONDAY) / HOUR * 100 + load(time)
    if meter == "stuck" and time > SAVED_AT - 6 * HOUR:
        return 7.0
    if meter == "roof":
        return load(time) - irradiance(time) / 5
    if meter == "car" and time > SAVED_AT - 4 * DAY and 1 <= time // HOUR % 24 <= 4:
        return load(time) + 900
    if meter == "spiky" and time == SAVED_AT - HOUR:
        return 1e5
    return load(time) * (2 if meter == "total" else 1)


def irradiance(time):
    return max(1 - abs(time % DAY / HOUR - 12) / 4, 0) * random.Random(time // DAY).uniform(50, 300)


def readings_of(meter, time):
    """Those that come in the hour from `time`."""
    drivers = {"temperature": time // HOUR % 11, "extras": {"plan": 1}}
    drivers |= {"irradiance": irradiance(time)} if meter == "roof" else {}
    times = range(time, time + HOUR, 120 if meter == "fast" else HOUR)
    return [reading(at, value_of(meter, at), meter, **drivers) for at in times]


def records_of(settings, start, end):
    """The time, key and value of each."""
    for time in range(start, end, HOUR):
        for meter in [*settings.meters, *settings.group_of, "stuck"]:
            for value in readings_of(meter, time):
                yield time, settings.key_of(meter).encode(), value


def last_forecasts(outputs):
    return {one.key.decode(): json.loads(one.value) for one in outputs if one.stream == "forecasts"}


def feed(engine, start, end):
    """Give the engine its meters' readings, and return the last forecast of each."""
    records = records_of(engine.settings, start, end)
    return last_forecasts(
        one for record in records for one in engine.process(Record(engine.next_offset, *record))
    )


def grown_engine():
    """An engine that holds one of every kind of thing that is saved."""
    engine = Engine(Settings.model_validate(SETTINGS))
    feed(engine, MONDAY, SAVED_AT)
    weather = {"kind": "ahead", "region": "north", "timestamps": [stamp(SAVED_AT)], "temperature": [3]}
    held = [reading(MONDAY + offset, 1, "held") for offset in (0, HOUR, 5 * DAY)]
    for key, value in [(None, json.dumps(weather).encode()), *((b"held", value) for value in held)]:
        engine.process(Record(engine.next_offset, SAVED_AT, key, value))
    return engine


def grown_model():
    model = Quantiles(Auto(), calendar=Calendar("Europe/Berlin", holidays=[datetime(2026, 1, 6).date()]))
    for hour in range(9 * 24):
        model.learn_one(
            load(MONDAY + hour * HOUR),
            {"timestamp": datetime.fromtimestamp(MONDAY, UTC) + timedelta(hours=hour)},
        )
    return model


def write_readings(path, days):
    rows = [f"m,{stamp(time)},{load(time)}" for time in range(MONDAY, MONDAY + days * DAY, HOUR)]
    path.write_text("\n".join(["meter_id,timestamp,value", *rows]))
    return path


def main():
    engine, model = grown_engine(), grown_model()
    with (
        zipfile.ZipFile(FOLDER / f"format-{VERSION}.zip", "x", zipfile.ZIP_LZMA) as archive,
        tempfile.TemporaryDirectory() as folder,
    ):
        for key, data in engine.whole_state().items():
            archive.writestr(f"engine/{key.decode()}", data)
        waiting = list(records_of(engine.settings, SAVED_AT, SAVED_AT + HOUR))
        archive.writestr("export", export_file(engine, waiting))
        archive.writestr("model", model.to_bytes())
        source = write_readings(Path(folder, "a.csv"), 9)
        run_in_process("replay", source, "--model", "light", "--save-state", Path(folder, "state"))
        archive.write(Path(folder, "state"), "replay")
        following = {
            meter: [f["model"], f["status"], f["values"]]
            for meter, f in feed(engine, SAVED_AT, SAVED_AT + 2 * HOUR).items()
        }
        archive.writestr(
            "expected.json",
            json.dumps({"settings": SETTINGS, "engine": following, "model": model.forecast(24)}),
        )


if __name__ == "__main__":
    main()
