"""The laws of the observations: how they scatter about what error-free instruments would show."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from filterbench.models.covariance import Covariance, Diagonal
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random
from filterbench.models.parameters import Declared


class Law(Declared, ABC):
    """The law of observations y (..., p), given their `expected` value and their covariance.

    A subclass that is a dataclass, and is listed in `LAWS`, can be named in an experiment file.
    """

    kind: ClassVar[str]
    information: ClassVar[float | None] = None
    """Its Fisher information about the expected value, over that of a normal law; if known."""

    def check(self, noise: Covariance) -> None:
        """Raise ValueError if the law cannot have this covariance."""

    @abstractmethod
    def sample(self, rng: Random, expected: Array, noise: Covariance) -> Array:
        """One observation for each row of `expected`."""

    @abstractmethod
    def misfit(self, errors: Array, noise: Covariance) -> Array:
        """Minus the log density (...,) of `expected` − y, without its constant."""

    @abstractmethod
    def log_constant(self, noise: Covariance) -> float:
        """The log density of an error of zero."""

    def log_density(self, observation: Array, expected: Array, noise: Covariance) -> Array:
        """log p(y | expected), of shape (...,)."""
        return self.log_constant(noise) - self.misfit(expected - observation, noise)


@dataclass(frozen=True)
class Gaussian(Law):
    """Normal errors, correlated or not."""

    kind = "gaussian"
    information = 1.0

    def sample(self, rng: Random, expected: Array, noise: Covariance) -> Array:
        return expected + noise.sample(rng, expected.shape[:-1])

    def misfit(self, errors: Array, noise: Covariance) -> Array:
        white = noise.whiten(errors)
        return np.square(white, out=white) @ np.full(noise.size, 0.5)

    def log_constant(self, noise: Covariance) -> float:
        return float(-np.linalg.slogdet(2 * np.pi * noise.matrix)[1] / 2)


@dataclass(frozen=True)
class Laplace(Law):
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

    def log_constant(self, noise: Covariance) -> float:
        return float(-np.log(2 * noise.variances).sum() / 2)


LAWS: dict[str, type[Law]] = {law.kind: law for law in (Gaussian, Laplace)}
