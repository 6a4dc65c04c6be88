"""A block's uncertainty, in whichever form the filter holds it, and its scores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from filterbench.filters.numerics.decompositions import covariance_root, eigh
from filterbench.filters.numerics.ensembles import join, split, sums_of_squares, weighted_anomalies
from filterbench.models.angles import Angles
from filterbench.models.numerics.arrays import Array, as_contiguous
from filterbench.models.numerics.compiling import compact_kernel
from filterbench.models.observations.sensors import Sensor


@dataclass(eq=False)
class Belief:
    """A filter's distribution for each replicate. Give one of `ensemble`, `root`, `covariance`.

    Attributes:
        mean: (replicates, n).
        ensemble: (replicates, N, n).
        weights: (replicates, N), not necessarily normalised; None for equal weights.
        ddof: The covariance of an unweighted ensemble divides by N − ddof.
        root: (replicates, m, n), with root.mT @ root the covariance.
        covariance: (replicates, n, n).
    """

    mean: Array
    ensemble: Array | None = None
    weights: Array | None = None
    ddof: int = 1
    root: Array | None = None
    covariance: Array | None = None
    independent_draws: bool = False
    """Whether the filter declares that its members are independent draws from its law."""
    unweighted: Array | None = None
    """(replicates,): those that gave no weights while others did. They keep their `ddof`."""

    def near(self, reference: Array, angles: Angles) -> "Belief":
        """Shift angles by whole turns: the mean's to the `reference`, the members' to the mean."""
        mean = angles.nearest(self.mean, reference)
        ensemble = None if self.ensemble is None else angles.nearest(self.ensemble, mean[:, None])
        return replace(self, mean=mean, ensemble=ensemble)

    def of_first(self, size: int) -> "Belief":
        """The marginal of the first variables."""
        mean, ensemble, root, matrix = (
            None if array is None else array[..., :size]
            for array in (self.mean, self.ensemble, self.root, self.covariance)
        )
        assert mean is not None
        matrix = None if matrix is None else matrix[:, :size]
        return replace(self, mean=mean, ensemble=ensemble, root=root, covariance=matrix)

    @cached_property
    def shares(self) -> Array | None:
        """The weights, normalised."""
        return None if self.weights is None else self.weights / self.weights.sum(-1, keepdims=True)

    @cached_property
    def rows(self) -> Array:
        """A root (replicates, m, n) of the covariance."""
        if self.ensemble is not None:
            return self._moments(self.ensemble)[1]
        return covariance_root(self.covariance) if self.covariance is not None else self.root  # type: ignore[return-value]

    @cached_property
    def variances(self) -> Array:
        """(replicates, n)"""
        if self.covariance is not None:
            return self.covariance.diagonal(axis1=1, axis2=2).clip(0)
        return sums_of_squares(self.rows if self.root is None else self.root)

    def eigenvalues(self) -> Array:
        """Return the covariance's eigenvalues (replicates, k), descending, for k = min(n, rows)."""
        if self.covariance is not None:
            return eigh(self.covariance)[0][:, ::-1]
        rows = self.rows
        return eigh(rows @ rows.mT if rows.shape[1] < rows.shape[2] else rows.mT @ rows)[0][:, ::-1]

    def observed(self, sensor: Sensor) -> tuple[Array, Array]:
        """The mean (replicates, p) of the observed quantities, and a root (replicates, m, p) of
        their covariance.
        """
        operator = sensor.operator
        if self.ensemble is not None:
            return self._moments(sensor.angles.gathered(operator(self.ensemble), self.shares))
        return operator(self.mean), operator.tangent(
            self.mean, self.rows if self.root is None else self.root
        )

    @property
    def matrix(self) -> Array:
        """The covariance (replicates, n, n)."""
        return self.rows.mT @ self.rows if self.covariance is None else self.covariance

    @property
    def member_shares(self) -> Array | None:
        """The weights, equal ones too; None without an ensemble."""
        if self.ensemble is None or self.shares is not None:
            return self.shares
        return np.full(self.ensemble.shape[:2], 1 / self.ensemble.shape[1])

    def crps(self, truth: Array) -> tuple[Array, Array]:
        """The continuous ranked probability score (replicates,) of the marginals, and its form for
        independent draws.

        The score is E|x − y| − ½E|x − x′|. The second form leaves out the pairs of a member with
        itself, so that it does not depend on the size of an ensemble drawn from the same law.
        """
        if self.ensemble is None:
            score = normal_crps(self.mean, self.variances, truth)
            return score, score
        # Sorting turns the double sum into a single one.
        errors = np.ascontiguousarray(join(-truth, self.ensemble).mT)
        if self.shares is None:
            members = errors.shape[-1]
            errors.sort(axis=-1)
            pairs = errors @ ((2 * np.arange(members) + 1 - members) / members**2)
            plain = (np.abs(errors).sum(axis=-1) / members - pairs).mean(axis=-1)
            return plain, plain - pairs.mean(axis=-1) / max(members - 1, 1)
        plain, pairs = np.zeros((2, len(errors)))
        _weighted_crps(errors, errors.argsort(axis=-1), as_contiguous(self.shares), plain, pairs)
        self_pair_weight = np.vecdot(self.shares, self.shares)
        return plain, plain - np.where(
            self_pair_weight < 1 - 1e-9, pairs * self_pair_weight / (1 - self_pair_weight), 0.0
        )

    def quantile_of(self, truth: Array, uniform: Callable[[tuple[int, ...]], Array]) -> Array:
        """Where the truth (replicates, n) falls in each marginal law: uniform on [0, 1] if
        calibrated.
        """
        if self.ensemble is None:
            return ndtr((truth - self.mean) / np.sqrt(self.variances))
        below, members = self.ensemble < truth[:, None], self.ensemble.shape[1]
        rank = (
            below.sum(axis=1)
            if self.shares is None
            else members * (self.shares[:, None] @ below)[:, 0]
        )
        return (rank + uniform(rank.shape)) / (members + 1)

    def _moments(self, members: Array) -> tuple[Array, Array]:
        if self.shares is None:
            mean, anomalies = split(members)
            return mean, anomalies / np.sqrt(members.shape[1] - self.ddof)
        mean = (self.shares[:, None] @ members)[:, 0]
        rows = weighted_anomalies(members, mean, self.shares)
        if self.unweighted is not None:
            rows[self.unweighted] /= np.sqrt(1 - self.ddof / members.shape[1])
        return mean, rows


def normal_crps(mean: Array, variances: Array, truth: Array) -> Array:
    """The CRPS (replicates,) of normal marginals. Each argument is (replicates, n)."""
    spread, error = np.sqrt(variances), np.abs(mean - truth)
    z = error / spread
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    score = error * (2 * ndtr(z) - 1) + spread * (2 * density - 1 / np.sqrt(np.pi))
    return np.where(spread > 0, score, error).mean(axis=-1)


@compact_kernel
def _weighted_crps(errors: Array, order: Array, shares: Array, scores: Array, pairs: Array) -> None:
    """Add up the scores, and their terms ½E|x − x′|."""
    replicates, size, members = errors.shape
    for r in range(replicates):
        for j in range(size):
            below = total = pair_sum = 0.0
            for place in range(members):
                i = np.uint64(order[r, j, place])
                share, error = shares[r, i], errors[r, j, i]
                total += share * (abs(error) - (2 * below + share - 1) * error)
                pair_sum += share * (2 * below + share - 1) * error
                below += share
            scores[r] += total / size
            pairs[r] += pair_sum / size
