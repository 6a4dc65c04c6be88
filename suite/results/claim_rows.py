"""An experiment's claims as rows of claims.csv, from the runs of their entries."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from filterbench.metrics.catalogue import Catalogue
from filterbench.scoring.sequential import Look, with_levels
from filterbench.scoring.verdicts import is_decided, judge
from filterbench.spec.schema.experiment import Experiment
from filterbench.spec.schema.looks import looks_at
from filterbench.wording import assignments

Runs = Mapping[str, pd.DataFrame]
"""By full name, the rows of an entry or a diagnostic in order of replicate."""


def looks_of(experiment: Experiment, name: str) -> list[Look]:
    """The looks at the claim of this `name`."""
    return with_levels(looks_at(experiment, experiment.claims[name]))


def decides(experiment: Experiment, name: str, runs: Runs, look: Look) -> bool:
    """Whether this look settles the claim, so that it needs no more replicates."""
    return is_decided(experiment.claims[name], runs, _catalogues(experiment, name), look)


def claim_row(experiment: Experiment, name: str, runs: Runs) -> dict[str, Any] | None:
    """Judge a claim at the first look that decides it, or else at the last.

    Returns None if the `runs` end before that look, as when pytest has not selected the claim.
    """
    claim, looks = experiment.claims[name], looks_of(experiment, name)
    if not runs.keys() >= set(claim.entries):
        return None
    counts = [len(runs[entry]) for entry in claim.entries if "filter" in runs[entry]]
    for look in looks:
        if look.replicates and min(counts) < look.replicates:
            return None
        if look is looks[-1] or decides(experiment, name, runs, look):
            break
    row = judge(claim, runs, _catalogues(experiment, name), look)
    notes = [row["note"], *_stand_in_notes(experiment, name)]
    names = {"experiment": experiment.name, "claim": name}
    return names | row | {"note": "; ".join(filter(None, notes))}


def _catalogues(experiment: Experiment, name: str) -> dict[str, Catalogue]:
    entries = experiment.claims[name].entries
    settings = {full: experiment.settings[experiment.locate(full)[0]] for full in entries}
    return {full: Catalogue.for_reading(dict(each.metrics)) for full, each in settings.items()}


def _stand_in_notes(experiment: Experiment, name: str) -> list[str]:
    notes = []
    for full in dict.fromkeys(experiment.claims[name].entries):
        setting, own = experiment.locate(full)
        entry = experiment.settings[setting].entries.get(own)
        if entry and entry.inheritance and entry.inheritance.dropped:
            lacking = assignments(entry.inheritance.dropped)
            notes.append(f"the stand-in for {full} ran without {lacking}, which the claim assumes")
    return notes
