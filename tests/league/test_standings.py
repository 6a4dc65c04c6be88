from xml.etree import ElementTree

import numpy as np
import pytest

import filterbench
from filterbench.league.entrants import general_filters, league_search
from filterbench.metrics.cost import OVER_BUDGET
from filterbench.reports.figures import standings as drawn
from filterbench.running import assemble
from filterbench.scoring.standings import divisions
from filterbench.scoring.views import RunView

SPREAD = np.linspace(0.9, 1.1, 8)


def test_every_general_filter_enters_every_problem_at_both_budgets():
    general = set(general_filters())
    league = assemble(["league"], (), (), None)
    assert len(league) == 8
    for experiment in league:
        assert "slow" in experiment.tags
        assert [setting.run.budget for setting in experiment.settings.values()] == [12, 48]
        for setting in experiment.settings.values():
            assert {entry.filter for entry in setting.entries.values()} == general, (
                "run `tox -e generate`"
            )


def test_every_stored_entry_is_a_point_of_the_search_that_the_rules_give():
    for experiment in assemble(["league"], (), (), None):
        for setting in experiment.settings.values():
            for name, entry in setting.entries.items():
                search = league_search(name, setting)
                expected = dict(search.entry.parameters)
                for ladder in search.ladders:
                    [rung] = [each for each in ladder if each.items() <= entry.parameters.items()]
                    expected |= rung
                assert entry.parameters == expected


def test_a_budget_skips_what_exceeds_it_and_changes_no_other_score(tables):
    entries = {f"n{n}": {"filter": "enkf", "members": n} for n in (5, 6)} | {"ukf": "ukf"}
    experiment = filterbench.experiment(**tables, entries=entries)
    free = filterbench.run(experiment).scores.set_index("entry")
    bound = filterbench.run(experiment, overrides={"run.budget": 5}).scores.set_index("entry")
    assert set(bound["note"]["n6"]) == {"it exceeds the budget of 5 model runs a cycle, with 6"}
    assert set(bound["status"]["n6"]) == {"skipped"}
    assert bound["rmse"][["n5", "ukf"]].tolist() == free["rmse"][["n5", "ukf"]].tolist()


@pytest.fixture
def league(results_of):
    over = {"status": "skipped", "note": f"{OVER_BUDGET} of 12"}
    unfit = {"status": "skipped", "note": "it needs a linear model"}
    first = {"steady": 2 * SPREAD, "keen": SPREAD, "costly": over, "wild": 1.5 * SPREAD}
    second = {"steady": 8 * SPREAD, "keen": unfit, "costly": SPREAD, "wild": [np.inf] * 8}
    results = results_of({"league-a": first, "league-b": second})
    for experiment in results.run["experiments"].values():
        experiment["settings"][""]["run"]["budget"] = 12
    return results


def test_standings_are_geometric_means_and_missing_a_problem_is_no_advantage(league):
    [division] = divisions(RunView(league))
    found = {name: (each.entered, each.ratio.value) for name, each in division.standings.items()}
    assert list(found) == ["steady", "wild", "keen", "costly"]
    assert found["steady"] == (2, pytest.approx(4))
    assert (found["wild"], found["keen"]) == ((2, np.inf), (1, 1))


def test_an_empty_cell_says_why(league, tmp_path):
    league.save(tmp_path)
    figure = ElementTree.parse(tmp_path / "figures/standings.svg")
    assert {"over", "n/a", "8.00", "∞‡"} <= {each.text for each in figure.findall(".//{*}text")}
    page = (tmp_path / "standings.md").read_text("utf-8")
    assert "keen, declines: it needs a linear model." in page
    assert "costly, over budget" in page
    assert "figures/standings.svg" in (tmp_path / "leaderboard.md").read_text("utf-8")


def test_a_heat_map_says_when_it_leaves_entries_out(league, monkeypatch):
    found = divisions(RunView(league))
    assert "are drawn" not in drawn.heat_map(found).caption
    monkeypatch.setattr(drawn, "MAX_ROWS", 3)
    assert drawn.heat_map(found).caption.endswith("Only the best 3 entries are drawn.")
