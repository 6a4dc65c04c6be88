"""The ensemble transform Kalman filter with the symmetric square root, and its local form.

See Hunt, Kostelich and Szunyogh (2007), and `numerics.transforms` for the algebra.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from filterbench.filters.ensemble.base import WhiteningFilter
from filterbench.filters.numerics.localisation import neighbours
from filterbench.filters.numerics.transforms import local_analyses, square_root_analysis
from filterbench.filters.protocol import Count
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.sensors import Sensor
from filterbench.models.parameters import Positive


@dataclass(eq=False)
class ETKF(WhiteningFilter):
    """The deterministic square-root filter, whose analysis is an N × N transform."""

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        shift, anomalies = square_root_analysis(self.anomalies, *self.white_departures(observation))
        return self.mean + shift, anomalies


@dataclass(eq=False)
class LETKF(ETKF):
    """Each patch of the grid has its own ETKF, in which R⁻¹ is weighted by the taper.

    A patch is `patch` grid points along each axis. Without a `halfwidth` this is the ETKF.
    """

    halfwidth: Positive | None = None
    patch: Count = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.halfwidth is None:
            return
        positions = self.problem.positions
        _, owner = np.unique(positions // self.patch, axis=0, return_inverse=True)
        self._variables = np.argsort(owner.ravel(), kind="stable")
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(owner.ravel()))])
        totals = np.add.reduceat(positions[self._variables], self._starts[:-1])
        self._centres = totals / np.diff(self._starts)[:, None]
        # A shifting network returns to the same few sensors; keep what small grids can afford.
        self._domains = lru_cache(maxsize=1 + 20_000 // self.problem.size)(self._find_domains)

    def idle_parameters(self) -> dict[str, str]:
        return {} if self.halfwidth else {"patch": "there is no `halfwidth`, so nothing is local"}

    def _find_domains(self, sensor: Sensor) -> tuple[Array, ...]:
        assert self.halfwidth is not None
        places, periods = self.problem.observation_positions, self.problem.periods
        starts, nearby, tapers = neighbours(self._centres, places, periods, self.halfwidth)
        return self._starts, self._variables, starts, nearby, np.sqrt(tapers)

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        shift, anomalies = self._transform_anomalies(self.anomalies, observation)
        return self.mean + shift, anomalies

    def _transform_anomalies(self, anomalies: Array, observation: Array) -> tuple[Array, Array]:
        observed, innovation = self.white_departures(observation)
        if self.halfwidth is None:
            return square_root_analysis(anomalies, observed, innovation)
        return local_analyses(anomalies, observed, innovation, self._domains(self.problem.sensor))
