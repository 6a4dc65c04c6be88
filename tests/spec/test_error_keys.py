"""An error in building a setting names its key once, in full."""

import pytest

import filterbench
from filterbench.models.parameters import BadKey
from filterbench.spec.building.system import build


@pytest.mark.parametrize(
    ("model", "key", "problem"),
    [
        ({"kind": "linear"}, "model", "exactly one of transition, rate"),
        ({"kind": "linear", "transition": [[1.0]], "drift": [1, 2]}, "model.drift", "2 values"),
        ({"kind": "python", "size": 1, "step": lambda x: 1 / 0}, "model", "ZeroDivisionError"),
        ({"kind": "lorenz63", "noise": lambda t: -1.0}, "model.noise", "in cycle 1.*negative"),
    ],
)
def test_the_key_of_a_fault_in_the_model(model, key, problem):
    experiment = filterbench.experiment(model=model, observations={"variance": 1.0})
    with pytest.raises(BadKey, match=problem) as raised:
        build(experiment.settings[""])
    assert raised.value.key == key
