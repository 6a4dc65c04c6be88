"""What all equally weighted ensemble filters share: the forecast, inflation and rotation."""

import inspect
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from filterbench.filters.ensemble.inflation import AdaptiveInflation, relax_to_prior_spread
from filterbench.filters.gate import GatedFilter, ensemble_distance
from filterbench.filters.numerics.ensembles import join, split
from filterbench.filters.numerics.sampling import rotate_anomalies
from filterbench.filters.protocol import Accuracy, Members
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import NonNegative, Positive


@dataclass(eq=False)
class EnsembleFilter(GatedFilter):
    """A base for batched ensemble filters, which supplies all but `analyse`.

    It holds the `mean` (replicates, n) and the `anomalies` (replicates, members, n), and does the
    forecast, the inflation and the rotation. This one assimilates nothing:

        class NoAnalysis(EnsembleFilter):
            def analyse(self, observation):
                return self.mean, self.anomalies

    Args:
        members: N, the size of the ensemble.
        inflation: The factor on the anomalies after each analysis.
        prior_inflation: The factor on the anomalies before each analysis.
        rotate: Multiply the anomalies by a random orthogonal matrix after each analysis.
    """

    members: Members = 20
    inflation: Positive = 1.0
    prior_inflation: Positive = 1.0
    rotate: bool = False
    centred_start: bool = False
    """Shift the first members so that their mean is the initial mean."""
    relaxation: NonNegative = field(default=0.0, kw_only=True)
    """The share of the spread that an analysis removed which is given back."""
    adaptive_inflation: Positive | None = field(default=None, kw_only=True)
    """By how much a cycle may change a prior inflation that follows the innovations."""

    accuracy: ClassVar[Accuracy] = "monte-carlo"

    def __post_init__(self) -> None:
        self.mean, self.anomalies = split(self.problem.sample_initial(self.rng, self.members))
        if self.centred_start:
            self.mean = self.problem.initial_mean
        if self.adaptive_inflation:
            self.diagnostics: dict[str, Array] = {}
        if self._is_gated:
            if hasattr(self, "smoothed"):
                raise ValueError("an ensemble smoother has no gate; leave that parameter out")
            self._start_gate()

    @cached_property
    def _is_gated(self) -> bool:
        """A subclass that declares a `gate` of its own applies that itself."""
        owners = [kind for kind in type(self).__mro__ if "gate" in inspect.get_annotations(kind)]
        return self.gate is not None and owners == [GatedFilter]

    @property
    def ensemble(self) -> Array:
        """The members (replicates, N, n), as a new array."""
        return join(self.mean, self.anomalies)

    def predict(self) -> None:
        self.mean, self.anomalies = self.centred_states(
            self.problem.forecast(self.ensemble, self.rng)
        )

    def centred_states(self, ensemble: Array) -> tuple[Array, Array]:
        """Split an ensemble, with each angle first brought to the same side of ±π in all members.

        Args:
            ensemble: (replicates, N, n).

        Returns:
            The mean (replicates, n) and the anomalies (replicates, N, n).
        """
        return split(self.problem.system.angles.gathered(ensemble))

    def update(self, observation: Array) -> None:
        if not self._is_gated:
            self.__assimilate(observation)
            return
        mean, anomalies = self.mean.copy(), self.anomalies.copy()
        observed, innovation = self.departures(observation)
        scale = self.prior_inflation / np.sqrt(self.members - getattr(self, "ddof", 1))
        distances = ensemble_distance(innovation, scale * observed, self.problem.observation_noise)
        self._apply_gate(distances, innovation.shape[1])
        # A rejected value must not teach the adaptive schemes either, so its forecast stands in.
        self.__assimilate(self._unless_rejected(observation, observation - innovation))
        self.mean = self._unless_rejected(self.mean, mean)
        self.anomalies = self._unless_rejected(self.anomalies, anomalies)

    def __assimilate(self, observation: Array) -> None:
        # The whole factor on the prior anomalies, which the iterative filters apply again.
        self._prior_factor: Array | float | None = None
        if self.prior_inflation != 1:
            self._prior_factor = self.prior_inflation
            self.anomalies = self.prior_inflation * self.anomalies
        if self.adaptive_inflation:
            factor = self._learn_inflation(observation)[:, None, None]
            self.anomalies, self._prior_factor = (
                factor * self.anomalies,
                factor * self.prior_inflation,
            )
        prior = self.anomalies.copy() if self.relaxation else None
        self.mean, self.anomalies = self.analyse(observation)
        if prior is not None:
            self.anomalies = relax_to_prior_spread(self.anomalies, prior, self.relaxation)
        if self.rotate:
            self.anomalies = self._rotate()
        if self.inflation != 1:
            self.anomalies = self.inflation * self.anomalies

    def _rotate(self) -> Array:
        return rotate_anomalies(self.rng, self.anomalies)

    @cached_property
    def _adaptation(self) -> AdaptiveInflation:
        return AdaptiveInflation(len(self.mean), self.adaptive_inflation or 0.0)

    def _learn_inflation(self, observation: Array) -> Array:
        whiten = self.problem.observation_noise.whiten
        observed, innovation = self.departures(observation)
        factor = self._adaptation.update(whiten(observed), whiten(innovation))
        self.diagnostics = getattr(self, "diagnostics", {}) | {"learned_inflation": factor}
        return factor

    @abstractmethod
    def analyse(self, observation: Array) -> tuple[Array, Array]:
        """The analysis, from the forecast in `self.mean` and `self.anomalies`.

        Args:
            observation: (replicates, p), without the missing values.

        Returns:
            The analysis mean (replicates, n) and anomalies (replicates, N, n).
        """

    def departures(self, observation: Array) -> tuple[Array, Array]:
        """The forecast ensemble in observation space.

        Args:
            observation: y, (replicates, p).

        Returns:
            Y (replicates, N, p), the anomalies of the observed members, and the innovation d
            (replicates, p), which is y less their mean.
        """
        sensor, difference = self.problem.sensor, self.problem.observation_difference
        operator = sensor.operator
        if operator.is_linear:
            return operator(self.anomalies), difference(observation, operator(self.mean))
        expected, observed = split(sensor.angles.gathered(operator(self.ensemble)))
        return observed, difference(observation, expected)

    def white_departures(self, observation: Array) -> tuple[Array, Array]:
        """Y and d of `departures`, whitened by R and divided by √(N − 1)."""
        observed, innovation = self.departures(observation)
        whiten, scale = self.problem.observation_noise.whiten, 1 / np.sqrt(self.members - 1)
        return whiten(observed, scale), whiten(innovation, scale)


@dataclass(eq=False)
class WhiteningFilter(EnsembleFilter):
    """An ensemble filter that works with R⁻¹, and so declines a singular R."""

    def __post_init__(self) -> None:
        self.problem.require_invertible_noise()
        super().__post_init__()
