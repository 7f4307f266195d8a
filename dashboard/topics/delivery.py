"""Hands a record of an output topic to the store. One with no value says that its meter was forgotten."""

from typing import Any

from kilocast.dashboard.store import Store
from kilocast.dashboard.store.meter import LIVE


def deliver_forecast(store: Store, record: Any, order: float = LIVE) -> None:
    if record.value is None:
        store.erase_meter(_meter_of(record), record.timestamp / 1_000, order)
    else:
        store.add_forecast(record.value, record.timestamp / 1_000, order)


def deliver_alert(store: Store, record: Any) -> None:
    if record.value is None:
        store.erase_alerts(_meter_of(record))
    else:
        store.add_alert(record.value, record.timestamp / 1_000)


def _meter_of(record: Any) -> str:
    return str((record.key or b"").decode(errors="replace"))
