from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.datasets
from statsmodels.tsa.statespace.structural import UnobservedComponents

import filterbench
from filterbench import InputError

NILE = Path(__file__).parents[2] / "examples/nile"
GPS = NILE.parent / "gps"


@pytest.mark.parametrize("gaps", [[], [0, *range(20, 40), 99]])
def test_the_nile_equals_statsmodels(gaps, tmp_path):
    data = pd.read_csv(NILE / "nile.csv").astype({"volume": float})
    data.loc[gaps, "volume"] = np.nan
    data.to_csv(tmp_path / "nile.csv", index=False)
    model = UnobservedComponents(data["volume"].to_numpy(), "local level", loglikelihood_burn=0)
    model.ssm.initialize_known(np.array([1000.0]), np.array([[1e6 + 1469.1]]))
    expected = model.filter([15099, 1469.1])

    filterbench.assimilate(NILE / "nile.toml", tmp_path / "nile.csv").save(tmp_path / "out")
    scores = pd.read_csv(tmp_path / "out/scores.csv", index_col="entry")
    estimates = pd.read_csv(tmp_path / "out/estimates.csv").query("entry == 'kf'")
    assert estimates["time"].tolist() == list(range(1871, 1971))
    np.testing.assert_allclose(estimates["mean_0"], expected.filtered_state[0], rtol=1e-9)
    np.testing.assert_allclose(
        estimates["std_0"] ** 2, expected.filtered_state_cov[0, 0], rtol=1e-8
    )
    assert scores.loc["kf", "log_likelihood"] == pytest.approx(expected.llf_obs.sum(), rel=1e-9)
    assert scores.loc["pf-2000", "log_likelihood"] == pytest.approx(expected.llf_obs.sum(), abs=1.5)
    errors = expected.forecasts_error[0]
    assert scores.loc["kf", "forecast_rmse"] == pytest.approx(np.sqrt(np.nanmean(errors**2)))
    consistency = np.nanmean(errors**2 / expected.forecasts_error_cov[0, 0])
    assert scores.loc["kf", "innovation_consistency"] == pytest.approx(consistency)
    assert scores["log_likelihood"].is_monotonic_decreasing


def test_the_gps_log_equals_a_plain_kalman_filter(plain_kalman, command_line, tmp_path):
    done = command_line(
        "assimilate", GPS / "gps.toml", "--observations", GPS / "gps.csv", "--out", "o"
    )
    assert (done.returncode, "warning" in done.stdout + done.stderr) == (0, False)
    assert "std: 'accuracy', 'accuracy'; not used: 'satellites', 'fix'" in done.stdout
    log = pd.read_csv(GPS / "gps.csv", parse_dates=["timestamp"], na_values=[-9999])
    steps = log["timestamp"].diff().dt.total_seconds().fillna(1.0)

    def parts(k):
        t, two = steps[k - 1], np.eye(2)
        Q = 0.2 * np.array([[t**3 / 3, t**2 / 2], [t**2 / 2, t]])
        R = log["accuracy"][k - 1] ** 2 * two
        return np.kron(two, [[1, t], [0, 1]]), 0, np.kron(two, Q), np.kron(two, [1, 0]), R

    start = np.zeros(4), np.diag([100, 25, 100, 25])
    expected, likelihood = plain_kalman(log[["east", "north"]].to_numpy(), *start, parts)
    estimates = pd.read_csv(tmp_path / "o/estimates.csv").query("entry == 'kf'")
    np.testing.assert_allclose(estimates.iloc[:, 2:], expected, rtol=1e-8, atol=1e-8)
    kf, enkf = pd.read_csv(tmp_path / "o/scores.csv").itertuples()
    assert (kf.log_likelihood, kf.seeds) == (pytest.approx(likelihood), 1)
    assert enkf.log_likelihood_low < enkf.log_likelihood < enkf.log_likelihood_high
    assert (tmp_path / "o/report.html").read_text().count("<img") == 3


def walk(entry="kf", **tables):
    usual = {
        "model": {"kind": "linear", "transition": [[1.0]], "noise": 1.0},
        "observations": {"variance": 1.0},
        "initial": {"variance": 100.0},
    }
    return filterbench.experiment(**usual | tables, entries={"e": entry})


ROWS = pd.DataFrame({"t": [1, 2, 5, 6], "y": [1.0, 3.0, 2.0, -1.0], "x": [0.5, -1.0, 2.0, 3.0]})


