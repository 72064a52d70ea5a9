"""`refine` says how long it will take before it starts."""

import itertools
import logging
import re
from types import SimpleNamespace

import pytest

import hpcsdp
from hpcsdp.single_stock.analysis import refinement, refinement_time
from references.known_answers import noisy


def test_a_long_refinement_first_names_its_time_and_a_quick_grid(monkeypatch, caplog):
    solved = hpcsdp.solve(noisy("uniform", 0.3, 401))
    monkeypatch.setattr(refinement_time, "time", SimpleNamespace(perf_counter=itertools.count().__next__))
    monkeypatch.setattr(refinement, "on_the_grids_of", lambda *arguments: pytest.exit("the long work begins"))
    with caplog.at_level(logging.INFO, "hpcsdp"), pytest.raises(pytest.exit.Exception):
        hpcsdp.refine(solved, 100, last_quota=20, max_variability=0.1, max_risk=0.05)
    words = r"refining on 401 points will take roughly \d+ min.* grid.points = (\d+) would take roughly ([\d.]+) s"
    points, seconds = map(float, re.search(words, caplog.text).groups())
    assert points < 101
    assert seconds < 20
