"""A verdict in words: target, measurement, interval, and how to see it again."""

import json
import math
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from filterbench.scoring.sample_size import to_try
from filterbench.spec.reading.files import SHIPPED
from filterbench.spec.schema.experiment import Experiment
from filterbench.spec.schema.sections import MAX_REPLICATES
from filterbench.wording import count_of

_COUNTS = ("run.replicates", "run.max_replicates")


def explain(claim: Mapping[Any, Any], command: str) -> str:
    """Describe a row of claims.csv in several lines, ending with its `next_command`."""
    bounded = math.isfinite(claim["low"]) or math.isfinite(claim["high"])
    interval = (
        f"95% interval {claim['low']:.6g} to {claim['high']:.6g}" if bounded else "no interval"
    )
    if not math.isnan(claim["replicates"]):
        interval += f", from {count_of(int(claim['replicates']), 'replicate')}"
    lines = [
        f"{claim['experiment']}: {claim['claim']}: {claim['verdict']}, "
        f"expected {claim['expected']}",
        f"  claim:    {claim['says']}",
        f"  quantity: {claim['quantity']}",
        f"  target:   {claim['target']} ({claim['origin']})",
        f"  measured: {claim['measured']:.6g} ({interval})",
        *([f"  note:     {claim['note']}"] if claim["note"] else []),
        f"  rerun:    {command}",
    ]
    return "\n".join(lines)


def advise(claim: Mapping[Any, Any], command: str) -> str:
    """For a claim that is inconclusive, as its file allows: its note and its `next_command`."""
    note = f"; {claim['note']}" if claim["note"] else ""
    return f"{claim['experiment']}: {claim['claim']}: inconclusive{note}\n  {command}"


def next_command(
    claim: Mapping[Any, Any],
    experiment: Experiment,
    seed: int,
    overrides: Mapping[str, Any],
    folder: Path = Path("results"),
) -> str:
    """The `rerun_command` of a row of claims.csv, with enough replicates if it is inconclusive."""
    if claim["verdict"] == "inconclusive" and not math.isnan(claim["measured"]):
        overrides = _with_more_replicates(claim, experiment, overrides)
    entries = experiment.claims[claim["claim"]].entries
    return rerun_command(experiment, entries, seed, overrides, folder)


def _with_more_replicates(
    claim: Mapping[Any, Any], experiment: Experiment, overrides: Mapping[str, Any]
) -> dict[str, Any]:
    """The overrides for the replicates that a claim needs. Its diagnostics grow in proportion."""
    count = int(claim["replicates"])
    wanted = to_try(count, claim["replicates_needed"])
    found = {key: value for key, value in overrides.items() if not key.endswith(_COUNTS)}
    for setting, own in map(experiment.locate, experiment.claims[claim["claim"]].entries):
        if diagnostic := experiment.settings[setting].diagnostics.get(own):
            key = (f"settings.{setting}." if setting else "") + f"diagnostics.{own}.replicates"
            found[key] = min(math.ceil(diagnostic.replicates * wanted / count), MAX_REPLICATES)
        else:
            found["run.replicates"] = wanted
    return found


def rerun_command(
    experiment: Experiment,
    entries: list[str],
    seed: int,
    overrides: Mapping[str, Any],
    folder: Path = Path("results"),
) -> str:
    """Return a command, or a Python call, that runs some entries again.

    Args:
        experiment: The experiment as it was run, with any added filters.
        entries: The full names of the entries.
        seed: The run's seed.
        overrides: The run's values for dotted keys.
        folder: The run's results. The command writes to a subfolder, and so leaves them alone.
    """
    if experiment.document:
        given = f"only={list(dict.fromkeys(entries))}, seed={seed}, overrides={dict(overrides)}"
        return f"filterbench.run(experiment, {given})"
    shipped = experiment.path == str(SHIPPED / f"{experiment.name}.toml")
    words = ["filterbench", "run", experiment.name if shipped else experiment.path]
    for name in dict.fromkeys(entries):
        words += ["--only", name]
        setting, own = experiment.locate(name)
        entry = experiment.settings[setting].entries.get(own)
        if entry and entry.added:
            words += ["--filter", entry.reference]
            for key, value in entry.parameters.items():
                words += ["--param", f"{key}={_literal(value)}"]
            words += ["--replace", name] if entry.stands_in else ["--name", own]
            renamed = entry.inheritance.renamed if entry.inheritance else {}
            for ours, theirs in renamed.items():
                words += ["--map", f"{ours}={theirs}"]
    for key, value in overrides.items():
        if key == "run.replicates":
            words += ["--replicates", str(value)]
        else:
            words += ["--set", f"{key}={_literal(value)}"]
    return shlex.join([*words, "--seed", str(seed), "--out", str(folder / "rerun")])


def _literal(value: Any) -> str:
    return json.dumps(value, default=repr)
