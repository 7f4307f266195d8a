from tests.connectors.ingest.fuzz import fuzz


def test_any_message_gives_valid_readings_or_a_reject():
    assert 200 < fuzz(seed=0, count=2_500) < 2_000
