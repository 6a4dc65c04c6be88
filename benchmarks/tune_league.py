"""Tune the league's entrants, and write their entries into the `league-…` files.

By default it tunes only the general filters that a file lacks, and keeps the other lines as they
are. Finished trials are kept in results/league-tuning.
"""

import argparse
import time
import tomllib
from collections.abc import Collection, Sequence
from pathlib import Path

from filterbench.execution.session import Options, Session
from filterbench.execution.store import Store
from filterbench.league.entrants import general_filters, league_search
from filterbench.spec.reading.files import read_experiment
from filterbench.tuning.ladders import EntryKey, LadderRunner, LadderSearch
from filterbench.tuning.result import toml_value

FOLDER = Path(__file__).parents[1] / "suite" / "experiments"
MARK = "# `tox -e league-tuning` writes the rest.\n"


def as_line(name: str, search: LadderSearch) -> str:
    entry = search.best_entry
    table = {"filter": name} | entry.parameters
    if assumes := entry.assumes.model_dump(exclude_defaults=True):
        table["assumes"] = assumes
    line = f"{name} = {toml_value(table)}"
    if search.keys_on_an_edge and not search.best.error:
        line += f" # at an end of its ladder: {', '.join(search.keys_on_an_edge)}"
    return line


def stored_lines(generated: str) -> dict[str, dict[str, str]]:
    """The lines of the entries, by setting and name."""
    lines = iter(line for line in generated.splitlines() if line and not line.startswith("["))
    settings = tomllib.loads(generated).get("settings", {})
    return {key: {name: next(lines) for name in each["entries"]} for key, each in settings.items()}


def tune_file(path: Path, again: Collection[str], options: Options) -> int:
    """Bring one file up to date, and return the number of trials that this took."""
    head, _, generated = path.read_text("utf-8").partition(MARK)
    experiment, stored, names = read_experiment(path), stored_lines(generated), general_filters()
    searches: dict[EntryKey, LadderSearch] = {}
    distinct: dict[str, EntryKey] = {}
    # A filter whose size does not depend on the budget is tuned once, at the largest.
    for key, setting in reversed(experiment.settings.items()):
        for name in names:
            if name in again or name not in stored.get(key, {}):
                place, search = (experiment.name, key, name), league_search(name, setting)
                searches[place] = searches.get(distinct.setdefault(repr(search), place), search)
    with Session([], options) as session:
        LadderRunner(session, [experiment]).search({p: searches[p] for p in distinct.values()})
    for (_, key, name), search in searches.items():
        stored.setdefault(key, {})[name] = as_line(name, search)
    text = head + MARK
    for key in experiment.settings:
        text += "\n".join(["", f"[settings.{key}.entries]", *(stored[key][n] for n in names), ""])
    path.write_text(text, "utf-8")
    return sum(len(searches[place].trials) for place in distinct.values())


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the number of trials."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help="Experiments, such as league-mild; by default all."
    )
    parser.add_argument("--all", action="store_true", help="Tune the stored entries again too.")
    parser.add_argument("--filter", action="append", default=[], help="Tune this filter again.")
    parser.add_argument("--jobs", type=int, help="Worker processes; by default every core.")
    given = parser.parse_args(arguments)
    options = Options(jobs=given.jobs, store=Store(Path("results/league-tuning")))
    paths = [FOLDER / f"{name}.toml" for name in given.names] or sorted(
        FOLDER.glob("league-*.toml")
    )
    total = 0
    for path in paths:
        started = time.perf_counter()
        trials = tune_file(path, general_filters() if given.all else given.filter, options)
        print(f"{path.stem}: {trials} trials in {time.perf_counter() - started:.0f} s", flush=True)
        total += trials
    return total


if __name__ == "__main__":
    main()
