"""Ensemble Kalman-Bucy filters (Amezcua, Kalnay and Ide): the analysis as an ODE in pseudo-time.

From s = 0 to 1, the anomalies follow dX/ds = −½PHᵀR⁻¹HX, where P = XXᵀ/(m − 1). BR10 moves the
mean by dx̄/ds = −PHᵀR⁻¹(Hx̄ − y); BGR09 gives it the Kalman gain of the background. Both tend to
the ETKF as the steps shrink. The ODE is stiff when β = tr HPHᵀ / tr R is large, and Euler's
scheme then blows up. The stable scheme replaces R⁻¹ by diag(R + Δs·HPHᵀ)⁻¹ and starts with short
steps.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from filterbench.filters.ensemble.base import WhiteningFilter
from filterbench.filters.numerics.ensembles import gain_times
from filterbench.filters.numerics.pseudo_time import integrate_plainly, integrate_small
from filterbench.filters.protocol import Count
from filterbench.models.numerics.arrays import Array, as_contiguous

_SMALL_ENSEMBLE = 8


def step_sizes(count: int, scheme: str) -> Array:
    """Equal steps for Euler. The stable scheme halves its first step over and over.

    Eight stable steps are 1/64, 1/64, 1/32, 1/16, 1/8, 1/4, 1/4, 1/4.
    """
    equal = (count + 1) // 2 if scheme == "stable" else count
    halvings = 0.5 ** np.arange(count - equal, 0, -1)
    first = np.concatenate([halvings[:1], halvings]) if len(halvings) else np.ones(1)
    return np.concatenate([first, np.ones(equal - 1)]) / equal


@dataclass(eq=False)
class BR10(WhiteningFilter):
    """Bergemann and Reich (2010). The transform form integrates m × m weights in place of X."""

    steps: Count = 8
    scheme: Literal["euler", "stable"] = "euler"
    form: Literal["state", "transform"] = "state"

    accuracy = "approximate"
    transforms = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._sizes = step_sizes(self.steps, self.scheme)

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        observed, innovation = self.white_departures(observation)
        in_state = self.form == "state"
        carried = (
            self.anomalies if in_state else np.tile(np.eye(self.members), (len(observed), 1, 1))
        )
        integrate = integrate_small if self.members <= _SMALL_ENSEMBLE else integrate_plainly
        joint = np.concatenate([observed, carried], axis=-1)
        shift, joint = integrate(joint, innovation, self._sizes, self.scheme == "stable")
        shift, carried = shift[:, observed.shape[-1] :], joint[..., observed.shape[-1] :]
        if not in_state:
            shift, carried = (shift[:, None] @ self.anomalies)[:, 0], carried @ self.anomalies
        return self.mean + shift, as_contiguous(carried)


@dataclass(eq=False)
class BGR09(BR10):
    """Bergemann, Gottwald and Reich (2009)."""

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        observed, innovation = self.departures(observation)
        weight, noise = 1 / (self.members - 1), self.problem.observation_noise
        shift = gain_times(innovation[:, None], self.anomalies, observed, weight, noise)[:, 0]
        return self.mean + shift, super().analyse(observation)[1]
