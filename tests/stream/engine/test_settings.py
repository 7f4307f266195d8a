"""Where settings come from, and what a mistake in them says."""

import pickle

import pytest

from kilocast.stream.engine import check_models
from kilocast.stream.errors import InputError
from kilocast.stream.settings import MeterSettings, load_settings

FILE = """
horizon = "40h"
country = "de-by"
model = "smoothing"
model_options = { alpha = 0.2 }

[meters."Süd-7"]
unit = "kwh"
limit = { "06:00" = "0.4 MW", "22:00" = "600kW" }
sheddable = [{ name = "mill", size = "50 kW" }]

[meters."Süd-*"]
model = "light"
unit = "MW"
closed_days = [2026-05-04, "2026-12-24..2026-12-26"]
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kilocast.toml").write_text(FILE, encoding="utf-8")
    return tmp_path / "kilocast.toml"


def test_flags_win_over_variables_which_win_over_the_file(file, monkeypatch):
    assert load_settings().horizon == 40 * 3_600
    monkeypatch.setenv("KILOCAST_HORIZON", "2d")
    monkeypatch.setenv("KILOCAST_QUANTILES", "0.9, 0.2")
    assert (load_settings(horizon=None).horizon, load_settings().quantiles) == (172_800, (0.2, 0.9))
    assert load_settings(horizon="90m").horizon == 5_400


def test_a_meters_own_table_wins_over_patterns_which_win_over_the_defaults(file):
    settings = pickle.loads(pickle.dumps(load_settings()))
    own, matched, other = map(settings.for_meter, ["Süd-7", "Süd-8", "Nord"])
    assert (own.unit, own.model, own.model_options, own.limit) == ("kWh", "light", {}, {360: 4e5, 1_320: 6e5})
    assert (matched.unit, len(matched.closed_days), matched.country) == ("MW", 4, "DE-BY")
    assert (other.model_options, other.unit) == ({"alpha": 0.2}, None)
    assert MeterSettings.from_text(own.text) == own


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_the_file_reads_the_same_however_an_editor_saved_it(file, encoding, line_end):
    expected = load_settings()
    file.write_bytes(FILE.replace("\n", line_end).encode(encoding))
    assert load_settings().model_dump() == expected.model_dump()


def test_a_code_page_is_not_guessed(file):
    file.write_bytes(FILE.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 7.*UTF-8"):
        load_settings()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("horizen = '1h'", "did you mean horizon"),
        ("[meters.'a*']\ntimzone = 'UTC'", r'meters."a\*".*did you mean timezone'),
        ("horizon = 24", "with a unit"),
        ("horizon = '8d'", "5m to 7d"),
        ("step = '7m'", "divide a day"),
        ("timezone = 'Mars'", "IANA"),
        ("country = 'XX'", "no holidays"),
        ("limit = '4 kW'", "needs the meter's unit"),
        ("unit = 'kW'\nlimit = '4 kWh'", "W, kW, MW, GW"),
        ("unit = 'mW'", "unit must be"),
        ("quantiles = [90]", "0.001 to 0.999"),
        ("closed_days = ['24.12.2026']", "2026-12-24"),
        ("issue_at = '25:00'", "time of day"),
        ("model = 'best'", "choose from"),
        ("model_options = { depth = 3 }", "depth"),
        ("[groups.a]\nmembers = ['x']\n[groups.b]\nmembers = ['x']", "listed twice"),
        ("horizon = ", "line 1"),
    ],
)
def test_a_mistake_is_named(file, text, cause):
    file.write_text(text + "\n")
    with pytest.raises(InputError, match=cause):
        check_models(load_settings())


def test_an_unknown_variable_is_an_error(monkeypatch):
    monkeypatch.setenv("KILOCAST_HORIZEN", "1h")
    with pytest.raises(InputError, match="KILOCAST_HORIZEN"):
        load_settings()


def test_secrets_are_never_shown(file):
    file.write_text("sasl_pasword = 'hunter2'\n")
    with pytest.raises(InputError) as caught:
        load_settings()
    file.write_text("dashboard_token = 'hunter2-hunter2-hunter2'\n")
    assert "hunter2" not in str(caught.value) + repr(load_settings())
    assert load_settings().changed(horizon="1h").dashboard_token.get_secret_value().startswith("hunter2")
