"""Compare the league's ladders with SciPy's optimisers, on a short run of a league's problem.

Both tune on the same 4 truths. The points that they choose are then scored on 16 others.
"""

import filterbench
from filterbench.execution.session import Options, Session
from filterbench.league.entrants import league_search
from filterbench.running import prepare
from filterbench.tuning.ladders import LadderRunner, LadderSearch

SHORT = {"run.cycles": 150, "run.burn_in": 30, "run.replicates": 16}
CASES = [
    ("league-mild", "large", "enkf"),
    ("league-mild", "small", "eakf"),
    ("league-mild", "small", "3dvar"),
]


def compare(problem: str, setting: str, name: str) -> None:
    [experiment] = prepare([problem], only=[f"{setting}/{name}"], overrides=SHORT)
    whole = league_search(name, experiment.settings[setting])
    # Only the ladders of real parameters, which an optimiser can search too.
    real = [each for each in whole.ladders if each[0].keys() & {"inflation", "halfwidth", "scale"}]
    search = LadderSearch(whole.entry, real)
    with Session([experiment], Options(jobs=1)) as session:
        LadderRunner(session, [experiment]).search({(problem, setting, name): search})
    ranges = {key: (each[0][key], each[-1][key]) for each in search.ladders for key in each[0]}
    optimised = filterbench.tune(
        problem, name, ranges=ranges, setting=setting, overrides=SHORT | {"run.replicates": 4}
    )
    first = optimised.table.head(len(search.trials))
    at_equal_effort = first.loc[first["mean"].idxmin(), list(ranges)].to_dict()
    for method, point, trials in (
        ("ladders", search.best.point, len(search.trials)),
        ("SciPy", at_equal_effort, len(first)),
        ("SciPy", optimised.best, len(optimised.table)),
    ):
        guest = filterbench.Guest(name, search.entry.parameters | point, "tuned")
        scores = filterbench.run(
            problem, filters=[guest], only=[f"{setting}/tuned"], overrides=SHORT
        ).scores
        rmse = scores.query(f"entry == '{setting}/tuned'")["rmse"].mean()
        print(f"{name:6} {method:8} {trials:3} trials  RMSE {rmse:.4f}  {point}", flush=True)


if __name__ == "__main__":
    for case in CASES:
        compare(*case)
