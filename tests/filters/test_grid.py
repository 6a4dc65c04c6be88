"""The grid filter against the Kalman filter, and against plain quadrature on a fixed grid."""

import numpy as np
import pytest
from scipy import stats

import filterbench
from filterbench import InputError


def on_a_fixed_grid(ys, grid, prior, moved, noise, likelihood):
    masses, means, total = prior.pdf(grid) / prior.pdf(grid).sum(), [], 0.0
    for k, y in enumerate(ys, 1):
        masses = masses @ stats.norm.pdf(grid, moved(grid, k)[:, None], np.sqrt(noise))
        masses = masses / masses.sum() * likelihood(y, grid)
        total, masses = total + np.log(masses.sum()), masses / masses.sum()
        means.append(masses @ grid)
    return means, total


def test_the_growth_model(filtered):
    ys = [3, 8, 0.5, 12, 1]
    tables = {"model": {"kind": "growth", "noise": 10.0}, "initial": {"variance": 2.0}}
    estimates, scores = filtered(
        ys, ["grid"], **tables, observations={"operator": "square", "variance": 1.0}
    )
    means, total = on_a_fixed_grid(
        ys,
        np.linspace(-45, 45, 1201),
        stats.norm(0, np.sqrt(2)),
        lambda x, k: x / 2 + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * k),
        10.0,
        lambda y, x: stats.norm.pdf(y, x**2 / 20),
    )
    np.testing.assert_allclose(estimates["grid"]["mean_0"], means, atol=1e-6)
    assert scores["log_likelihood"]["grid"] == pytest.approx(total, abs=1e-6)


def own_law(**changes):
    law = {"kind": "python", "vectorised": True}
    law["sampler"] = lambda x, rng: np.exp(x / 2) * rng.normal(size=x.shape)
    law["log_likelihood"] = lambda y, x: stats.norm.logpdf(y, 0, np.exp(x / 2))
    return law | changes


@pytest.mark.parametrize(
    ("observations", "ys", "likelihood"),
    [
        ({"law": "volatility"}, [0.5, -1.2, 2], lambda y, x: stats.norm.pdf(y, 0, np.exp(x / 2))),
        ({"law": own_law()}, [0.5, -1.2, 2], lambda y, x: stats.norm.pdf(y, 0, np.exp(x / 2))),
        (
            {"law": {"kind": "poisson", "log_mean": True}},
            [0, 3, 1],
            lambda y, x: stats.poisson.pmf(y, np.exp(x)),
        ),
        (
            {"law": {"kind": "student-t", "dof": 4}, "variance": 2.0},
            [0.5, 30, -1],
            lambda y, x: stats.t.pdf(y, 4, x),
        ),
        (
            {"law": {"kind": "student-t", "dof": 1, "scale": 0.5}},
            [0.5, 30, -1],
            lambda y, x: stats.cauchy.pdf(y, x, 0.5),
        ),
    ],
)
def test_any_law_is_used_by_the_grid_and_by_particles(filtered, observations, ys, likelihood):
    estimates, scores = filtered(
        ys,
        {"grid": "grid", "pf": {"filter": "pf", "members": 20_000}, "kf": "kf", "etkf": "etkf"},
        model={"kind": "linear", "transition": [[0.9]], "noise": 0.1},
        observations=observations,
        initial={"variance": 0.5},
    )
    grid, prior = np.linspace(-8, 8, 601), stats.norm(0, np.sqrt(0.5))
    means, total = on_a_fixed_grid(ys, grid, prior, lambda x, _: 0.9 * x, 0.1, likelihood)
    for name, tolerance in (("grid", 1e-6), ("pf", 0.04)):
        np.testing.assert_allclose(estimates[name]["mean_0"], means, atol=tolerance)
        assert scores["log_likelihood"][name] == pytest.approx(total, abs=tolerance)
    has_moments = "variance" in observations
    assert set(scores["status"][["kf", "etkf"]]) == {"ok" if has_moments else "skipped"}


def test_two_correlated_variables_far_from_the_origin(filtered, plain_kalman):
    F, Q = np.array([[0.9, 0.3], [-0.2, 0.8]]), np.array([[1.0, -0.6], [-0.6, 0.5]])
    start, ys = np.array([1e6, -1e6]), 1e6 + np.array([0.5, np.nan, -2.0, 1.0])
    estimates, _ = filtered(
        ys,
        ["grid"],
        model={"kind": "linear", "transition": F, "noise": Q, "drift": start - F @ start},
        observations={"indices": [0], "variance": 0.1},
        initial={"mean": start, "variance": 1.0},
    )
    expected, _ = plain_kalman(
        ys, start, np.eye(2), lambda _: (F, start - F @ start, Q, [1, 0], 0.1)
    )
    found = estimates["grid"][["mean_0", "mean_1", "std_0", "std_1"]]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("y", "variance", "words"), [(40.0, 1.0, "tail"), (1.0, 1e6, "more `points`")]
)
def test_it_declines_what_it_cannot_resolve(filtered, y, variance, words):
    model = {"kind": "linear", "transition": [[1.0]], "noise": 1.0}
    tables = {"model": model, "observations": {"variance": 1.0}, "initial": {"variance": variance}}
    _, scores = filtered([y], ["grid"], **tables)
    assert (scores["status"]["grid"], words in scores["note"]["grid"]) == ("skipped", True)


def test_the_distance_from_the_exact_filter(tables):
    tables["metrics"] = {"add": ["exact_distance"]}
    entries = {name: name for name in ("kf", "ukf", "free-run")}
    found = filterbench.run(filterbench.experiment(**tables, entries=entries)).scores
    distances = found.groupby("entry")["exact_distance"].max()
    assert distances["kf"] == 0
    assert distances["ukf"] < 1e-12 < 0.5 < distances["free-run"]
    tables["model"] = {"kind": "lorenz63"}
    with pytest.raises(InputError, match=r"no exact_distance.*one or two variables"):
        filterbench.run(filterbench.experiment(**tables, entries=entries))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"log_likelihood": lambda y, x: -(y**2) * np.exp(-x) / 2}, "not the density"),
        ({"log_likelihood": lambda y, x: stats.norm.logpdf(y, 0, 2 * np.exp(x / 2))}, "not the"),
        ({"sampler": lambda x, rng: np.random.default_rng().normal(x)}, "another generator"),
        ({"sampler": lambda x: x}, "must ask for `rng`"),
    ],
)
def test_a_law_that_contradicts_itself_is_refused(tables, changes, words):
    tables["observations"] = {"indices": [0], "law": own_law(**changes)}
    with pytest.raises(InputError, match=words):
        filterbench.run(filterbench.experiment(**tables, entries={"pf": "pf"}))


def test_an_own_law_may_see_the_whole_state_and_have_gaps(filtered, tables):
    law = {
        "kind": "python",
        "sampler": lambda x, rng: rng.normal(x[0] + x[1], 1, 3),
        "log_likelihood": lambda y, x: -((y - x[0] - x[1]) ** 2 + np.log(2 * np.pi)) / 2,
    }
    ys, particles = [[1.0, np.nan, 2.0], [0.0, 1.0, np.nan]], {"pf": "pf"}
    del tables["run"]
    own, _ = filtered(ys, particles, **tables | {"observations": {"law": law}})
    usual = {"matrix": np.ones((3, 2)), "variance": 1.0}
    expected, _ = filtered(ys, particles, **tables | {"observations": usual})
    np.testing.assert_allclose(own["pf"]["mean_0"], expected["pf"]["mean_0"])
