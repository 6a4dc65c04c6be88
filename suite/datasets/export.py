"""`export`: an experiment's simulated runs as files."""

import math
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from filterbench.datasets import description
from filterbench.datasets.description import Description, Split
from filterbench.datasets.writers import GrowingArray, append_csv, pack, write_mat
from filterbench.errors import InputError, suggest
from filterbench.execution.preflight import preflight
from filterbench.execution.session import Progress
from filterbench.execution.tasks import thread_pools
from filterbench.files.faults import cause_of, remedy_for
from filterbench.models.parameters import BadKey
from filterbench.running import all_overrides, assemble
from filterbench.spec.building.system import build
from filterbench.spec.schema.experiment import Experiment, Setting, plain
from filterbench.spec.user_code.exceptions import describe_exception
from filterbench.spec.user_code.programs.adapter import stopping_programs
from filterbench.twin.loop import record_of
from filterbench.twin.recording import Runs, Truths
from filterbench.twin.seeds import Seeds

FORMATS = ("npz", "mat", "csv")
MOST_NUMBERS = 250_000_000  # in the test set, which `score` holds whole, and in any one run
_BLOCK_NUMBERS = 2_000_000
# The test runs are those that `run` scores. No other purpose shares a random stream with them.
_PURPOSES = {"test": "scoring", "train": "training", "validation": "validation"}


