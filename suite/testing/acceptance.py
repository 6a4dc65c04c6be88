"""Experiments as pytest cases: one for each entry, which times it, and one for each claim."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import pytest

from filterbench.errors import InputError
from filterbench.execution.session import Session
from filterbench.results.claim_rows import claim_row
from filterbench.results.gathering import runs_of
from filterbench.running import assemble
from filterbench.scoring import expectations
from filterbench.scoring.explanations import explain, next_command, rerun_command
from filterbench.spec.schema.experiment import Experiment
from filterbench.testing.runs import Case, Runs, Source


class KnownNotToHold(AssertionError):
    """The one exception that satisfies the xfail of a claim that is expected not to reproduce."""


class _EntryClock:
    """pytest-benchmark's timer. It jumps by the time that workers measured inside the filter."""

    def __init__(self) -> None:
        self.__name__ = "filterbench_entry_clock"
        self._offset = 0.0

    def __call__(self) -> float:
        return perf_counter() + self._offset

    def advance(self, seconds: float) -> None:
        self._offset += seconds


_CLOCK = _EntryClock()


def acceptance_tests(
    *experiments: str | Path | Experiment,
    filters: Any = (),
    only: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
) -> Callable[..., None]:
    """A parametrised test function, with a case for each entry and each claim of the experiments.

    The arguments are those of `filterbench.run`. Every case is computed afresh.

    Args:
        experiments: Names, paths or Experiment objects.
        filters: Your own filters, to run in the experiments.
        only: Patterns for the entries to keep.
        overrides: Values that replace those of the experiments, by dotted key.

    Returns:
        The test. Bind it to a name that begins with `test_`.
    """
    __tracebackhide__ = True
    try:
        assembled = assemble(experiments, filters, only, overrides)
    except InputError as error:
        raise InputError(str(error)) from None

    def with_overrides(more: Mapping[str, Any]) -> list[Experiment]:
        if not more:
            return assembled
        return assemble(experiments, filters, only, {**(overrides or {}), **more})

    cases = [case for experiment in assembled for case in _cases(experiment, with_overrides)]

    @pytest.mark.filterbench
    @pytest.mark.parametrize("case", cases)
    def test(case: Case, request: pytest.FixtureRequest) -> None:
        __tracebackhide__ = True
        session = Runs.of(request.config).session_for(case)
        changes = {**(overrides or {}), **session.options.overrides}
        experiment = session.experiments[case.experiment]
        if case.claim is None:
            rerun = rerun_command(experiment, list(case.entries), session.options.seed, changes)
            _test_entry(session, experiment, case.entries[0], rerun, request)
        else:
            _test_claim(session, experiment, case.claim, changes)

    return test


def _cases(experiment: Experiment, source: Source) -> Iterator[Any]:
    for name, _, _ in experiment.parts():
        timed = pytest.mark.benchmark(group=experiment.name, timer=_CLOCK)
        case = Case(source, experiment.name, (name,))
        yield pytest.param(case, id=f"{experiment.name}:entry:{name}", marks=timed)
    for name, claim in experiment.claims.items():
        marks = []
        if "reproduced" not in claim.expected_verdicts:
            reason = f"{expectations.as_cell(claim.expected_verdicts)}: {claim.reason}"
            marks.append(pytest.mark.xfail(raises=KnownNotToHold, strict=True, reason=reason))
        case = Case(source, experiment.name, tuple(claim.entries), name)
        yield pytest.param(case, id=f"{experiment.name}:claim:{name}", marks=marks)


def _test_entry(
    session: Session, experiment: Experiment, name: str, rerun: str, request: pytest.FixtureRequest
) -> None:
    runs = runs_of(experiment, name, session.outcomes((experiment.name, name)))
    failed = runs[runs["status"] == "failed"]
    if not failed.empty:
        first = failed.iloc[0]
        message = f"{name} failed in {len(failed)} of {len(runs)} replicates"
        pytest.fail(
            f"{message}\n  replicate {first['replicate']}, {first['note']}\n  rerun: {rerun}",
            pytrace=False,
        )
    if (runs["status"] == "skipped").any():
        pytest.skip(runs["note"].max())
    if "seconds" in runs and request.config.pluginmanager.hasplugin("benchmark"):
        benchmark = request.getfixturevalue("benchmark")
        benchmark.extra_info.update(replicates=len(runs), unit="seconds for one replicate")
        # A round for each block. The benchmark is timed where it ran, without compilation.
        blocks = iter(runs["seconds"].drop_duplicates())
        benchmark.pedantic(lambda: _CLOCK.advance(next(blocks)), rounds=runs["seconds"].nunique())


def _test_claim(
    session: Session, experiment: Experiment, name: str, overrides: Mapping[str, Any]
) -> None:
    __tracebackhide__ = True
    runs = {
        entry: runs_of(experiment, entry, session.outcomes_so_far((experiment.name, entry)))
        for entry in experiment.claims[name].entries
    }
    row = claim_row(experiment, name, runs)
    assert row is not None
    explanation = explain(row, next_command(row, experiment, session.options.seed, overrides))
    if row["verdict"] == "skipped":
        pytest.skip(row["note"])
    if not expectations.is_expected(row):
        pytest.fail(explanation, pytrace=False)
    if row["verdict"] == "reproduced":
        return
    if "reproduced" in experiment.claims[name].expected_verdicts:
        # It may pass at another seed, so its case has no xfail mark.
        pytest.xfail(f"{row['verdict']}: {row['reason']}")
    raise KnownNotToHold(explanation)
