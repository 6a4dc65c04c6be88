"""A grid's variable and an override each reach the key that they name, or are named themselves."""

import pytest

import filterbench
from filterbench import InputError
from filterbench.spec.reading.files import read_experiment

SWEEP = """
[settings."r{r}"]
grid = { r = [0.5, 2.0] }
observations.variance = "{r}"
"""


def variances(experiment):
    return [setting.observations.variance for setting in experiment.settings.values()]


@pytest.mark.parametrize("key", ['"observations.variance"', "observations.variance"])
def test_a_variable_that_is_named_after_a_key_sets_it(small_experiment, key):
    path = small_experiment(f"[settings.noise]\ngrid = {{ {key} = [0.01, 100.0] }}")
    assert variances(read_experiment(path)) == [0.01, 100.0]


@pytest.mark.parametrize(
    ("more", "key"),
    [
        ("[settings.a]\ngrid = { variance = [1, 2] }", "settings.a.grid.variance"),
        ('[settings."r{r}"]\ngrid = { r = [1, 2] }\ndescription = "R is {r}"', "grid.r"),
        ('[settings.a]\ngrid = { q = [1, 2], r = [1, 2] }\nmodel.noise = "{q}"', "grid.r"),
        ('[entries.e]\ngrid = { members = [5, 9] }\nfilter = "etkf"\nmembers = 7', "grid.members"),
        ('[claims."c{n}"]\ngrid = { n = [1, 2] }\nsays = "{n}"\nentry = "kf"\nmax = 1', "grid.n"),
        ('[figures.f]\ngrid = { n = [1, 2] }\nkind = "cost"', "figures.f.grid.n"),
    ],
)
def test_two_names_for_one_thing_are_refused(small_experiment, more, key):
    with pytest.raises(InputError, match=f"{key}: is (not used|a key of the table too)"):
        read_experiment(small_experiment(more))


def test_a_label_may_stand_for_the_variables_that_do_the_work(small_experiment):
    more = """
        [settings."{model}"]
        grid = [{ model = "calm", q = 0.1 }, { model = "wild", q = 9.0 }]
        model.noise = "{q}"
    """
    found = read_experiment(small_experiment(more))
    assert (list(found.settings), found.warnings) == (["calm", "wild"], [])


def test_a_lone_value_that_only_makes_a_name_draws_a_warning(small_experiment):
    [warning] = read_experiment(small_experiment("[settings.a]\ngrid = { r = [9] }")).warnings
    assert warning.startswith("settings.a.grid.r changes nothing but a name")


def test_an_override_reaches_one_setting_or_any_other_key(small_experiment):
    claim = '[claims."c-1.5"]\nsays = ""\nentry = "r0.5/kf"\nmax = 1'
    overrides = {
        "settings.r0.5.observations.variance": 7.0,
        "settings.r0.5.entries.kf.filter": "ukf",
        "entries.r2/kf.filter": "ekf",
        "claims.c-1.5.max": 3.0,
        "title": "New",
    }
    found = read_experiment(small_experiment(SWEEP + claim), overrides)
    assert variances(found) == [7.0, 2.0]
    assert [each.entries["kf"].filter for each in found.settings.values()] == ["ukf", "ekf"]
    assert (found.claims["c-1.5"].max, found.title, found.warnings) == (3.0, "New", [])


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("settings.r3.run.budget", "names none of the settings"),
        ("settings.r2.runs.budget", r"settings\.r2\.runs: unknown key; did you mean 'run'"),
        ("variables.r", "variables: unknown key"),
    ],
)
def test_an_override_of_nothing_is_refused(small_experiment, key, message):
    with pytest.raises(InputError, match=message):
        read_experiment(small_experiment(SWEEP), {key: 1})


def test_an_override_that_flattens_a_sweep_draws_a_warning(small_experiment, caplog):
    filterbench.run(small_experiment(SWEEP), overrides={"observations.variance": 3}, replicates=1)
    assert "observations.variance is overridden in every setting" in caplog.text
