"""The forecast of the time left, on a clock that the test moves."""

from types import SimpleNamespace

import pytest

from hpcsdp.mdp import progress
from hpcsdp.mdp.state import SolverState, StepRecord
from hpcsdp.runtime.parallel.communicator import Communicator


@pytest.fixture
def solve(monkeypatch):
    """A solve's progress, with its `clock`, its `history` and the `forecasts` that it has made."""
    state = SolverState()
    solve = SimpleNamespace(clock=0.0, history=state.history, forecasts=[])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: solve.clock))
    monkeypatch.setattr(progress, "report", lambda comm, text, left: left is None or solve.forecasts.append(left))
    solve.progress = progress.Progress(state, None, Communicator())
    solve.progress.begin(5)
    return solve


@pytest.mark.parametrize(
    ("seconds", "steps_left"),
    [
        pytest.param([4, 0.1, 0.1], [32, 31, 30], id="the first step compiles"),
        pytest.param([0.1, 0.1, 0.1], [4, 31, 1000], id="the residual rises once"),
    ],
)
def test_one_odd_step_does_not_move_the_first_forecast(solve, seconds, steps_left):
    for length, left in zip(seconds, steps_left, strict=True):
        solve.clock += length
        solve.history.append(StepRecord(1.0, length))
        solve.progress.after_step(left)
    assert solve.forecasts == pytest.approx([30 * 0.1])


def test_a_long_first_step_is_forecast_from_its_present_loop(solve):
    for solve.clock, share in [(0, 0), (50, 0.5), (100, 0), (103, 0.03)]:
        solve.progress.in_step(share)
    assert solve.forecasts[-1] == pytest.approx(5 * 200 - 103)
