"""The unscented Rauch-Tung-Striebel smoother.

Its gain is Cov(xₖ, xₖ₊₁)(Pᶠₖ₊₁)⁻¹, with both factors from the sigma points. As in `rts`, nothing is
inverted: a state is its mean plus Sᵀz, and each cycle links its z to the next one's. Half the
difference of two opposite points' images is the slope along one entry of z. Their sum holds the
curvature, which is uncorrelated with z and so acts as further noise.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from filterbench.filters.kalman.forms import RootForm, initial_form
from filterbench.filters.kalman.smoother import RTS, Link, Past, backward_pass
from filterbench.filters.kalman.unscented import UKF
from filterbench.filters.numerics.decompositions import triangular
from filterbench.filters.numerics.square_root import square_root_update
from filterbench.filters.protocol import Lag
from filterbench.models.covariance import Covariance
from filterbench.models.numerics.arrays import Array, apply_matrix


@dataclass(eq=False)
class URTS(UKF):
    """Without a `lag` it smooths the whole interval. As a filter it is the UKF."""

    lag: Lag | None = field(default=None, kw_only=True)

    @classmethod
    def kept_numbers(cls, size: int, parameters: Mapping[str, Any]) -> int:
        return RTS.kept_numbers(size, parameters)

    def __post_init__(self) -> None:
        super().__post_init__()
        size = self.problem.size
        if self._pivot is None:
            least = -(self.alpha**2) * self.kappa / size + 0.0
            raise ValueError(
                f"beta must be at least {least:g} with this alpha and kappa, or the sigma points' "
                "covariance can be indefinite"
            )
        self.form = initial_form(self.problem, self.mean.shape[:1], rooted=True)
        self._units = np.tile(np.eye(size), (len(self.mean), 1, 1))
        self._past: deque[Past] = deque(maxlen=self.lag)
        self._smoothed_moments: list[tuple[Array, Array]] = []

    @property
    def _root(self) -> Array:
        assert self.form.root is not None
        return self.form.root

    def _slopes_and_curvatures(self, images: Array) -> Array:
        """A root (replicates, 2n, p) of the images' covariance, whose first n rows go with z."""
        ahead, behind = np.split(self._rows(images), 2, axis=1)
        return np.concatenate([ahead - behind, ahead + behind], axis=1) / np.sqrt(2)

    def _extend_link(
        self, matrix: Array, noise: Array | None = None, offset: Array | None = None
    ) -> None:
        if self._past:
            last = self._past[-1]
            self._past[-1] = last._replace(link=last.link.compose(matrix, noise, offset))
        self._smoothed_moments = []

    def predict(self) -> None:
        identity = Link(np.zeros_like(self.mean), self._units, self._units[..., :0])
        self._past.append(Past(self.mean, self._root, identity))
        super().predict()

    def _forecast_covariance(self, offsets: Array, noise: Covariance) -> None:
        size = self.problem.size
        more = np.broadcast_to(noise.root, (len(self.mean), *noise.root.shape))
        stacked = np.concatenate([self._slopes_and_curvatures(offsets), more], axis=1)
        basis, triangle = np.linalg.qr(stacked, mode="complete")
        self.form = RootForm(triangle[:, :size])
        self._extend_link(basis[:, :size, :size], basis[:, :size, size:])

    def update(self, observation: Array) -> None:
        root, size = self._root, self.problem.size
        observed, innovation = self._linearise(observation, self._offsets())
        found = square_root_update(
            np.eye(2 * size, size),
            self._slopes_and_curvatures(observed),
            self.problem.observation_noise.root,
        )
        shift = self._unless_rejected(apply_matrix(found.gain, innovation), 0.0)
        shrink = self._unless_rejected(triangular(found.root), self._units)
        self.mean = self.mean + apply_matrix(root.mT, shift)
        self.form = RootForm(self._unless_rejected(self.inflation * shrink @ root, root))
        self._extend_link(shrink.mT, offset=shift)

    def smoothed(self, back: int) -> tuple[Array, Array]:
        """The mean and the standard deviations of the state `back` cycles ago."""
        if not back:
            return self.mean, np.linalg.norm(self._root, axis=1)
        self._smoothed_moments = self._smoothed_moments or backward_pass(self._past)
        return self._smoothed_moments[back - 1]
