from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from filterbench.reports.csv_files import REQUIRED
from filterbench.reports.results import Results

AWKWARD = ["NA", "001", "a|b", "<b>x</b>", "=1+1", "50%_é", "../x", "$x$", "'=1", "*a* [b](c)"]
AWKWARD += ["1. x", "_a_", "\\frac{", 'a,"b"', "&amp;", "A", "a", "nul", "-1", "@x"]


@pytest.fixture(scope="session")
def fixture_folder():
    return Path(__file__).parents[1] / "fixtures" / "results-v1"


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
    return Results(
        scores=pd.DataFrame(rows),
        claims=pd.DataFrame([usual | claim for claim in claims], columns=REQUIRED["claims"]),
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
