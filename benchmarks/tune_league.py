"""Tune the league's entrants, and write their entries into the `league-…` files.

By default it tunes only the general filters that a file lacks, and keeps the other lines as they
are. Finished trials are kept in results/league-tuning.
"""

import argparse
import tomllib
from collections.abc import Sequence
from pathlib import Path

from filterbench.execution.session import Options, Session
from filterbench.execution.store import Store
from filterbench.league.entrants import general_filters, league_search
from filterbench.spec.reading.files import read_experiment
from filterbench.tuning.ladders import LadderRunner, LadderSearch
from filterbench.tuning.result import toml_value

FOLDER = Path(__file__).parents[1] / "suite" / "experiments"
MARK = "# `tox -e league-tuning` writes the rest, with the best on the tuning truths first.\n"


def as_line(name: str, search: LadderSearch) -> str:
    line = f"{name} = {toml_value({'filter': name} | search.best_entry.parameters)}"
    if search.keys_on_an_edge and not search.best.error:
        line += f" # at an end of its ladder: {', '.join(search.keys_on_an_edge)}"
    return line


def stored_lines(generated: str) -> dict[str, dict[str, str]]:
    """The lines of the entries, by setting and name, in the order of the file."""
    lines = iter(line for line in generated.splitlines() if line and not line.startswith("["))
    settings = tomllib.loads(generated).get("settings", {})
    return {key: {name: next(lines) for name in each["entries"]} for key, each in settings.items()}


def tune_file(path: Path, again: bool, options: Options) -> int:
    """Bring one file up to date, and return how many entries were tuned."""
    head, _, generated = path.read_text("utf-8").partition(MARK)
    experiment, names = read_experiment(path), general_filters()
    stored = {} if again else stored_lines(generated)
    lines = {key: stored.get(key, {}) for key in experiment.settings}
    missing = [(key, name) for key in lines for name in names if name not in lines[key]]
    if not missing:
        return 0

    # A stored entry runs once, untuned, to show where the new ones belong in the order.
    searches = {
        (experiment.name, key, name): LadderSearch(setting.entries[name])
        if name in lines[key]
        else league_search(name, setting)
        for key, setting in experiment.settings.items()
        for name in [*lines[key], *names]
    }
    with Session([experiment], options) as session:
        LadderRunner(session, [experiment]).search(searches)

    order = {key: list(each) for key, each in lines.items()}
    for key, name in missing:
        search = searches[experiment.name, key, name]
        losses = [searches[experiment.name, key, other].best.sort_key for other in order[key]]
        order[key].insert(sum(loss <= search.best.sort_key for loss in losses), name)
        lines[key][name] = as_line(name, search)
    text = head + MARK
    for key, ordered in order.items():
        text += "\n".join(["", f"[settings.{key}.entries]", *(lines[key][n] for n in ordered), ""])
    path.write_text(text, "utf-8")
    return len(missing)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help="Experiments, such as league-mild; by default all."
    )
    parser.add_argument("--all", action="store_true", help="Tune the stored entries again too.")
    parser.add_argument("--jobs", type=int, help="Worker processes; by default every core.")
    given = parser.parse_args(arguments)
    options = Options(jobs=given.jobs, store=Store(Path("results/league-tuning")))
    paths = [FOLDER / f"{name}.toml" for name in given.names] or sorted(FOLDER.glob("league-*"))
    for path in paths:
        print(f"{path.stem}: {tune_file(path, given.all, options)} entries tuned")


if __name__ == "__main__":
    main()
