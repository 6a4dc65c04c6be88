"""`replace` on the tables of an experiment validates what it changes."""

import pytest

import filterbench
from filterbench.models.parameters import BadKey
from filterbench.spec.schema.sections import Run


def test_keys_that_depend_on_each_other_change_together():
    run = Run(cycles=100, burn_in=50)
    shorter = run.replace(cycles=10, burn_in=2)
    assert (shorter.cycles, shorter.burn_in, run.cycles) == (10, 2, 100)
    assert shorter.model_fields_set == {"cycles", "burn_in"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicates": 0}, "replicates.*greater than or equal to 1"),
        ({"replicates": True}, "not true or false"),
        ({"cycles": 10}, "must be below cycles"),
        ({"cycle": 10}, "unknown key"),
    ],
)
def test_an_invalid_change_is_refused_by_name(changes, message):
    with pytest.raises(BadKey, match=message):
        Run(cycles=100, burn_in=50).replace(**changes)


def test_nested_tables_are_shared_and_a_dict_becomes_a_table():
    experiment = filterbench.experiment(
        model={"kind": "linear", "transition": [[0.9]]},
        observations={"variance": 1.0},
        entries={"kf": {"filter": "kf"}},
    )
    setting = experiment.settings[""]
    changed = experiment.replace(settings={"": setting.replace(run={"cycles": 5})})
    assert changed.settings[""].run == Run(cycles=5)
    assert changed.settings[""].model is setting.model
    assert changed.document is experiment.document
