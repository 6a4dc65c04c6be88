"""A truth and a device's log in the table, against a plain Kalman filter in NumPy."""

import runpy
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import filterbench
from filterbench.data.chi_square import variance_inflation, whiteness
from filterbench.errors import InputError
from filterbench.spec.user_code import loading

EXAMPLE = Path(__file__).parents[2] / "examples" / "device_log"
F, Q, R = np.array([[0.9, 0.3], [0, 0.8]]), np.diag([0.2, 0.3]), np.diag([1.0, 2.0])
MEAN = {"mean": ["m0", "m1"]}
ANALYSES = MEAN | {"covariance": ["p00", "p01", "p11"]}
FORECASTS = {"forecast_mean": ["f0", "f1"], "forecast_covariance": ["b00", "b01", "b10", "b11"]}
INNOVATIONS = {"innovation": ["d0", "d1"], "innovation_covariance": ["s00", "s01", "s11"]}


@pytest.fixture
def table():
    rng, rows = np.random.default_rng(0), []
    x, m, P = rng.standard_normal(2), np.zeros(2), np.eye(2)
    for time in range(1, 41):
        x = F @ x + np.sqrt(Q) @ rng.standard_normal(2)
        y = x + np.sqrt(R) @ rng.standard_normal(2)
        seen = np.array([time % 7 != 0, time % 5 != 0])
        y[~seen] = np.nan
        f, B = F @ m, F @ P @ F.T + Q
        d, S = y - f, B + R
        inverse = np.linalg.inv(S[seen][:, seen])
        m, P = f + B[:, seen] @ inverse @ d[seen], B - B[:, seen] @ inverse @ B[seen]
        row = {"time": time, "nis": d[seen] @ inverse @ d[seen]}
        row["nees"] = (m - x) @ np.linalg.solve(P, m - x)
        arrays = {"x": x, "y": y, "m": m, "f": f, "d": d, "p": P, "b": B, "s": S}
        for name, array in (arrays | {"e": np.sqrt(np.diag(P))}).items():
            row |= {name + "".join(map(str, at)): v for at, v in np.ndenumerate(array)}
        rows.append(row)
    return pd.DataFrame(rows)


def experiment(log=None, burn_in=0, kf=(), model=(), observations=(), **data):
    entries = {"kf": {"filter": "kf", **dict(kf)}}
    return filterbench.experiment(
        model={"kind": "linear", "transition": F.tolist(), "noise": [0.2, 0.3], **dict(model)},
        observations={"variance": [1.0, 2.0], **dict(observations)},
        initial={"mean": 0.0, "variance": 1.0},
        run={"burn_in": burn_in},
        data={"time": "time", "values": ["y0", "y1"], "truth": ["x0", "x1"]} | data,
        entries=entries | ({"device": {"filter": "log", **log}} if log else {}),
    )


def assimilate(table, *arguments, **keys):
    found = filterbench.assimilate(experiment(*arguments, **keys), table)
    return found, found.scores.set_index("entry"), found.consistency.set_index("entry")


@pytest.mark.parametrize("source", [FORECASTS, INNOVATIONS, {"nis": "nis"}])
def test_a_log_of_the_exact_filter_has_its_scores(table, source):
    found, scores, tests = assimilate(table[::-1], ANALYSES | source, burn_in=3)
    scored = table[3:]
    counts = scored[["y0", "y1"]].count(axis=1)
    rows, dof = (counts > 0).sum(), counts.sum()
    rmse = np.sqrt(((scored.m0 - scored.x0) ** 2 + (scored.m1 - scored.x1) ** 2) / 2).mean()
    for name in ("kf", "device"):
        assert scores.rmse[name] == pytest.approx(rmse)
        assert scores.nees[name] == tests.nees[name] == pytest.approx(scored.nees.mean())
        assert scores.innovation_consistency[name] == pytest.approx(scored.nis.sum() / dof)
        assert tests.nis[name] == pytest.approx(scored.nis.sum() / rows)
        band = tests.nis_low[name] * rows, tests.nis_high[name] * rows
        assert band == pytest.approx(chi2.interval(0.95, dof))
    assert scores.status["device"] == "logged"
    assert np.isnan(scores.seconds["device"])
    assert np.isnan(scores.log_likelihood["device"]) == (source is not FORECASTS)
    assert found.departures.first_place.isna().tolist() == [True, True]


def test_a_partial_truth_uses_the_marginal(table):
    table.loc[::2, "x1"] = -999
    _, scores, tests = assimilate(table, truth=["", "x1"], missing=-999)
    known = table[1::2]
    assert scores.nees["kf"] == pytest.approx(((known.m1 - known.x1) ** 2 / known.p11).mean())
    assert tests.nees_dof["kf"] == 1


def test_without_a_truth_or_a_log_nothing_is_added(table):
    found = filterbench.assimilate(experiment(truth=None), table)
    assert "rmse" not in found.scores
    assert "Consistency" not in str(found)


def test_gated_values_have_no_degrees_of_freedom(table):
    table.loc[39, ["y0", "y1"]] = 1e3
    _, _, tests = assimilate(table, kf={"gate": 6})
    assert tests.nis_effective_dof["kf"] == table[:39][["y0", "y1"]].count().sum()


def test_empty_rows_of_a_log_are_left_out(table):
    table.loc[10:20, ["m0", "m1"]] = np.nan
    found, scores, _ = assimilate(table, MEAN | {"std": ["e0", "e1"]})
    terms = (table.m0 - table.x0) ** 2 / table.p00 + (table.m1 - table.x1) ** 2 / table.p11
    assert scores.nees["device"] == pytest.approx(terms.mean())
    assert "NIS needs more" in scores.note["device"]
    assert np.isnan(scores.innovation_consistency["device"])
    np.testing.assert_allclose(found.estimates.query("entry == 'device'").mean_0, table.m0)


