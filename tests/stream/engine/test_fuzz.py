import pytest

from tests.stream.engine.fuzzing import fuzz


@pytest.mark.parametrize("seed", range(8))
def test_no_record_can_raise_out_of_the_engine(seed):
    assert fuzz(seed, "smoothing", 600).next_offset >= 600
