"""Seeded properties: origin and units change nothing, and a diffuse prior costs no accuracy."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from filterbench.filters import BUILT_IN
from filterbench.metrics.belief import Belief
from filterbench.models import Linear, Problem, Streams, System, posterior_bounds

SEEDS = st.integers(0, 2**32 - 1)
OF_THE_OCEAN = {"chf", "achf", "layer-pef", "layer-apef"}
# Their `amplitude` is a length in the state's space, so the units are part of the method.
BY_AMPLITUDE = {"pef", "apef", "naf", "foaf"}
# The score filter starts from unit noise about zero, so both origin and units are part of it.
OWN_ORIGIN = {"ensf"}
EXACT = ["kf", "ekf", "ukf", "ekf-aus", "seik", "rts"]
OWN_MOMENTS = ["etkf", "letkf", "ensrf", "second-order", "enkf", "denkf"]


def random_case(seed, noise=1.0):
    rng = np.random.default_rng(seed)

    def covariance(size):
        root = rng.normal(size=(size + 2, size))
        return root.T @ root / size + 0.2 * np.eye(size)

    case = {"F": 0.8 * np.linalg.qr(rng.normal(size=(3, 3))).Q, "H": rng.normal(size=(3, 3))}
    case |= {"P": covariance(3), "Q": noise * covariance(3), "R": covariance(3)}
    return case | {"mean": rng.normal(size=3), "drift": np.zeros(3), "y": rng.normal(size=(3, 3))}


def system_of(case):
    laws = {"noise": case["Q"], "mean": case["mean"], "initial_variance": case["P"]}
    return System.of(Linear(case["F"], case["drift"]), case["R"], matrix=case["H"], **laws)


def start(name, case, **parameters):
    system = system_of(case)
    problem = Problem(system, system.initial.centred_on(system.initial.mean[None]))
    return BUILT_IN[name](problem, Streams.from_seeds([1]), **parameters)


def moments(running):
    if hasattr(running, "ensemble"):
        weights, ddof = getattr(running, "weights", None), getattr(running, "ddof", 1)
        belief = Belief(running.mean, running.ensemble, weights, ddof)
    elif (root := getattr(running, "covariance_root", None)) is not None:
        belief = Belief(running.mean, root=root)
    else:
        belief = Belief(running.mean, covariance=getattr(running, "covariance", np.eye(3)[None]))
    return running.mean[0], belief.matrix[0]


def filtered(running, case):
    for observation in case["y"]:
        running.problem.begin_cycle()
        running.predict()
        running.update(observation[None])
        yield moments(running)


def restated(case, origin, units, observed_units):
    """The same problem for x′ = (x + origin) · units."""
    square, shift = np.outer(units, units), case["H"] @ origin
    return {
        "F": case["F"] * np.outer(units, 1 / units),
        "drift": (origin - case["F"] @ origin) * units,
        "H": case["H"] * np.outer(observed_units, 1 / units),
        "P": case["P"] * square,
        "Q": case["Q"] * square,
        "R": case["R"] * np.outer(observed_units, observed_units),
        "mean": (case["mean"] + origin) * units,
        "y": (case["y"] + shift) * observed_units,
    }


@pytest.mark.parametrize(
    "name", sorted(BUILT_IN.keys() - OF_THE_OCEAN - OWN_ORIGIN - {"grid", "grid-smoother"})
)
@settings(max_examples=6)
@given(seed=SEEDS)
def test_origin_and_units_change_nothing_else(name, seed):
    case, rng = (
        random_case(seed, noise=name not in ("ienkf", "ienks", "4dvar")),
        np.random.default_rng(seed),
    )
    origin, units = rng.uniform(-1e6, 1e6, 3), 10 ** rng.uniform(-8, 8, 6)
    if name in BY_AMPLITUDE:
        units[:] = 1
    other = restated(case, origin, units[:3], units[3:])
    parameters = {"scheme": "stable"} if name in ("br10", "bgr09") else {}
    *_, (mean, covariance) = filtered(start(name, case, **parameters), case)
    *_, (moved, scaled) = filtered(start(name, other, **parameters), other)
    np.testing.assert_allclose(moved / units[:3] - origin, mean, atol=1e-5)
    if name != "free-run":
        np.testing.assert_allclose(scaled / np.outer(units[:3], units[:3]), covariance, atol=1e-5)


def in_eighty_digits(case, mean, covariance):
    with mpmath.workdps(80):
        F, H, Q, R = (mpmath.matrix(case[key].tolist()) for key in "FHQR")
        x, P = mpmath.matrix(mean.tolist()), mpmath.matrix(covariance.tolist())
        for y in case["y"]:
            x, P = F * x, F * P * F.T + Q
            gain = P * H.T * (H * P * H.T + R) ** -1
            x, P = x + gain * (mpmath.matrix(y.tolist()) - H * x), P - gain * H * P
            yield np.array(x.tolist(), float)[:, 0], np.array(P.tolist(), float)


def diffuse_case(seed, power, sensors, noise):
    """Two of its sensors see the same thing, and it takes cycles to pin the whole state down."""
    case, rng = random_case(seed, noise), np.random.default_rng(seed)
    case["P"] = 10.0**power * case["P"]
    case["H"] = case["H"][[0, 0, 1][:sensors]]
    case["R"] = np.diag([1.0, 4.0, 0.5][:sensors])
    truth, case["y"] = np.linalg.cholesky(case["P"]) @ rng.normal(size=3), []
    for _ in range(5):
        truth = case["F"] @ truth
        case["y"].append(case["H"] @ truth + rng.normal(size=sensors))
    return case


def assert_close(found, exact, covariance_too=True):
    spreads = np.sqrt(exact[1].diagonal())
    np.testing.assert_allclose((found[0] - exact[0]) / spreads, 0, atol=1e-4)
    if covariance_too:
        np.testing.assert_allclose((found[1] - exact[1]) / np.outer(spreads, spreads), 0, atol=1e-5)


@pytest.mark.parametrize("name", EXACT)
@settings(max_examples=15)
@given(seed=SEEDS, power=st.sampled_from([14, 12, 9, 7, 6, 3]), sensors=st.integers(1, 3))
def test_exact_filters_match_extended_precision(name, seed, power, sensors):
    case = diffuse_case(seed, power, sensors, noise=seed % 2)
    exact = in_eighty_digits(case, case["mean"], case["P"])
    for pair in zip(filtered(start(name, case), case), exact, strict=True):
        assert_close(*pair)


@pytest.mark.parametrize("name", OWN_MOMENTS)
@settings(max_examples=8)
@given(seed=SEEDS, power=st.sampled_from([14, 11, 8, 5]), few=st.booleans())
def test_ensembles_take_the_kalman_gain_of_their_own_moments(name, seed, power, few):
    case = diffuse_case(seed, power, 2, noise=0)
    if few := few and name != "second-order":  # fewer members than observations
        case |= {"H": np.tile(case["H"], (3, 1)), "R": np.eye(6), "y": np.tile(case["y"], 3)}
    case["y"] = case["y"][:1]
    running = start(name, case, members=5 if few else 12)
    [exact] = in_eighty_digits(case, *moments(running))
    [found] = filtered(running, case)
    assert_close(found, exact, covariance_too=name not in ("enkf", "denkf"))
    spread = np.sqrt(case["H"][0] @ found[1] @ case["H"][0]) if name == "enkf" else 0
    assert abs(case["H"][0] @ (found[0] - exact[0])) < 1e-3
    assert spread < 3


def test_the_bound_is_the_kalman_covariance_under_a_diffuse_prior():
    case = diffuse_case(0, 14, 2, noise=1)
    bounds = posterior_bounds(system_of(case), np.zeros((1, 3)), np.random.default_rng(0))
    for exact, bound in zip(in_eighty_digits(case, case["mean"], case["P"]), bounds, strict=False):
        assert_close((exact[0], bound), exact)
