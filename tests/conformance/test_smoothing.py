"""A user's smoother: how it is checked, and how it is scored."""

from pathlib import Path

import numpy as np
import pytest

import filterbench
from filterbench.conformance.examination import Examination

EXAMPLE = (Path(__file__).parents[2] / "examples/my_smoother.py").read_text()


def edited(right="", wrong=""):
    assert not right or EXAMPLE.count(right) == 1
    namespace = {}
    exec(EXAMPLE.replace(right, wrong), namespace)
    return namespace["MySmoother"]


def test_the_example_passes_and_is_scored_like_ours(tables):
    assert Examination(edited(), {}).finding("smoother").status == "passed"
    entries = {"mine": {"filter": edited(), "members": 400}, "rts": {"filter": "rts", "lag": 4}}
    scores = filterbench.run(filterbench.experiment(**tables, entries=entries)).scores
    mine, exact = (scores["smoothed_rmse"][scores["entry"] == name].mean() for name in entries)
    np.testing.assert_allclose(mine, exact, rtol=0.03)


@pytest.mark.parametrize(
    ("right", "wrong", "check", "words"),
    [
        ("kept[-1 - back]", "kept[-max(back, 1)]", "smoother-index", "off by one"),
        ("maxlen=lag + 1", "maxlen=lag", "smoother-index", "IndexError"),
        ("in self.kept:", "in [self.ensemble]:", "smoother", "old estimate"),
        ("in self.kept:", "in list(self.kept)[-2:]:", "smoother", "off by one"),
        ("ensemble.std(", "ensemble.var(", "smoother", "standard deviations"),
    ],
)
def test_a_mistake_is_named(right, wrong, check, words):
    finding = Examination(edited(right, wrong), {}).finding(check)
    assert (finding.status, words in finding.message) == ("failed", True)
