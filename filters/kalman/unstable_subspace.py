"""The EKF with assimilation in the unstable subspace (EKF-AUS) of Trevisan and Palatella.

The covariance is XᵀX for m perturbations X (m, n), which the tangent carries and so turns towards
the leading Lyapunov vectors. With m = n this is the EKF. The poster orthonormalises X and
diagonalises Γ in every cycle; neither changes XᵀX, so here X is only multiplied by a square root
of (I + YYᵀ)⁻¹, with Y = R^(−1/2)HX. Model noise, which the poster leaves out, is projected on X.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge

from filterbench.filters.gate import GatedFilter
from filterbench.filters.numerics.decompositions import (
    leading_rows,
    with_projected_noise,
)
from filterbench.filters.numerics.sampling import random_frame
from filterbench.filters.numerics.square_root import ridge_analysis
from filterbench.filters.protocol import Count
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import Positive


@dataclass(eq=False)
class EKFAUS(GatedFilter):
    """It starts from random directions, or from the leading ones after `warm_up` with all n."""

    directions: Count | None = None
    warm_up: Annotated[int, Ge(0)] = 0
    inflation: Positive = 1.0

    accuracy = "exact"

    @classmethod
    def largest_array(cls, size: int, parameters: Mapping[str, Any]) -> int:
        return size * (size if parameters.get("warm_up") else parameters.get("directions") or size)

    def __post_init__(self) -> None:
        problem, initial = self.problem, self.problem.initial.covariance
        problem.require_invertible_noise()
        self._rank = self.directions or problem.size
        if self._rank > problem.size:
            raise ValueError(f"directions must not exceed the {problem.size} state variables")
        self.mean = problem.initial_mean
        self._start_gate()
        count = problem.size if self.warm_up else self._rank
        frame = random_frame(self.rng, count, problem.size)
        if initial.width == problem.size:
            self.covariance_root = initial.colour(frame)
        else:
            self.covariance_root = frame @ initial.leading(problem.size)

    def idle_parameters(self) -> dict[str, str]:
        keeps_all = self._rank == self.problem.size
        return {"warm_up": "it keeps all the directions anyway"} if keeps_all else {}

    def predict(self) -> None:
        if self.problem.cycle > self.warm_up:
            self.covariance_root = leading_rows(self.covariance_root, self._rank)
        self.problem.count_evaluations(len(self.mean) * (1 + self.covariance_root.shape[1]))
        for model, steps, noise in self.problem.transition.legs:
            self.mean, carried = model.tangent(self.mean, self.covariance_root, steps)
            self.covariance_root = with_projected_noise(carried, noise)

    def update(self, observation: Array) -> None:
        sensor = self.problem.sensor
        observed = sensor.noise.whiten(sensor.operator.tangent(self.mean, self.covariance_root))
        innovation = sensor.noise.whiten(self.innovation_of(observation))
        inverse_root, projection = ridge_analysis(observed, innovation)
        if self.gate is not None:
            explained = projection[..., 0]  # Woodbury's identity
            distances = np.vecdot(innovation, innovation) - np.vecdot(explained, explained)
            self._apply_gate(distances, innovation.shape[-1])
        root = inverse_root @ self.covariance_root
        self.mean = self._unless_rejected(self.mean + (projection.mT @ root)[:, 0], self.mean)
        self.covariance_root = self._unless_rejected(self.inflation * root, self.covariance_root)
