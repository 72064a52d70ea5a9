"""A seed gives what it gave when `seeded.py` pinned it, to within the rounding by which machines differ."""

import json

import pytest

import seeded


@pytest.mark.slow
@pytest.mark.parametrize("name", seeded.CASES)
def test_a_seed_gives_what_it_gave(name):
    found = seeded.pin(seeded.numbers(seeded.CASES[name]()))
    assert found == pytest.approx(json.loads(seeded.PINNED.read_text())[name], rel=1e-7, abs=1e-6)