def test_a_gap_in_actual_times_keeps_the_rows_aligned(table):
    kept = table.drop(index=34)  # the row without a reading
    found, scores, _ = assimilate(kept, ANALYSES | FORECASTS, spacing="actual")
    assert scores.nees.tolist() == pytest.approx([kept.nees.mean()] * 2)
    assert found.departures.largest_gap.max() < 1e-9


def test_angles_in_degrees_are_converted_and_wrapped(table):
    log = MEAN | {"variance": ["p00", "p11"]}
    keys = {"model": {"angles": [0], "transition": np.eye(2)}, "observations": {"angles": [0]}}
    turn = np.angle(np.exp(1j * (table.m0 - table.x0)))
    expected = (turn**2 / table.p00 + (table.m1 - table.x1) ** 2 / table.p11).mean()
    table = table.assign(
        x0=np.degrees(table.x0) + 360, m0=np.degrees(table.m0), p00=table.p00 * np.degrees(1) ** 2
    )
    found = assimilate(table, log, degrees=["x0", "m0"], **keys)[1].nees
    assert found["device"] == pytest.approx(expected)


def test_a_departure_is_told_from_rounding(table):
    table.loc[25:, "m1"] += 0.03
    found, _, _ = assimilate(table.round({"m0": 2, "m1": 2, "p00": 2, "p11": 2}), ANALYSES)
    mean, std = found.departures.to_dict("records")
    assert (mean["first_time"], mean["first_variable"][-1]) == (26, "1")
    assert pd.isna(std["first_time"])


def test_claimed_columns_are_never_guessed_to_be_readings(table):
    columns = ["time", "x0", "m0", "m1", "y0", "x1", "y1"]
    _, scores, _ = assimilate(table[columns], MEAN, values=None)
    assert scores.nees["kf"] == pytest.approx(table.nees.mean())


@pytest.mark.parametrize(
    ("log", "data", "message"),
    [
        ({"std": ["e0", "e1"]}, {}, "device.mean: is missing"),
        ({"mean": ["m0"]}, {}, "device.mean: names 1; give 2"),
        ({"mean": ["m0", "y1"]}, {}, "data.values and entries.device.mean both name 'y1'"),
        ({"mean": ["m0", "m9"]}, {}, "no column 'm9', which entries.device.mean names"),
        ({"mean": ["m0", "d1"]}, {}, "'d1' of entries.device.mean is empty"),
        (MEAN | {"std": ["e0", "f1"]}, {}, "'f1' of entries.device.std is negative"),
        (MEAN | {"covariance": ["p00", "p01", "b10", "p11"]}, {}, "mirror image"),
        (ANALYSES | {"std": ["e0", "e1"]}, {}, "together with std"),
        (MEAN, {"truth": "x0"}, "data.truth: names 1; give 2"),
    ],
)
def test_bad_keys_and_cells_are_named(table, log, data, message):
    with pytest.raises(InputError, match=message):
        assimilate(table, log, **data)


def test_only_assimilate_takes_a_log(table):
    spec = experiment(ANALYSES)
    with pytest.raises(InputError, match="filterbench assimilate"):
        filterbench.run(spec)
    with pytest.raises(InputError, match="filterbench assimilate"):
        filterbench.tune(spec, "device", {"initial.variance": [1, 2]}, observations=table)


def test_tuning_another_entry_leaves_the_logs_columns_alone(table):
    columns = ["time", "x0", "m0", "m1", "y0", "x1", "y1"]
    grid = {"initial.variance": [1.0, 1e6]}
    found = filterbench.tune(experiment(MEAN, values=None), "kf", grid, observations=table[columns])
    assert found.best == {"initial.variance": 1.0}


def test_an_installed_log_wins_without_a_mean(monkeypatch):
    monkeypatch.setattr(loading, "entry_points", lambda **_: [EntryPoint("log", "a:B", "")])
    assert not loading.is_log("log", {"gain": 1})
    assert loading.code_reference("log") == "a:B"
    assert loading.is_log("log", MEAN)


def test_whiteness_is_ljung_and_box():
    diagnostic = pytest.importorskip("statsmodels.stats.diagnostic")
    values = np.random.default_rng(0).standard_normal(200)
    values -= values.mean()
    expected = diagnostic.acorr_ljungbox(values, [10]).lb_pvalue.item()
    assert whiteness(values[:, None]) == pytest.approx(expected)


def test_the_inflation_of_a_moving_average():
    noise = np.random.default_rng(0).standard_normal((50_001, 2))
    # Only the lags ±1 have a correlation, of one half.
    assert variance_inflation(noise[1:] + noise[:-1], True) == pytest.approx(1.5, abs=0.03)


def test_false_alarms_are_rare_and_faults_are_found():
    script = runpy.run_path(str(EXAMPLE / "false_alarms.py"))

    def rates(runs, *factors):
        found = script["simulate"](runs, 240, 0.05, *factors)
        return np.mean(list(map(script["alarms"], *found)), axis=0)

    with_truth, without, naive = rates(400, 1, 1)
    assert max(with_truth, without) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 400) < naive
    assert rates(50, 1, 4)[0] > 0.9


def test_the_example_finds_its_planted_fault():
    assert "simulated" in tomllib.loads((EXAMPLE / "device_log.toml").read_text())["title"]
    found = filterbench.assimilate(EXAMPLE / "device_log.toml", EXAMPLE / "device_log.csv")
    assert "overconfident" in found.consistency.set_index("entry").verdict["device"]
    assert found.departures.first_time.tolist() == [120, 120]
    assert "Departure from our replay" in str(found)
