"""A fleet's settings from a spreadsheet."""

import pickle
from datetime import date, time

import pytest

from kilocast.cli.flags.settings import ConfigFlags
from kilocast.stream.errors import InputError
from kilocast.stream.settings import load_settings
from tests.connectors.files.support import workbook


def loaded(folder, text=None, toml="", encoding="utf-8", name="meters.csv", **flags):
    if text is not None:
        (folder / name).write_text(text, encoding=encoding)
    (folder / "fleet.toml").write_text(f'meters_file = "{name}"\n{toml}')
    return ConfigFlags(folder / "fleet.toml").load(**flags)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('meter_id,location,unit,timezone,limit\nKüche,"52.125,-5.25",kWh,Europe/Berlin,1200 kW', "utf-8"),
        (
            "Our fleet\n\nName;Meter ID;Lat;Lon;Unit;Time zone;Limit (MW);\n;;;\n"
            "Hall; Küche ;52,125;-5,25;KWH;europe/berlin;1,2;\r\n",
            "cp1252",
        ),
        ("EAN\tLOCATION\tUNIT\tTZ\tLIMIT\nKüche\t52.125° N 5.25° W\tkwh\tEurope/Berlin\t1.2MW", "utf-16"),
        (
            'sep=;\nid;location;unit;timezone;limit\nKüche;"52,125; -5,25";kWh;Europe/Berlin;1 200 kW',
            "utf-8-sig",
        ),
        (
            'site,coordinates,units,timezone,limit\nKüche,"[52.125, -5.25]",kWh,Europe/Berlin,"1,200 kW"',
            "utf-8",
        ),
    ],
)
def test_a_row_is_read_however_it_was_saved(tmp_path, text, encoding):
    own = loaded(tmp_path, text, encoding=encoding).for_meter("Küche")
    assert (own.location, own.unit, own.timezone, own.limit) == (
        (52.125, -5.25),
        "kWh",
        "Europe/Berlin",
        {0: 1.2e6},
    )


def test_a_workbook_keeps_its_numbers_days_and_times(tmp_path):
    header = ["Meter", "Latitude", "Longitude", "Closed days", "Issue at", "Cumulative", "Limit probability"]
    rows = [header, [1042, 52.125, 5, date(2026, 12, 24), time(8), True, 0.125]]
    book = workbook(tmp_path, notes=[["location"], ["is in degrees"]], fleet=rows)
    own = loaded(tmp_path, name=book.name).for_meter("1042")
    assert (own.location, own.closed_days, own.issue_at) == ((52.125, 5), (date(2026, 12, 24),), (480,))
    assert (own.cumulative, own.limit_probability) == (True, 0.125)


def test_lists_and_tables_fit_in_a_cell(tmp_path):
    text = (
        "id\tunit\tlimit\tquantiles\tclosed_days\tweekend\tcountry\tstep (min)\n"
        'a\tkW\t{ "00:00" = "2 kW", "17:00" = "1 kW" }\t0,05; 0,95\t24.12.2026..25.12.2026\tFri, Sat\tNA\t30'
    )
    own = loaded(tmp_path, text).for_meter("a")
    assert (own.limit, own.quantiles, own.weekend) == ({0: 2000, 1020: 1000}, (0.05, 0.95), ("fri", "sat"))
    assert (own.closed_days, own.country, own.step) == ((date(2026, 12, 24), date(2026, 12, 25)), "NA", 1800)


def test_a_row_wins_over_patterns_and_flags_and_yields_to_the_meters_own_table(tmp_path):
    toml = '[meters."p*"]\nhorizon = "2h"\nregion = "north"\n[meters.p2]\nhorizon = "4h"\nlimit = "1 kW"'
    settings = loaded(tmp_path, "id,horizon,unit\np1,3h,\np2,3h,kW\np3,,W\nq,3h,", toml, horizon="1h")
    for copy in (settings, settings.changed(country="DE"), pickle.loads(pickle.dumps(settings))):
        hours = [copy.for_meter(meter).horizon // 3600 for meter in ("p1", "p2", "p3", "q", "other")]
        assert hours == [3, 4, 2, 3, 1]
        assert (copy.for_meter("p1").region, copy.for_meter("p2").unit) == ("north", "kW")
        assert {one.horizon // 3600 for one in copy.variants()} == {1, 2, 3, 4}
    assert settings.named_meters == ("p1", "p2", "p3", "q")


def test_ids_are_text_and_never_patterns(tmp_path):
    ids = ["007", "100", "200", "300", "1.10", "a*", "hall[1]", "NA", "541448820052377134"]
    settings = loaded(tmp_path, "id,region\n" + "\n".join(f"{one},r{one}" for one in ids))
    assert [settings.for_meter(one).region for one in ids] == [f"r{one}" for one in ids]
    assert [settings.for_meter(one).region for one in ("7", "1.1", "ab", "hall1")] == [None] * 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,Time zone\na,UTC\n\nb,Berlin", "row 4, column 'Time zone': 'Berlin' is no time zone"),
        ("id,lat,lon\na,95,5", "row 2, column 'lat': '95' is no latitude"),
        ("id,lat,lon\na,52,", "row 2, column 'lon': it is empty"),
        ("id;location\na;52,1", "row 2, column 'location': .* may be one number"),
        ("id,location\na,Utrecht", "row 2, column 'location': write the latitude"),
        ("id,location\na,52.1,5.2", "row 2: it has more cells"),
        ("id,limit\na,5 kW", "row 2, column 'limit': a limit needs the meter's unit"),
        ("id,unit,limit\na,kW,5", "row 2, column 'limit': .* write it with a unit"),
        ("id;unit;limit\na;kW;1.200 kW", "row 2, column 'limit': .* thousands"),
        ("id,unit\na,kW\na,W", "row 3, column 'id': 'a' has other settings in row 2"),
        ("id,unit\n,kW", "row 2, column 'id': the id is missing"),
        ("id,unit\n5.41449E+17,kW", "row 2, column 'id': a spreadsheet has rounded"),
        ("id,model\na,light\nb,lite", "row 3, column 'model': .*lite"),
        ("id,locaton\na,1", "did you mean location"),
        ("id,colour\na,red", "none of its columns"),
        ("thing,unit\na,kW", "Title it meter_id"),
        (None, "No such file"),
    ],
)
def test_an_error_names_its_row_and_column(tmp_path, text, message):
    with pytest.raises(InputError, match=f"meters.csv.*{message}"):
        loaded(tmp_path, text)


def test_a_variable_names_it_from_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "here.csv").write_text("id,unit\na,W")
    (tmp_path / "etc").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KILOCAST_METERS_FILE", "here.csv")
    assert loaded(tmp_path / "etc").for_meter("a").unit == "W"
    with pytest.raises(InputError, match="load_fleet_settings"):
        load_settings()
