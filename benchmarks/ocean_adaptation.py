"""Why adaptation does not help the ocean's PEF, and what does. It takes about five minutes.

It runs on the truths of `tune`, which are never scored.
"""

import tomllib

from tabulate import tabulate

import filterbench
from filterbench.execution.preflight import preflight
from filterbench.execution.session import Options
from filterbench.running import execute
from filterbench.scoring.ranking import paired_ratio
from filterbench.spec.reading.files import SHIPPED
from filterbench.wording import with_interval

PEF, APEF = ({"filter": name, "amplitude": 30.0} for name in ("layer-pef", "layer-apef"))
ENTRIES = {
    "PEF": PEF,
    "PEF, samples of 1 m": PEF | {"amplitude": 1.0},
    "APEF": APEF,
    "APEF, depth 8": APEF | {"depth": 8},
    "APEF, constrained": APEF | {"constrained": True},
    "APEF, constrained, depth 8": APEF | {"constrained": True, "depth": 8},
}


def main() -> None:
    shipped = tomllib.loads((SHIPPED / "hoang-ocean.toml").read_text("utf-8"))
    tables = {key: shipped[key] for key in ("model", "observations", "initial", "run", "metrics")}
    tables["run"]["replicates"] = 12
    variants = preflight(filterbench.experiment(**tables, entries=ENTRIES, figures={}))
    scores = execute([variants], Options(purpose="tuning")).scores
    runs, rows = dict(list(scores.groupby("entry"))), []
    for name in ENTRIES:
        gains = runs[name].filter(regex=r"^gain_\d")
        ratios = [
            with_interval(paired_ratio(*(runs[n][metric].to_numpy() for n in (name, "PEF"))))
            for metric in ("forecast_rmse_velocity", "innovation_rms")
        ]
        total = gains.sum(axis=1)
        typical = ", ".join(f"{gain:.0f}" for gain in gains.median())
        rows.append([name, *ratios, f"{total.min():.2f} to {total.max():.2f}", typical])
    print(tabulate(rows, ["filter", "velocity / PEF", "J / PEF", "last Σk", "last k"], "github"))


if __name__ == "__main__":
    main()
