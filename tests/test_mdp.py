"""The solver on a user's own blocks, and the model's blocks for looking inside."""

import numpy as np
import pytest
from scipy import sparse

import hpcsdp
from dense import Dense, split
from reference import noisy


def random_mdp(states=30, actions=7):
    random = np.random.default_rng(3)
    blocks = random.random((actions, states, states)) * (random.random((actions, states, states)) < 0.2) + np.eye(
        states
    )
    return blocks / blocks.sum(axis=2, keepdims=True), random.normal(size=(states, actions))


def solve(blocks, reward, **options):
    return hpcsdp.solve_mdp(
        lambda a: sparse.coo_array(blocks[a]), reward, states=blocks.shape[1], actions=len(blocks), **options
    )


@pytest.mark.parametrize("rate", [0.01, 0.5])
def test_any_mdp_with_forbidden_actions(rate):
    blocks, reward = random_mdp()
    reward[::3, 0], blocks[0, ::3] = -np.inf, 0
    found, rows, beta = solve(blocks, reward, discount_rate=rate), np.arange(30), 1 / (1 + rate)
    exact = np.linalg.solve(np.eye(30) - beta * blocks[found.policy, rows], reward[rows, found.policy])
    np.testing.assert_allclose((reward + beta * (blocks @ exact).T).max(axis=1), exact, atol=1e-9)
    assert found.status == "converged"
    assert np.abs(found.value - exact).max() <= found.error_bound


def test_finite_horizon_single_precision_and_a_reward_function():
    blocks, reward = random_mdp()
    value = terminal = np.arange(30.0)
    found = solve(blocks.astype(np.float32), lambda a: reward[:, a], horizon=3, discount_rate=0, terminal=terminal)
    for year in (2, 1, 0):
        Q = reward + (blocks @ value).T
        value = Q.max(axis=1)
        np.testing.assert_allclose(found.value_by_year[year], value, rtol=1e-6)
        np.testing.assert_array_equal(found.policy_by_year[year], Q.argmax(axis=1))


def test_blocks_are_never_densified():
    states = 300_000  # 720 GB if they were
    moves = [sparse.eye_array(states), sparse.eye_array(states, k=1) + sparse.eye_array(states, k=1 - states)]
    found = hpcsdp.solve_mdp(moves.__getitem__, lambda a: np.full(states, a + 1.0), states=states, actions=2)
    np.testing.assert_allclose(found.value, 2 * 21)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda T, R: T[2, 5].__imul__(0.9), "row 5 of the transition block of action 2 sums to 0.9"),
        (lambda T, R: T[1, 0].fill(np.nan), "action 1 holds a probability that is negative, NaN"),
        (lambda T, R: R[4].fill(np.nan), r"reward holds NaN or \+inf, at index \[4, 0\]"),
        (lambda T, R: R[4].fill(-np.inf), "state 4 has no allowed action"),
    ],
)
def test_bad_blocks_are_named(spoil, message):
    blocks, reward = random_mdp()
    spoil(blocks, reward)
    with pytest.raises(hpcsdp.InputError, match=message):
        solve(blocks, reward)


def test_size_errors_give_both_shapes():
    blocks, reward = random_mdp()
    with pytest.raises(hpcsdp.InputError, match=r"\(7, 30\), and must have shape \(30, 7\)"):
        solve(blocks, reward.T)
    with pytest.raises(hpcsdp.InputError, match=r"\(30, 29\), and must have shape \(30, 30\)"):
        solve(blocks[..., 1:], reward)


def test_blocks_that_will_not_fit_are_refused():
    with pytest.raises(hpcsdp.InputError, match="actions would fit"):
        hpcsdp.solve_mdp(lambda a: sparse.eye_array(10**5), lambda a: np.ones(10**5), states=10**5, actions=10**9)
    with pytest.raises(hpcsdp.InputError, match=r'What would fit: grid.points = \d+, .*"factored"'):
        hpcsdp.solve("sethi-large", {"solver.engine": "assembled", "grid.points": 50_001})
    with pytest.raises(hpcsdp.InputError, match="memory"):
        hpcsdp.Matrices("sethi-large", {"grid.points": 2_000_001}).belief()


def test_looking_inside():
    settings = noisy(("gamma", "uniform", "lognormal"), 0.3, 81) | {"grid.harvest.points": 50, "profit.c1": 4}
    matrices, model = hpcsdp.Matrices(settings), Dense(settings)
    np.testing.assert_allclose(matrices.expected_profit(), model.B @ model.P @ model.I.T, atol=1e-9)
    np.testing.assert_allclose(matrices.transition(30).toarray(), model.T(12), atol=1e-11)
    escapement = model.B[40] @ np.array([model.I[12] @ split(left, model.x) for left in model.left])
    np.testing.assert_allclose(matrices.next_stock(100, 30), escapement @ model.F, atol=1e-11)
    with pytest.raises(hpcsdp.InputError, match="quota = 500"):
        matrices.transition(500)
