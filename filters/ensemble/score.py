"""The ensemble score filter of Bao, Zhang and Zhang (2024), in the form of their repository.

A diffusion in a pseudo-time t turns a state x into noise, z = αx + βξ, with

    α = 1 − (1 − ε_α)t  and  β² = ε_β + (1 − ε_β)t.

Its drift is fz with f = α′/α, and its noise has the rate g² = (β²)′ − 2fβ². The analysis runs it
backwards. Each member starts at t = 1 from standardised normal noise, and takes Euler steps of
length h down to 0:

    z ← z − h(fz − g²s) + g√h·ξ,  where  s = (αx − z)/β² + (1 − t)∇log p(y | z).

The first part of the score s draws z to that member's own forecast x. The second draws it to the
observation, and counts for more as t falls.

This is not Bayes' rule. The prior N(0, 1) and y = 1 with R = 1 give the mean 0.07, where 0.5 is
right. No correlations are used, so an observation moves only the variables that it depends on. The
noise has variance 1 about zero, so the result depends on the state's units and origin. An angle has
no natural zero, and is measured from its forecast mean.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Le

from filterbench.filters.ensemble.base import WhiteningFilter
from filterbench.filters.numerics.ensembles import split
from filterbench.models.covariance import Covariance, Diagonal
from filterbench.models.dynamics.growth import Square
from filterbench.models.dynamics.saturation import Arctan
from filterbench.models.numerics.arrays import Array
from filterbench.models.observations.operators import Operator, Selection
from filterbench.models.parameters import Positive, Size

_DIRECTIONS_AT_ONCE = 32


@dataclass(eq=False)
class EnSF(WhiteningFilter):
    """It takes the observation errors to be normal, with the covariance R.

    Args:
        steps: The number of Euler steps in pseudo-time.
        eps_alpha: ε_α, the share of the state that is left in the noise at t = 1.
        eps_beta: ε_β, the variance about each forecast member at t = 0.
        score_limit: Each component of the score is clipped to plus or minus this.
    """

    steps: Size = 200
    eps_alpha: Annotated[Positive, Le(1)] = 0.5
    eps_beta: Annotated[Positive, Le(1)] = 0.025
    score_limit: Positive = 1000.0

    accuracy = "approximate"

    def analyse(self, observation: Array) -> tuple[Array, Array]:
        origin, angles = np.zeros_like(self.mean[:, None]), self.problem.system.angles
        origin[..., angles.places] = self.mean[:, None, angles.places]
        forecast, h = self.ensemble - origin, 1 / self.steps
        likelihood_score = self._likelihood_score(observation)

        z = split(self.rng.standard_normal(forecast.shape))[1]
        z /= z.std(axis=1, ddof=1, keepdims=True)
        for step in range(self.steps):
            t = 1 - step * h
            alpha = 1 - (1 - self.eps_alpha) * t
            beta_squared = self.eps_beta + (1 - self.eps_beta) * t
            f = (self.eps_alpha - 1) / alpha
            g_squared = 1 - self.eps_beta - 2 * f * beta_squared

            score = (alpha * forecast - z) / beta_squared
            score += (1 - t) * likelihood_score(z + origin if angles else z)
            score.clip(-self.score_limit, self.score_limit, out=score)
            z = (1 - h * f) * z + h * g_squared * score
            z += math.sqrt(g_squared * h) * self.rng.standard_normal(z.shape)
            z = angles.wrapped(z)  # or the likelihood could hold a member a whole turn away
        return split(z + origin)

    def _likelihood_score(self, observation: Array) -> Callable[[Array], Array]:
        """The function H(x)ᵀR⁻¹(y − h(x)) of states (replicates, N, n), where H is h's Jacobian."""
        problem = self.problem
        adjoint = _adjoint_of(problem.sensor.operator, problem.size)
        weighted = _inverse_of(problem.observation_noise)

        def score(states: Array) -> Array:
            misfits = problem.observation_difference(observation[:, None], problem.observe(states))
            return adjoint(states, weighted(misfits))

        return score


def _inverse_of(noise: Covariance) -> Callable[[Array], Array]:
    """The function that multiplies vectors (..., p) by R⁻¹."""
    if isinstance(noise, Diagonal):
        precisions = 1 / noise.variances
        return lambda vectors: vectors * precisions
    inverse_root = noise.whiten(np.eye(noise.size))
    return lambda vectors: vectors @ inverse_root @ inverse_root.T


def _adjoint_of(operator: Operator, size: int) -> Callable[[Array, Array], Array]:
    """The function Hᵀw (..., n) of states (..., n) and weights w (..., p), for the Jacobian H."""

    def of_selection(states: Array, weights: Array) -> Array:
        sums = np.zeros(states.shape)
        np.add.at(sums.T, np.asarray(operator.sites), weights.T)  # one may be observed twice
        return sums

    def of_diagonal(states: Array, weights: Array) -> Array:
        return operator.tangent(states, weights[..., None, :])[..., 0, :]

    def by_columns(states: Array, weights: Array) -> Array:
        parts = [
            operator.tangent(states, np.broadcast_to(units, (*states.shape[:-1], *units.shape)))
            @ weights[..., None]
            for units in _unit_vectors(size)
        ]
        return np.concatenate(parts, axis=-2)[..., 0]

    if isinstance(operator, Selection):
        return of_selection
    if isinstance(operator, Arctan | Square):
        return of_diagonal
    if operator.is_linear:
        matrix = np.concatenate([operator(units) for units in _unit_vectors(size)]).T
        return lambda _, weights: weights @ matrix
    return by_columns


def _unit_vectors(size: int) -> Iterator[Array]:
    """The rows of the identity matrix, a few at a time."""
    for first in range(0, size, _DIRECTIONS_AT_ONCE):
        yield np.eye(min(_DIRECTIONS_AT_ONCE, size - first), size, first)
