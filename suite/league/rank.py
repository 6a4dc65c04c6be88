"""`rank`: check a filter, tune it, and score it beside our standard one and the league's leader."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from filterbench.conformance.examination import Examination
from filterbench.errors import InputError
from filterbench.execution.preflight import preflight
from filterbench.execution.session import Options, Progress, Session
from filterbench.league.entrants import Dial, assumed_noise, search_over
from filterbench.league.ladders import HALFWIDTH, INFLATION
from filterbench.league.peers import PEER, on_equal_terms, standard_filter, with_remedies
from filterbench.league.places import stored_ratios
from filterbench.league.rank_report import Placement
from filterbench.models.parameters import BadKey
from filterbench.running import assemble, collect_results, store_in
from filterbench.scoring.standings import problem_of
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

SCORED_TRUTHS, TUNING_TRUTHS, TRIALS = 16, 4, 16
MAX_GRID = 200
BUDGETS = {"kalman": [48], "ensemble": [12, 48], "particle": [48, 1000]}
"""For each family. Its problems are those that the league's files tag "rank-FAMILY"."""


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
    """Say whether a filter is right, as good as our own of its kind, and where it stands among all.

    For example, `print(rank(MyFilter))`. The other arguments are those of `run`.

    Args:
        filter: A class or a function, a built-in name, `file.py:name`, `module:name` or
            `cmd:COMMAND LINE`.
        parameters: Values that stay fixed. Unless it is among them, the size of its ensemble is
            the largest that each budget allows.
        grid: The values to try for some parameters, in place of `inflation` and `halfwidth`.
    """
    started = time.perf_counter()
    league = assemble(["league"], (), (), None)
    name, entry, axes = _entrant(league[0], filter, dict(parameters or {}), grid or {})
    store = None if out is None else store_in(Path(out), league, fresh=False, resume=False)
    options = Options(seed, jobs, store, time_limit)
    examination = Examination(filter, entry.parameters)
    findings, subject = examination.findings(), examination.subject
    league = _suited_to(subject.traits.family or "ensemble", league)
    places = {(e.name, key, name): setting for e in league for key, setting in e.settings.items()}
    standard = standard_filter(subject, findings)
    with Session([], options) as session:
        runner = LadderRunner(session, league, progress, TUNING_TRUTHS)
        entries = _largest_within_budget(runner, places, entry, examination.size_parameter)
        searches = _tune(runner, places, entries, axes)
        peers = {p: on_equal_terms(standard, subject, searches[p], s) for p, s in places.items()}
        runner.search({place: each for place, each in peers.items() if each.ladders})
        contests = [preflight(_contest(each, name, searches, peers)) for each in league]
        parts = session.add(contests, "scoring")
        session.start(parts)
        outcomes = {part: session.outcomes(part) for part in parts}
    results = collect_results(session, contests, outcomes, time.perf_counter() - started)
    if out is not None:
        results.save(out)
    return Placement.of(findings, results, searches, is_batched(subject.factory))


def _suited_to(family: str, league: Sequence[Experiment]) -> list[Experiment]:
    budgets = BUDGETS[family]
    return [
        with_settings(each, {k: s for k, s in each.settings.items() if s.run.budget in budgets})
        for each in league
        if f"rank-{family}" in each.tags
    ]


def _tune(
    runner: LadderRunner,
    places: Mapping[EntryKey, Setting],
    entries: Mapping[EntryKey, Entry],
    axes: Mapping[str, list[Any]],
) -> dict[EntryKey, LadderSearch]:
    """Search the user's grid, or else the usual ladders, with that of Q under model error."""

    def search_at(place: EntryKey, with_noise: bool) -> LadderSearch:
        entry, setting = entries[place], places[place]
        if axes:
            given = [ladder(name, *values) for name, values in axes.items()]
            return LadderSearch(entry, given, exhaustive=True)
        dials = [assumed_noise(setting)] if with_noise else []
        dials += [Dial(each, *each[len(each) // 2].values()) for each in _ladders(entry, setting)]
        return search_over(entry, dials, max_trials=TRIALS)

    has_model_error = {place: bool(each.forecast_model) for place, each in places.items()}
    searches = {place: search_at(place, has_model_error[place]) for place in places}
    runner.search({place: each for place, each in searches.items() if each.ladders})
    # A method that needs a perfect model declines any Q.
    declined = [p for p in places if has_model_error[p] and not axes and searches[p].best.error]
    searches |= {place: search_at(place, with_noise=False) for place in declined}
    runner.search({place: searches[place] for place in declined if searches[place].ladders})
    return searches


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


def _contest(
    experiment: Experiment,
    name: str,
    searches: Mapping[EntryKey, LadderSearch],
    peers: Mapping[EntryKey, LadderSearch],
) -> Experiment:
    """The tuned filter, our standard one without and with each remedy, and the league's leader."""
    settings = {}
    for key, setting in experiment.settings.items():
        place = experiment.name, key, name
        leader = next(iter(stored_ratios(problem_of(experiment.name), setting.run.budget)))
        peer = peers[place].best_entry
        entries = {leader: setting.entries[leader], name: searches[place].best_entry}
        entries[PEER + peer.filter] = peer
        for remedy, entry in with_remedies(peer, setting).items():
            entries[f"{PEER}{peer.filter}+{remedy}"] = entry
        truths = min(setting.run.replicates, SCORED_TRUTHS)
        settings[key] = with_entries(setting, entries, replicates=truths)
    return with_settings(experiment, settings)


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


def _ladders(entry: Entry, setting: Setting) -> list[Ladder]:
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
