"""Run the league, store the ratios that `rank` reads, and renew the manual's standings."""

import shutil
from pathlib import Path

import filterbench
from filterbench.league.places import FILE, ratios_of
from filterbench.scoring.views import RunView

ROOT, OUT = Path(__file__).parents[1], Path("results/league")
PUBLISHED = "figures/shortlist.svg", "figures/standings.svg"


def main() -> None:
    results = filterbench.run("league", jobs=None, out=OUT)
    ratios_of(RunView(results)).to_csv(ROOT / "suite/league" / FILE.name, index=False)
    for name in PUBLISHED:
        shutil.copy(OUT / name, ROOT / "docs/leaderboard" / name)
    page = (OUT / "standings.md").read_text("utf-8").rpartition("\n[Back")[0]
    (ROOT / "docs/leaderboard/standings.md").write_text(page, "utf-8")
    print(f"{results.run['seconds']:.0f} s")


if __name__ == "__main__":
    main()
