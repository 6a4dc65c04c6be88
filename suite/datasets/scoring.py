"""`score`: submitted estimates as an ordinary entry, beside the experiment's own."""

import hashlib
import logging
import time
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtr

from filterbench.datasets.alignment import doubt_about
from filterbench.datasets.description import Description, as_bytes
from filterbench.datasets.estimate_files import read_estimate_file
from filterbench.datasets.estimates import Estimates
from filterbench.errors import InputError
from filterbench.execution.session import Options, Progress, Session
from filterbench.execution.tasks import Task, perform
from filterbench.models.observations.laws import Gaussian, Laplace, StudentT
from filterbench.models.problem import Problem
from filterbench.models.unsuitable import Unsuitable
from filterbench.reports.results import Results
from filterbench.running import collect_results, preflight_twin_run, store_in
from filterbench.spec.building.system import build
from filterbench.spec.reading.guests import Guest, as_guests, select_entries, with_guests
from filterbench.spec.schema.experiment import Experiment, Setting, full_name
from filterbench.spec.user_code.programs.adapter import stopping_programs
from filterbench.spec.user_code.sources import forget_loaded
from filterbench.twin.blocks import FilterFailure
from filterbench.twin.exact import exact_filter, exact_means
from filterbench.twin.outcome import Outcome
from filterbench.twin.recording import Recording, forget_recordings
from filterbench.twin.seeds import Seeds

_SIGNIFICANCE = 1e-3  # of beating the exact filter
_MOST_EXACT_RUNS = 256
_SHARED_INITIAL_KEYS = {"mean", "variance", "spin_up", "spin_up_variance"}  # by truth and filters
_log = logging.getLogger("filterbench")


@stopping_programs()
def score(
    folder: str | Path,
    estimates: str | Path | Mapping[str, Any],
    name: str = "submitted",
    out: str | Path | None = None,
    *,
    replaces: str | None = None,
    as_is: bool = False,
    experiment: str | Path | Experiment | None = None,
    filters: Any = (),
    only: Sequence[str] = (),
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> Results:
    """Score estimates for an exported set, and run the experiment's entries on the same arrays.

    For example, `score("data", {"mean": means}, "mine").ranking`. The arguments that are not listed
    here are those of `run`.

    Args:
        folder: What `export` wrote.
        estimates: A file or a dictionary with `mean` (replicates, cycles, n). It may also have
            `std`, `covariance`, or `ensemble` with `weights`, and the set's `digest`.
        name: The name of their entry.
        replaces: An entry whose place they take, so that its claims are judged on them.
        as_is: Whether to score them even if they seem to be shifted, or to be for another set.
        experiment: One with the same system, in place of the copy in the folder.

    Raises:
        InputError: For bad input, before any filter runs.
    """
    started, folder = time.perf_counter(), Path(folder)
    forget_loaded()
    described = Description.read(folder)
    spec = _on_the_recording(described, folder, described.experiment_in(folder, experiment))
    setting = spec.settings[described.setting]
    submitted = _read(estimates, described, setting)
    doubts = _doubts(submitted, setting, as_is)
    stand_in = submitted.as_filter(range(1))
    guest = Guest(stand_in, replaces=replaces) if replaces else Guest(stand_in, name=name)
    [spec] = with_guests([spec], [*as_guests(filters), guest])
    if only:
        [spec] = select_entries([spec], [only] if isinstance(only, str) else only)
    spec = preflight_twin_run(spec)
    entries = spec.settings[described.setting].entries
    own = [
        (spec.name, full_name(described.setting, key))
        for key, entry in entries.items()
        if entry.filter is stand_in
    ]
    store = None if out is None else store_in(Path(out), [spec], fresh=False, resume=False)
    options = Options(described.seed, jobs, store, overrides=described.overrides)
    with Session([spec], options) as session:
        others = [part for part in session.parts if part not in own]
        session.start(others, progress)
        outcomes = {p: [_replay(t, submitted, doubts) for t in session.tasks[p]] for p in own}
        outcomes |= {part: session.outcomes(part) for part in others}
    results = collect_results(session, [spec], outcomes, time.perf_counter() - started)
    results.run["dataset"] = described.digest
    forget_recordings()
    if out is not None:
        results.save(out)
    return results


def problem_of(folder: str | Path, experiment: str | Path | Experiment | None = None) -> Problem:
    """What a filter is told of an exported set: its model, its operator and their noises.

    Each run's own initial mean is in the set's arrays. The arguments are those of `score`.
    """
    described = Description.read(Path(folder))
    spec = described.experiment_in(Path(folder), experiment)
    return Problem(build(spec.settings[described.setting])[0])


def _on_the_recording(described: Description, folder: Path, spec: Experiment) -> Experiment:
    """The experiment with only the set's setting, whose truths are the set's, all of them."""
    test, recording = described.splits["test"], Recording(folder.absolute(), described.digest)
    forget_recordings()
    try:
        runs = recording.read()
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{folder}: its test.npz and test-truth.npz cannot both be read ({error}); restore "
            "them, or export the set again"
        ) from None
    for name, array in runs._asdict().items():
        is_whole = array.shape[:1] == (test.runs,)
        if not (is_whole and hashlib.sha256(as_bytes(array)).hexdigest() == test.digests[name]):
            raise InputError(
                f"{folder}: the array `{name}` is not the one that dataset.json describes; restore "
                "the files of one export, or export the set again"
            )
    setting = spec.settings[described.setting]
    sizes = {"replicates": test.runs, "max_replicates": None, "cycles": test.cycles}
    run = setting.run.model_copy(update=sizes | {"burn_in": described.burn_in})
    settings = {described.setting: setting.model_copy(update={"run": run, "recording": recording})}
    names = {full_name(described.setting, key) for key in [*setting.entries, *setting.diagnostics]}
    claims = {
        key: claim.model_copy(update={"max_replicates": None})
        for key, claim in spec.claims.items()
        if names.issuperset(claim.entries)
    }
    shown = {key: m for key, m in spec.measurements.items() if names.issuperset(m.entries)}
    return spec.model_copy(update={"settings": settings, "claims": claims, "measurements": shown})


