"""A paper is counted by what its authors state."""

import re
from collections import Counter
from itertools import takewhile
from pathlib import Path

import pytest

import filterbench
from filterbench.reports.formats.document import span
from filterbench.reports.pages import counts
from filterbench.scoring.statements import Statement
from filterbench.scoring.views import RunView
from filterbench.spec.reading.files import SHIPPED, read_experiment

ROOT = Path(__file__).parents[2]
EXPERIMENTS = [read_experiment(path) for path in sorted(SHIPPED.glob("*.toml"))]
HOLDS = {"says": "", "entry": "kf", "max": 100.0}
FAILS = HOLDS | {"max": 0.0, "expected": "not reproduced", "reason": "It cannot."}


def rows(table):
    return [[span(cell).text for cell in row] for row in table.rows]


def test_each_statement_counts_once_and_other_roles_apart(tables, tmp_path):
    claims = {
        "grid": HOLDS | {"role": "paper", "max": "{i}", "grid": {"i": [100, 200, 300]}},
        "half": HOLDS | {"role": "paper", "statement": "s"},
        "other-half": FAILS | {"role": "paper", "statement": "s"},
        "printed": FAILS | {"origin": "published"},
        "theirs": HOLDS | {"origin": "peer"},
        "ours": HOLDS | {"max": "{i}", "grid": {"i": [100, 200]}},
    }
    more = {"measurements": {"m": {"says": "Shown only.", "entry": "kf", "value": 7.5}}}
    more |= {"untested": [{"says": "It is quick.", "reason": "We lack the code."}]}
    made = filterbench.experiment(**tables, **more, paper="P", entries={"kf": "kf"}, claims=claims)
    filterbench.run(made, out=tmp_path)
    results = filterbench.Results.load(tmp_path)
    assert rows(counts.papers_table(RunView(results))) == [["P", "3", "1", "1", "1", "0"]]
    assert [row[1] for row in rows(counts.others_table(RunView(results)))] == ["1", "2"]
    page = (tmp_path / "experiments/experiment.md").read_text("utf-8").partition("a verdict")[2]
    for text in ("Shown only.", "7.5", f"{results.ranking['median'][0]:.3f}", "We lack the code."):
        assert text in page


def test_results_without_roles_get_them(gallery):
    assert gallery.claims["role"].tolist() == ["check", "check"]


def test_an_entry_that_often_loses_track_is_marked_and_remarked_on(results_of, tmp_path):
    results = results_of({"e": {"flashy": [0.1] * 6 + [9.0] * 2, "steady": [0.2] * 8}})
    results.scores["lost"] = results.scores["rmse"] > 1
    results.save(tmp_path)
    text = (tmp_path / "leaderboard.md").read_text("utf-8")
    assert "flashy ‡" in text
    assert "steady ‡" not in text
    assert "above a steadier entry: flashy (25%)" in text
    assert results.ranking["lost"].tolist() == [0.25, 0]


@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=lambda experiment: experiment.name)
def test_a_shipped_claim_that_fails_says_what_survives(experiment):
    for claim in experiment.claims.values():
        if claim.role == "paper" and claim.expected == "not reproduced":
            assert "survive" in claim.reason or "nothing that we assumed" in claim.reason


def counts_on(page):
    """The columns and the rows of the first table that counts statements."""
    lines = (ROOT / page).read_text("utf-8").lower().splitlines()
    start = next(at for at, line in enumerate(lines) if re.match(r"\| paper +\| +statements", line))
    table = takewhile(bool, lines[start:])
    header, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table)
    return [
        {name: cell for name, cell in zip(header, row, strict=True) if name != "unexpected"}
        for row in body
    ]


def test_the_readmes_counts_are_those_of_the_committed_pages():
    page = (ROOT / "docs/leaderboard/experiments/hoang-ocean.md").read_text("utf-8")
    verdicts = {}
    for name, claim in read_experiment(SHIPPED / "hoang-ocean.toml").claims.items():
        if claim.role == "paper":
            row = next(line for line in page.splitlines() if f"<sub>{name} (" in line)
            verdict = re.search(r"\| ((not )?reproduced|inconclusive) \|", row)[1]
            verdicts.setdefault(claim.statement or name, []).append({"verdict": verdict})
    found = Counter(Statement(*pair).verdict for pair in verdicts.items())
    found["undecided"] = found["inconclusive"]
    ocean = {"paper": "hoang and baraille 2011, ocean analogue", "statements": str(len(verdicts))}
    for column in ("reproduced", "in part", "not reproduced", "undecided"):
        ocean[column] = str(found[column])
    assert counts_on("README.md") == [*counts_on("docs/leaderboard/leaderboard.md"), ocean]
