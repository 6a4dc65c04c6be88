"""The iterative ensemble Kalman smoother of Bocquet and Sakov (2014).

The ensemble that is cycled sits `lag` cycles back, and the iterations of `iterative` fit it to the
observations in that window. With single assimilation only the newest counts. With multiple
assimilation each counts 1/lag in every cycle for which it is in the window; the estimates then come
from a second fit, in which each has all the weight that it has left.

The start is inflated and rotated after it has moved on, so that a lag of 1 is the iterative EnKF.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from annotated_types import Ge

from filterbench.filters.ensemble.iterative import IEnKF, white_departures_of
from filterbench.filters.numerics.ensembles import join, spread_of
from filterbench.filters.numerics.sampling import rotate_anomalies
from filterbench.filters.protocol import Lag
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem


@dataclass(eq=False)
class IEnKS(IEnKF):
    lag: Annotated[Lag, Ge(1)] = 4
    assimilation: Literal["single", "multiple"] = "single"

    @classmethod
    def kept_numbers(cls, size: int, parameters: Mapping[str, Any]) -> int:
        return int(5 * size * parameters.get("members", cls.members))

    def __post_init__(self) -> None:
        if self.relaxation and self.lag > 1:
            raise ValueError("relaxation needs the prior at the window's start; use inflation")
        super().__post_init__()
        self._window: deque[tuple[Problem, Array | None]] = deque()
        self._path = deque([self.ensemble], maxlen=self.lag + 1)
        """The ensembles from which the estimates come, up to the newest."""
        self._start = self.mean, self.anomalies
        self._is_analysed = True

    def predict(self) -> None:
        self.problem.require_perfect_model()
        if not self._is_analysed:  # no observation came, but the window must still move on
            self._prior_factor = None
            self._shift_window(self._fit(self._observation_weights()))
        if len(self._window) == self.lag:
            self._window.popleft()
        self._window.append((self.problem.freeze(), None))
        self._path.append(self.problem.step(self.ensemble))
        self.mean, self.anomalies = self.centred_states(self._path[-1])
        self._is_analysed = False

    def _observation_weights(self) -> list[float]:
        """The weight of each observation in the window, for the ensemble that is cycled."""
        count = len(self._window)
        if self.assimilation == "multiple":
            return [1 / self.lag] * count
        return [0.0] * (count - 1) + [1.0]

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        self._window[-1] = self._window[-1][0], observation.copy()
        self._is_analysed = True
        cycled = scored = self._fit(self._observation_weights())
        if self.assimilation == "multiple" and self.lag > 1:
            ages = np.arange(len(self._window))[::-1]
            scored = self._fit((1 - ages / self.lag).tolist())
        self._path.clear()
        self._path.extend(scored.swapaxes(0, 1))
        self._shift_window(cycled)
        return self.centred_states(self._path[-1])

    def _shift_window(self, path: Array) -> None:
        """Move the window's start on by one cycle, once the window is full."""
        time = 1 if len(self._window) == self.lag else 0
        self._start = self.centred_states(path[:, time])

    def update(self, observation: Array) -> None:
        super().update(observation)
        if self.lag == 1:  # the start is the analysis itself
            self._start = self.mean, self.anomalies
        elif self.inflation != 1:
            self._start = self._start[0], self.inflation * self._start[1]

    def _rotate(self) -> Array:
        if self.lag == 1:
            return super()._rotate()
        self._start = self._start[0], rotate_anomalies(self.rng, self._start[1])
        return self.anomalies

    def _fit(self, shares: Sequence[float]) -> Array:
        """The ensembles (replicates, times, N, n) through the window."""
        used = [
            (time, problem, values, np.sqrt(share))
            for time, ((problem, values), share) in enumerate(
                zip(self._window, shares, strict=True), 1
            )
            if share and values is not None
        ]

        def run(start: Array) -> Array:
            path = np.empty((len(start), len(self._window) + 1, *start.shape[1:]))
            path[:, 0] = start
            for time, (problem, _) in enumerate(self._window, 1):
                path[:, time] = start = problem.step(start)
            return path

        def departures(path: Array, rows: Array) -> tuple[Array, Array]:
            found = [
                white_departures_of(problem, path[:, time], y[rows], root)
                for time, problem, y, root in used
            ]
            observed, innovations = zip(*found, strict=True)
            return np.concatenate(observed, axis=-1), np.concatenate(innovations, axis=-1)

        return self._iterate(run, departures) if used else run(join(*self._start))

    def smoothed(self, back: int) -> tuple[Array, Array]:
        """The mean and the standard deviations of the state `back` cycles ago."""
        mean, anomalies = self.centred_states(self._path[-1 - back])
        return mean, spread_of(anomalies)
