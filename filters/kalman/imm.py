"""The interacting multiple model (IMM) filter, with EKFs that differ in their model noise.

The system switches among modes by a Markov chain, with the probability Mᵢⱼ from i to j. With the
mode probabilities μ, mode j has the prior probability cⱼ = Σ μᵢMᵢⱼ. In each cycle its filter
restarts from the mixture of all filters with the weights μᵢMᵢⱼ/cⱼ, and then μⱼ ∝ cⱼN(dⱼ; 0, Sⱼ).
The estimate is the mean and the covariance of the mixture with the weights μ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from filterbench.filters.gate import GatedFilter
from filterbench.filters.numerics.decompositions import triangular
from filterbench.filters.numerics.square_root import square_root_update
from filterbench.models.numerics.arrays import Array, apply_matrix
from filterbench.models.parameters import Positive

_FACTORS = (1.0, 100.0)
_SUM_TOLERANCE = 1e-6


@dataclass(eq=False)
class IMM(GatedFilter):
    """It reports μ as the diagnostic `mode_probability`.

    The `gate` rejects an observation only if it is an outlier in every mode that is possible.

    Args:
        factors: Each mode's factor on Q.
        switching: The probability of leaving a mode in a cycle, which the others share equally;
            or the matrix M, from row i to column j.
        probabilities: Those of the modes at time 0; None for equal ones.
        inflation: The factor on each mode's standard deviations after an analysis.
    """

    factors: Sequence[float] = _FACTORS
    switching: float | list[list[float]] = 0.05
    probabilities: list[float] | None = None
    inflation: Positive = 1.0

    accuracy = "approximate"
    dense = True

    @classmethod
    def largest_array(cls, size: int, parameters: Mapping[str, Any]) -> int:
        modes = int(np.size(parameters.get("factors", _FACTORS)))
        return max(modes, 1) ** 2 * size * (size + 1)

    def __post_init__(self) -> None:
        self._factors = _nonnegative("factors", self.factors)
        if self._factors.ndim != 1 or len(self._factors) < 2:
            raise ValueError("factors must list two or more numbers, one for each mode")
        modes, problem = len(self._factors), self.problem
        self._switching = _switching_matrix(self.switching, modes)
        start = np.full(modes, 1 / modes)
        if self.probabilities is not None:
            start = _nonnegative("probabilities", self.probabilities)
            if start.shape != (modes,) or abs(start.sum() - 1) > _SUM_TOLERANCE:
                raise ValueError(
                    f"probabilities must list {modes} numbers, one for each of the factors, "
                    "that add up to 1"
                )
        self.mean = problem.initial_mean
        block = (len(self.mean), modes)
        self._probabilities = np.tile(start / start.sum(), (len(self.mean), 1))
        self._means = np.repeat(self.mean[:, None], modes, axis=1)
        self._roots = np.tile(triangular(problem.initial.covariance.root), (*block, 1, 1))
        self._units = np.tile(np.eye(problem.size), (*block, 1, 1))
        self._modes_differ = False  # until noise has told them apart, there is nothing to mix
        self.diagnostics: dict[str, Array] = {}
        self._start_gate()
        self._combine()

    def idle_parameters(self) -> dict[str, str]:
        problem, chain = self.problem, ["switching", "probabilities"]
        if problem.model_noise.is_zero and not problem.system.dynamics_change:
            return dict.fromkeys(["factors", *chain], "the model has no noise")
        return {} if np.ptp(self._factors) else dict.fromkeys(chain, "the factors are all equal")

    def _mixtures(self, weights: Array) -> tuple[Array, Array]:
        """The means (replicates, k, n) and roots of mixtures of the modes.

        Args:
            weights: (replicates, k, modes).
        """
        means = self.problem.system.angles.gathered(self._means, self._probabilities)
        centres = weights @ means
        apart = means[:, None] - centres[:, :, None]
        roots = np.broadcast_to(self._roots[:, None], (*apart.shape, apart.shape[-1]))
        rows = np.concatenate([roots, apart[..., None, :]], axis=-2)
        rows = np.sqrt(weights)[..., None, None] * rows
        return centres, triangular(rows.reshape(*centres.shape[:2], -1, centres.shape[-1]))

    def _combine(self) -> None:
        means, roots = self._means, self._roots
        if self._modes_differ:
            means, roots = self._mixtures(self._probabilities[:, None])
        self.mean, self.covariance_root = means[:, 0], roots[:, 0]
        self.diagnostics = self.diagnostics | {"mode_probability": self._probabilities}

    def predict(self) -> None:
        joint = self._probabilities[:, None] * self._switching.T  # to j, from i
        prior = joint.sum(axis=-1, keepdims=True)
        if self._modes_differ:
            # A mode that cannot be reached follows the overall estimate, and so stays finite.
            weights = np.repeat(self._probabilities[:, None], len(self._factors), axis=1)
            np.divide(joint, prior, out=weights, where=prior > 0)
            self._means, self._roots = self._mixtures(weights)
        self._probabilities = prior[..., 0]
        self.problem.count_evaluations(self._probabilities.size * (1 + self.problem.size))
        for model, steps, noise in self.problem.transition.legs:
            self._means, transposed = model.tangent(self._means, self._units, steps)
            more = np.sqrt(self._factors)[:, None, None] * noise.root
            more = np.broadcast_to(more, (len(self.mean), *more.shape))
            self._roots = triangular(np.concatenate([self._roots @ transposed, more], axis=-2))
            self._modes_differ |= bool(np.ptp(self._factors)) and not noise.is_zero
        self._combine()

    def update(self, observation: Array) -> None:
        problem, sensor, prior = self.problem, self.problem.sensor, self._probabilities
        expected = problem.observe(self._means)
        innovations = problem.observation_difference(observation[:, None], expected)
        observed = self._roots @ sensor.operator.tangent(self._means, self._units)
        found = square_root_update(self._roots, observed, sensor.noise.root)
        white = apply_matrix(found.whitener, innovations)
        distances = np.where(prior == 0, np.inf, np.vecdot(white, white))
        if self.gate is not None:
            self._apply_gate(distances.min(axis=1), innovations.shape[-1])
        log_determinants = np.log(np.where(found.variances == 0, 1.0, found.variances)).sum(axis=-1)
        log_likelihoods = -(distances + log_determinants) / 2
        posterior = prior * np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
        posterior /= posterior.sum(axis=1, keepdims=True)
        means = self._means + apply_matrix(found.gain, innovations)
        self._probabilities = self._unless_rejected(posterior, prior)
        self._means = self._unless_rejected(means, self._means)
        self._roots = self._unless_rejected(self.inflation * triangular(found.root), self._roots)
        self._combine()


def _nonnegative(name: str, value: Any) -> Array:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold only numbers, in rows of equal length") from None
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise ValueError(f"{name} must be finite and not negative, but is {value!r}")
    return numbers


def _switching_matrix(switching: float | list[list[float]], modes: int) -> Array:
    matrix = _nonnegative("switching", switching)
    if matrix.ndim == 0 and matrix <= 1:
        return np.where(np.eye(modes, dtype=bool), 1 - matrix, matrix / (modes - 1))
    if matrix.shape != (modes, modes):
        raise ValueError(
            f"switching must be a probability from 0 to 1, or a {modes} × {modes} matrix with a "
            "row and a column for each of the factors"
        )
    sums = matrix.sum(axis=1, keepdims=True)
    if (abs(sums - 1) > _SUM_TOLERANCE).any():
        raise ValueError(
            "each row of switching must add up to 1, as row i holds the probabilities of going "
            f"from mode i; the sums are {sums[:, 0].round(6).tolist()}"
        )
    return matrix / sums