@stopping_programs()
def export(
    experiment: str | Path | Experiment,
    out: str | Path,
    *,
    setting: str | None = None,
    train: int = 0,
    validation: int = 0,
    train_cycles: int | None = None,
    format: str = "npz",
    seed: int = 0,
    replicates: int | str | None = None,
    cycles: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> str:
    """Write an experiment's test observations to a folder, for a filter that runs elsewhere.

    For example, `export("standard-lorenz63", "data", train=1000)`. `score` takes the estimates
    back. The arguments that are not listed here are those of `run`.

    Args:
        experiment: One experiment.
        out: A folder that is new or empty.
        setting: Which of its settings, if it has several.
        train: The number of training runs, which come with their truths.
        validation: The same for validation.
        train_cycles: The length of those runs, if it is not that of the test runs.
        format: "mat" or "csv" writes such files too, beside the .npz files that define the set.

    Returns:
        The content hash of the test set.

    Raises:
        InputError: For bad input, or if the files cannot be written. None is then left behind.
    """
    _require_counts(seed=(seed, 0), train=(train, 0), validation=(validation, 0))
    if train_cycles is not None:
        _require_counts(train_cycles=(train_cycles, 1))
        if not (train or validation):
            raise InputError("train_cycles has no effect; ask for training or validation runs")
    if format not in FORMATS:
        raise InputError(f"the format is {format!r}; give one of {', '.join(FORMATS)}")
    folder, changes = Path(out), all_overrides(overrides, replicates, cycles)
    spec, key = _chosen(experiment, setting, changes)
    chosen = spec.settings[key]
    sizes = {"test": (chosen.run.most_replicates, chosen.run.cycles)}
    for split, runs in (("train", train), ("validation", validation)):
        if runs:
            sizes[split] = runs, train_cycles or chosen.run.cycles
    try:
        _require_room(folder, chosen, sizes, format)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as name:
            partial = Path(name)
            splits = _write_splits(partial, spec.path, chosen, sizes, seed, format, progress)
            has_file = not isinstance(experiment, Experiment)
            if has_file:
                shutil.copyfile(spec.path, partial / description.EXPERIMENT_FILE)
            described = Description(
                digest=description.digest_of(splits["test"].digests),
                experiment=spec.name,
                setting=key,
                code_folder=description.relative_folder(Path(spec.path).parent, folder)
                if has_file
                else None,
                overrides=plain(changes),
                seed=seed,
                burn_in=chosen.run.burn_in,
                splits=splits,
                system=description.system_tables(chosen),
                first_cycle=description.first_cycle(build(chosen)[0]),
            )
            (partial / description.FILE).write_text(described.model_dump_json(indent=1), "utf-8")
            for file in sorted(partial.iterdir(), key=lambda file: file.name == description.FILE):
                file.rename(folder / file.name)
    except OSError as error:
        cause = f"{cause_of(error)}); {remedy_for(error)}"
        raise InputError(f"{folder}: cannot write the set ({cause}") from None
    return described.digest


def _require_counts(**given: tuple[Any, int]) -> None:
    for name, (count, least) in given.items():
        if not isinstance(count, int | np.integer) or count < least:
            raise InputError(f"{name} is {count!r}; give a whole number from {least}")


def _chosen(
    experiment: str | Path | Experiment, setting: str | None, changes: Mapping[str, Any]
) -> tuple[Experiment, str]:
    """The experiment after the preflight, and the name of the setting to export."""
    spec, *others = assemble([experiment], (), (), changes)
    if others:
        names = ", ".join(each.name for each in [spec, *others])
        raise InputError(f"name one experiment; choose from {names}")
    if setting is None and len(spec.settings) > 1:
        names = ", ".join(spec.settings)
        raise InputError(f"{spec.path}: has several settings; give --setting, one of {names}")
    key = next(iter(spec.settings)) if setting is None else setting
    if key not in spec.settings:
        hint = suggest(key, filter(None, spec.settings))
        raise InputError(f"{spec.path}: has no setting {key!r}; {hint}")
    return preflight(spec), key


def _numbers_per_cycle(setting: Setting) -> int:
    system, _ = build(setting)
    return system.model.size + system.network.most_quantities


def _require_room(
    folder: Path, setting: Setting, sizes: Mapping[str, tuple[int, int]], format: str
) -> None:
    width = _numbers_per_cycle(setting)
    if max(math.prod(sizes["test"]), *(n for _, n in sizes.values())) * width > MOST_NUMBERS:
        raise InputError(
            f"the test set, or a single run, would hold over {MOST_NUMBERS:,} numbers, which is "
            "the limit; lower the replicates or the cycles"
        )
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise InputError(f"{folder}: holds something already; name a new or empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    # Bytes for each number, with those of the copy that packing an archive makes.
    needed = {"npz": 16, "mat": 24, "csv": 38}[format] * width * sum(map(math.prod, sizes.values()))
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{folder}: the set needs about {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is "
            "free; ask for fewer or shorter runs"
        )


def _write_splits(
    folder: Path,
    source: str,
    setting: Setting,
    sizes: Mapping[str, tuple[int, int]],
    seed: int,
    format: str,
    progress: Progress | None,
) -> dict[str, Split]:
    splits, done = {}, 0
    for split, (runs, cycles) in sizes.items():
        # The test truths lie apart, so that the other file can be handed out alone.
        files: dict[str, tuple[str, ...]] = {split: Runs._fields}
        if split == "test":
            files = {"test": ("observations", "initial_mean"), "test-truth": ("truth",)}
        arrays = {name: GrowingArray(folder / f"{name}.npy", runs) for name in Runs._fields}
        seeds = Seeds(seed, range(runs), _PURPOSES[split])
        for rows, block in _simulate(source, setting, seeds, cycles):
            for name, values in block._asdict().items():
                arrays[name].append(values)
                if format == "csv":
                    append_csv(folder / f"{split}-{name}.csv", name, rows.start, values)
            part = "" if len(rows) == runs else f"-{rows.start:0{len(str(runs))}}"
            for stem, names in files.items() if format == "mat" else ():
                write_mat(folder / f"{stem}{part}.mat", {n: getattr(block, n) for n in names})
            done += len(rows)
            if progress:
                progress(done, sum(count for count, _ in sizes.values()))
        digests = {name: array.hash.hexdigest() for name, array in arrays.items()}
        for stem, names in files.items():
            pack(
                folder / f"{stem}.npz",
                map(arrays.__getitem__, names),
                description.digest_of(digests),
            )
        splits[split] = Split(runs=runs, cycles=cycles, digests=digests)
    return splits


def _simulate(
    source: str, setting: Setting, seeds: Seeds, cycles: int
) -> Iterator[tuple[range, Runs]]:
    """The runs of `seeds`, a block at a time. `source` is the experiment's file."""
    system, truth = build(setting)
    setting = setting.model_copy(update={"run": setting.run.model_copy(update={"cycles": cycles})})
    step = max(_BLOCK_NUMBERS // (cycles * _numbers_per_cycle(setting)), 1)
    for first in range(0, len(seeds.replicates), step):
        rows = seeds.replicates[first : first + step]
        try:
            with np.errstate(all="ignore"), thread_pools().limit(limits=1):
                truths = Truths(setting, system, truth, Seeds(seeds.seed, rows, seeds.purpose))
                every = list(truths.cycles())
        except Exception as error:  # from a user's model, or inputs that end too soon
            cause = str(error) if isinstance(error, BadKey) else describe_exception(error)
            raise InputError(f"{source}: simulating the truth failed: {cause}") from None
        states = np.stack([cycle.truth for cycle in every if cycle.truth is not None], axis=1)
        state_size = states.shape[-1] - len(setting.estimate)
        is_finite = all(np.isfinite(cycle.observation).all() for cycle in every)
        if not (is_finite and np.isfinite(states[..., :state_size]).all()):
            raise InputError(
                f"{source}: the truth itself blew up; lower model.dt or check the model"
            )
        observations = record_of(every, system.network.most_quantities)
        yield rows, Runs(observations, truths.initial.mean, states)
