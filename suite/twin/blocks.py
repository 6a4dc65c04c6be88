"""A block of replicates of one filter, batched or plain, behind one checked interface."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from filterbench.metrics.belief import Belief
from filterbench.models.foreign_arrays import output_array
from filterbench.models.initial_law import InitialLaw
from filterbench.models.numerics.arrays import Array
from filterbench.models.numerics.streams import Streams
from filterbench.models.problem import Problem
from filterbench.models.system import System
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.reading.filter_parameters import lag_of
from filterbench.spec.user_code.adapters import Adapter
from filterbench.spec.user_code.exceptions import describe_exception
from filterbench.spec.user_code.programs.faults import NoReply
from filterbench.spec.user_code.shapes import (
    fixed_sizes,
    has_smoothing,
    reads_record,
    shows_forecast,
)
from filterbench.spec.user_code.wrong_shapes import WrongShape, require_methods
from filterbench.twin.extras import stack_extras
from filterbench.twin.factories import build_filter
from filterbench.twin.look_ahead import require_no_look_ahead
from filterbench.twin.sizes import require_all_or_none, require_sizes

MAX_EXTRAS = 10_000
_LOOK_AHEAD = "a second call, on a changed record to test whether it looks ahead,"
_READ_ONLY = "is read-only: it writes into its inputs, so copy them first"


class FilterFailure(Exception):
    """A filter raised, or broke the protocol. The message gives the cycle and the cause.

    A call on the `whole_record` belongs to no cycle.
    """

    timed_out = False
    """Whether the filter hung, so that running it again would only cost time."""

    def __init__(self, cycle: int, stage: str, cause: str, whole_record: bool = False) -> None:
        super().__init__(cause if whole_record else f"cycle {cycle}: {cause}")
        self.cycle, self.stage, self.cause = 0 if whole_record else cycle, stage, cause


def is_batched(factory: Any) -> bool:
    """Whether one instance of the filter runs all replicates, on a leading axis."""
    return bool(getattr(factory, "batched", False))


class Block:
    """The filters of some replicates: one instance if it is batched, else one for each.

    `Unsuitable` passes through. Any other exception from a filter becomes a `FilterFailure`.

    Args:
        factory: Called as `factory(problem, rng, **parameters)`.
        parameters: The filter's parameters.
        system: The system as the filters are told it.
        initial: The initial law, whose mean is (replicates, n).
        seeds: The seed of each replicate's `rng`.
        problem_type: The class of the `problem` that filters get.
        record: Returns all the observations (replicates, cycles, p), with NaN where one is
            missing. It is called only for a function of the whole record.
    """

    mean: Array
    """(replicates, n), as of the last call."""

    def __init__(
        self,
        factory: Any,
        parameters: Mapping[str, Any],
        system: System,
        initial: InitialLaw,
        seeds: Sequence[np.random.SeedSequence],
        problem_type: type[Problem] = Problem,
        record: Callable[[], Array] | None = None,
    ) -> None:
        self.factory, self.batched = factory, is_batched(factory)
        self.shows_forecast = shows_forecast(factory)
        self.has_whole_record = record is not None and reads_record(factory)
        self._sizes = fixed_sizes(factory)
        if self._sizes:
            require_sizes(self._sizes, system)
        self._shape = initial.mean.shape
        self._given_lag = lag_of(factory, parameters)
        self._valid_shapes: set[tuple[object, ...]] = set()
        self._alive = [0] if self.batched else list(range(len(seeds)))
        rngs: list[Any]
        if self.batched:
            self.problems, rngs = [problem_type(system, initial)], [Streams.from_seeds(seeds)]
        else:
            self.problems = [
                problem_type(system, initial.centred_on(mean)) for mean in initial.mean
            ]
            rngs = [np.random.default_rng(seed) for seed in seeds]
        self.problem = self.problems[0]
        self.filters = [
            self._call("__init__", self._build, problem, rng, parameters)
            for problem, rng in zip(self.problems, rngs, strict=True)
        ]
        self.mean = initial.mean
        if record and self.has_whole_record:
            self._give_record(record())

    def _build(self, problem: Problem, rng: Any, parameters: Mapping[str, Any]) -> Any:
        running = build_filter(self.factory, problem, rng, parameters)
        if problem is self.problem:
            require_methods(running, predict=0, update=1)
        return running

    def _give_record(self, record: Array) -> None:
        for running, own in zip(self.filters, record, strict=True):
            running.read(own)
        if self._sizes:
            for cycle, present in self.problem.gaps.items():
                require_all_or_none(self._sizes, cycle, present.sum())

    def require_no_look_ahead(self) -> None:
        """After a run on a whole record. It calls the function again, for one replicate."""
        if self.has_whole_record and self._alive:
            with np.errstate(all="ignore"):
                running = self.filters[self._alive[0]]
                self._call(_LOOK_AHEAD, require_no_look_ahead, running)

    @property
    def evaluations(self) -> float:
        """States and directions carried through a cycle so far, for one replicate."""
        return sum(problem.evaluations for problem in self.problems) / self._shape[0]

    def begin_cycle(self, present: Array | None) -> None:
        """Start the next cycle. `present` (p,) masks the observed quantities; None means all."""
        if self._sizes and present is not None:
            require_all_or_none(self._sizes, self.problem.cycle + 1, present.sum())
        for problem in self.problems:
            problem.begin_cycle(present)

    def predict(self) -> None:
        for row in self._alive:
            self._call("predict", lambda running: running.predict(), self.filters[row])
        self._read_mean("predict")

    def update(self, observation: Array) -> None:
        """Assimilate the observations (replicates, p), which leave out missing quantities."""
        for row in self._alive:
            values = observation if self.batched else observation[row]
            self._call("update", lambda f, y: f.update(y), self.filters[row], values)
        self._read_mean("update")

    def belief(self) -> Belief | None:
        """The filter's uncertainty, if it reports any."""
        size = self._shape[1]
        if (ensemble := self.read("ensemble", (None, size))) is not None:
            weights, unweighted = self._weights(ensemble.shape[1])
            return Belief(
                self.mean,
                ensemble=ensemble,
                weights=weights,
                ddof=getattr(self.filters[0], "ddof", 1),
                independent_draws=getattr(self.filters[0], "independent_draws", False) is True,
                unweighted=unweighted,
            )
        if (root := self.read("covariance_root", (None, size))) is not None:
            return Belief(self.mean, root=root)
        covariance = self.read("covariance", (size, size))
        return None if covariance is None else Belief(self.mean, covariance=covariance)

    def _weights(self, members: int) -> tuple[Array | None, Array | None]:
        """The weights (replicates, N), and a mask of any replicates that have none just now.

        A plain filter may drop its weights when it resamples, which each replicate does in its own
        time. Those get equal weights.
        """
        if self.batched:
            return self.read("weights", (members,)), None
        given = {row: self._read_one(row, "weights", (members,)) for row in self._alive}
        if all(own is None for own in given.values()):
            return None, None
        weights = np.full((self._shape[0], members), np.nan)
        unweighted = np.zeros(self._shape[0], dtype=bool)
        for row, own in given.items():
            weights[row] = 1 / members if own is None else own
            unweighted[row] = own is None
        return weights, unweighted

    @property
    def smooths(self) -> bool:
        return has_smoothing(type(self.filters[0]))

    def lag(self) -> int | None:
        """Return a smoother's lag, from its attribute or parameter; None for the whole interval."""
        lag = self._call("lag", getattr, self.filters[0], "lag", self._given_lag)
        if lag is not None and not (isinstance(lag, int | np.integer) and lag >= 0):
            raise self._failure("lag", f"`lag` is {lag!r}; it must be a number of cycles, or None")
        return None if lag is None else int(lag)

    def smoothed(self, back: int) -> Array:
        """The means and the spreads (2, replicates, n) of the state so many cycles ago."""
        found = np.full((2, *self._shape), np.nan)
        wanted = self._shape if self.batched else self._shape[1:]
        for row in self._alive:
            try:
                value = output_array(self.filters[row].smoothed(back))
            except (Exception, SystemExit) as error:
                stage = f"smoothed({back})"
                if self.lag() is None:
                    stage += ", which is asked as it has no `lag`,"
                self._raise_failure(stage, error)
            if value.shape not in (wanted, (2, *wanted)):
                cause = f"`smoothed` gives the shape {value.shape}; give a mean {wanted}, or a pair"
                raise self._failure("smoothed", f"{cause} of that and the standard deviations")
            place = slice(None) if self.batched else row
            if value.shape == wanted:
                found[0, place] = value
            else:
                found[:, place] = value
        return found

    def extras(self) -> dict[str, Array]:
        """The filter's own `diagnostics`, each (replicates,). Arrays get suffixes."""
        found = self._call("diagnostics", stack_extras, self.filters, self.batched, self._shape[0])
        if len(found) > MAX_EXTRAS:
            cause = f"`diagnostics` holds {len(found):,} numbers; keep to {MAX_EXTRAS:,}"
            raise self._failure("diagnostics", cause)
        return found

    def read(self, name: str, shape: tuple[int | None, ...]) -> Array | None:
        """Return a filter's attribute as (replicates, *shape), or None if it lacks it.

        None in `shape` allows any length. Rows of unbatched filters that diverged are NaN.
        """
        if self.batched:
            return self._read_one(0, name, (self._shape[0], *shape))
        found = {}
        for row in self._alive:
            if (value := self._read_one(row, name, shape)) is None:
                return None
            found[row] = value
        if not found:
            return None
        shapes = {value.shape for value in found.values()}
        if len(shapes) > 1:
            raise self._failure(
                name, f"`{name}` differs in shape between replicates; keep its size fixed"
            )
        stacked = np.full((self._shape[0], *shapes.pop()), np.nan)
        stacked[list(found)] = list(found.values())
        return stacked

    def _read_one(self, row: int, name: str, wanted: tuple[int | None, ...]) -> Array | None:
        try:  # as `_call`, whose own cost would show here
            if (found := getattr(self.filters[row], name, None)) is None:
                return None
            value = output_array(found)
        except (Exception, SystemExit) as error:
            self._raise_failure(name, error)
        if value.shape != wanted and (name, value.shape, wanted) not in self._valid_shapes:
            if not _fits(value.shape, wanted):
                shown = str(wanted).replace("None", "N")
                raise self._failure(name, f"`{name}` has shape {value.shape}; it must be {shown}")
            self._valid_shapes.add((name, value.shape, wanted))
        return value

    def _read_mean(self, after: str) -> None:
        mean = self.read("mean", self._shape[1:]) if self._alive else self.mean
        if mean is None:
            cause = (
                f"there is no `mean` after {self._stage_name(after)}; set self.mean to the estimate"
            )
            raise self._failure(after, cause)
        self.mean = mean
        if not self.batched and not np.isfinite(mean).all():
            self._alive = np.flatnonzero(np.isfinite(mean).all(axis=1)).tolist()

    def _call(self, stage: str, call: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return call(*arguments)
        except (Exception, SystemExit) as error:
            self._raise_failure(stage, error)

    def _raise_failure(self, stage: str, error: BaseException) -> NoReturn:
        if isinstance(error, Unsuitable):
            raise error
        if isinstance(error, WrongShape):
            failure = self._failure(stage, str(error))
            failure.timed_out = isinstance(error, NoReply)
            raise failure from None
        cause = f"{self._stage_name(stage)} raised {describe_exception(error)}"
        raise self._failure(stage, cause.replace("is read-only", _READ_ONLY)) from error

    def _stage_name(self, stage: str) -> str:
        """The author's name for the code that runs in a stage."""
        is_adapted = inspect.isclass(self.factory) and issubclass(self.factory, Adapter)
        return self.factory.stage_names.get(stage, stage) if is_adapted else stage

    def _failure(self, stage: str, cause: str) -> FilterFailure:
        return FilterFailure(self.problem.cycle, stage, cause, self.has_whole_record)


def _fits(shape: tuple[int, ...], wanted: tuple[int | None, ...]) -> bool:
    return len(shape) == len(wanted) and all(
        length == other or (other is None and length)
        for length, other in zip(shape, wanted, strict=True)
    )
