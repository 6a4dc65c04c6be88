"""What all equally weighted ensemble filters share: the forecast, inflation and rotation."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from filterbench.filters.numerics.ensembles import join, split
from filterbench.filters.numerics.sampling import rotated
from filterbench.filters.protocol import Accuracy, Filter, Members
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import Positive


@dataclass(eq=False)
class EnsembleFilter(Filter):
    """A base for batched ensemble filters, which supplies all but `analyse`.

    It holds the `mean` (replicates, n) and the `anomalies` (replicates, members, n), and does the
    forecast, the inflation and the rotation. This one assimilates nothing:

        class Deaf(EnsembleFilter):
            def analyse(self, observation):
                return self.mean, self.anomalies
    """

    members: Members = 20
    inflation: Positive = 1.0
    prior_inflation: Positive = 1.0
    rotate: bool = False
    centred_start: bool = False
    """Shift the first members so that their mean is the initial mean."""

    accuracy: ClassVar[Accuracy] = "monte-carlo"

    def __post_init__(self) -> None:
        self.mean, self.anomalies = split(self.problem.sample_initial(self.rng, self.members))
        if self.centred_start:
            self.mean = self.problem.initial_mean

    @property
    def ensemble(self) -> Array:
        return join(self.mean, self.anomalies)

    def predict(self) -> None:
        self.mean, self.anomalies = split(self.problem.forecast(self.ensemble, self.rng))

    def update(self, observation: Array) -> None:
        if self.prior_inflation != 1:
            self.anomalies = self.prior_inflation * self.anomalies
        self.mean, self.anomalies = self.analyse(observation)
        if self.rotate:
            self.anomalies = rotated(self.rng, self.anomalies)
        if self.inflation != 1:
            self.anomalies = self.inflation * self.anomalies

    @abstractmethod
    def analyse(self, observation: Array) -> tuple[Array, Array]:
        """The analysis mean and anomalies."""

    def departures(self, observation: Array) -> tuple[Array, Array]:
        """The observed anomalies Y (replicates, N, p), and the innovation d (replicates, p)."""
        operator = self.problem.sensor.operator
        if operator.is_linear:
            return operator(self.anomalies), observation - operator(self.mean)
        expected, observed = split(operator(self.ensemble))
        return observed, observation - expected

    def white_departures(self, observation: Array) -> tuple[Array, Array]:
        """Y and d, whitened by R and divided by √(N − 1)."""
        observed, innovation = self.departures(observation)
        whiten, scale = self.problem.observation_noise.whiten, 1 / np.sqrt(self.members - 1)
        return whiten(observed, scale), whiten(innovation, scale)


@dataclass(eq=False)
class WhiteningFilter(EnsembleFilter):
    """An ensemble filter that works with R⁻¹, and so declines a singular R."""

    def __post_init__(self) -> None:
        self.problem.require_invertible_noise()
        super().__post_init__()
