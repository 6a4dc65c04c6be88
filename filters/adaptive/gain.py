"""Filters whose gain K(θ) learns from the innovations (Hoang and Baraille 2011, sections II, IV).

No covariance is carried. Instead θ takes a step of stochastic approximation (17) in every cycle,
down the gradient of the squared innovation. That innovation depends on θ only through earlier
analyses, so the filter carries their dependence on θ forward, and forgets it every `depth` cycles:

- "spsa" runs two more copies of the filter, with θ ± cΔ for random signs Δ (18);
- "adjoint" takes the exact gradient of the linearised filter. That is the number which the
  paper's adjoint equation gives; it is found forwards, with one tangent direction per parameter.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from filterbench.filters.adaptive.prediction_errors import iterate
from filterbench.filters.protocol import Count, Filter
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import NonNegative, Positive

Adaptation = Literal["none", "spsa", "adjoint"]

_STABLE_RANGE = 0.01, 1.99  # inside the (0, 2) of (11)
_RATE_DECAY, _PROBE_DECAY = 0.602, 0.101  # Spall's exponents


@dataclass(eq=False)
class AdaptiveGain(Filter):
    """At analysis k the step is `rate`/(k + `delay`)^0.602, and c is `probe`/k^0.101.

    The cost is divided by its running mean, so that `rate` does not depend on the units.
    """

    adaptation: Adaptation = "none"
    depth: Count = 1
    rate: Positive = 2.0
    delay: NonNegative = 50.0
    probe: Positive = 0.1

    accuracy = "approximate"

    def begin(self, parameters: int, samples: Array, online_amplitude: float | None) -> None:
        """Start from the initial mean, with every θ at 1.

        With an amplitude, the prediction-error `samples` (replicates, L, n) are renewed in each
        forecast.
        """
        self.mean = self.problem.initial_mean
        self.theta = np.ones((len(self.mean), parameters))
        self.diagnostics: dict[str, Array] = {}
        self._analyses = 0
        self._total_cost = np.zeros((len(self.mean), 1))
        self._sensitivity: Array | None = None  # the two copies, or ∂mean/∂θ
        self._offset = np.zeros_like(self.theta)  # cΔ
        self.samples, self._online_amplitude = samples, online_amplitude

    def idle_parameters(self) -> dict[str, str]:
        if self.adaptation == "none":
            return dict.fromkeys(["depth", "rate", "delay", "probe"], "the gain is not adapted")
        return {} if self.adaptation == "spsa" else {"probe": "only SPSA probes the gain"}

    @abstractmethod
    def correction(self, theta: Array, innovation: Array) -> Array:
        """K(θ)ζ (replicates, m, n) for m pairs of θ (replicates, m, q) and ζ (replicates, m, p). It
        is affine in θ.
        """

    def step_together(self, states: Array) -> Array:
        """`problem.step` for rows (replicates, m, n) whose plain differences are then taken."""
        return self.problem.system.angles.gathered(self.problem.step(states))

    def predict(self) -> None:
        problem, state, forecast = self.problem, self.mean, None
        if self._sensitivity is not None and self.adaptation == "adjoint":
            forecast, self._sensitivity = problem.tangent(state, self._sensitivity)
        elif self._sensitivity is not None:
            self._sensitivity = problem.step(self._sensitivity)
        amplitude = self._online_amplitude
        if amplitude:
            forecast, self.samples = iterate(self.step_together, state, self.samples, amplitude)
        self.mean = problem.step(state) if forecast is None else forecast

    def update(self, observation: Array) -> None:
        innovation = self.innovation_of(observation)[:, None]
        if self.adaptation == "none":
            self.mean = self.mean + self.correction(self.theta[:, None], innovation)[:, 0]
            return
        self._analyses += 1
        self._total_cost += (innovation**2).sum(axis=-1)
        restart = (self._analyses - 1) % self.depth == 0
        if self.adaptation == "spsa":
            self._update_with_copies(observation, innovation, restart)
        else:
            self._update_with_tangents(innovation, restart)
        self.diagnostics["theta"] = self.theta

    def _update_with_copies(self, observation: Array, innovation: Array, restart: bool) -> None:
        if self._sensitivity is not None:
            observed = self.problem.observe(self._sensitivity)
            copy_innovations = self.problem.observation_difference(observation[:, None], observed)
            costs = (copy_innovations**2).sum(axis=-1, keepdims=True)
            self._descend((costs[:, 0] - costs[:, 1]) / (2 * self._offset))
        if restart or self._sensitivity is None:
            signs = np.where(self.rng.random(self.theta.shape) < 0.5, -1.0, 1.0)
            self._offset = signs * self.probe / self._analyses**_PROBE_DECAY
            self._sensitivity, copy_innovations = (
                self.mean[:, None],
                np.repeat(innovation, 2, axis=1),
            )
        thetas = np.stack([self.theta, self.theta + self._offset, self.theta - self._offset], 1)
        corrections = self.correction(
            thetas, np.concatenate([innovation, copy_innovations], axis=1)
        )
        self.mean, self._sensitivity = (
            self.mean + corrections[:, 0],
            self._sensitivity + corrections[:, 1:],
        )

    def _update_with_tangents(self, innovation: Array, restart: bool) -> None:
        count = self.theta.shape[1]
        if self._sensitivity is not None:
            observed = self.problem.sensor.operator.tangent(self.mean, self._sensitivity)
            self._descend(-2 * (observed * innovation).sum(axis=-1))
        theta = self.theta[:, None]
        nudged = theta + np.eye(count + 1, count, -1)
        corrections = self.correction(nudged, np.repeat(innovation, count + 1, axis=1))
        direct = corrections[:, 1:] - corrections[:, :1]
        if restart or self._sensitivity is None:
            self._sensitivity = direct
        else:
            self._sensitivity += direct - self.correction(np.repeat(theta, count, axis=1), observed)
        self.mean = self.mean + corrections[:, 0]

    def _descend(self, gradient: Array) -> None:
        mean_cost = np.maximum(self._total_cost / self._analyses, np.finfo(float).tiny)
        step = self.rate / (self._analyses + self.delay) ** _RATE_DECAY
        self.theta = np.clip(self.theta - step * (gradient / mean_cost), *_STABLE_RANGE)
