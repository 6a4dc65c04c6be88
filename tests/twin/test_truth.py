import numpy as np
import pytest

from filterbench.spec.building.system import build
from filterbench.spec.schema.experiment import Setting
from filterbench.twin.seeds import Seeds
from filterbench.twin.truth import initial_means, twin_cycles

MIXING = {"matrix": [[1, 2, 0], [0, 1, 1]], "variance": [[2, 1], [1, 3]]}


@pytest.mark.parametrize("replicates", [1, 5, 200])
@pytest.mark.parametrize(
    "observations",
    [{}, {"indices": [2, 0]}, MIXING, {"law": "laplace"}, {"indices": [0], "shift": 1}],
    ids=str,
)
def test_cycles_that_are_made_ahead_are_those_made_in_turn(observations, replicates):
    tables = {"model": {"kind": "lorenz63", "noise": 0.1}, "initial": {"variance": 1.0}}
    _, truth = build(
        Setting.model_validate(tables | {"observations": {"variance": 2.0} | observations})
    )
    seeds = Seeds(0, range(replicates))
    centre, rng, errors = (
        initial_means(truth, seeds),
        *map(seeds.streams, ("truth", "observations")),
    )
    states = centre + truth.spread.sample(rng, (replicates,))
    for number, cycle in zip(range(1, 151), twin_cycles(truth, centre, seeds, 150), strict=True):
        states = truth.system.forecast(states, rng, number)
        expected = number, truth.system.sensor(number).sample(errors, states), None, states
        np.testing.assert_equal(tuple(cycle), expected)
