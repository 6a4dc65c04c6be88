"""The iterative EnKF of Sakov, Oliver and Bertino (2012), in its transform form.

Gauss-Newton seeks the state at the *previous* cycle, x₀ + wᵀA₀, that best fits the new
observation. Each iteration forecasts an ensemble x₀ + (w + T)A₀, and undoes T to get the
sensitivities Y. The last ensemble, forecast once more, is the analysis.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from filterbench.filters.ensemble.base import WhiteningFilter
from filterbench.filters.numerics.decompositions import plus_identity, whitener
from filterbench.filters.numerics.ensembles import join, split
from filterbench.filters.numerics.transforms import square_root_analysis
from filterbench.filters.protocol import Count
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.parameters import NonNegative, Positive
from filterbench.models.problem import Problem


@dataclass(eq=False)
class IEnKF(WhiteningFilter):
    """A replicate stops iterating once its step in w is below `tolerance` prior deviations."""

    iterations: Count = 10
    tolerance: NonNegative = 1e-3
    finite_size: Positive | None = field(default=None, kw_only=True)
    """Inflate as the EnKF-N does, with this confidence in the ensemble; 1 is that filter's."""

    transforms = True

    def __post_init__(self) -> None:
        self.problem.require_perfect_model()
        super().__post_init__()

    def idle_parameters(self) -> dict[str, str]:
        return {"tolerance": "there is only one iteration"} if self.iterations == 1 else {}

    def predict(self) -> None:
        self.problem.require_perfect_model()
        self._start = self.mean, self.anomalies
        super().predict()

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        def departures(ensemble: Array, rows: Array) -> tuple[Array, Array]:
            return white_departures_of(self.problem, ensemble, observation[rows])

        first = self.ensemble if self._prior_factor is None else None
        return self.centred_states(self._iterate(self.problem.step, departures, first))

    def _iterate(
        self,
        run: Callable[[Array], Array],
        departures: Callable[[Array, Array], tuple[Array, Array]],
        forecasts: Array | None = None,
    ) -> Array:
        """Find the best ensemble at the start by Gauss-Newton, and return `run` of it.

        Args:
            run: Forecasts ensembles (rows, N, n) from the start.
            departures: Gives whitened Y and d, from forecasts and their rows in the block.
            forecasts: `run` of the prior ensemble, if that is already known.
        """
        members, (start, anomalies) = self.members, self._start
        if self._prior_factor is not None:
            anomalies = self._prior_factor * anomalies
        identity = np.tile(np.eye(members), (len(start), 1, 1))
        weights, transform, inverse_transform = (
            np.zeros(identity.shape[:2]),
            identity.copy(),
            identity.copy(),
        )

        def forecast(rows: Array) -> Array:
            offsets = (weights[rows, None] + transform[rows]) @ anomalies[rows]
            return run(join(start[rows], offsets))

        rows = np.arange(len(start))
        forecasts = forecast(rows) if forecasts is None else forecasts
        for _ in range(self.iterations):
            observed, innovation = departures(
                forecasts if len(rows) == len(forecasts) else forecasts[rows], rows
            )
            observed = inverse_transform[rows] @ observed
            # Gauss-Newton's step is the linear analysis of this innovation, taken from w = 0.
            innovation += apply_matrix(observed.mT, weights[rows])
            prior, hessian = identity[rows], plus_identity(observed @ observed.mT)
            if self.finite_size:
                prior_weight = _prior_weight(self.finite_size, weights[rows], hessian)[
                    :, None, None
                ]
                hessian += (prior_weight - 1) * prior
                prior, observed = prior / np.sqrt(prior_weight), observed / np.sqrt(prior_weight)
            best, transform[rows] = square_root_analysis(prior, observed, innovation)
            inverse_transform[rows] = hessian @ transform[rows]
            step = np.linalg.norm(best - weights[rows], axis=-1) * np.sqrt(members - 1)
            weights[rows] = best
            forecasts[rows] = forecast(rows)
            rows = rows[step > self.tolerance]
            if not len(rows):
                break
        return forecasts


def white_departures_of(
    problem: Problem, ensemble: Array, observation: Array, weight: float = 1.0
) -> tuple[Array, Array]:
    """Y and d of any ensemble, whitened by R, times `weight` and divided by √(N − 1)."""
    expected, observed = split(problem.sensor.angles.gathered(problem.observe(ensemble)))
    whiten, scale = problem.observation_noise.whiten, weight / np.sqrt(ensemble.shape[1] - 1)
    return whiten(observed, scale), whiten(
        problem.observation_difference(observation, expected), scale
    )


def _prior_weight(confidence: float, weights: Array, hessian: Array) -> Array:
    """ζ of `finite_size`, at these weights: the prior term's factor in the cost."""
    members = weights.shape[1]
    count, epsilon = members / (members - 1), 1 + 1 / members
    prior_share = (whitener(hessian) ** 2).sum(axis=(1, 2)) / members
    correction = (epsilon / count) ** (prior_share / 2)
    return count * correction / (epsilon / correction + np.vecdot(weights, weights) / confidence)