def test_regressors_give_recursive_least_squares():
    found = filterbench.assimilate(
        walk(
            model={"kind": "linear", "transition": np.eye(2)},
            observations={},
            initial={"variance": 1e12},
            data={"regressors": [1, "x"], "std": "t", "spacing": "rows"},
        ),
        ROWS,
    )
    slope, intercept = np.polyfit(ROWS["x"], ROWS["y"], 1, w=1 / ROWS["t"])
    np.testing.assert_allclose(found.estimates.iloc[-1, 2:4].tolist(), [intercept, slope])


def test_a_discrete_model_steps_over_a_gap_with_the_rows_input(plain_kalman):
    model = {"kind": "linear", "transition": [[0.8]], "noise": 1.0}
    experiment = walk(model=model, data={"inputs": "x", "spacing": "actual"})
    found = filterbench.assimilate(experiment, ROWS).estimates
    inputs, y = [0.5, -1, 2, 2, 2, 3], [1, 3, np.nan, np.nan, 2, -1]
    expected, _ = plain_kalman(y, [0], [[100]], lambda k: (0.8, inputs[k - 1], 1, 1, 1))
    np.testing.assert_allclose(found[["mean_0", "std_0"]], expected[[0, 1, 4, 5]])
    with pytest.raises(InputError, match=r"row 2: .* is 2\.5 cycles after"):
        filterbench.assimilate(experiment, ROWS.assign(t=[1, 2, 4.5, 6]))


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "python", "size": 1, "tendency": lambda x: -0.3 * x},
        {"kind": "python", "size": 1, "step": lambda x, dt: np.exp(-0.3 * dt) * x},
        {"kind": "linear", "transition": lambda dt: [[np.exp(-0.3 * dt)]]},
    ],
)
def test_a_cycle_lasts_as_long_as_its_step(model):
    tables = {"model": model | {"dt": 0.1}, "initial": {"mean": 1.0}}
    data = {"values": "y", "spacing": "actual", "time_unit": "hours"}
    rows = ROWS.assign(t=["10:00", "10:07", "13:31", "14:00"])
    found = filterbench.assimilate(walk("free-run", **tables, data=data), rows).estimates
    hours = 0.1 + np.array([0, 7, 211, 240]) / 60
    np.testing.assert_allclose(found["mean_0"], np.exp(-0.3 * hours), rtol=1e-7)


def simulated(rows=300):
    rng = np.random.default_rng(1)
    return np.cumsum(rng.normal(size=rows)) + rng.normal(size=rows)


@pytest.mark.parametrize(
    ("tables", "changes", "words"),
    [
        ({}, {}, None),
        ({}, {7: -9999}, "row 7: -9999 in '0' looks like a fill value"),
        ({}, {40: 60.0}, "row 40: 60 in '0' lies"),
        ({"observations": {"variance": 30.0}}, {}, "contradict the model: their consistency"),
        ({"forecast_model": {"noise": 1e-3}}, {}, "correlation of 0."),
        ({"initial": {"spin_up": 5, "variance": 9.0}}, {}, "initial.spin_up"),
        ({"observations": {"schedule": [{"variance": 1.0}] * 2}}, {}, "starts again"),
    ],
)
def test_warnings(tables, changes, words, caplog):
    values = simulated()
    values[list(changes)] = list(changes.values())
    found = filterbench.assimilate(walk(**tables), values)
    assert words in str(found) and words in caplog.text if words else not found.warnings


def test_a_step_that_is_not_the_models_cycle():
    model = {"kind": "linear", "rate": [[0.0]], "noise_rate": 20.0, "dt": 0.05}
    rows = pd.Series(simulated(), np.arange(300) / 10)
    [warning] = filterbench.assimilate(walk(model=model), rows).warnings
    assert "0.1 apart, but each is filtered as a cycle of 0.05" in warning


def test_progress_and_figures():
    told = []
    found = filterbench.assimilate(
        walk("pf"), simulated(), progress=lambda *pair: told.append(pair)
    )
    assert told == sorted(told)
    assert told[0] < told[-1] == (300, 300)
    assert list(found.figures()) == ["estimates", "innovations"]


@pytest.mark.parametrize("name", ["co2", "macrodata", "nile", "sunspots"])
def test_statsmodels_own_files(name):
    path = Path(statsmodels.datasets.__file__).parent / name / f"{name}.csv"
    table = pd.read_csv(path)
    experiment = walk(data={"values": table.columns[-1]})
    assert len(filterbench.assimilate(experiment, path).estimates) == len(table)
