from xml.etree import ElementTree

import numpy as np
import pytest

import filterbench
from filterbench.league.entrants import general_filters, league_search
from filterbench.league.places import stored_ratios
from filterbench.metrics.cost import OVER_BUDGET
from filterbench.reports.figures import standings as drawn
from filterbench.running import assemble
from filterbench.scoring.standings import divisions, problem_of, shortlist
from filterbench.scoring.views import RunView
from filterbench.tuning.copies import with_parameters

SPREAD = np.linspace(0.9, 1.1, 8)


def test_every_general_filter_enters_every_problem_at_every_budget():
    general = set(general_filters())
    league = assemble(["league"], (), (), None)
    assert len(league) == 10
    for experiment in league:
        assert "slow" in experiment.tags
        budgets = [12, 48] if experiment.group == "large chaotic systems" else [12, 48, 1000]
        assert [setting.run.budget for setting in experiment.settings.values()] == budgets
        for setting in experiment.settings.values():
            assert set(setting.entries) == general, "run `tox -e generate`"
            ratios = stored_ratios(problem_of(experiment.name), setting.run.budget)
            assert (next(iter(ratios.values())), ratios.keys() <= general) == (1, True)


def test_every_stored_entry_is_a_point_of_the_search_that_the_rules_give():
    for experiment in assemble(["league"], (), (), None):
        for setting in experiment.settings.values():
            for name, entry in setting.entries.items():
                search = league_search(name, setting)
                values = entry.parameters | {f"assumes.{k}": v for k, v in entry.assumes}
                expected = search.entry
                for ladder in search.ladders:
                    *_, rung = (each for each in ladder if each.items() <= values.items())
                    expected = with_parameters(expected, rung)
                assert (entry.parameters, entry.assumes) == (expected.parameters, expected.assumes)


def test_a_budget_skips_what_exceeds_it_and_changes_no_other_score(tables):
    entries = {f"n{n}": {"filter": "enkf", "members": n} for n in (5, 6)} | {"ukf": "ukf"}
    experiment = filterbench.experiment(**tables, entries=entries)
    free = filterbench.run(experiment).scores.set_index("entry")
    bound = filterbench.run(experiment, overrides={"run.budget": 5}).scores.set_index("entry")
    assert set(bound["note"]["n6"]) == {"it exceeds the budget of 5 model runs a cycle, with 6"}
    assert set(bound["status"]["n6"]) == {"skipped"}
    assert bound["rmse"][["n5", "ukf"]].tolist() == free["rmse"][["n5", "ukf"]].tolist()


@pytest.fixture
def league_of(results_of):
    def with_budgets(problems):
        results = results_of({f"league-{name}": entries for name, entries in problems.items()})
        for experiment in results.run["experiments"].values():
            experiment["settings"][""]["run"]["budget"] = 12
        return results

    return with_budgets


@pytest.fixture
def league(league_of):
    over = {"status": "skipped", "note": f"{OVER_BUDGET} of 12"}
    unfit = {"status": "skipped", "note": "it needs a linear model"}
    first = {"steady": 2 * SPREAD, "keen": SPREAD, "costly": over, "wild": 1.5 * SPREAD}
    second = {"steady": 8 * SPREAD, "keen": unfit, "costly": SPREAD, "wild": [np.inf] * 8}
    return league_of({"a": first, "b": second})


def test_only_an_entry_that_keeps_track_on_all_the_problems_has_a_mean(league):
    [division] = divisions(RunView(league))
    assert next(iter(division.standings)) == "steady"
    ratios = {name: each.ratio.value for name, each in division.standings.items()}
    assert ratios.pop("steady") == pytest.approx(4)
    assert np.isnan(list(ratios.values())).all()
    assert (division.standings["wild"].entered, division.standings["wild"].lost_on) == (2, 1)
    assert set(shortlist([division])) == {"keen", "costly"}


@pytest.mark.parametrize(("gap", "leader"), [(1.04, "steady"), (1.2, "daring")])
def test_an_entry_that_often_loses_track_leads_only_if_it_is_clearly_ahead(gap, leader, league_of):
    errors = np.linspace(0.9, 1.1, 32)
    entries = {"daring": np.append(errors[:28], [np.inf] * 4), "steady": gap * errors}
    [division] = divisions(RunView(league_of({"a": entries, "b": entries})))
    assert division.contests[0].leader.own == next(iter(division.standings)) == leader
    assert shortlist([division]) == [leader]


def test_groups_stand_apart_and_a_target_is_judged_by_its_position(league_of):
    results = league_of({name: {"near": 2 * SPREAD, "far": SPREAD} for name in "abcd"})
    results.scores["position_error"] = 1 / results.scores["rmse"]
    for name in "cd":
        experiment = results.run["experiments"][f"league-{name}"]
        experiment["group"], experiment["settings"][""]["metrics"] = "tracking", {"position": [0]}
    leaders = {each.group: next(iter(each.standings)) for each in divisions(RunView(results))}
    assert leaders == {"": "far", "tracking": "near"}


def test_a_cell_without_a_ratio_says_why(league, tmp_path):
    league.save(tmp_path)
    figure = ElementTree.parse(tmp_path / "figures/standings.svg")
    assert {"over", "n/a", "8.00", "lost"} <= {each.text for each in figure.findall(".//{*}text")}
    page = (tmp_path / "standings.md").read_text("utf-8")
    assert "keen, declines: it needs a linear model." in page
    assert "costly, over budget" in page
    assert "∞" not in page
    assert "figures/shortlist.svg" in (tmp_path / "leaderboard.md").read_text("utf-8")


def test_a_heat_map_says_when_it_leaves_entries_out(league, monkeypatch):
    found = divisions(RunView(league))
    assert "are drawn" not in drawn.heat_map(found).caption
    monkeypatch.setattr(drawn, "MAX_ROWS", 3)
    assert drawn.heat_map(found).caption.endswith("Only the best 3 entries are drawn.")
