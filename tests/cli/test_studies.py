import csv

import numpy as np
import pytest
from typer.testing import CliRunner

from kilocast.cli.main import build_app
from tests.studies.support import hourly_load, nodes, rows_of, write_rows
from tests.support import kilocast


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False).stdout


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_outlook_prints_and_writes(tmp_path):
    file = write_rows(tmp_path / "in.csv", rows_of({"[bold]=a": hourly_load(70, 12)}))
    text = run(
        "outlook",
        file,
        "--period",
        "week",
        "--ahead",
        4,
        "--unit",
        "kW",
        "--out",
        "o.csv",
        "--report",
        "o.html",
    )
    assert "[bold]=a: totals by the week, in kWh" in text
    assert "Backtest" in text
    rows = read(tmp_path / "o.csv")
    assert [row["start"] for row in rows] == ["2024-03-11", "2024-03-18", "2024-03-25", "2024-04-01"]
    assert float(rows[0]["forecast"]) == pytest.approx(16_800, rel=0.01)
    assert "[bold]=a" in (tmp_path / "o.html").read_text(encoding="utf-8")


def test_audit_prints_and_writes_ids_as_text(tmp_path):
    wasteful = hourly_load(42, 12) + 30 * (np.arange(42 * 24) >= 28 * 24)
    file = write_rows(tmp_path / "in.csv", rows_of({"good": hourly_load(42, 12), "=bad": wasteful}))
    assert "all day, up by 30%" in run(
        "audit", file, "--days", 14, "--country", "DE", "--out", "a.csv", "--report", "a.html"
    )
    assert [(row["rank"], row["meter_id"]) for row in read(tmp_path / "a.csv")] == [
        ("1", "'=bad"),
        ("2", "good"),
    ]
    assert "=bad" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_allocate_spreads_another_file(tmp_path):
    file = write_rows(tmp_path / "in.csv", rows_of(nodes(10)))
    plan = write_rows(tmp_path / "plan.csv", rows_of({"plan": [200.0, 210.0, 220.0]}))
    assert "Winner takes all" in run("allocate", file, "--spread", plan, "--out", "n.csv")
    allocated = [float(row["allocated"]) for row in read(tmp_path / "n.csv")]
    assert np.reshape(allocated, (3, 3)).sum(axis=1) == pytest.approx([200, 210, 220])


def test_a_group_is_replayed_and_explained_from_a_file_sorted_by_meter(tmp_path):
    loads = nodes(10)
    rows = sorted(rows_of(loads | {"total": sum(loads.values())}), key=lambda row: row.meter_id)
    file = write_rows(tmp_path / "in.csv", rows)
    (tmp_path / "kilocast.toml").write_text(
        'model = "seasonal-naive-day"\n'
        '[groups.town]\nmethod = "allocate"\ntotal = "total"\nmembers = ["homes", "offices", "works"]\n'
    )
    run("replay", file, "--forecasts", "f.csv", "--processes", 1)
    last = {row["meter_id"]: float(row["forecast"]) for row in read(tmp_path / "f.csv")}
    assert sum(last.values()) == pytest.approx(2 * last["total"], rel=1e-4)
    assert "its share runs from" in run("explain", file, "--meter", "homes")


def test_a_file_too_short_to_audit_is_bad_input(tmp_path):
    file = write_rows(tmp_path / "in.csv", rows_of(nodes(10)))
    assert "try fewer --days" in kilocast("audit", file, status=2).stderr
