"""A run in a few lines, for the terminal."""

from filterbench.reports.results import Results


def summary(results: Results) -> str:
    claims = results.claims[["claim", "target", "measured", "low", "high", "verdict"]]
    ranking = results.ranking[["entry", "rank", "median", "low", "high", "diverged", "note"]]
    return ranking.to_string() + "\n" + claims.to_string()
