"""Tune every entrant of the league again, and rewrite the entries of the `league-…` files.

Arguments, if any, name the experiments. Finished trials are kept in results/league-tuning.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filterbench.execution.session import Options, Session
from filterbench.execution.store import Store
from filterbench.league.search import HALFWIDTH, INFLATION, Arena, Ladder, Search, ladder
from filterbench.spec.building.system import system_of
from filterbench.spec.reading.files import read_experiment
from filterbench.spec.schema.experiment import Entry, Setting

FOLDER = Path(__file__).parents[1] / "suite" / "experiments"
MARK = "# `tox -e league-tuning` writes the rest, with the best on the tuning truths first.\n"

SCALE = ladder("scale", 0.001, 0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.1, 0.2, 0.35, 0.5, 1.0, 2.0)
ALPHA = ladder("alpha", 0.1, 0.3, 0.6, 1.0, 1.5, 2.0)
AMPLITUDE = ladder("amplitude", 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.5, 4.0, 7.0, 15.0, 50.0)
BANDWIDTH = ladder("bandwidth", 0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.3, 1.6, 2.0)
THRESHOLD = ladder("threshold", 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)


def entrants(setting: Setting) -> Iterator[tuple[str, dict[str, Any], list[Ladder]]]:
    """Each general-purpose filter, at the size that the budget allows, and what is searched."""
    system, budget = system_of(setting), setting.run.budget
    assert budget
    size, local = system.model.size, [HALFWIDTH] * (system.model.geometry() is not None)
    members = {"members": budget}
    rotated = members | {"rotate": True}  # without it, a deterministic ensemble grows outliers
    yield from ((name, {}, []) for name in ("climatology", "oi", "kf"))
    yield "3dvar", {}, [SCALE]
    yield "ekf", {}, [INFLATION]
    yield "ukf", {}, [INFLATION, ALPHA]
    yield "ekf-aus", {"directions": min(size, budget - 1)}, [INFLATION]
    yield from ((name, members, [INFLATION]) for name in ("enkf", "seik"))
    yield from ((name, rotated, [INFLATION]) for name in ("denkf", "etkf", "enkf-n"))
    yield from ((name, rotated | {"scheme": "stable"}, [INFLATION]) for name in ("bgr09", "br10"))
    yield "eakf", rotated, [INFLATION, *local]
    # Patches keep a large ensemble's local analyses affordable.
    patch = {"patch": 4 if budget > 20 and size > 20 else 1} if local else {}
    yield "letkf", rotated | patch, [INFLATION, *local]
    splits = [{"iterations": k, "members": budget // (k + 1)} for k in (1, 2, 3, 5)]
    yield "ienkf", {"rotate": True}, [INFLATION, splits]
    ranks = ladder("rank", *(budget * sixths // 6 for sixths in range(1, 6)))
    yield "second-order", members, [INFLATION, *[ranks] * (budget <= 2 * size)]
    for name in ("pf", "sir"):
        yield name, members | {"unbiased": True}, [BANDWIDTH, THRESHOLD]
    yield "pef", {"vectors": min(size, budget - 1)}, [AMPLITUDE]
    yield "apef", {"vectors": min(size, budget - 3)}, [AMPLITUDE]
    for name in ("naf", "foaf"):
        yield name, {"vectors": min(size, budget), "averaged": 50}, [AMPLITUDE]


def as_line(name: str, search: Search) -> str:
    trial = search.trials[search.best]
    chosen = search.entry_at(search.best)
    values = {"filter": name} | chosen.parameters
    table = ", ".join(f"{key} = {json.dumps(value)}" for key, value in values.items())
    ends = ", ".join(search.at_an_end) if not trial.trouble else ""
    return f"{name} = {{ {table} }}" + f" # at an end of its ladder: {ends}" * bool(ends)


def main() -> None:
    paths = [FOLDER / f"{name}.toml" for name in sys.argv[1:]] or sorted(FOLDER.glob("league-*"))
    for path in paths:
        experiment = read_experiment(path)
        searches = {
            (experiment.name, key, name): Search(Entry(filter=name, parameters=fixed), ladders)
            for key, setting in experiment.settings.items()
            for name, fixed, ladders in entrants(setting)
        }
        with Session([experiment], Options(store=Store(Path("results/league-tuning")))) as session:
            Arena(session, [experiment]).search(searches)
        ordered = sorted(searches.items(), key=lambda item: item[1].trials[item[1].best].merit)
        text = path.read_text("utf-8").partition(MARK)[0] + MARK
        for key in experiment.settings:
            lines = [as_line(place[2], search) for place, search in ordered if place[1] == key]
            text += "\n".join(["", f"[settings.{key}.entries]", *lines, ""])
        path.write_text(text, "utf-8")
        print(experiment.name, sum(len(each.trials) for each in searches.values()), "trials")


if __name__ == "__main__":
    main()
