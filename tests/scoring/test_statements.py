"""A paper is counted by what its authors state."""

import pytest

import filterbench
from filterbench.reports.formats.document import span
from filterbench.reports.pages import counts
from filterbench.scoring.views import RunView
from filterbench.spec.reading import SHIPPED, read_experiment

EXPERIMENTS = [read_experiment(path) for path in sorted(SHIPPED.glob("*.toml"))]
HOLDS = {"says": "", "entry": "kf", "max": 100.0}
FAILS = HOLDS | {"max": 0.0, "expected": "not reproduced", "reason": "It cannot."}


def rows(table):
    return [[span(cell).text for cell in row] for row in table.rows]


def test_each_statement_counts_once_and_other_roles_apart(tables, tmp_path):
    claims = {
        "grid": HOLDS | {"role": "paper", "grid": {"i": [1, 2, 3]}},
        "half": HOLDS | {"role": "paper", "statement": "s"},
        "other-half": FAILS | {"role": "paper", "statement": "s"},
        "printed": FAILS | {"origin": "published"},
        "theirs": HOLDS | {"origin": "peer"},
        "ours": HOLDS | {"grid": {"i": [1, 2]}},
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
def test_a_shipped_claim_expects_a_verdict_and_says_what_survives(experiment):
    for claim in experiment.claims.values():
        assert claim.expected != "inconclusive"
        if claim.role == "paper" and claim.expected == "not reproduced":
            assert "survive" in claim.reason or "nothing that we assumed" in claim.reason
