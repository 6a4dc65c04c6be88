"""An ordinary filter made of a function of the whole record."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from filterbench.models.foreign_arrays import output_array
from filterbench.models.numerics.arrays import Array
from filterbench.models.problem import Problem
from filterbench.spec.user_code.adapters import WithoutForecast
from filterbench.spec.user_code.global_generators import seed_from_globals, seeded_globals
from filterbench.spec.user_code.wrong_shapes import returned_array


class Estimates(NamedTuple):
    means: Array
    """(cycles, n)."""
    covariances: Array | None = None
    """(cycles, n, n)."""


class WholeRecord(WithoutForecast):
    """Presents the estimates of a function of the whole record, one cycle at a time.

    If `read` was given the record, the function is called once, in the first cycle. Otherwise it
    is called in every cycle, on the observations so far.
    """

    reads_record = True

    def __init__(self, problem: Problem, rng: Any, /, **parameters: Any) -> None:
        self._problem, self._rng, self._parameters = problem, rng, parameters
        self._at_start, self._global_seed = problem.freeze(), seed_from_globals()
        self._rows_so_far: list[Array] = []
        self.record: Array | None = None
        self.estimates: Estimates | None = None
        self.mean = problem.initial_mean
        self.covariance: Array | None = None

    def read(self, record: Array) -> None:
        """Take all the observations (cycles, p), with NaN where a value is missing."""
        self.record, network = record, self._problem.system.network
        for cycle in (1 + np.flatnonzero(np.isnan(record).any(axis=1))).tolist():
            present = ~np.isnan(record[cycle - 1, : network.at(cycle).noise.size])
            if not present.all():
                self._problem.gaps[cycle] = present

    def update(self, observation: Array) -> None:
        if self.record is None:
            self._rows_so_far.append(self._as_row(observation))
            self._problem.evaluations = 0  # the latest call stands for all the cycles
            self.estimates = self.estimates_from(np.array(self._rows_so_far))
        elif self.estimates is None:
            self.estimates = self.estimates_from(self.record)
        (means, covariances), row = self.estimates, self._problem.cycle - 1
        self.mean = means[row]
        self.covariance = None if covariances is None else covariances[row]

    def estimates_from(self, record: Array) -> Estimates:
        """Call the function. Every call finds the random generators in the same state."""
        with seeded_globals(self._global_seed):
            result = self._call(
                self._parameters,
                observations=record.copy(),
                problem=self._at_start,
                rng=deepcopy(self._rng),
            )
        name, size = type(self).__name__, self._problem.size
        means, covariances = (len(record), size), (len(record), size, size)
        right = (
            f"the means {means}, with a row for each cycle, or the pair of those and the "
            f"covariances {covariances}"
        )
        if not _is_pair(result):
            return Estimates(returned_array(result, means, name, right))
        return Estimates(
            returned_array(result[0], means, f"for the means, {name}", right),
            returned_array(result[1], covariances, f"for the covariances, {name}", right),
        )

    def _as_row(self, observation: Array) -> Array:
        problem = self._problem
        row = np.full(problem.system.network.most_quantities, np.nan)
        present = problem.gaps.get(problem.cycle, np.ones(len(observation), dtype=bool))
        row[np.flatnonzero(present)] = observation
        return row


def _is_pair(result: Any) -> bool:
    """Whether `result` is (means, covariances), and not the means of a record of two cycles."""
    if not (isinstance(result, Sequence) and len(result) == 2):
        return False
    try:
        return output_array(result[0], dtype=None).ndim > 1
    except ValueError:  # its rows differ in shape
        return True
