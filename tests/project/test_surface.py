"""A program written against a release keeps working. Adding to the surface is free."""

from pathlib import Path

from tests.project.surface import surface


def test_all_that_was_released_still_exists():
    released = set(Path(__file__).with_name("surface.txt").read_text().splitlines())
    assert len(released) > 500
    assert sorted(released - surface()) == []
