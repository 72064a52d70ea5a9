"""This module holds the manager who remembers, who carries a cloud of particles from year to year.

Each particle is one guess at the true states. A year moves every particle by the model, with its own shocks, and the
next surveys then weigh it. This is the bootstrap filter of Gordon, Salmond and Smith (1993).
"""

from collections.abc import Mapping

import numpy as np

from hpcsdp.multistate.model.model import Model
from hpcsdp.multistate.model.points import States
from hpcsdp.multistate.policies.lookahead import Lookahead
from hpcsdp.multistate.simulation.paths import SURPRISE, floored, move
from hpcsdp.runtime.arrays import Flags, Floats

PARTICLES = 64
"""A simulated manager has this many particles."""


class Remembering:
    """This `Policy` is one manager for each path, who knows the true `start`.

    It must be called once a year, in order.
    """

    def __init__(
        self, model: Model, lookahead: Lookahead, start: States, seed: int, particles: int = PARTICLES
    ) -> None:
        self._model, self._lookahead = model, lookahead
        self._random = np.random.default_rng([seed, 1])  # the world's own numbers come from the seed alone
        self.particles = {name: np.repeat(own[:, None], particles, axis=1) for name, own in start.items()}
        self.masses = np.full((len(next(iter(start.values()))), particles), 1 / particles)

    def __call__(self, year: int, seen: States) -> States:
        self.observe(seen, is_start=not year)
        controls, _ = self.best(year)
        self.move(year, controls)
        return controls

    def observe(self, seen: Mapping[str, Floats], *, is_start: bool = False) -> Flags:
        """Weigh the particles by each path's surveys. A state with no measurement weighs them too, and is then known.

        Where no particle explains the surveys, the surveyed states are drawn afresh around them, unless this is the
        start, which is known. This returns those paths. A state that is not among those `seen` had no survey.
        """
        noises = {name: own for name, own in self._model.measurements.items() if name in seen}
        shape = self.masses.shape
        surveys = {name: np.broadcast_to(own[:, None], shape) for name, own in seen.items()}
        exact = [] if is_start else [self._likelihood(name, own) for name, own in surveys.items() if name not in noises]
        self.particles |= {name: own.copy() for name, own in surveys.items() if name not in noises}
        if is_start:
            return np.zeros(len(self.masses), bool)
        likelihood = (self.masses > 0).astype(float)
        for name, noise in noises.items():
            likelihood *= (
                noise.density(surveys[name], self.particles[name]) / noise.density(seen[name], seen[name])[:, None]
            )
        is_lost = ~(likelihood.max(axis=1) >= SURPRISE)
        for name, noise in noises.items():
            self.particles[name] = np.where(
                is_lost[:, None], noise.sample(surveys[name], self._random), self.particles[name]
            )
        self.particles = floored(self._model, self.particles)
        masses = np.where(is_lost[:, None], 1.0, self.masses * likelihood)
        for own in exact:
            masses = np.where((masses * own).any(axis=1, keepdims=True), masses * own, masses)
            masses /= masses.max(axis=1, keepdims=True)
        self.masses = masses / masses.sum(axis=1, keepdims=True)
        return is_lost

    def _likelihood(self, name: str, seen: Floats) -> Floats:
        """Return each particle's likelihood of an exactly observed state, which tells of the states that moved it.

        A state that has no noise has no density, so a Gaussian kernel with Silverman's bandwidth stands in for one.
        """
        model, shape = self._model, self.masses.shape
        if name in model.transitions:
            rows, columns = model.transition_rows(name, self._after), model.states[name].nearest(seen.ravel()).columns
            return np.take_along_axis(rows, columns, axis=1).reshape(shape)
        if name in model.noises:
            centres = model.next[name](self._after) if name in model.next else self._after[name]
            return model.noises[name].density(seen.ravel(), centres + np.zeros(seen.size)).reshape(shape)
        width = 1.06 * shape[1] ** -0.2 * self.particles[name].std(axis=1, keepdims=True)
        distances = ((seen - self.particles[name]) / np.where(width > 1e-12 * np.abs(seen), width, np.inf)) ** 2
        return np.exp((distances.min(axis=1, keepdims=True) - distances) / 2)

    def best(self, year: int) -> tuple[States, Flags]:
        """Return each path's best controls, and whether any choice at all was allowed there."""
        scores = self._lookahead.scores(year, self.particles, self.masses)
        controls = self._model.controls
        numbers = np.unravel_index(scores.argmax(axis=1), [len(axis) for axis in controls.values()])
        chosen = {name: axis.values[own] for (name, axis), own in zip(controls.items(), numbers, strict=True)}
        return chosen, scores.max(axis=1) > -np.inf

    def move(self, year: int, controls: Mapping[str, Floats]) -> None:
        """Resample the particles systematically, and let a year pass under these controls.

        The fishery is known to go on, so a particle in which it would have ended is left with no mass.
        """
        paths, count = shape = self.masses.shape
        marks = (self._random.random((paths, 1)) + np.arange(count)) / count
        chosen = (marks[..., None] >= np.cumsum(self.masses, axis=1)[:, None, :-1]).sum(axis=-1)
        states = {name: np.take_along_axis(own, chosen, axis=1).ravel() for name, own in self.particles.items()}
        moved = move(
            self._model, year, states, {name: np.repeat(own, count) for name, own in controls.items()}, self._random
        )
        self.particles = {name: own.reshape(shape) for name, own in floored(self._model, moved.states).items()}
        self._after = moved.after
        goes_on = ~moved.ends.reshape(shape)
        self.masses = goes_on / np.maximum(goes_on.sum(axis=1, keepdims=True), 1)
