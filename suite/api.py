"""Running experiments from Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from filterbench.execution.preflight import checked
from filterbench.execution.session import Options, Progress, Session
from filterbench.execution.store import Store
from filterbench.reports.results import Results
from filterbench.spec.experiment import Experiment
from filterbench.spec.guests import as_guests, narrowed, with_guests
from filterbench.spec.reading import find, read_experiment

STORE_FOLDER = ".store"


def run(
    *experiments: str | Path,
    filters: Any = (),
    only: Sequence[str] = (),
    seed: int = 0,
    replicates: int | None = None,
    cycles: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = 1,
    out: str | Path | None = None,
    fresh: bool = False,
    time_limit: float | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Results:
    """Run shipped experiments, named by prefix, or experiment files. Bad input is an InputError.

    filters: further filters to score, each a class, a reference or a `Guest`.
    only: patterns for the entries to keep.
    overrides: values for dotted keys of the files, such as {"observations.variance": 4}.
    jobs: worker processes; None for every core.
    out: a folder for results and reports. Finished work in it is reused, unless `fresh`.
    time_limit: seconds for one entry on one block of replicates.
    scheduler: the address of a Dask scheduler.
    progress: called with the numbers of finished tasks and of all.
    """
    changes = all_overrides(overrides, replicates, cycles)
    prepared = prepare(experiments, filters, only, changes, on_cluster=bool(scheduler))
    store = None if out is None else Store(Path(out) / STORE_FOLDER, fresh)
    options = Options(seed, jobs, store, time_limit, scheduler, overrides=changes)
    with Session(prepared, options) as session:
        results = session.run(progress)
    if out is not None:
        results.save(out)
    return results


def all_overrides(
    overrides: Mapping[str, Any] | None, replicates: int | None, cycles: int | None
) -> dict[str, Any]:
    counts = {"run.replicates": replicates, "run.cycles": cycles}
    return dict(overrides or {}) | {
        key: count for key, count in counts.items() if count is not None
    }


def prepare(
    names: Sequence[str | Path],
    filters: Any = (),
    only: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    on_cluster: bool = False,
) -> list[Experiment]:
    """The assembled experiments, checked."""
    return [checked(e, on_cluster) for e in assemble(names, filters, only, overrides)]


def assemble(
    names: Sequence[str | Path],
    filters: Any,
    only: Sequence[str],
    overrides: Mapping[str, Any] | None,
) -> list[Experiment]:
    """Read the experiments, add the guests, and keep the entries that are asked for."""
    experiments = [read_experiment(path, overrides) for path in find(names)]
    experiments = with_guests(experiments, as_guests(filters))
    return narrowed(experiments, [only] if isinstance(only, str) else only) if only else experiments
