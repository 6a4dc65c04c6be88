"""A law of the observations from a user's own sampler and log density."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from filterbench.models.covariance import Covariance
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Random, Streams
from filterbench.models.observations.laws import Law
from filterbench.models.parameters import BadKey, Key
from filterbench.models.unsuitable import Unsuitable
from filterbench.models.user_functions.by_name import UserFunction


@dataclass(eq=False)
class FunctionLaw(Law):
    """Your own law. Below, x is what the operator gives, which by default is the state.

    Both functions may also ask for `t`, `dt`, `cycle` and `u`.
    """

    sampler: Annotated[Any, Key("sampler(x, rng) draws an observation.", "code")]
    log_likelihood: Annotated[Any, Key("log_likelihood(y, x) is log p(y | x).", "code")]
    vectorised: Annotated[bool, Key("Whether they take many x and y, one to a row.")] = False

    kind = "python"
    takes_variance = False
    takes_gaps = True

    def __post_init__(self) -> None:
        self._sampler = UserFunction(self.sampler, may_draw=True)
        self._density = UserFunction(self.log_likelihood, arrays=2)
        if not self._sampler.draws:
            raise BadKey("sampler", "must ask for `rng` and draw from it, as in sampler(x, rng)")
        self.depends_on = self._sampler.depends_on | self._density.depends_on
        self.remarks = self._sampler.notes + self._density.notes

    def count(self, expected: Array) -> int:
        sampler = self._sampler.bound(self._instant_if_needed, np.random.default_rng(0))
        return int(np.size(sampler(np.array(expected, ndmin=2 if self.vectorised else 1))))

    def sample(self, rng: Random, expected: Array, noise: Covariance) -> Array:
        if isinstance(rng, Streams):
            generators = enumerate(rng.generators())
            return np.stack([self.sample(own, expected[row], noise) for row, own in generators])
        now = self._instant_if_needed
        return self._sampler.over_states((noise.size,), self.vectorised, now, rng)(expected)

    def log_density(self, observation: Array, expected: Array, noise: Covariance) -> Array:
        """The function gives one number, or one for each quantity, which allows for gaps."""
        function = self._density.bound(self._instant_if_needed)
        shape = np.broadcast_shapes(observation.shape[:-1], expected.shape[:-1])
        y, x = (
            np.broadcast_to(each, (*shape, each.shape[-1])).reshape(-1, each.shape[-1])
            for each in (observation, expected)
        )
        logs = np.full(len(x), np.nan)
        finite = np.flatnonzero(np.isfinite(x).all(axis=1))
        if finite.size:
            y, x, gaps = y[finite], x[finite], np.isnan(y[finite])
            if self.vectorised:
                given = function(y, x)
            else:  # each result is copied, as the function may fill the same array every time
                given = [np.array(function(*pair)) for pair in zip(y, x, strict=True)]
            terms = np.asarray(given, dtype=float)
            if terms.size not in (len(x), y.size) or terms.shape[:1] != (len(x),):
                raise ValueError(
                    f"{self._density.name} returned {terms.size} numbers for {len(x)} states; "
                    "return one for each state, or one for each of its observed quantities"
                )
            if terms.size < y.size and gaps.any():
                raise Unsuitable(
                    "a value is missing, and the law gives only the joint density; let its "
                    "log_likelihood return one term for each quantity"
                )
            terms = terms.reshape(len(x), -1)
            logs[finite] = (np.where(gaps, 0, terms) if gaps.any() else terms).sum(axis=-1)
        return logs.reshape(shape)
