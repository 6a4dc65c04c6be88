import runpy
from dataclasses import make_dataclass
from pathlib import Path

import numpy as np
import pytest

import filterbench
from filterbench.league import places, rank
from filterbench.spec.schema.experiment import Entry

MyFilter = runpy.run_path(str(Path(__file__).parents[2] / "examples/my_filter.py"))["MyFilter"]


@pytest.fixture
def league(monkeypatch):
    """Make `rank` run one short problem."""
    whole = rank.assemble

    def choose(problem, cycles=25, replicates=6):
        short = {"run.cycles": cycles, "run.replicates": replicates}
        monkeypatch.setattr(
            rank, "assemble", lambda *_: whole([f"league-{problem}"], (), (), short)
        )

    return choose


@pytest.fixture(autouse=True)
def _short_league(league):
    league("imperfect")


def text_of(found):
    return " ".join(str(found).split())


@pytest.mark.parametrize("name", ["inflation", "Inflation"])
@pytest.mark.parametrize(("default", "least", "greatest"), [(0.0, 0.0, 2.0), (1.0, 0.7, 3.0)])
def test_an_inflation_that_defaults_to_zero_is_an_excess_over_one(name, default, least, greatest):
    kind = make_dataclass("Own", ["problem", "rng", (name, float, default)], bases=(MyFilter,))
    [setting, _] = rank.assemble()[0].settings.values()
    [ladder] = rank._ladders(Entry(filter=kind), setting)
    assert (ladder[0], ladder[-1]) == ({name: least}, {name: greatest})


def test_a_member_that_costs_two_runs_halves_the_ensemble_and_tuning_finds_model_error(tmp_path):
    class Twice(MyFilter):
        def __init__(self, problem, rng, N=20, inflation=0.0):
            super().__init__(problem, rng, N, 1 + inflation)

        def predict(self):
            self.problem.step(self.ensemble)
            super().predict()

    found = filterbench.rank(Twice, out=tmp_path)
    assert found.ok
    assert [each["N"] for each in found.table["parameters"]] == [6, 24]
    assert found.table["evaluations"].tolist() == [12, 48]
    assert all(each["assumes.q_added"] > 0 for each in found.table["tuned"])
    assert "12 of 12 and 48 of 48 model runs" in text_of(found)
    assert "do not compare" in text_of(found)
    ours = filterbench.Results.load(tmp_path).run["experiments"]["league-imperfect"]["settings"]
    own, peer = (ours["small"]["entries"][name] for name in ("Twice", "our-enkf"))
    assert peer["parameters"] == {"members": 6, "inflation": 1 + own["parameters"]["inflation"]}
    assert peer["assumes"] == own["assumes"]


def test_a_kalman_filter_meets_ours_on_a_target_and_is_not_told_to_tune_what_it_lacks(league):
    class Plain:
        def __init__(self, problem, rng):
            self.problem = problem
            self.mean, self.covariance = problem.initial_mean, problem.initial_covariance

        def predict(self):
            self.mean, self.covariance = self.problem.propagate(self.mean, self.covariance)

        def update(self, observation):
            H, P = self.problem.H, self.covariance
            gain = np.linalg.solve(H @ P @ H.T + self.problem.R, H @ P).T
            self.mean = self.mean + gain @ (observation - H @ self.mean)
            self.covariance = P - gain @ H @ P

    league("manoeuvre", cycles=60)
    found = filterbench.rank(Plain)
    [row] = found.table.to_dict("records")
    assert (row["peer"], row["peer_standing"], row["rival"]) == ("ekf", "level", "imm")
    assert row["peer_ratio"] == pytest.approx(1, abs=1e-6)
    assert "of its kind? Yes." in text_of(found)
    assert "--grid" not in text_of(found)


def test_a_hint_names_only_what_helps_our_filter_in_this_run(league):
    league("mild", cycles=100)
    hints = [each for each in filterbench.rank("etkf").remarks if each.startswith("Hint")]
    assert hints == ["Hint: localisation keeps our `etkf` on track on mild at 12."]


def test_a_filter_that_needs_a_perfect_model_is_given_no_noise():
    found = filterbench.rank("ienkf", {"iterations": 1, "members": 5, "inflation": 1.5})
    assert set(found.table["status"]) == {"ok"}


def test_a_place_counts_only_the_entries_that_are_clearly_ahead(monkeypatch):
    ratios = {"a": 1.0, "b": 1.2, "c": 1.5, "lost": np.inf}
    monkeypatch.setattr(places, "stored_ratios", lambda *_: ratios)
    assert [places.place_of(each, "p", 12) for each in (1.04, 1.22, 9)] == [(1, 5), (2, 5), (4, 5)]


def test_a_fixed_size_enters_only_where_it_fits_and_a_grid_replaces_the_ladders():
    found = filterbench.rank("etkf", {"members": 20}, {"relaxation": [0.0, 0.8]})
    assert found.table["standing"][0] == "over budget"
    assert found.table["tuned"].tolist() == [{}, {"relaxation": 0.8}]
    assert found.ok
    assert "do not compare" not in text_of(found)


def test_a_wrong_filter_is_told_so_first():
    class Deaf(MyFilter):
        def update(self, observation):
            pass

    found = filterbench.rank(Deaf, {"inflation": 1.0})
    assert not found.ok
    assert str(found).startswith("Is it right? NO. It fails observations")
    assert set(found.table["peer_standing"]) <= {"behind", "lost"}
    assert "of its kind? No." in text_of(found)


@pytest.mark.parametrize(
    ("parameters", "grid", "message"),
    [
        ({"inflation": 1.0}, {"inflation": [1.0, 1.1]}, "both a value and a grid"),
        ({}, {"inflaton": [1.0]}, "inflation"),
        ({}, {"inflation": []}, "is empty"),
        ({}, {"inflation": [1.0, -1.0]}, "greater than 0"),
        ({}, {"members": range(2, 999)}, "over the limit of 200"),
    ],
)
def test_bad_input_is_refused(parameters, grid, message):
    with pytest.raises(filterbench.InputError, match=message):
        filterbench.rank("etkf", parameters, grid)
