"""The smoother of Rauch, Tung and Striebel (1965), extended to nonlinear models as the EKF is.

The textbook form inverts Pᶠ, which turns singular without model noise. Here a state is its mean
plus Sᵀz, for the covariance's root S and unit normal variables z. Each forecast's QR decomposition
and each analysis say how one cycle's z follow from the next one's:

    zₖ = b + M·zₖ₊₁ + N·ξ,    with ξ independent of all later observations.

M never stretches, so going back amplifies no rounding, and variances are sums of squares.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from annotated_types import Ge

from filterbench.filters.numerics.decompositions import triangular
from filterbench.filters.numerics.square_root import square_root_update
from filterbench.filters.protocol import Filter, Lag
from filterbench.models.numerics.arrays import Array, apply_matrix


class Link(NamedTuple):
    """b (replicates, n), M and N."""

    offset: Array
    matrix: Array
    noise: Array

    def compose(
        self, matrix: Array, noise: Array | None = None, offset: Array | None = None
    ) -> "Link":
        """With the later z replaced by what it is in terms of one that is later still."""
        shifted = self.offset if offset is None else self.offset + apply_matrix(self.matrix, offset)
        spread = self.noise
        if noise is not None:
            spread = np.concatenate([spread, self.matrix @ noise], axis=-1)
            if spread.shape[-1] > 2 * spread.shape[-2]:
                spread = triangular(spread.mT).mT
        return Link(shifted, self.matrix @ matrix, spread)


class Past(NamedTuple):
    mean: Array
    root: Array
    link: Link
    """To the cycle after it."""


def backward_pass(past: Sequence[Past]) -> list[tuple[Array, Array]]:
    """The smoothed means and standard deviations, from the latest of the `past` cycles back."""
    centre, rows, found = np.zeros_like(past[-1].mean), np.eye(past[-1].mean.shape[1]), []
    for mean, root, link in reversed(past):
        centre = link.offset + apply_matrix(link.matrix, centre)
        rows = triangular(np.concatenate([rows @ link.matrix.mT, link.noise.mT], axis=1))
        found.append((mean + apply_matrix(root.mT, centre), np.linalg.norm(rows @ root, axis=1)))
    return found


@dataclass(eq=False)
class RTS(Filter):
    """Without a `lag` it smooths the whole interval. As a filter it is the EKF.

    To the smoother, `prior_inflation` is further model noise.
    """

    lag: Lag | None = None
    inflation: Annotated[float, Ge(1)] = 1.0
    prior_inflation: Annotated[float, Ge(1)] = 1.0

    accuracy = "exact"
    dense = True

    @classmethod
    def kept_numbers(cls, size: int, parameters: Mapping[str, Any]) -> int:
        return 4 * size * (size + 1)

    def __post_init__(self) -> None:
        self.mean = self.problem.initial_mean
        self._units = np.tile(np.eye(self.problem.size), (len(self.mean), 1, 1))
        self.covariance_root = self._units @ triangular(self.problem.initial.covariance.root)
        self._past: deque[Past] = deque(maxlen=self.lag)
        self._smoothed_moments: list[tuple[Array, Array]] = []

    def predict(self) -> None:
        size, mean, root = self.problem.size, self.mean, self.covariance_root
        self.problem.count_evaluations(len(mean) * (1 + size))
        link = Link(np.zeros_like(mean), self._units, self._units[..., :0])
        for model, steps, noise in self.problem.transition.legs:
            self.mean, transposed = model.tangent(self.mean, self._units, steps)
            more = np.broadcast_to(noise.root, (len(mean), *noise.root.shape))
            stacked = np.concatenate([self.covariance_root @ transposed, more], axis=1)
            basis, triangle = np.linalg.qr(stacked, mode="complete")
            self.covariance_root = triangle[:, :size]
            link = link.compose(basis[:, :size, :size], basis[:, :size, size:])
        self._past.append(Past(mean, root, link))
        self._smoothed_moments = []

    def update(self, observation: Array) -> None:
        sensor, factor = self.problem.sensor, self.prior_inflation
        root = factor * self.covariance_root
        observed = root @ sensor.operator.tangent(self.mean, self._units)
        found = square_root_update(self._units, observed, sensor.noise.root)
        shift = apply_matrix(found.gain, self.innovation_of(observation))
        analysis_root = triangular(found.root)
        self.mean = self.mean + apply_matrix(root.mT, shift)
        self.covariance_root = self.inflation * analysis_root @ root
        if self._past:
            link = self._past[-1].link
            if factor != 1:
                link = link.compose(self._units / factor, np.sqrt(1 - factor**-2) * self._units)
            self._past[-1] = self._past[-1]._replace(
                link=link.compose(analysis_root.mT, offset=shift)
            )
        self._smoothed_moments = []

    def smoothed(self, back: int) -> tuple[Array, Array]:
        """The mean and the standard deviations of the state `back` cycles ago."""
        if not back:
            return self.mean, np.linalg.norm(self.covariance_root, axis=1)
        if self.lag is None:
            self._smoothed_moments = self._smoothed_moments or backward_pass(self._past)
            return self._smoothed_moments[back - 1]
        mean, root, _ = self._past[-back]
        sensitivity, variances = root.mT, 0.0
        for _, _, link in list(self._past)[-back:]:
            mean = mean + apply_matrix(sensitivity, link.offset)
            variances = variances + ((sensitivity @ link.noise) ** 2).sum(axis=-1)
            sensitivity = sensitivity @ link.matrix
        return mean, np.sqrt(variances + (sensitivity**2).sum(axis=-1))
