"""The accuracy benchmark's scoring, on a file whose errors are known."""

import pytest

pd = pytest.importorskip("pandas")

from benchmarks.accuracy.protocol import DataSet, score  # noqa: E402


@pytest.fixture
def data(tmp_path):
    stamps = pd.date_range("2025-01-01", periods=240, freq="h", tz="UTC")
    meters = [
        pd.DataFrame({"meter_id": str(load), "timestamp": stamps, "value": load}) for load in (10, 1000)
    ]
    pd.concat(meters).to_csv(tmp_path / "two.csv", index=False)
    return DataSet("two", tmp_path / "two.csv", "UTC", None, 3600, 2)


def test_every_meter_counts_alike(data):
    rows = data.targets()
    rows = rows.assign(forecast=rows.value + 1, q10=rows.value - 1, q90=20).drop(columns="value")
    scores = score(data, rows)
    assert scores["wape"] == pytest.approx((10 + 0.1) / 2)
    assert scores["coverage_80"] == 50
    assert scores["pinball"] == pytest.approx(100 * (1.1 / 10 + 882.1 / 1000) / 4, abs=1e-3)


def test_a_missing_forecast_is_an_error(data):
    with pytest.raises(ValueError, match="1 targets have no forecast"):
        score(data, data.targets().rename(columns={"value": "forecast"}).iloc[1:])
