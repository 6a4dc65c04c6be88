"""How often `compare` catches a regression of the size that it said it could see.

Each trial states the size from one harmless comparison, and plants it in fresh replicates.
"""

import numpy as np
from tabulate import tabulate

from filterbench.scoring import differences, sensitivity

TRIALS = 400
THRESHOLD = 0.02
DESIGNS = [(8, 1), (8, 20), (16, 1), (16, 20), (64, 20)]  # pairs, and entries that changed
rng = np.random.default_rng(0)


def light_tails(count: int) -> np.ndarray:
    return rng.lognormal(0, 0.05, count)


def heavy_tails(count: int) -> np.ndarray:
    return np.exp(0.05 * rng.standard_t(2, count))


def lost_runs(count: int) -> np.ndarray:
    return light_tails(count) * np.where(rng.random(count) < 0.05, 10, 1)


def diverged_runs(count: int) -> np.ndarray:
    return light_tails(count) * np.where(rng.random(count) < 0.05, np.inf, 1)


def worsening_is_caught(scores, count: int, entries: int) -> bool | None:
    """None if the gate said that it could see nothing."""
    level = 1 - 0.05 / entries
    test = sensitivity.ScoreTest(scores(count), scores(count), level, THRESHOLD)
    if np.isinf(size := test.smallest_worsening()):
        return None
    found = differences.ratio((1 + size) * scores(count), scores(count), level)
    return found.low > 1 and found.value >= 1 + THRESHOLD


def rise_is_caught(usual_share: float, count: int, entries: int) -> bool | None:
    alpha = 0.025 / entries
    rise = sensitivity.smallest_rise_in_lost_runs(*rng.random((2, count)) < usual_share, alpha)
    if np.isinf(rise):
        return None
    before, after = rng.random(count) < usual_share, rng.random(count) < usual_share + rise
    worse, better = int((after & ~before).sum()), int((before & ~after).sum())
    return differences.mcnemar_p_value(worse, better) <= alpha


def summary(outcomes: list[bool | None]) -> str:
    stated = [caught for caught in outcomes if caught is not None]
    if not stated:
        return "no size stated"
    return f"{np.mean(stated):.0%}" + (f" of {len(stated)}" if len(stated) < TRIALS else "")


CASES = {
    "scores with light tails": (worsening_is_caught, light_tails),
    "scores with heavy tails": (worsening_is_caught, heavy_tails),
    "scores, 5% of runs lost": (worsening_is_caught, lost_runs),
    "scores, 5% of runs diverged": (worsening_is_caught, diverged_runs),
    "a rise in lost runs from 0": (rise_is_caught, 0.0),
    "a rise in lost runs from 10%": (rise_is_caught, 0.1),
}

if __name__ == "__main__":
    rows = [
        [name, *(summary([trial(case, *design) for _ in range(TRIALS)]) for design in DESIGNS)]
        for name, (trial, case) in CASES.items()
    ]
    print(tabulate(rows, ["pairs, entries", *(f"{n}, {k}" for n, k in DESIGNS)], "github"))
