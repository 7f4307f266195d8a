from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from kilocast.connectors.files import open_readings
from kilocast.connectors.rows import Row
from kilocast.stream.errors import InputError
from kilocast.studies.outlook import MODELS, outlook
from tests.studies.support import rows_of
from tests.support import shared_file

DAY = timedelta(days=1)


def years_of_days(count, growth=0.0):
    days = np.arange(count)
    return (
        1_000
        + growth * days
        + 200 * np.cos(2 * np.pi * days / 365.25)
        + np.random.default_rng(0).normal(0, 30, count)
    )


def of_days(values, **options):
    return outlook(rows_of({"site": values}, DAY), **options).meters[0]


@pytest.mark.parametrize("model", MODELS)
def test_monthly_totals_of_new_england_beat_the_year_before(model):
    rows = open_readings(shared_file("data/new-england-daily.csv.gz"))
    score = outlook(rows, model=model, backtest_from=date(2008, 1, 1)).meters[0].score
    assert (score.count, round(score.year_before_mape, 1)) == (7 * 12 * 12, 3.7)
    assert score.mape < 3.45
    assert 75 < score.coverage < 85


def test_growth_and_season_are_carried_years_ahead():
    truth = years_of_days(2_557, growth=0.2)
    forecasts = of_days(truth[:1_827], ahead=24).forecasts
    assert (forecasts[0].start, forecasts[-1].start) == (date(2029, 1, 1), date(2030, 12, 1))
    assert sum(total.forecast for total in forecasts) == pytest.approx(truth[1_827:].sum(), rel=0.02)
    assert all(total.low < total.forecast < total.high for total in forecasts)
    assert forecasts[12].year_before == forecasts[0].year_before


@pytest.mark.parametrize("period", ["week", "month"])
def test_the_backtest_never_sees_what_it_forecasts(period):
    values = years_of_days(900)
    changed = np.where(np.arange(900) >= 731, 1.5 * values, values)
    cut, unit = date(2026, 1, 1), {"week": 7, "month": 31}[period]

    def issued_before_the_cut(meter):
        early = [
            total
            for total in meter.backtest
            if total.start - timedelta(7 if unit == 7 else 28) * (total.lead - 1) <= cut
        ]
        assert any(total.start > cut for total in early)
        return [(total.start, total.forecast, total.low, total.high) for total in early]

    assert issued_before_the_cut(of_days(values, period=period)) == issued_before_the_cut(
        of_days(changed, period=period)
    )


def test_power_becomes_energy_through_both_clock_changes():
    start = datetime(2024, 3, 1, tzinfo=ZoneInfo("Europe/Berlin"))
    rows = rows_of({"site": np.full(2 * (245 * 24), 10.0)}, timedelta(minutes=30), start)
    result = outlook(rows, unit="kW")
    totals = {total.start.month: (total.total, total.coverage) for total in result.meters[0].history}
    assert result.unit == "kWh"
    assert (totals[3], totals[4], totals[10]) == ((7_430, 1), (7_200, 1), (7_450, 1))


def test_partial_months_are_scaled_left_out_or_completed():
    values = np.full(192, 100.0)  # To 10 July.
    values[[35, 36]] = values[62:80] = np.nan
    meter = of_days(values)
    assert [total.total for total in meter.history] == [3_100, 2_900, None, 3_000, 3_100, 3_000]
    assert (meter.forecasts[0].start, meter.forecasts[0].metered) == (date(2024, 7, 1), 1_000)
    assert meter.forecasts[0].forecast == pytest.approx(3_100)
    for words in (
        "10 metered days",
        "scaled up for missing readings: 1",
        "of their readings: 1",
        "Less than a year",
    ):
        assert words in " ".join(meter.notes)


def test_a_day_that_is_still_being_metered_is_forecast_not_counted():
    meter = outlook(rows_of({"site": np.ones(24 * 10 + 5)}), period="day", ahead=2).meters[0]
    assert [total.total for total in meter.history] == [24] * 10
    assert [(total.start.day, total.forecast) for total in meter.forecasts] == [(11, 24), (12, 24)]


def test_monthly_bills_are_taken_as_they_are():
    rows = [
        Row("site", datetime(2020 + at // 12, at % 12 + 1, 1, tzinfo=UTC), 500.0 + at % 12, {})
        for at in range(36)
    ]
    meter = outlook(rows, model="narma").meters[0]
    assert [total.total for total in meter.history] == pytest.approx([row.value for row in rows])
    assert [total.forecast for total in meter.forecasts] == pytest.approx(500 + np.arange(12), rel=0.01)
    with pytest.raises(InputError, match="too far for totals by the week"):
        outlook(rows, period="week")


def test_a_spike_is_left_out_but_a_load_that_seldom_runs_is_not():
    values = np.ones(24 * 121)
    values[100] = 1e6
    values[np.arange(50, len(values), 96)] = 500
    meter = outlook(rows_of({"site": values})).meters[0]
    assert meter.history[0].total == pytest.approx(744 + 8 * 499, rel=0.02)
    assert "Readings left out as spikes: 1." in meter.notes


@pytest.mark.parametrize("level", [0.0, -50.0])
def test_idle_and_exporting_meters_have_no_mape(level):
    meter = of_days(np.full(500, level))
    assert meter.score.mape is None
    assert meter.forecasts[1].forecast == pytest.approx(30 * level)


def test_a_short_meter_is_left_out_with_the_reason():
    result = outlook(rows_of({"old": np.ones(200), "new": np.ones(40)}, DAY))
    assert [meter.meter_id for meter in result.meters] == ["old"]
    assert "1 whole month of the 3 needed" in result.left_out["new"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"period": "year"}, "--period"),
        ({"model": "auto"}, "--model"),
        ({"ahead": 121}, "1 to 120"),
        ({"meter": "x"}, "no meter 'x'"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(InputError, match=words):
        of_days(np.ones(200), **options)
