import pytest

import filterbench
from filterbench.running import prepare
from filterbench.twin.entries import score_entry
from filterbench.twin.seeds import Seeds


class Declines:
    def __init__(self, problem, rng):
        raise filterbench.Unsuitable("it exceeds the budget of my patience")


@pytest.mark.parametrize(
    ("entry", "budget", "status", "over_budget"),
    [("etkf-10", 10, "ok", False), ("etkf-10", 9, "skipped", True), ("own", 9, "skipped", False)],
)
def test_only_an_entry_that_passes_its_budget_is_flagged(entry, budget, status, over_budget):
    overrides = {"run.budget": budget, "run.cycles": 5, "run.burn_in": 0}
    guest = filterbench.Guest(Declines, name="own")
    [experiment] = prepare(["standard-lorenz63"], guest, ["etkf-10", "own"], overrides)
    [setting] = experiment.settings.values()
    outcome = score_entry(setting, entry, Seeds(0, range(2)))
    assert (outcome.rows[0]["status"], outcome.over_budget) == (status, over_budget)
