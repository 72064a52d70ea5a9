"""A model with several states by plain loops over states, choices and outcomes. It shares no code with the package.

A model here is the nested dict that `solve` takes, with callables, and with every grid and shock given by `values`.
"""

import inspect
import itertools
from functools import cache

import numpy as np


@cache
def hats(at, grid):
    return [np.interp(at, grid, unit) for unit in np.eye(len(grid))]


def uniform_row(centre, sigma, grid):
    """The mean of each hat function over centre·(1 ± sigma). The trapezoid rule is exact between the grid's points."""
    low, high = centre * (1 - sigma), centre * (1 + sigma)
    knots = np.unique(np.clip([low, *grid, high], low, high))
    return np.trapezoid([hats(float(knot), tuple(grid)) for knot in knots], knots, axis=0) / (high - low)


@cache
def arguments(function):
    return list(inspect.signature(function).parameters)


def call(function, variables):
    if not callable(function):
        return function
    return function(**{name: variables[name] for name in arguments(function)})


class DenseModel:
    def __init__(self, model):
        self.model, self.states, self.time = model, model["states"], model.get("time", {})
        self.grids = {name: list(keys["values"]) for name, keys in self.states.items()}
        self.points = [dict(zip(self.grids, each, strict=True)) for each in itertools.product(*self.grids.values())]
        controls = {name: keys["values"] for name, keys in model["controls"].items()}
        self.choices = [dict(zip(controls, each, strict=True)) for each in itertools.product(*controls.values())]
        shocks = model.get("shocks", {})
        self.outcomes = [
            (dict(zip(shocks, (value for value, _ in each), strict=True)), np.prod([weight for _, weight in each]))
            for each in itertools.product(
                *(zip(keys["values"], keys["weights"], strict=True) for keys in shocks.values())
            )
        ]
        self.beta = 1 if self.time.get("horizon") == "average" else 1 / (1 + self.time.get("discount_rate", 0.05))

    def spread(self, state, rows=None):
        """A state's weights on the grid's points. `rows` has those of any Markov states."""
        weights = np.ones(1)
        for name, grid in self.grids.items():
            if name in (rows or {}):
                own = rows[name]
            elif "transition" in self.states[name]:
                own = np.array(grid) == state[name]
            else:
                own = hats(float(state[name]), tuple(grid))
            weights = np.outer(weights, own).ravel()
        return weights

    def is_over(self, state):
        return any(
            keys.get("below") == "end" and state[name] < self.grids[name][0] for name, keys in self.states.items()
        )

    def moved(self, key, variables):
        return {
            name: call(keys[key], variables) if key in keys else variables[name] for name, keys in self.states.items()
        }

    def on_the_grid(self, key, year):
        given = self.model.get("parameters", {}) | {"year": year}
        return np.array([call(self.time.get(key, 0.0), given | point) for point in self.points], float)

    def errors(self, noises, grids):
        """The Kronecker product of each grid's matrix of noise, and of the matrices of belief."""
        forward, backward = np.ones((1, 1)), np.ones((1, 1))
        for name, grid in grids.items():
            rows = belief = np.eye(len(grid))
            if noise := noises.get(name):
                rows = np.array([uniform_row(centre, noise["sigma"], grid) for centre in grid])
                belief = rows if noise.get("belief") == "centered" else (rows / rows.sum(axis=0)).T
            forward, backward = np.kron(forward, rows), np.kron(backward, belief)
        return forward, backward

    def year(self, year):
        """The reward and P by survey and by the controls as they are set, and P's part that leads to true states."""
        M, B = self.errors({name: keys.get("measurement") for name, keys in self.states.items()}, self.grids)
        controls = self.model["controls"]
        noises = {name: keys.get("implementation") for name, keys in controls.items()}
        actual, _ = self.errors(noises, {name: keys["values"] for name, keys in controls.items()})
        reward, P = self.true_year(year)
        if np.isfinite(reward).all():
            reward = actual @ reward @ B.T
        P = np.einsum("qh,hxz->qxz", actual, B @ P)
        return reward, P @ M, P

    def true_year(self, year, states=None):
        """The reward, (choices, states), which takes in the value of any end; and P, (choices, states, points).

        The `states` are by default the grid's points.
        """
        size, ended = len(self.points), self.on_the_grid("end_value", year)
        scored = states or self.points
        reward, P = np.zeros((len(self.choices), len(scored))), np.zeros((len(self.choices), len(scored), size))
        for a, choice in enumerate(self.choices):
            given = self.model.get("parameters", {}) | {"year": year} | choice
            onward, paid = np.zeros((size, size)), np.zeros(size)
            for z, point in enumerate(self.points):
                rows = {
                    name: np.array(call(keys["transition"], given | point))[self.grids[name].index(point[name])]
                    for name, keys in self.states.items()
                    if "transition" in keys
                }
                for shocks, weight in self.outcomes:
                    grown = self.moved("next", given | point | shocks)
                    if self.is_over(grown):
                        paid[z] += weight * self.spread(grown, rows) @ ended
                    else:
                        onward[z] += weight * self.spread(grown, rows)
            for x, point in enumerate(scored):
                left, terms = self.moved("after", given | point), self.model["profit"]["function"]
                reward[a, x] = sum(
                    w * call(term, given | point | shocks) for shocks, w in self.outcomes for term in terms
                )
                reward[a, x] += self.beta * self.spread(left) @ (ended if self.is_over(left) else paid)
                P[a, x] = 0 if self.is_over(left) else self.spread(left) @ onward
        return reward, P

    def first_years_q(self):
        """Q, (choices, states), by backward induction or by policy iteration."""
        if isinstance(years := self.time.get("horizon", "infinite"), int):
            value = self.on_the_grid("scrap_value", years)
            for year in reversed(range(years)):
                reward, P, to_true = self.year(year)
                value = (Q := reward + self.beta * (to_true if year == years - 1 else P) @ value).max(axis=0)
            return Q
        (reward, P, _), rows = self.year(0), np.arange(len(self.points))
        Q = reward
        for _ in range(50):
            policy = Q.argmax(axis=0)
            Q = reward + self.beta * P @ np.linalg.solve(
                np.eye(len(rows)) - self.beta * P[policy, rows], reward[policy, rows]
            )
        return Q
