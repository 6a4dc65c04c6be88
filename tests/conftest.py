import gc
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import filterbench
from filterbench import cli
from filterbench.filters import BUILT_IN
from filterbench.models.numerics.streams import Streams
from filterbench.models.problem import Problem
from filterbench.reports.figures import rendering
from filterbench.reports.results import Results
from filterbench.results.csv_files import REQUIRED
from filterbench.spec.building.system import system_of
from filterbench.spec.schema.experiment import Setting

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # as the command does: imports and the compiler make many objects

RANDOM_WALK = """
[model]
kind = "linear"
transition = [[0.9, 0.1], [0.0, 0.8]]
noise = 0.5

[observations]
indices = [0]
variance = 1.0

[initial]
variance = 1.0

[run]
cycles = 60
burn_in = 10
replicates = 8

[entries.kf]
filter = "kf"
"""


@pytest.fixture(scope="session")
def build_filter():
    """A built-in filter on a block of replicates, from the tables of an experiment file."""

    def build(name, setup, replicates=2, **parameters):
        system = system_of(Setting.model_validate(setup))
        law = system.initial.centred_on(np.tile(system.initial.mean, (replicates, 1)))
        problem = Problem(system, law)
        problem.begin_cycle()
        return BUILT_IN[name](problem, Streams.from_seeds(range(replicates)), **parameters)

    return build


@pytest.fixture
def small_experiment(tmp_path):
    """Write a small linear experiment, with more tables appended, and return its path."""

    def write(more="", name="small"):
        path = tmp_path / f"{name}.toml"
        path.write_text(RANDOM_WALK + textwrap.dedent(more), encoding="utf-8")
        return path

    return write


@pytest.fixture
def tables():
    """Those of the small experiment, without its entries, for `filterbench.experiment`."""
    return {key: table for key, table in tomllib.loads(RANDOM_WALK).items() if key != "entries"}


@pytest.fixture
def filtered():
    """Run entries through given observations, one row to a cycle, with `assimilate`."""

    def run(values, entries, **tables):
        entries = entries if isinstance(entries, dict) else {name: name for name in entries}
        experiment = filterbench.experiment(**tables, entries=entries)
        found = filterbench.assimilate(experiment, values, overrides={"run.replicates": 1})
        estimates = dict(list(found.estimates.groupby("entry"))) if len(found.estimates) else {}
        return estimates, found.scores.set_index("entry")

    return run


@pytest.fixture(scope="session")
def plain_kalman():
    """Means, deviations and the log-likelihood. `parts(k)` gives F, offset, Q, H and R."""

    def run(observations, mean, covariance, parts):
        x, P, found, total = np.array(mean, float), np.array(covariance, float), [], 0.0
        for k, y in enumerate(np.reshape(observations, (len(observations), -1)), 1):
            F, offset, Q, H, R = parts(k)
            F, Q, H, R = map(np.atleast_2d, (F, Q, H, R))
            x, P, seen = F @ x + offset, F @ P @ F.T + Q, ~np.isnan(y)
            d, H, R = (y - H @ x)[seen], H[seen], R[seen][:, seen]
            S = H @ P @ H.T + R
            gain = P @ H.T @ np.linalg.inv(S)
            total -= (np.linalg.slogdet(2 * np.pi * S)[1] + d @ np.linalg.solve(S, d)) / 2
            x, P = x + gain @ d, P - gain @ H @ P
            found.append([*x, *np.sqrt(P.diagonal())])
        return np.array(found), total

    return run


@pytest.fixture
def command_line(tmp_path):
    """Run `filterbench` as a process of its own, in the test's folder."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "filterbench", *map(str, arguments)]
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=300, **options
        )

    return run


@pytest.fixture
def command_here(tmp_path, monkeypatch, capsys):
    """As `command_line`, without the start of a process. Warnings go to `caplog`, not to stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gc, "freeze", lambda: None)  # this process goes on

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["filterbench", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            cli.main()
        return subprocess.CompletedProcess(sys.argv, ending.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def blank_figures(monkeypatch):
    """Charts are worked out and their files are written, but nothing is drawn, which is slow."""

    def draw(chart, formats):
        return {suffix: f"{chart.title}, as {suffix}".encode() for suffix in formats}

    monkeypatch.setattr(rendering, "_draw", draw)


AWKWARD = ["NA", "001", "a|b", "<b>x</b>", "=1+1", "50%_é", "../x", "$x$", "'=1", "*a* [b](c)"]
AWKWARD += ["1. x", "_a_", "\\frac{", 'a,"b"', "&amp;", "A", "a", "nul", "-1", "@x"]


@pytest.fixture(scope="session")
def fixture_folder():
    return Path(__file__).parent / "fixtures" / "results-v1"


@pytest.fixture
def gallery(fixture_folder):
    return Results.load(fixture_folder)


def _results(experiments, claims=(), seed=0, figures=None):
    rows, specs = [], {}
    for experiment, entries in experiments.items():
        described = {}
        for name, given in entries.items():
            entry = given if isinstance(given, dict) else {"rmse": given}
            described[name] = {"filter": name} | {
                key: entry[key] for key in ("filter", "parameters", "added") if key in entry
            }
            rows += [
                {"experiment": experiment, "setting": "", "entry": name, "replicate": replicate}
                | {"filter": described[name]["filter"], "rmse": float(rmse)}
                | {"diverged": bool(np.isinf(rmse)), "reused": entry.get("reused", False)}
                | {"status": entry.get("status", "diverged" if np.isinf(rmse) else "ok")}
                | {"note": entry.get("note", ""), "seconds": 1.0, "evaluations": 1.0}
                | {"seconds_per_cycle": entry.get("time", 1e-5)}
                for replicate, rmse in enumerate(entry.get("rmse", [np.nan] * 8))
            ]
        setting = {"model": {"kind": "linear"}, "observations": {}, "run": {"cycles": 10}}
        specs[experiment] = {"settings": {"": setting | {"entries": described}}}
        specs[experiment]["figures"] = figures or {}
    usual = dict.fromkeys(REQUIRED["claims"], "") | {"measured": 0.5, "low": 0.4, "high": 0.6}
    usual |= {"verdict": "reproduced", "expected": "reproduced", "target": "≤ 1"}
    usual |= {"role": "paper", "statement": ""}
    return Results(
        scores=pd.DataFrame(rows),
        claims=pd.DataFrame([usual | claim for claim in claims], columns=list(usual)),
        diagnostics=pd.DataFrame(columns=REQUIRED["diagnostics"]),
        series=pd.DataFrame(columns=REQUIRED["series"]),
        run={"format_version": 1, "seed": seed, "experiments": specs},
    )


@pytest.fixture(scope="session")
def results_of():
    """Results from {experiment: {entry: its RMSEs, or a table of those and more}}."""
    return _results


@pytest.fixture(scope="session")
def awkward_names():
    return AWKWARD


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """Results in which every text is awkward, and the folder that they were saved to."""
    entries = {name: 1 + place + np.arange(6) / 10 for place, name in enumerate(AWKWARD)}
    experiments = {"../x": entries} | {name: {} for name in AWKWARD if name != "../x"}
    claims = [
        {"experiment": "../x"} | dict.fromkeys(("claim", "says", "source", "reason"), name)
        for name in AWKWARD
    ]
    results = _results(experiments, claims, figures={"../../y": {"kind": "cost", "title": "$x$"}})
    results.run["experiments"]["../x"]["assumed"] = AWKWARD
    folder = tmp_path_factory.mktemp("awkward") / "out"
    results.save(folder)
    return results, folder
