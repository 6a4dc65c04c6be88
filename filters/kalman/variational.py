"""Strong-constraint 4D-Var, over a window of `lag` cycles that moves on by one at a time.

Gauss-Newton minimises |w|² + |R^(−1/2)(y − h(M(xᵇ + B^(1/2)w)))|² over the state at the window's
start, with the tangent for the derivative. B is fixed, and the model must be perfect. The next xᵇ
is the solution one cycle on, so only the newest observation is in the cost. Until the window first
moves, xᵇ stays the initial mean and the cost has all the observations.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge

from filterbench.filters.numerics.decompositions import triangular
from filterbench.filters.numerics.square_root import ridge_analysis
from filterbench.filters.protocol import Count, Filter, Lag
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.parameters import NonNegative, Positive
from filterbench.models.problem import Problem


@dataclass(eq=False)
class FourDVar(Filter):
    """B is `variance` times the identity, or `scale` times the climate's covariance.

    With neither, it is the initial covariance. A replicate stops iterating once its step in w is
    below `tolerance`.
    """

    lag: Annotated[Lag, Ge(1)] = 4
    variance: Positive | None = None
    scale: Positive | None = None
    iterations: Count = 10
    tolerance: NonNegative = 0.02

    accuracy = "approximate"
    dense = True

    @classmethod
    def kept_numbers(cls, size: int, parameters: Mapping[str, Any]) -> int:
        return 3 * size * (size + 1)

    def __post_init__(self) -> None:
        problem = self.problem
        problem.require_invertible_noise()
        problem.require_perfect_model()
        if self.variance and self.scale:
            raise ValueError("variance and scale exclude each other; keep one")
        if self.scale:
            root = np.sqrt(self.scale) * problem.system.climatology.covariance.root
        else:
            root = problem.initial.covariance.root
        self._root = (
            np.sqrt(self.variance) * np.eye(problem.size) if self.variance else triangular(root)
        )
        self._background = self.mean = problem.initial_mean
        self.covariance_root = np.tile(self._root, (len(self.mean), 1, 1))
        self._window: deque[tuple[Problem, Array | None]] = deque()
        self._path = deque([(self.mean, self.covariance_root)], maxlen=self.lag + 1)

    def idle_parameters(self) -> dict[str, str]:
        return {"tolerance": "there is only one iteration"} if self.iterations == 1 else {}

    def predict(self) -> None:
        self.problem.require_perfect_model()
        if len(self._window) == self.lag:
            self._background = self._path[1][0]
            self._window = deque((earlier, None) for earlier, _ in list(self._window)[1:])
        self._window.append((self.problem.freeze(), None))
        self.mean, self.covariance_root = self.problem.tangent(self.mean, self.covariance_root)
        self._path.append((self.mean, self.covariance_root))

    def update(self, observation: Array) -> None:
        self._window[-1] = self._window[-1][0], observation.copy()
        rows, weights = np.arange(len(self.mean)), np.zeros_like(self.mean)
        inverse_root = np.empty_like(self.covariance_root)
        states, slopes = self._run(rows, weights)
        for _ in range(self.iterations):
            observed, innovation = self._departures(rows, states[rows], slopes[rows])
            innovation += apply_matrix(observed.mT, weights[rows])  # as seen from w = 0
            inverse_root[rows], projection = ridge_analysis(observed, innovation)
            best = (projection.mT @ inverse_root[rows])[:, 0]
            step, weights[rows] = np.linalg.norm(best - weights[rows], axis=-1), best
            states[rows], slopes[rows] = self._run(rows, best)
            rows = rows[step > self.tolerance]
            if not len(rows):
                break
        self._path.clear()
        self._path.extend(
            zip(states.swapaxes(0, 1), (inverse_root[:, None] @ slopes).swapaxes(0, 1), strict=True)
        )
        self.mean, self.covariance_root = self._path[-1]

    def _run(self, rows: Array, weights: Array) -> tuple[Array, Array]:
        """The states (rows, times, n) through the window, and their derivatives by w."""
        start = self._background[rows] + apply_matrix(self._root.T, weights)
        path = [(start, np.tile(self._root, (len(rows), 1, 1)))]
        for earlier, _ in self._window:
            path.append(earlier.tangent(*path[-1]))
        states, slopes = zip(*path, strict=True)
        return np.stack(states, axis=1), np.stack(slopes, axis=1)

    def _departures(self, rows: Array, states: Array, slopes: Array) -> tuple[Array, Array]:
        observed, innovations = [], []
        for time, (problem, values) in enumerate(self._window, 1):
            if values is not None:
                whiten, state = problem.observation_noise.whiten, states[:, time]
                observed.append(whiten(problem.sensor.operator.tangent(state, slopes[:, time])))
                innovations.append(
                    whiten(problem.observation_difference(values[rows], problem.observe(state)))
                )
        return np.concatenate(observed, axis=-1), np.concatenate(innovations, axis=-1)

    def smoothed(self, back: int) -> tuple[Array, Array]:
        """The mean and the standard deviations of the state `back` cycles ago."""
        mean, root = self._path[-1 - back]
        return mean, np.linalg.norm(root, axis=1)
