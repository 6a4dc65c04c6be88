"""The singular evolutive interpolated Kalman filter (Pham 1998, sections 3.2 and 3.4).

N = r + 1 members carry a covariance of rank r. Each analysis is done on its factor L, and the
members are then drawn afresh, second-order exactly. The paper's T is taken orthonormal here,
which makes its U before the analysis the identity. Model noise is projected on the span of L.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy  # which loads its slow `linalg` on first use

from filterbench.filters.ensemble.base import EnsembleFilter
from filterbench.filters.noise_scale import NoiseScale
from filterbench.filters.numerics.decompositions import (
    with_projected_noise,
)
from filterbench.filters.numerics.sampling import random_frame, rotate_anomalies
from filterbench.filters.numerics.square_root import ridge_analysis, ridge_root
from filterbench.filters.protocol import Forgetting, Memory
from filterbench.models.covariance import Diagonal
from filterbench.models.numerics.arrays import Array


@dataclass(eq=False)
class SEIK(EnsembleFilter):
    """It starts from the initial mean and the r leading EOFs.

    `forget = "gain"` is the paper's forgetting: ρR in the gain, and the covariance by (3.5).
    `forget = "covariance"` is the older form, which divides the forecast covariance by ρ.
    """

    forgetting: Forgetting = 1.0
    forget: Literal["gain", "covariance"] = "gain"
    adaptive: Memory | None = None

    accuracy = "exact"
    ddof = 0
    transforms = True

    def __post_init__(self) -> None:
        problem = self.problem
        problem.require_invertible_noise()
        self._noise_scale = NoiseScale(problem, self.adaptive)
        self._to_factor = scipy.linalg.helmert(self.members) / np.sqrt(self.members)  # Tᵀ
        self.mean = problem.initial_mean
        initial, rank = problem.initial.covariance, self.members - 1
        if isinstance(initial, Diagonal) and not np.ptp(initial.variances) and rank < problem.size:
            # Every direction is a leading EOF. The first r variables would leave the rest blind.
            eofs = initial.colour(random_frame(self.rng, rank, problem.size))
        else:
            eofs = np.tile(initial.leading(rank), (len(self.mean), 1, 1))
        self.anomalies = self._draw_anomalies(eofs)
        self._start_gate()

    def idle_parameters(self) -> dict[str, str]:
        found = {"centred_start": "SEIK always starts from the initial mean"}
        if self.forgetting == 1:
            found["forget"] = "`forgetting` is 1, so nothing is forgotten"
        return found

    def _anomalies_of(self, factor: Array) -> Array:
        return (self.members * self._to_factor.T) @ factor

    def _draw_anomalies(self, factor: Array) -> Array:
        return rotate_anomalies(self.rng, self._anomalies_of(factor))

    def predict(self) -> None:
        self.mean, self.anomalies = self.centred_states(self.problem.step(self.ensemble))
        if not self.problem.model_noise.is_zero:
            factor = with_projected_noise(
                self._to_factor @ self.anomalies, self.problem.model_noise
            )
            self.anomalies = self._anomalies_of(factor)

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        whiten, rho = self.problem.observation_noise.whiten, self.forgetting
        observed, innovation = self.departures(observation)
        spread = np.sqrt(self._noise_scale.update(innovation))
        observed = whiten(self._to_factor @ observed) / spread  # R^(−1/2) HL
        innovation = (whiten(innovation)[..., None] / spread)[..., 0]
        # (3.10) with ρ, in which U = inverse_root.T @ inverse_root
        inverse_root, projection = ridge_analysis(observed, innovation, rho)
        factor = inverse_root @ (self._to_factor @ self.anomalies)
        mean = self.mean + (projection.mT @ factor)[:, 0]
        if self.forget == "gain" and rho != 1:
            # Pᵃ = LU(ρ²I + YYᵀ)ULᵀ
            factor = ridge_root(observed, rho**2) @ (inverse_root.mT @ factor)
        return mean, self._draw_anomalies(factor)
