"""Filters and bugs that a language model wrote from the manual alone; see docs/trust.md."""

import runpy
from pathlib import Path

import pytest

BLIND = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/blind.py"))
CASES = [case for name in ("first", "second", "third", "fourth") for case in BLIND["cases"](name)]
APPROXIMATE = "nothing says what an approximate filter's answer should be"
ANOTHER_METHOD = "the result is another valid method"
ONLY_WARNS = "it only warns"
TOO_SMALL = "its effect is below the Monte Carlo error"
UNSEEN = {
    "numeric_ekf:step-noise-unstretched": ONLY_WARNS,
    "k_cubature_sqrt:q-for-noise-along": ONLY_WARNS,
    "scaled_ukf:centre-weight-sign": ONLY_WARNS,
    "scaled_ukf:predicted-observation-at-centre": ONLY_WARNS,
    "filterpy_unscented:beta-kappa-swapped": ONLY_WARNS,
    "k_ukf_augmented:expected-at-mean": ONLY_WARNS,
    "schur_enkf:taper-coefficient": ONLY_WARNS,
    "hunt_letkf:block-of-inverse": ANOTHER_METHOD,
    "regularised_pf:bandwidth-not-squared": ANOTHER_METHOD,
    "k_iterated:convergence-without-abs": ANOTHER_METHOD,
    "t_rtpp_local_enkf:taper-on-r": ANOTHER_METHOD,
    "t_shrinkage_pf:shrinks-to-prior-mean": TOO_SMALL,
    "t_shrinkage_pf:kernel-variance-as-deviation": TOO_SMALL,
    "linearised_pf:determinant-dropped": TOO_SMALL,
    "k_second_order:trace-indices": "fourth moments are checked for one variable only",
    "k_steady_gain:control-riccati": APPROXIMATE,
    "k_diagonal:jacobian-not-squared": APPROXIMATE,
    "half_gain_denkf:half-gain-on-mean": APPROXIMATE,
    "t_steady_gain:riccati-not-dual": APPROXIMATE,
    "t_huber_ekf:weights-not-inverted": APPROXIMATE,
    "var3d:background-gradient-dropped": APPROXIMATE,
    "half_gain:half-gain-on-mean": APPROXIMATE,
    "steady_gain:control-riccati": APPROXIMATE,
}
# Its wrong root scatters the variances as a random analysis does.
ALWAYS_RUN = {"symmetric_etkf:one-sided-root"}


def marks(place, case):
    """A few quick cases run with the other tests, and all of them under `tox -e corpus`."""
    is_slow = any(
        word in case.name for word in ("pykalman", "stonesoup", "linearised", "netf", "letkf")
    )
    is_quick = case.name in ALWAYS_RUN or (place % 48 == 0 and not is_slow)
    found = [] if is_quick else [pytest.mark.corpus]
    if case.name in UNSEEN:
        found.append(pytest.mark.xfail(reason=UNSEEN[case.name], strict=True))
    return found


@pytest.mark.parametrize(
    "case", [pytest.param(c, id=c.name, marks=marks(i, c)) for i, c in enumerate(CASES)]
)
def test_a_right_filter_passes_and_a_bug_fails(case, tmp_path):
    findings = case.check(tmp_path)
    assert bool(findings.failed) == bool(case.bug), findings
    assert findings.ok != bool(case.bug)
