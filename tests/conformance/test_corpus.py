"""Filters and bugs that a language model wrote from the manual alone; see docs/trust.md."""

import runpy
from pathlib import Path

import pytest

BLIND = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/blind.py"))
CASES = [case for name in ("first", "second", "third") for case in BLIND["cases"](name)]
APPROXIMATE = "nothing says what an approximate filter's answer should be"
ANOTHER_METHOD = "the result is another valid method"
UNSEEN = {
    "numeric_ekf:step-noise-unstretched": "it only warns",
    "k_cubature_sqrt:q-for-noise-along": "it only warns",
    "hunt_letkf:block-of-inverse": ANOTHER_METHOD,
    "regularised_pf:bandwidth-not-squared": ANOTHER_METHOD,
    "k_iterated:convergence-without-abs": ANOTHER_METHOD,
    "t_rtpp_local_enkf:taper-on-r": ANOTHER_METHOD,
    "k_second_order:trace-indices": "fourth moments are checked for one variable only",
    "k_steady_gain:control-riccati": APPROXIMATE,
    "k_diagonal:jacobian-not-squared": APPROXIMATE,
    "t_steady_gain:riccati-not-dual": APPROXIMATE,
    "t_huber_ekf:weights-not-inverted": APPROXIMATE,
}


def marks(place, case):
    """A few quick cases run with the other tests, and all of them under `tox -e corpus`."""
    quick = place % 24 == 0 and not any(
        word in case.name for word in ("pykalman", "stonesoup", "linearised", "netf", "letkf")
    )
    unseen = (
        [pytest.mark.xfail(reason=UNSEEN[case.name], strict=True)] if case.name in UNSEEN else []
    )
    return unseen + [pytest.mark.corpus] * (not quick)


@pytest.mark.parametrize(
    "case", [pytest.param(c, id=c.name, marks=marks(i, c)) for i, c in enumerate(CASES)]
)
def test_a_right_filter_passes_and_a_bug_fails(case, tmp_path):
    findings = case.check(tmp_path)
    assert bool(findings.failed) == bool(case.bug), findings
    assert findings.ok != bool(case.bug)
