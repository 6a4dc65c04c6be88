"""The iterative EnKF of Sakov, Oliver and Bertino (2012), in its transform form.

Gauss-Newton seeks the state at the *previous* cycle, x₀ + wᵀA₀, that best fits the new
observation. Each iteration forecasts an ensemble x₀ + (w + T)A₀, and undoes T to get the
sensitivities Y. The last ensemble, forecast once more, is the analysis.
"""

from dataclasses import dataclass

import numpy as np

from filterbench.filters.ensemble.base import WhiteningFilter
from filterbench.filters.numerics.decompositions import plus_identity
from filterbench.filters.numerics.ensembles import join, split
from filterbench.filters.numerics.transforms import square_root_analysis
from filterbench.filters.protocol import Count
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.parameters import NonNegative
from filterbench.models.unsuitable import Unsuitable


@dataclass(eq=False)
class IEnKF(WhiteningFilter):
    """A replicate stops iterating once its step in w is below `tolerance` prior deviations."""

    iterations: Count = 10
    tolerance: NonNegative = 1e-3

    transforms = True

    def __post_init__(self) -> None:
        self._require_perfect_model()
        super().__post_init__()

    def _require_perfect_model(self) -> None:
        if not self.problem.model_noise.is_zero:
            raise Unsuitable("the iterative EnKF assumes a perfect model, and this one has noise")

    def predict(self) -> None:
        self._require_perfect_model()
        self._start = self.mean, self.anomalies
        super().predict()

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        problem, members = self.problem, self.members
        start, anomalies = self._start
        if self._widening is not None:
            anomalies = self._widening * anomalies
        identity = np.tile(np.eye(members), (len(start), 1, 1))
        weights, transform, undo = np.zeros(identity.shape[:2]), identity.copy(), identity.copy()

        def forecast(rows: Array) -> Array:
            offsets = (weights[rows, None] + transform[rows]) @ anomalies[rows]
            return problem.step(join(start[rows], offsets))

        rows, whiten = np.arange(len(start)), problem.observation_noise.whiten
        ensemble = self.ensemble if self._widening is None else forecast(rows)
        for _ in range(self.iterations):
            observed = problem.sensor.angles.gathered(problem.observe(ensemble[rows]))
            expected, observed = split(observed)
            observed = undo[rows] @ whiten(observed, 1 / np.sqrt(members - 1))
            innovation = problem.observation_difference(observation[rows], expected)
            innovation = whiten(innovation, 1 / np.sqrt(members - 1))
            # Gauss-Newton's step is the linear analysis of this innovation, taken from w = 0.
            innovation += apply_matrix(observed.mT, weights[rows])
            best, transform[rows] = square_root_analysis(identity[rows], observed, innovation)
            undo[rows] = plus_identity(observed @ observed.mT) @ transform[rows]
            step = np.linalg.norm(best - weights[rows], axis=-1) * np.sqrt(members - 1)
            weights[rows] = best
            ensemble[rows] = forecast(rows)
            rows = rows[step > self.tolerance]
            if not len(rows):
                break
        return self.centred_states(ensemble)
