"""The distributions ("laws") of observations, given the value of the observation operator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from scipy.special import gammaln, ndtr, pdtr, stdtr, stdtrit, xlogy

from filterbench.models.covariance import Covariance, Diagonal
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random, Streams
from filterbench.models.parameters import Key, Positive
from filterbench.models.timetable import Timed

_MEAN_LOG_SQUARE = -np.euler_gamma - np.log(2)  # of a unit normal variable


class Law(Timed, ABC):
    """The law of observations y (..., p), given the operator's `expected` value and a covariance.

    A subclass that is a dataclass, and is listed in `LAWS`, can be named in an experiment file.
    """

    kind: ClassVar[str]
    takes_gaps: ClassVar[bool] = False
    """Whether it must see all quantities together, with NaN for those that are missing."""

    @property
    def takes_variance(self) -> bool:
        """Whether `noise` sets its width. If not, that only serves filters that need an R."""
        return True

    @property
    def own_variance(self) -> float | None:
        """For a law that takes no variance: that of y − `expected`, if finite and constant."""
        return None

    @property
    def information(self) -> float | None:
        """Its Fisher information about the expected value, over that of a normal law; if known."""
        return None

    def check(self, noise: Covariance) -> None:
        """Raise ValueError if the law cannot have this covariance."""

    def count(self, expected: Array) -> int:
        """The number of quantities that are observed."""
        return expected.shape[-1]

    @abstractmethod
    def sample(self, rng: Random, expected: Array, noise: Covariance) -> Array:
        """One observation for each row of `expected`."""

    @abstractmethod
    def log_density(self, observation: Array, expected: Array, noise: Covariance) -> Array:
        """log p(y | expected), of shape (...,)."""

    def distribution(
        self, observation: Array, expected: Array, noise: Covariance
    ) -> tuple[Array, Array] | None:
        """P(Y < y) and P(Y ≤ y) for each quantity, both (..., p); None if they are not known."""
        return None


class ErrorLaw(Law):
    """An observation is the expected value plus an error that does not depend on it."""

    @abstractmethod
    def misfit(self, errors: Array, noise: Covariance) -> Array:
        """Minus the log density (...,) of `expected` − y, without its constant."""

    @abstractmethod
    def log_constant(self, noise: Covariance) -> float:
        """The log density of an error of zero."""

    def log_density(self, observation: Array, expected: Array, noise: Covariance) -> Array:
        return self.log_constant(noise) - self.misfit(expected - observation, noise)


@dataclass(frozen=True)
class Gaussian(ErrorLaw):
    """Normal errors, correlated or not."""

    kind = "gaussian"
    information = 1.0

    def sample(self, rng: Random, expected: Array, noise: Covariance) -> Array:
        return expected + noise.sample(rng, expected.shape[:-1])

    def misfit(self, errors: Array, noise: Covariance) -> Array:
        white = noise.whiten(errors)
        return np.square(white, out=white) @ np.full(noise.size, 0.5)

    def distribution(
        self, observation: Array, expected: Array, noise: Covariance
    ) -> tuple[Array, Array]:
        below = ndtr((observation - expected) / np.sqrt(noise.variances))
        return below, below

    def log_constant(self, noise: Covariance) -> float:
        if isinstance(noise, Diagonal):
            return float(-np.log(2 * np.pi * noise.variances).sum() / 2)
        return float(-np.linalg.slogdet(2 * np.pi * noise.matrix)[1] / 2)


@dataclass(frozen=True)
class Laplace(ErrorLaw):
    """Independent errors with a sharp peak and exponential tails."""

    kind = "laplace"
    information = 2.0

    def check(self, noise: Covariance) -> None:
        if not isinstance(noise, Diagonal):
            raise ValueError("Laplace errors are independent; give a number or a list")

    def sample(self, rng: Random, expected: Array, noise: Covariance) -> Array:
        # The difference of two exponential variables is Laplace, with variance 2.
        first, second = (np.log1p(-rng.random(expected.shape)) for _ in range(2))
        return expected + (first - second) * np.sqrt(noise.variances / 2)

    def misfit(self, errors: Array, noise: Covariance) -> Array:
        return np.abs(errors) @ noise.whiten(np.full(noise.size, np.sqrt(2)))

    def distribution(
        self, observation: Array, expected: Array, noise: Covariance
    ) -> tuple[Array, Array]:
        errors = (observation - expected) / np.sqrt(noise.variances / 2)
        tail = np.exp(-np.abs(errors)) / 2
        below = np.where(errors < 0, tail, 1 - tail)
        return below, below

    def log_constant(self, noise: Covariance) -> float:
        return float(-np.log(2 * noise.variances).sum() / 2)


@dataclass(frozen=True)
class StudentT(ErrorLaw):
    """Independent errors with heavy tails. Their width is set by the variance, or by a `scale`."""

    dof: Annotated[Positive, Key("The degrees of freedom; 1 is Cauchy's law.")]
    scale: Annotated[Positive | None, Key("In place of a variance.")] = None

    kind = "student-t"

    def __post_init__(self) -> None:
        if self.scale is None and self.dof <= 2:
            raise ValueError("with dof ≤ 2 the errors have no variance; give the law a `scale`")

    @property
    def takes_variance(self) -> bool:
        return self.scale is None

    @property
    def own_variance(self) -> float | None:
        return self.scale**2 * self.dof / (self.dof - 2) if self.scale and self.dof > 2 else None

    @property
    def information(self) -> float | None:
        dof = self.dof
        return dof * (dof + 1) / ((dof + 3) * (dof - 2)) if dof > 2 else None

    def check(self, noise: Covariance) -> None:
        if self.scale is None and not isinstance(noise, Diagonal):
            raise ValueError("Student's errors are independent; give a number or a list")

    def _scales(self, noise: Covariance) -> Array:
        if self.scale:
            return np.full(noise.size, self.scale)
        return np.sqrt(noise.variances * (self.dof - 2) / self.dof)

    def sample(self, rng: Random, expected: Array, noise: Covariance) -> Array:
        return expected + self._scales(noise) * stdtrit(self.dof, rng.random(expected.shape))

    def misfit(self, errors: Array, noise: Covariance) -> Array:
        squares = (errors / self._scales(noise)) ** 2
        return (self.dof + 1) / 2 * np.log1p(squares / self.dof).sum(axis=-1)

    def distribution(
        self, observation: Array, expected: Array, noise: Covariance
    ) -> tuple[Array, Array]:
        below = stdtr(self.dof, (observation - expected) / self._scales(noise))
        return below, below

    def log_constant(self, noise: Covariance) -> float:
        each = gammaln((self.dof + 1) / 2) - gammaln(self.dof / 2) - np.log(np.pi * self.dof) / 2
        return float((each - np.log(self._scales(noise))).sum())


@dataclass(frozen=True)
class Poisson(Law):
    """Independent counts. The operator gives their means, or the logarithms of those."""

    log_mean: Annotated[bool, Key("Whether the operator gives the logarithm.")] = False

    kind = "poisson"
    takes_variance = False

    def _means(self, expected: Array) -> Array:
        return np.exp(expected) if self.log_mean else expected

    def sample(self, rng: Random, expected: Array, noise: Covariance) -> Array:
        means = self._means(expected)
        wrong = ~((means >= 0) & (means < 1e18))
        if wrong.any():
            raise ValueError(
                f"a Poisson count's mean is {means[wrong][0]:.6g}; keep it from 0 to 10¹⁸, or "
                "give the law log_mean = true"
            )
        if not isinstance(rng, Streams):
            return np.asarray(rng.poisson(means), dtype=float)
        rows = [own.poisson(means[row]) for row, own in enumerate(rng.generators())]
        return np.array(rows, dtype=float)

    def log_density(self, observation: Array, expected: Array, noise: Covariance) -> Array:
        means = self._means(expected)
        logs = xlogy(observation, np.maximum(means, 0)) - means - gammaln(observation + 1)
        impossible = (means < 0) | (observation < 0) | (observation % 1 != 0)
        return np.where(impossible, -np.inf, logs).sum(axis=-1)

    def distribution(
        self, observation: Array, expected: Array, noise: Covariance
    ) -> tuple[Array, Array]:
        means = np.maximum(self._means(expected), 0)
        below, at_most = (
            np.where(count < 0, 0.0, pdtr(count, means))
            for count in (np.ceil(observation) - 1, np.floor(observation))
        )
        return below, at_most


@dataclass(frozen=True)
class Volatility(Law):
    """y = exp(x/2)·N(0, 1): the operator gives the logarithm x of the variance of a return."""

    logged: Annotated[bool, Key("Observe log y² + 1.27, which is x plus an error.")] = False

    kind = "volatility"
    takes_variance = False

    @property
    def own_variance(self) -> float | None:
        return np.pi**2 / 2 if self.logged else None

    def sample(self, rng: Random, expected: Array, noise: Covariance) -> Array:
        returns = np.exp(expected / 2) * rng.standard_normal(expected.shape)
        return np.log(returns**2) - _MEAN_LOG_SQUARE if self.logged else returns

    def log_density(self, observation: Array, expected: Array, noise: Covariance) -> Array:
        if self.logged:
            logs = observation + _MEAN_LOG_SQUARE - expected
            return (logs - np.exp(logs) - np.log(2 * np.pi)).sum(axis=-1) / 2
        return -(np.log(2 * np.pi) + expected + observation**2 * np.exp(-expected)).sum(-1) / 2

    def distribution(
        self, observation: Array, expected: Array, noise: Covariance
    ) -> tuple[Array, Array]:
        if self.logged:
            below = 2 * ndtr(np.exp((observation + _MEAN_LOG_SQUARE - expected) / 2)) - 1
        else:
            below = ndtr(observation * np.exp(-expected / 2))
        return below, below
