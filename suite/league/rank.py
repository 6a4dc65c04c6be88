"""`rank`: check a filter, tune it, and score it against the best rivals at equal budgets."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from filterbench.conformance.examination import Examination
from filterbench.errors import InputError
from filterbench.execution.preflight import preflight
from filterbench.execution.session import Options, Progress, Session
from filterbench.league.entrants import HALFWIDTH, INFLATION
from filterbench.league.rank_report import Placement
from filterbench.models.parameters import BadKey
from filterbench.results.gathering import Outcomes
from filterbench.running import assemble, collect_results, store_in
from filterbench.spec.building.system import system_of
from filterbench.spec.reading.filter_parameters import checked_parameters, declared_parameters
from filterbench.spec.reading.grids import points
from filterbench.spec.reading.guests import Guest, with_guests
from filterbench.spec.schema.experiment import Entry, Experiment, Setting
from filterbench.spec.user_code.loading import load_filter
from filterbench.spec.user_code.programs.adapter import stopping_programs
from filterbench.tuning.copies import with_entries, with_parameters, with_settings
from filterbench.tuning.ladders import EntryKey, Ladder, LadderRunner, LadderSearch, ladder
from filterbench.twin.blocks import is_batched

RIVALS = 3
SCORED_TRUTHS, TUNING_TRUTHS = 16, 8
MAX_GRID = 200
_ENTRANT_SUFFIX = " alone"


@stopping_programs()
def rank(
    filter: Any,
    parameters: Mapping[str, Any] | None = None,
    grid: Mapping[str, Sequence[Any]] | None = None,
    *,
    seed: int = 0,
    jobs: int | None = 1,
    out: str | Path | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Placement:
    """Say whether a filter is right, where it stands in the quick part of the league, and its cost.

    For example, `print(rank(MyFilter))`. The other arguments are those of `run`.

    Args:
        filter: A class or a function, a built-in name, `file.py:name` or `module:name`.
        parameters: Values that stay fixed. Unless it is among them, the size of its ensemble is
            the largest that each budget allows.
        grid: The values to try for some parameters, in place of `inflation` and `halfwidth`.
    """
    started = time.perf_counter()
    league = [each for each in assemble(["league"], (), (), None) if "quick" in each.tags]
    name, entry, axes = _entrant(league[0], filter, dict(parameters or {}), grid or {})
    rivals = [preflight(_contest(each, _best_rivals(each))) for each in league]
    store = None if out is None else store_in(Path(out), rivals, fresh=False, resume=False)
    places = {(e.name, key, name): setting for e in league for key, setting in e.settings.items()}
    with Session(rivals, Options(seed, jobs, store, time_limit)) as session:
        session.start(session.parts)  # the rivals run while the filter is checked
        examination = Examination(filter, entry.parameters)
        findings = examination.findings()
        runner = LadderRunner(session, league, progress, TUNING_TRUTHS)
        entries = _largest_within_budget(runner, places, entry, examination.size_parameter)
        searches = {
            place: LadderSearch(
                entries[place], _ladders(entry, axes, setting), exhaustive=bool(axes)
            )
            for place, setting in places.items()
        }
        runner.search({place: each for place, each in searches.items() if each.ladders})
        contests, outcomes = _run_contests(session, rivals, searches)
    results = collect_results(session, contests, outcomes, time.perf_counter() - started)
    if out is not None:
        results.save(out)
    return Placement.of(findings, results, searches, is_batched(load_filter(entry.filter)))


def _entrant(
    experiment: Experiment, filter: Any, given: dict[str, Any], grid: Mapping[str, Sequence[Any]]
) -> tuple[str, Entry, dict[str, list[Any]]]:
    """The filter's name in the results, its entry at the grid's first point, and the grid."""
    axes = {key: list(dict.fromkeys(values)) for key, values in grid.items()}
    first = {key: values[0] for key, values in axes.items() if values}
    [joined] = with_guests([experiment], [Guest(filter, first | given)])
    entry = list(next(iter(joined.settings.values())).entries.values())[-1]
    factory, name = load_filter(entry.filter), entry.label.rpartition(":")[2]
    axes, fixed = (
        _checked_grid(axes, given, factory),
        checked_parameters(factory, first | given, "-p"),
    )
    taken = any(name in setting.entries for setting in experiment.settings.values())
    return f"your-{name}" if taken else name, entry.model_copy(update={"parameters": fixed}), axes


def _best_rivals(experiment: Experiment) -> dict[str, dict[str, Entry]]:
    """A league's file lists its entries by their scores on the tuning truths."""
    return {key: dict(list(s.entries.items())[:RIVALS]) for key, s in experiment.settings.items()}


