"""The particle filter with the optimal proposal."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from filterbench.filters.numerics.ensembles import join
from filterbench.filters.numerics.square_root import checked_whitener, square_root_update
from filterbench.filters.particle.weighted import WeightedEnsemble
from filterbench.models.covariance import Covariance
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.laws import Gaussian
from filterbench.models.observations.sensors import Sensor
from filterbench.models.unsuitable import Unsuitable


@dataclass(eq=False)
class OptimalProposal(WeightedEnsemble):
    """SIR with draws from p(xₖ | xₖ₋₁, yₖ) (Tran et al., table 3).

    A perturbed-observation update with the prior N(f(x), Q) draws from exactly that law, and needs
    no inverse of Q. A nonlinear model's noise is treated as arriving at the cycle's end.
    """

    dense = True

    def __post_init__(self) -> None:
        for sensor in self.problem.system.network.sensors:
            if not sensor.operator.is_linear or not isinstance(sensor.law, Gaussian):
                raise Unsuitable("the optimal proposal needs linear, Gaussian observations; use pf")
        if self.problem.model_noise.rank < self.problem.size:
            self.problem.require_invertible_noise()
        super().__post_init__()
        self._proposal = lru_cache(maxsize=8)(self._find_proposal)

    def _find_proposal(self, sensor: Sensor, noise: Covariance) -> tuple[Array, Array]:
        """The transposes of the whitener of HQHᵀ + R and of the gain."""
        cross = self.problem.H @ noise.matrix
        inverse_root, ill_conditioned = checked_whitener(
            cross @ self.problem.H.T + sensor.noise.matrix
        )
        if ill_conditioned:
            root = noise.root
            found = square_root_update(root, sensor.operator(root), sensor.noise.root)
            return found.whitener.T, found.gain.T
        return inverse_root.T.copy(), inverse_root.T @ inverse_root @ cross

    def predict(self) -> None:
        self._resample()
        self._noiseless = self.problem.step(self.ensemble)
        self._noise_draws = self.problem.model_noise.sample(self.rng, self.weights.shape)
        self.ensemble = self._noiseless + self._noise_draws
        self._update_mean()

    def update(self, observation: Array) -> None:
        problem = self.problem
        inverse_root, gain = self._proposal(problem.sensor, problem.model_noise)
        perturbed = join(
            observation, problem.observation_noise.sample(self.rng, self.weights.shape)
        )
        innovations = perturbed - problem.observe(self.ensemble)
        errors = join(-observation, problem.observe(self._noiseless))
        angles = problem.sensor.angles
        if angles:  # the move and the weight must go the same way round
            errors = angles.wrapped(errors)
            innovations = (
                perturbed - observation[:, None] - problem.observe(self._noise_draws) - errors
            )
        self.ensemble = self.ensemble + innovations @ gain
        white = errors @ inverse_root
        self._reweight(np.einsum("...i,...i", white, white) / 2)
