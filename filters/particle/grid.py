"""The grid filter: Bayes' rule by quadrature, which is exact for any model of one or two variables.

A second filter with half the points runs beside it. Their gap overstates the error of the first by
far. If even that is large, the filter declines, since a reference must never be merely plausible.
"""

from collections import deque
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from filterbench.filters.numerics.point_masses import PointMasses
from filterbench.filters.protocol import Filter, Lag
from filterbench.models.covariance import Covariance
from filterbench.models.dynamics.model import NOT_ADDITIVE, Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.unsuitable import Unsuitable

Points = Annotated[int, Ge(11), Le(100_001)]
_USUAL_POINTS = {1: 401, 2: 101}
_WIDEST_GAP = 0.05  # standard deviations


@dataclass(eq=False)
class GridFilter(Filter):
    """It has `points` along each axis: by default 401 for one variable, and 101 for two."""

    points: Points | None = None

    accuracy = "exact"

    @classmethod
    def largest_array(cls, size: int, parameters: Mapping[str, Any]) -> int:
        if size not in _USUAL_POINTS:
            return size
        return int(size * (parameters.get("points") or _USUAL_POINTS[size]) ** size)

    def __post_init__(self) -> None:
        problem = self.problem
        if problem.size not in _USUAL_POINTS:
            raise Unsuitable("the grid filter takes one or two variables; use pf")
        if problem.model.is_random:
            raise Unsuitable(NOT_ADDITIVE)
        if problem.initial.database is not None:
            raise Unsuitable("the grid filter needs a normal initial law, not a database")
        self._require_density()
        self._count = self.points or _USUAL_POINTS[problem.size]
        self.mean, covariance = problem.initial_mean, problem.initial.covariance
        self._fine, self._coarse = (
            [PointMasses(mean, covariance, count) for mean in self.mean]
            for count in (self._count, self._count // 2)
        )
        self.diagnostics = {"grid_gap": np.zeros(len(self.mean))}

    def _require_density(self) -> None:
        noise, sensor = self.problem.transition.noise, self.problem.sensor
        if 0 < noise.rank < noise.size:
            raise Unsuitable("the grid filter needs model noise of full rank, or none; use pf")
        if sensor.law.takes_variance:
            sensor.noise.require_inverse()

    @property
    def ensemble(self) -> Array:
        return np.stack([masses.points for masses in self._fine])

    @property
    def weights(self) -> Array:
        return np.stack([masses.weights for masses in self._fine])

    def predict(self) -> None:
        self._require_density()
        legs = self.problem.transition.legs

        def step(model: Model, steps: int, points: Array) -> Array:
            self.problem.count_evaluations(len(points) // len(legs))
            return model.advance(points, steps)

        for model, steps, noise in legs:
            self._move(partial(step, model, steps), noise)
        self._update_mean()

    def _move(self, step: Callable[[Array], Array], noise: Covariance) -> None:
        for masses in self._fine + self._coarse:
            masses.move(step, noise, self.problem.system.angles)

    def update(self, observation: Array) -> None:
        for masses, values in zip(self._fine + self._coarse, [*observation] * 2, strict=True):
            masses.weigh(partial(self.problem.log_likelihood, values))
        self._update_mean()

    def _update_mean(self) -> None:
        angles = self.problem.system.angles
        moments = [masses.moments(angles) for masses in self._fine + self._coarse]
        self.mean, _ = self._confirm_moments(moments)

    def _confirm_moments(self, moments: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """The means and spreads of the fine lattices, if those of the coarse ones confirm them."""
        angles, both = self.problem.system.angles, np.stack(moments, axis=1)
        (mean, spread), (other, other_spread) = np.split(both, 2, axis=1)
        apart = np.maximum(np.abs(angles.wrapped(mean - other)), np.abs(spread - other_spread))
        gaps = (apart / (spread + 1e-13 * np.abs(mean) + 1e-300)).max(axis=1)
        self.diagnostics["grid_gap"] = np.maximum(self.diagnostics["grid_gap"], gaps)
        if not gaps.max() <= _WIDEST_GAP:
            raise Unsuitable(
                f"a grid of {self._count} points does not resolve the law in cycle "
                f"{self.problem.cycle}; give it more `points`"
            )
        return mean, spread


@dataclass(eq=False)
class GridSmoother(GridFilter):
    """The exact smoother, by a backward pass over the kept lattices.

    Without a `lag` it smooths the whole interval.
    """

    lag: Lag | None = None

    @classmethod
    def kept_numbers(cls, size: int, parameters: Mapping[str, Any]) -> int:
        return 8 * cls.largest_array(size, parameters)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._past: deque[list[list[PointMasses]]] = deque(maxlen=self.lag)
        """For each cycle and each of its legs, the lattices as they were before it."""
        self._smoothed_moments: list[tuple[Array, Array]] = []

    def predict(self) -> None:
        self._legs: list[list[PointMasses]] = []
        self._past.append(self._legs)
        self._smoothed_moments = []
        super().predict()

    def _move(self, step: Callable[[Array], Array], noise: Covariance) -> None:
        self._legs.append([copy(masses) for masses in self._fine + self._coarse])
        super()._move(step, noise)

    def smoothed(self, back: int) -> tuple[Array, Array]:
        """The mean and the standard deviations of the state `back` cycles ago."""
        if not self._smoothed_moments:
            angles, later = self.problem.system.angles, self._fine + self._coarse
            weights = [masses.weights for masses in later]
            for legs in [[], *reversed(self._past)]:
                for earlier in reversed(legs):
                    weights, later = list(map(PointMasses.smooth_back, later, weights)), earlier
                moments = [each.moments(angles, w) for each, w in zip(later, weights, strict=True)]
                self._smoothed_moments.append(self._confirm_moments(moments))
        return self._smoothed_moments[back]
