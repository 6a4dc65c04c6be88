import runpy
from dataclasses import make_dataclass
from pathlib import Path

import pytest

import filterbench
from filterbench.league import rank
from filterbench.spec.schema.experiment import Entry

MyFilter = runpy.run_path(str(Path(__file__).parents[2] / "examples/my_filter.py"))["MyFilter"]


@pytest.fixture(autouse=True)
def short_league(monkeypatch):
    whole, short = rank.assemble, {"run.cycles": 25, "run.replicates": 6}
    monkeypatch.setattr(rank, "assemble", lambda *_: whole(["league-imperfect"], (), (), short))


@pytest.mark.parametrize("name", ["inflation", "Inflation"])
@pytest.mark.parametrize(("default", "least", "greatest"), [(0.0, 0.0, 2.0), (1.0, 0.5, 3.0)])
def test_an_inflation_that_defaults_to_zero_is_an_excess_over_one(name, default, least, greatest):
    kind = make_dataclass("Own", ["problem", "rng", (name, float, default)], bases=(MyFilter,))
    [setting, _] = rank.assemble()[0].settings.values()
    [ladder] = rank._ladders(Entry(filter=kind), {}, setting)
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
    assert all(0.1 <= each["inflation"] <= 2 for each in found.table["tuned"])
    text = " ".join(str(found).split())
    assert "12 of 12 and 48 of 48 model runs" in text
    assert "plain Python" in text
    assert filterbench.Results.load(tmp_path).ranking["entry"].nunique() == 2 * (rank.RIVALS + 1)


def test_a_fixed_size_enters_only_where_it_fits_and_a_grid_replaces_the_ladders():
    found = filterbench.rank("etkf", {"members": 20}, {"relaxation": [0.0, 0.8]})
    assert found.table["standing"][0] == "over budget"
    assert found.table["tuned"].tolist() == [{}, {"relaxation": 0.8}]
    assert found.ok
    assert "plain Python" not in str(found)


def test_a_wrong_filter_is_told_so_first():
    class Deaf(MyFilter):
        def update(self, observation):
            pass

    found = filterbench.rank(Deaf, {"inflation": 1.0})
    assert not found.ok
    assert str(found).startswith("Is it right? NO. It fails observations")
    assert set(found.table["standing"]) == {"behind"}
    assert "untuned" in str(found)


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
