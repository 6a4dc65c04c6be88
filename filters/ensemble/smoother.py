"""The ensemble Kalman smoother (Evensen 2009), in the form of the ETKF and of the LETKF.

The last `lag` ensembles are kept as further variables that are not observed, so each analysis and
each rotation acts on them as on the newest. Only the newest is inflated, and it is stored so.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from filterbench.filters.ensemble.etkf import LETKF
from filterbench.filters.numerics.ensembles import spread_of
from filterbench.filters.numerics.sampling import rotate_anomalies
from filterbench.filters.protocol import Lag
from filterbench.models.numerics.arrays import Array


@dataclass(eq=False)
class EnKS(LETKF):
    """With a `halfwidth` it is local, and a past variable has the domain of its own place."""

    lag: Lag = 4

    @classmethod
    def largest_array(cls, size: int, parameters: Mapping[str, Any]) -> int:
        return super().largest_array(size * (1 + parameters.get("lag", cls.lag)), parameters)

    @classmethod
    def kept_numbers(cls, size: int, parameters: Mapping[str, Any]) -> int:
        return 0  # they are all in the largest array

    def __post_init__(self) -> None:
        super().__post_init__()
        width = self.lag * self.problem.size
        self._past_means = np.zeros((len(self.mean), width))
        self._past = np.zeros((len(self.mean), self.members, width))
        if self.halfwidth is not None:
            times = self.problem.size * np.arange(self.lag + 1)
            self._variables = np.add.outer(self._variables, times).ravel()
            self._starts = self._starts * len(times)

    def predict(self) -> None:
        if self.lag:
            size = self.problem.size
            self._past_means = np.concatenate([self.mean, self._past_means[:, :-size]], axis=-1)
            self._past = np.concatenate([self.anomalies, self._past[..., :-size]], axis=-1)
        super().predict()

    def _joint(self) -> Array:
        return np.concatenate([self.anomalies, self._past], axis=-1)

    def _newest_of(self, joint: Array) -> Array:
        """Return the newest anomalies in `joint`, and store the rest as the past."""
        self._past = joint[..., self.problem.size :]
        return joint[..., : self.problem.size].copy()

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        shift, joint = self._transform_anomalies(self._joint(), observation)
        self._past_means = self._past_means + shift[:, self.problem.size :]
        return self.mean + shift[:, : self.problem.size], self._newest_of(joint)

    def _rotate(self) -> Array:
        return self._newest_of(rotate_anomalies(self.rng, self._joint()))

    def smoothed(self, back: int) -> tuple[Array, Array]:
        """The mean and the standard deviations of the state `back` cycles ago."""
        mean, anomalies = self.mean, self.anomalies
        if back:
            part = slice((back - 1) * self.problem.size, back * self.problem.size)
            mean, anomalies = self._past_means[:, part], self._past[..., part]
        return mean, spread_of(anomalies)
