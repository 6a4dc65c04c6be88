"""The league's stored ratios, which let `rank` find a filter's place by running only the leader."""

from functools import cache
from pathlib import Path

import pandas as pd

from filterbench.scoring.standings import LEVEL, contests
from filterbench.scoring.views import RunView

FILE = Path(__file__).with_name("ratios.csv")


def ratios_of(league: RunView) -> pd.DataFrame:
    """The content of the file. Each contest's leader comes first, and a lost entry has infinity."""
    rows = [
        {"problem": contest.problem, "budget": contest.budget, "entry": part.own}
        | {"ratio": float("inf") if part.is_lost else round(contest.ratio(part).value, 3)}
        for contest in contests(league)
        for part in sorted(contest.by_error, key=lambda part: part is not contest.leader)
    ]
    return pd.DataFrame(rows)


@cache
def stored_ratios(problem: str, budget: int) -> dict[str, float]:
    """By entry, its error over that of the leader, who comes first."""
    table = pd.read_csv(FILE)
    rows = table[(table["problem"] == problem) & (table["budget"] == budget)]
    return dict(zip(rows["entry"], rows["ratio"], strict=True))


def place_of(ratio: float, problem: str, budget: int) -> tuple[int, int]:
    """One more than the number of entries that are ahead, and the size of the field."""
    others = stored_ratios(problem, budget).values()
    return 1 + sum(LEVEL * other < ratio for other in others), 1 + len(others)