def _read(
    given: str | Path | Mapping[str, Any], described: Description, setting: Setting
) -> Estimates:
    if not isinstance(given, str | Path | Mapping):
        raise InputError('give the estimates as a file, or as a dictionary such as {"mean": means}')
    source = "the estimates" if isinstance(given, Mapping) else str(given)
    arrays = given if isinstance(given, Mapping) else read_estimate_file(Path(given))
    shape = setting.recording.read().truth.shape
    found = Estimates.of(source, arrays, shape, described.burn_in)
    if found.digest not in (None, described.digest):
        raise InputError(
            f"{source}: is for another set, as its `digest` is {found.digest!s:.12}… and this "
            f"set's is {described.digest:.12}…; name the folder that it was made from"
        )
    return found


def _doubts(submitted: Estimates, setting: Setting, as_is: bool) -> list[str]:
    """Notes for the entry, which are logged too. A plain mistake is refused unless `as_is`."""
    (system, truth), mean = build(setting), submitted.arrays["mean"]
    has_symmetric_errors = isinstance(system.sensor(1).law, Gaussian | Laplace | StudentT)
    knows_errors = has_symmetric_errors and truth.layout is None
    doubt = doubt_about(
        mean, setting.recording.read(), system, knows_errors, bool(submitted.digest)
    )
    if doubt and doubt.is_mistake and not as_is:
        raise InputError(
            f"{submitted.source}: {doubt.text}. To score it all the same, give --as-is"
        )
    found = [text for text in (doubt and doubt.text, _beats_exact(mean, setting)) if text]
    for text in found:
        _log.warning("warning: %s: %s", submitted.source, text)
    return found


@np.errstate(all="ignore")
def _beats_exact(mean: Any, setting: Setting) -> str:
    """By a paired t-test of the runs' mean square errors, where the exact filter is cheap."""
    system, truth = build(setting)
    sensors = [setting.observations, *setting.observations.schedule]
    law_keys = setting.initial.model_dump(exclude_defaults=True).keys()
    is_misled = bool(
        setting.forecast_model or setting.estimate or law_keys - _SHARED_INITIAL_KEYS
    ) or any(sensor.assumed_variance is not None for sensor in sensors)
    is_cheap = system.model.size == 1 or not exact_filter(setting, system)[1]
    rows = range(min(len(mean), _MOST_EXACT_RUNS))
    if is_misled or not is_cheap or len(rows) < 2:
        return ""
    try:
        exact = exact_means(setting, system, truth, Seeds(0, rows)).swapaxes(0, 1)
    except (Unsuitable, FilterFailure):
        return ""
    states = setting.recording.read().truth[: len(rows)]
    own, least = (
        (system.angles.wrapped(each - states)[:, setting.run.burn_in :] ** 2).mean(axis=(1, 2))
        for each in (mean[: len(rows)], exact)
    )
    gains = least - own
    t = gains.mean() / (gains.std(ddof=1) / np.sqrt(len(rows)))
    if not (stdtr(len(rows) - 1, -t) < _SIGNIFICANCE and own.mean() < 0.999 * least.mean()):
        return ""
    return (
        f"its mean square error is {1 - own.mean() / least.mean():.1%} below the exact filter's, "
        "which is beyond chance, so it has seen later observations or the truth"
    )


def _replay(task: Task, submitted: Estimates, doubts: Sequence[str]) -> Outcome:
    """Score a block in this process, which holds the arrays."""
    bound = {"filter": submitted.as_filter(task.seeds.replicates)}
    entries = {task.name: task.setting.entries[task.name].model_copy(update=bound)}
    outcome = perform(replace(task, setting=task.setting.model_copy(update={"entries": entries})))
    for row in outcome.rows:
        row["note"] = "; ".join(filter(None, [*doubts, row["note"]]))
    return outcome
