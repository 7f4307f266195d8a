import pytest
from typer.testing import CliRunner

from kilocast.cli.main import build_app
from kilocast.models.catalog import CATALOG
from tests.support import ROOT, kilocast


def test_lists_the_catalog():
    lines = CliRunner().invoke(build_app(), ["models"]).output.splitlines()
    assert set(CATALOG) <= {line.split()[0] for line in lines if line.strip()}


@pytest.mark.parametrize("name", CATALOG)
def test_describes_each_model(name):
    result = CliRunner().invoke(build_app(), ["models", name])
    assert result.exit_code == 0 and len(result.output) > 100 and ">>>" not in result.output


def test_an_unknown_model_is_bad_input():
    assert "the models are" in kilocast("models", "nope", status=2).stderr


@pytest.mark.parametrize("name", CATALOG)
def test_the_manual_has_a_row_for_each_model(name):
    assert f"\n| `{name}` |" in (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
