"""`tune`: the best values for a filter's parameters, or for what it is told of the system."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from filterbench.errors import InputError
from filterbench.execution.session import Options, Progress
from filterbench.reports.results import Results
from filterbench.running import all_overrides
from filterbench.spec.schema.experiment import Experiment
from filterbench.spec.user_code.programs.adapter import stopping_programs
from filterbench.tuning.intervals import uncertainty
from filterbench.tuning.likelihood import LikelihoodObjective
from filterbench.tuning.ranges import MAX_RANGES, PRECISE, ROUGH, Range
from filterbench.tuning.result import Tuning, as_toml
from filterbench.tuning.search import Search
from filterbench.tuning.target import Target, is_parameter, tied_keys
from filterbench.tuning.twin import TwinObjective
from filterbench.wording import count_of


@stopping_programs()
def tune(
    experiment: str | Path | Experiment,
    entry: Any,
    grid: Mapping[str, Sequence[Any]] | None = None,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    observations: Any = None,
    setting: str | None = None,
    metric: str | None = None,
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
    resume: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Tuning:
    """Find the best values on a `grid` or within `ranges`. Other arguments are those of `run`.

    A key is a parameter of the filter, or a dotted key of the experiment such as `model.noise`.
    Keys that are joined by `+` share one value.
    The best point has the best *mean* score, so one that sometimes loses track is not chosen. For
    example, `tune("standard-lorenz96", "etkf-24", {"inflation": [1.01, 1.02, 1.04]}).best`.

    Args:
        experiment: One experiment, given as for `run`.
        entry: The name of one of its entries, a class or a function, or a `Guest`.
        grid: The values to try for each key. Without it or `ranges`, the entry's `tune` table.
        ranges: The lowest and the highest value of each key that an optimiser searches.
        observations: Real data, as `assimilate` takes them with `decimal` and `encoding`. Their
            log-likelihood is then maximised, in this process, and no files are written.
        setting: The name of a setting, if the experiment has several.
        metric: The score of a twin experiment, by default `rmse`. `spread_ratio` is brought
            nearest to 1, and a bias to 0.
    """
    changes = all_overrides(overrides, replicates, cycles)
    options = Options(seed, jobs, None, time_limit, scheduler, "tuning", changes)
    target = Target.find(experiment, entry, setting, changes, has_truth=observations is None)
    if not grid and not ranges:
        grid = target.entry.tune
    axes = {key: list(dict.fromkeys(values)) for key, values in (grid or {}).items()}
    for option, keys in (("--grid", axes), ("--range", ranges or {})):
        for key in _single_keys(keys):
            if not key:
                raise InputError(f"{option}: a key is empty; tie keys as in KEY+KEY")
            target.check_noise_key(key, option)
    bounds = _checked_ranges(target, ranges or {})
    if not axes and not bounds:
        raise InputError(
            f"{target.name} has no `tune` table; give values, as in --grid inflation=1,1.02,1.05 "
            "or --range inflation=1:1.2"
        )
    warnings = target.check_keys(_single_keys([*axes, *bounds]))

    if observations is not None:
        if metric not in (None, "log_likelihood"):
            raise InputError(f"--metric {metric}: observations have no truth; leave it out")
        if scheduler or time_limit:
            raise InputError("--scheduler and --time-limit go with twin experiments; drop them")
        likelihood = LikelihoodObjective(target, observations, seed, decimal, encoding, progress)
        found = _fit(likelihood, Search(likelihood.score, axes, bounds), warnings)
        if out is not None:
            found.notes.append("No files are written; `assimilate` gives the tuned estimates.")
        return found

    if decimal or encoding:
        raise InputError("--decimal and --encoding go with --observations")
    with TwinObjective(
        target,
        metric or "rmse",
        options,
        progress,
        out=None if out is None else Path(out),
        fresh=fresh,
        resume=resume,
        is_grid=not bounds,
    ) as twin:
        search = Search(twin.score, axes, bounds)
        search.run(lambda: ROUGH)
        results = twin.results()
    found = _result(target, search, warnings + twin.warnings, results)
    truths = count_of(target.setting.run.replicates, "truth")
    found.notes.append(f"The score is {metric or 'rmse'}, over {truths}.")
    if bounds and found.best:
        found.notes.append(
            "The best values are printed as they were run. Other truths would move them, and the "
            f"search stops within about {ROUGH.tolerance:.0%} of each range, so round them."
        )
    if out is not None:
        results.save(out)
        found.notes.append(f"The runs are saved in {out}.")
    return found


def _single_keys(keys: Iterable[str]) -> list[str]:
    return [each for key in keys for each in tied_keys(key)]


def _checked_ranges(target: Target, ranges: Mapping[str, Any]) -> dict[str, Range]:
    if len(ranges) > MAX_RANGES:
        raise InputError(f"{len(ranges)} ranges are over the limit of {MAX_RANGES}; tune fewer")
    for key in _single_keys(ranges):
        if elements := target.elements_of(key):
            raise InputError(
                f"--range {key}: it is a list, and one number would replace all of it. Name an "
                f"element, or several that share a value, as in --range {elements}=LOW:HIGH. To "
                f"replace the list, add --set {key}=1.0"
            )
        if target.takes_whole_numbers(key):
            remedy = f"list them with --grid {key}=A,B,C"
            if is_parameter(key):
                remedy += ". If it is yours and takes any number, declare it as a float"
            raise InputError(f"--range {key}: it takes whole numbers; {remedy}")
    return {key: Range.of(key, ends) for key, ends in ranges.items()}


def _fit(likelihood: LikelihoodObjective, search: Search, warnings: list[str]) -> Tuning:
    """Maximise the likelihood, and add intervals where its curvature can be trusted."""
    search.run(lambda: ROUGH if likelihood.is_random else PRECISE)
    remarks, optimum = likelihood.remarks, search.optimum
    found = _result(likelihood.target, search, warnings + remarks.warnings, None)
    found.notes.extend(remarks.notes)
    if likelihood.is_random:
        found.warnings.append(
            "the filter is random, so its likelihood is an estimate, and the best point has no "
            "intervals; try another --seed to see how far it moves"
        )
        return found
    if optimum is None or not optimum.converged:
        return found
    fixed = {*search.edges, *optimum.idle_keys}
    inside = {key: each for key, each in search.ranges.items() if key not in fixed}
    if not inside:
        return found
    estimate = uncertainty(search.score, search.best, inside)
    if estimate.ridge:
        found.warnings.append(
            f"the optimum lies on a ridge: the data do not determine {' and '.join(estimate.ridge)}"
            ", and other values fit almost as well; fix one key, or use more data"
        )
    elif not estimate.intervals:
        found.warnings.append("points beside the optimum failed, so there are no intervals")
    if estimate.intervals and (search.edges or search.grid):
        found.notes.append("The intervals take the keys on an edge or on a grid as known.")
    return replace(found, intervals=estimate.intervals)


def _result(target: Target, search: Search, warnings: list[str], results: Results | None) -> Tuning:
    notes = [
        f"{key} is tuned as {target.filters_key(key)}, which is what the filter is told."
        for key in _single_keys([*search.grid, *search.ranges])
        if target.filters_key(key).lower() != key.lower()
    ]
    return Tuning(
        search.table(),
        search.best,
        warnings + search.warnings(),
        as_toml(target, search.best, search.grid) if search.best else "",
        results,
        converged=search.optimum is not None and search.optimum.converged,
        notes=notes,
        _shown_rows=search.rows_from_best() if search.ranges else None,
    )
