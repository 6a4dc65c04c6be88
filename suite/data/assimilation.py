"""Filters on real observations. With no truth, they are judged by their own forecasts."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from filterbench.data.observations import read_observations
from filterbench.data.record import SCORES, Record
from filterbench.errors import InputError
from filterbench.execution.preflight import checked
from filterbench.models.numerics.arrays import Array
from filterbench.models.unsuitable import Unsuitable
from filterbench.results.csv_files import as_csv
from filterbench.results.folder import publish_tables, require_room, writing
from filterbench.running import assemble
from filterbench.spec.building import build, system_of
from filterbench.spec.code import load_filter
from filterbench.spec.experiment import Experiment, Setting
from filterbench.spec.vetting import Witness
from filterbench.twin.blocks import Block, FilterFailure
from filterbench.twin.entries import angle_notes, seeded_globals
from filterbench.twin.loop import Cycle, run_cycles
from filterbench.twin.seeds import Seeds

MAX_ESTIMATES = 20_000_000  # cycles × variables × entries
MAX_QUANTITIES = 5000


@dataclass(frozen=True, eq=False)
class Assimilation:
    """What `assimilate` found."""

    estimates: pd.DataFrame
    """A row per entry and time: the analysis `mean_i` and `std_i` of each variable."""
    scores: pd.DataFrame
    """A row per entry, the highest log-likelihood first."""
    inputs: tuple[Path, ...] = ()
    """The files that were read, which `save` will not replace."""

    @property
    def ok(self) -> bool:
        """Whether no entry failed or diverged."""
        return not self.scores["status"].isin(["failed", "diverged"]).any()

    def _repr_html_(self) -> str:
        return self.scores.to_html(index=False)

    def save(self, folder: Path | str) -> None:
        """Write estimates.csv and scores.csv."""
        folder = Path(folder)
        require_room(folder, "assimilation", inputs=self.inputs)
        files = {"estimates.csv": as_csv(self.estimates), "scores.csv": as_csv(self.scores)}

        def same_as_before() -> bool:
            try:
                before, now = (
                    pd.read_csv(source, dtype=str).drop(columns="seconds")
                    for source in (folder / "scores.csv", io.BytesIO(files["scores.csv"]))
                )
                estimates = (folder / "estimates.csv").read_bytes()
            except (OSError, ValueError, KeyError):
                return False
            return before.equals(now) and estimates == files["estimates.csv"]

        with writing(folder):
            publish_tables(folder, "assimilation", files, same_as_before)


def assimilate(
    experiment: str | Path | Experiment,
    observations: str | Path,
    *,
    filters: Any = (),
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Assimilation:
    """Run each of the experiment's entries, and any further `filters`, once through a CSV file.

    For example, `assimilate("nile.toml", "nile.csv").estimates`. `filters`, `seed` and `overrides`
    are as for `run`.

    Args:
        experiment: One experiment, given as for `run`.
        observations: The file, with a header, and then a time and the values in each row.
        decimal: The decimal mark, "." or ",", if no cell settles it.
        encoding: The file's code page, such as "cp1252".
    """
    if seed < 0:
        raise InputError(f"the seed is {seed}; give a whole number from 0")
    found = assemble([experiment], filters, (), overrides)
    if len(found) > 1:
        raise InputError(f"name one experiment; choose from {', '.join(e.name for e in found)}")
    spec = checked(found[0].model_copy(update={"claims": {}, "measurements": {}}))
    entries = [
        (full, spec.settings[s], own)
        for full, s, own in spec.parts()
        if own in spec.settings[s].entries
    ]
    systems = [system_of(setting) for _, setting, _ in entries]
    counts = {sensor.noise.size for system in systems for sensor in system.network.sensors}
    if len(counts) != 1 or max(counts) > MAX_QUANTITIES:
        raise InputError(
            f"{spec.path}: needs entries that all observe one number of quantities, at most "
            f"{MAX_QUANTITIES}, in every cycle; use empty cells for what is not observed"
        )
    table = read_observations(Path(observations), counts.pop(), decimal, encoding)
    if (total := len(table) * sum(system.model.size for system in systems)) > MAX_ESTIMATES:
        raise InputError(
            f"{observations}: would give {total:,} estimates, over the limit of {MAX_ESTIMATES:,}; "
            "use fewer rows or entries"
        )
    estimates, scores = [], []
    for name, setting, own in entries:
        if table.iloc[setting.run.burn_in :].isna().to_numpy().all():
            raise InputError(
                f"{observations}: has no value after run.burn_in ({setting.run.burn_in}) of "
                f"{spec.path}; lower that, or add rows"
            )
        record, row = _filtered(setting, own, table.to_numpy(), seed)
        scores.append({"entry": name} | row)
        if row["status"] != "skipped":
            estimates.append(_table(record, setting, name, table.index))
    ranked = pd.DataFrame(scores, columns=["entry", *SCORES, "seconds", "status", "note"])
    ranked = ranked.sort_values(SCORES[:2], ascending=[False, True], ignore_index=True)
    ranked.insert(
        1,
        "rank",
        ranked["log_likelihood"].round(6).rank(method="min", ascending=False).astype("Int64"),
    )
    return Assimilation(
        pd.concat(estimates, ignore_index=True) if estimates else pd.DataFrame(),
        ranked,
        (Path(observations).absolute(),),
    )


def _table(record: Record, setting: Setting, entry: str, times: "pd.Index") -> pd.DataFrame:
    labels = [*range(record.means.shape[1] - len(setting.estimate)), *setting.estimate]
    names = [f"{kind}_{label}" for kind in ("mean", "std") for label in labels]
    values = pd.DataFrame(np.hstack([record.means, record.spreads]), columns=names)
    return pd.concat([pd.DataFrame({"entry": entry, "time": times}), values], axis=1)


def _filtered(
    setting: Setting, name: str, values: Array, seed: int
) -> tuple[Record, dict[str, Any]]:
    (system, truth), entry = build(setting), setting.entries[name]
    record = Record(len(values), system.model.size, setting.run.burn_in)
    seeds = Seeds(seed, range(1)).sequences(f"filter {name}")
    cycles = (Cycle.of(number, row[None].copy()) for number, row in enumerate(values, 1))
    law = system.initial.centred_on(system.initial.mean[None])
    witness = Witness(setting, system, truth)
    try:
        with seeded_globals(seeds[0]), threadpool_limits(1):
            block = Block(load_filter(entry.filter), entry.parameters, system, law, seeds)
            seconds = run_cycles(block, cycles, record)
    except (Unsuitable, FilterFailure) as error:
        return record, {
            "status": "skipped" if isinstance(error, Unsuitable) else "failed",
            "note": str(error),
        }
    if complaint := witness.complaint():
        return record, {"status": "failed", "note": complaint}
    if (lost := ~np.isfinite(record.means).all(axis=1)).any():
        note = f"cycle {lost.argmax() + 1}: the mean turned NaN or infinite"
        return record, {"log_likelihood": -np.inf, "status": "diverged", "note": note}
    notes = [*truth.notes, *angle_notes(entry, block)]
    if invalid := block.extras().get("invalid_particles", [0])[0]:
        notes.append(f"{invalid:.0f} particles turned NaN or infinite, and got no weight")
    return record, record.scores() | {"seconds": seconds, "status": "ok", "note": "; ".join(notes)}