def _contest(experiment: Experiment, entries: Mapping[str, dict[str, Entry]]) -> Experiment:
    settings = {
        key: with_entries(each, entries[key], replicates=min(each.run.replicates, SCORED_TRUTHS))
        for key, each in experiment.settings.items()
    }
    return with_settings(experiment, settings)


def _run_contests(
    session: Session, rivals: Sequence[Experiment], searches: Mapping[EntryKey, LadderSearch]
) -> tuple[list[Experiment], Outcomes]:
    """The experiments with the tuned filter among the rivals, and the outcomes of them all."""
    tuned: dict[str, dict[str, dict[str, Entry]]] = {each.name: {} for each in rivals}
    for (experiment, key, name), search in searches.items():
        tuned[experiment][key] = {name: search.best_entry}
    alone = [
        preflight(_contest(each, tuned[each.name])).model_copy(
            update={"name": each.name + _ENTRANT_SUFFIX}
        )
        for each in rivals
    ]
    parts = session.add(alone, "scoring")
    session.start(parts)
    parts += [(each.name, name) for each in rivals for name, _, _ in each.parts()]
    outcomes = {
        (part[0].removesuffix(_ENTRANT_SUFFIX), part[1]): session.outcomes(part) for part in parts
    }
    together = [
        _contest(each, {k: s.entries | tuned[each.name][k] for k, s in each.settings.items()})
        for each in rivals
    ]
    return together, outcomes


def _checked_grid(
    axes: Mapping[str, list[Any]], given: Mapping[str, Any], factory: Any
) -> dict[str, list[Any]]:
    """The grid under the filter's own names, once each of its points is known to be usable."""
    repeated = {key.lower() for key in axes} & {key.lower() for key in given}
    if repeated:
        raise InputError(f"{min(repeated)} has both a value and a grid; keep one")
    try:
        every = points(dict(axes), "--grid")
        if len(every) > MAX_GRID:
            raise BadKey(
                "--grid", f"has {len(every):,} points, over the limit of {MAX_GRID}; thin it"
            )
        spelled = [checked_parameters(factory, point | dict(given), "--grid") for point in every]
    except BadKey as error:
        raise InputError(str(error)) from None
    return dict(zip(spelled[0], axes.values(), strict=False))


def _largest_within_budget(
    runner: LadderRunner, places: Mapping[EntryKey, Setting], entry: Entry, size: str | None
) -> dict[EntryKey, Entry]:
    """The entry with the most members that fit each budget. One may cost several model runs."""
    if size is None or size in entry.parameters:
        return dict.fromkeys(places, entry)
    untried = {}
    for place, setting in places.items():
        budget = setting.run.budget or 0
        sizes = [budget, budget - 1, *(budget // runs for runs in range(2, budget // 2 + 1))]
        untried[place] = list(dict.fromkeys(sizes))
    found = {}
    while untried:
        for place, sizes in untried.items():
            found[place] = with_parameters(entry, {size: sizes.pop(0)})
        outcomes = runner.run({place: found[place] for place in untried}, brief=True)
        untried = {
            place: sizes
            for place, sizes in untried.items()
            if sizes and any(outcome.over_budget for outcome in outcomes[place])
        }
    return found


def _ladders(entry: Entry, axes: Mapping[str, list[Any]], setting: Setting) -> list[Ladder]:
    if axes:
        return [ladder(name, *values) for name, values in axes.items()]
    usual = {"inflation": INFLATION}
    if system_of(setting).model.geometry() is not None:
        usual["halfwidth"] = HALFWIDTH
    found = []
    for name, declared in declared_parameters(load_filter(entry.filter)).items():
        if name.lower() in usual and name not in entry.parameters:
            values = [rung[name.lower()] for rung in usual[name.lower()]]
            if name.lower() == "inflation" and declared.default == 0:  # it is added to 1
                values = [round(value - 1, 3) for value in values if value >= 1]
            found.append(ladder(name, *values))
    return found
