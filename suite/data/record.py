"""What a filter makes of real observations: its estimates, and how well it forecast each."""

import numpy as np
from scipy.special import logsumexp

from filterbench.filters.numerics.conditioning import conditioned
from filterbench.metrics.belief import Belief
from filterbench.models.numerics.arrays import Array
from filterbench.models.sensors import Sensor
from filterbench.twin.blocks import Block
from filterbench.twin.loop import Cycle

SCORES = ["log_likelihood", "forecast_rmse", "innovation_consistency"]


class Record:
    """Estimates, and the innovations d judged against S = HPᶠHᵀ + R."""

    def __init__(self, cycles: int, size: int, burn_in: int) -> None:
        self.means, self.spreads = np.full((2, cycles, size), np.nan)
        self._burn_in, self._count = burn_in, 0
        self._log_likelihood = self._squared = self._normalised = 0.0

    def forecast(self, cycle: Cycle, block: Block) -> None:
        if cycle.number <= self._burn_in or not cycle.observation.size:
            return
        sensor, belief, observation = block.problem.sensor, block.belief(), cycle.observation[0]
        squared = distance = log_likelihood = np.nan
        if sensor.has_covariance:
            expected, root = (
                belief.observed(sensor) if belief else (sensor.operator(block.mean), None)
            )
            innovation = sensor.angles.wrapped(observation - expected[0])
            squared = float(innovation @ innovation)
            if root is not None:
                distance, log_likelihood = _by_moments(observation, innovation, root[0], sensor)
        if belief and belief.shares is not None:
            log_likelihood = _by_weights(observation, belief, sensor, log_likelihood)
        self._count += len(observation)
        self._squared += squared
        self._normalised += distance
        self._log_likelihood += log_likelihood

    def analysis(self, cycle: Cycle, block: Block) -> None:
        angles = block.problem.system.angles
        self.means[cycle.number - 1] = angles.wrapped(block.mean[0])
        if belief := block.belief():
            self.spreads[cycle.number - 1] = np.sqrt(belief.near(block.mean, angles).variances[0])

    def scores(self) -> dict[str, float]:
        values = (
            self._log_likelihood,
            np.sqrt(self._squared / self._count),
            self._normalised / self._count,
        )
        return dict(zip(SCORES, values, strict=True))


def _by_moments(
    observation: Array, innovation: Array, root: Array, sensor: Sensor
) -> tuple[float, float]:
    """dᵀS⁻¹d and log N(d; 0, S), from a `root` of HPᶠHᵀ."""
    found = conditioned(root[:, :0], root, sensor.noise.root)
    residuals, free = innovation @ found.residuals, found.variances > 0
    distance = (residuals[free] ** 2 / found.variances[free]).sum()
    # What the forecast knows exactly adds nothing if it is met, and is impossible if not.
    if (np.abs(residuals) > 1e-9 * np.abs(observation).max())[~free].any():
        distance = np.inf
    return distance, -(np.log(2 * np.pi * found.variances[free]).sum() + distance) / 2


def _by_weights(observation: Array, belief: Belief, sensor: Sensor, otherwise: float) -> float:
    """log Σ wᵢ p(y | xᵢ). Errors without a density leave it to the moments."""
    assert belief.ensemble is not None
    assert belief.shares is not None
    if sensor.law.takes_variance and sensor.noise.rank < sensor.noise.size:
        return otherwise
    logs = sensor.log_density(observation, belief.ensemble[0])
    return float(logsumexp(np.where(np.isnan(logs), -np.inf, logs), b=belief.shares[0]))
