"""What `check` must say of public packages, and what their reproducers must give.

`tox -e packages` installs the packages and names this file, which pytest does not otherwise
collect. The FilterPy cases run once for each release.
"""

import runpy
from importlib.metadata import version
from pathlib import Path

import pytest

import filterbench

HERE = Path(__file__).parent

SOUND = [
    ("dageo", "esmda", {}),
    ("dapper", "analysis", {"upd_a": "Sqrt"}),
    ("dapper", "analysis", {"upd_a": "PertObs"}),
    ("dapper", "analysis", {"upd_a": "Serial"}),
    ("dapper", "analysis", {"upd_a": "DEnKF"}),
    ("dynamax", "ExtendedKalmanFilter", {}),
    ("iterative_ensemble_smoother", "esmda_with_variances", {}),
    ("particles", "SMC", {}),
    ("pykalman", "KalmanFilter", {}),
    ("pykalman", "CholeskyKalmanFilter", {}),
    ("pykalman", "UnscentedKalmanFilter", {}),
    ("simdkalman", "KalmanSmoother", {}),
    ("statsmodels", "kalman_filter", {}),
]
# With the first check that fails.
FAULTY = [
    ("dynamax", "ExtendedKalmanFilter", {"num_iter": 2}, "kalman-filter"),
    ("iterative_ensemble_smoother", "esmda", {}, "correlated-noise"),
    ("pykalman", "SquareRootUnscentedKalmanFilter", {}, "kalman-filter"),
]
FILTERPY = [
    "KalmanFilter",
    "SquareRootKalmanFilter",
    "UnscentedKalmanFilter",
    "EnsembleKalmanFilter",
]
FILTERPY_FAULTS = {
    "1.4.1": {
        "SquareRootKalmanFilter": "kalman-filter",
        "UnscentedKalmanFilter": "kalman-filter",
        "EnsembleKalmanFilter": "protocol",
    },
    "1.4.5": {"SquareRootKalmanFilter": "kalman-filter", "UnscentedKalmanFilter": "kalman-filter"},
    "2.0.0": {},
}


def check(package, name, parameters):
    return filterbench.check(f"{HERE}/adapters/{package}_filters.py:{name}", **parameters)


def first_failure(findings):
    return next((finding.check for finding in findings.failed), None)


def assert_sound(findings):
    assert findings.ok, str(findings)
    passed = [finding.check for finding in findings.all if finding.status == "passed"]
    assert "kalman-filter" in passed, str(findings)


def reproduce(name):
    return runpy.run_path(str(HERE / "reproducers" / f"{name}.py"))["found_and_exact"]()


def case_name(value):
    """An option's value names its case."""
    if isinstance(value, dict):
        return ",".join(map(str, value.values())) or "default"
    return None


@pytest.mark.parametrize(("package", "name", "parameters"), SOUND, ids=case_name)
def test_a_sound_filter_passes(package, name, parameters):
    assert_sound(check(package, name, parameters))


@pytest.mark.parametrize(("package", "name", "parameters", "failure"), FAULTY, ids=case_name)
def test_a_faulty_filter_fails(package, name, parameters, failure):
    findings = check(package, name, parameters)
    assert first_failure(findings) == failure, str(findings)
    assert "raised" not in findings.failed[0].message, "an exception may be the adapter's fault"


@pytest.mark.parametrize("name", FILTERPY)
def test_filterpy_fails_in_just_the_releases_with_a_fault(name):
    failure = FILTERPY_FAULTS[version("filterpy")].get(name)
    findings = check("filterpy", name, {})
    if failure:
        assert first_failure(findings) == failure, str(findings)
        assert "raised" not in findings.failed[0].message, "an exception may be the adapter's fault"
    else:
        assert_sound(findings)


@pytest.mark.parametrize(
    ("reproducer", "found", "exact"),
    [
        ("dynamax_iterated_ekf", 0.333, 0.5),
        ("esmda_correlated_errors", 6.026, 0.154),
        ("pykalman_square_root_ukf", 1.122, 0.778),
    ],
)
def test_a_reproducer_gives_the_figures_in_the_manual(reproducer, found, exact):
    assert reproduce(reproducer) == pytest.approx((found, exact), abs=5e-4)


@pytest.mark.parametrize(
    ("reproducer", "name", "found", "exact"),
    [
        ("filterpy_square_root_covariance", "SquareRootKalmanFilter", 1.64, 1.0),
        ("filterpy_ukf_model_noise", "UnscentedKalmanFilter", 0.5, 0.667),
        ("filterpy_enkf_forecast", "EnsembleKalmanFilter", 0.0, 1.0),
    ],
)
def test_a_filterpy_reproducer_is_exact_once_the_fault_is_fixed(reproducer, name, found, exact):
    has_fault = name in FILTERPY_FAULTS[version("filterpy")]
    assert reproduce(reproducer) == pytest.approx((found if has_fault else exact, exact), abs=5e-4)
