"""What to do before the first record, so that neither a mistake nor the compiler stops a running worker."""

import orjson

from kilocast.models.core.calendar import HOUR
from kilocast.stream.engine.engine import Engine
from kilocast.stream.messages import utc_text
from kilocast.stream.meter.model_factory import build_model
from kilocast.stream.records import Record
from kilocast.stream.settings import Settings

_START = 1_700_002_800
_HOURS = 9 * 24


def check_models(settings: Settings) -> None:
    """Raises `InputError` for a model's name or options."""
    for variant in settings.variants():
        build_model(variant)


def prepare(settings: Settings) -> None:
    """Check the models, then compile or load their kernels by running a made-up meter through each."""
    check_models(settings)
    trials = {
        repr(
            (
                variant.model,
                variant.model_options,
                variant.quantiles,
                bool(variant.limit),
                not variant.location,
            )
        ): {
            **variant.model_dump(include={"model", "model_options", "quantiles"}),
            **({"limit": "1 kW", "unit": "kW"} if variant.limit else {}),
            **({"location": "50,0"} if variant.location else {}),
        }
        for variant in settings.variants()
    }
    for trial in trials.values():
        _rehearse(Settings.model_validate(trial), ["a"])
    for method in {group.method for group in settings.groups.values()}:
        group = {"method": method, "total": "a", "members": ["b", "c"]}
        _rehearse(
            Settings.model_validate(next(iter(trials.values())) | {"groups": {"a": group}}), ["a", "b", "c"]
        )


def _rehearse(settings: Settings, meter_ids: list[str]) -> None:
    """With a gap and a drop-out, which have kernels of their own."""
    engine = Engine(settings)
    times = [_START + hour * HOUR for hour in range(_HOURS + 48)]
    weather = {"kind": "ahead", "meter_id": "a", "timestamps": times, "temperature": [5] * len(times)}
    engine.process(Record(engine.next_offset, _START, b"a", orjson.dumps(weather)))
    for hour in range(_HOURS):
        for meter_id in meter_ids if hour != 50 else ():
            time = _START + hour * HOUR
            reading = {
                "meter_id": meter_id,
                "timestamp": utc_text(time),
                "value": (10 + hour % 24 + hour % 5) * (hour != 100),
                "temperature": 5,
            } | ({"irradiance": 100 * (8 < hour % 24 < 16)} if settings.location else {})
            engine.process(Record(engine.next_offset, time, b"a", orjson.dumps(reading)))
