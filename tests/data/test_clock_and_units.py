"""A table's times and angles in the model's own units, against a plain Kalman filter."""

import datetime

import numpy as np
import pandas as pd
import pytest

import filterbench
from filterbench import InputError

WALK = {"kind": "linear", "transition": [[1.0]], "noise": 1.0}
Y = [0.5, 1.25, 0.75, 2.5, 1.5]


def assimilate(table, data, entry="kf", **tables):
    usual = {"model": WALK, "observations": {"variance": 1.0}, "initial": {"variance": 1.0}}
    experiment = filterbench.experiment(**usual | tables, data=data, entries={"e": entry})
    return filterbench.assimilate(experiment, pd.DataFrame(table))


def assert_equals(found, expected):
    estimates, likelihood = expected
    np.testing.assert_allclose(found.estimates.iloc[:, 2:], estimates, rtol=1e-7)
    assert found.scores["log_likelihood"][0] == pytest.approx(likelihood)


@pytest.mark.parametrize(("unit", "per_second"), [("ms", 10**3), ("us", 10**6), ("ns", 10**9)])
def test_stamps_are_converted_or_their_unit_is_asked_for(plain_kalman, unit, per_second):
    stamps = [(17_000_000_000 + tenths) * per_second // 10 for tenths in (0, 9, 21, 26, 40)]
    data = {"spacing": "actual", "time_unit": "s"}
    with pytest.raises(InputError, match=f'data.stamp_unit = "{unit}"'):
        assimilate({"t": stamps, "y": Y}, data)
    found = assimilate({"t": stamps, "y": Y}, data | {"stamp_unit": unit})
    steps = [1, 0.9, 1.2, 0.5, 1.4]
    assert_equals(found, plain_kalman(Y, [0], [[1]], lambda k: (1, 0, steps[k - 1], 1, 1)))
    assert (found.estimates["time"].tolist(), found.warnings) == (stamps, [])


def test_stamps_in_the_models_unit_need_no_key():
    data = {"spacing": "actual", "time_unit": "s"}
    assert not assimilate({"t": 1_700_000_000 + np.arange(5), "y": Y}, data).warnings
    with pytest.raises(InputError, match="headed 'time_ms'"):
        assimilate({"time_ms": np.arange(5), "y": Y}, data)


@pytest.mark.parametrize(
    ("model", "factors", "noises"),
    [
        (WALK, [1] * 6, [1, 1, 0, 1, 1, 1]),
        (WALK | {"transition": [[0.8]]}, [0.8, 0.8, 1, 0.8, 0.8, 0.8], [1, 1, 0, 1, 1, 1]),
        (
            {"kind": "python", "size": 1, "step": lambda x: 0.8 * x, "noise": 1.0},
            [0.8, 0.8, 1, 0.8, 0.8, 0.8],
            [1, 1, 0, 1, 1, 1],
        ),
    ],
)
def test_two_rows_with_one_time_observe_one_state(plain_kalman, model, factors, noises):
    table = {"t": [0, 1, 1, 3, 4], "y": Y}
    found = assimilate(table, {"spacing": "actual"}, "ekf", model=model)
    estimates, likelihood = plain_kalman(
        np.insert(Y, 3, np.nan), [0], [[1]], lambda k: (factors[k - 1], 0, noises[k - 1], 1, 1)
    )
    assert_equals(found, (np.delete(estimates, 3, axis=0), likelihood))


def test_a_copied_row_is_warned_of():
    found = assimilate({"t": [0, 1, 1], "y": [1.0, 2.0, 2.0]}, {"spacing": "actual"})
    assert "row 2: has the time and the values of the row before" in found.warnings[0]


TREND = {"observations": {"matrix": lambda t: [[t]], "variance": 1.0}}
MONTHS = pd.date_range("2024-01-01", periods=5, freq="MS")


@pytest.mark.parametrize(
    ("times", "data", "first"),
    [
        (range(1, 6), {}, 1),
        (range(5), {"time_origin": 0}, 0),
        (range(1871, 1876), {"time_origin": 1900, "spacing": "actual"}, -29),
        (range(0, 5000, 1000), {"time_origin": -2000, "stamp_unit": "ms", "time_unit": "s"}, 2),
        (MONTHS, {"time_origin": datetime.date(2023, 10, 1), "time_unit": "month"}, 3),
        (
            pd.date_range("2024-06-01 12:00", periods=5, freq="h"),
            {"time_origin": "2024-06-01T00:00Z", "time_unit": "h", "timezone": "Europe/Oslo"},
            10,
        ),
        ([f"{hour}:00" for hour in range(9, 14)], {"time_origin": "6:00", "time_unit": "h"}, 3),
    ],
)
def test_the_origin_of_time(plain_kalman, times, data, first):
    found = assimilate({"t": times, "y": Y}, data, **TREND)
    assert_equals(found, plain_kalman(Y, [0], [[1]], lambda k: (1, 0, 1, first + k - 1, 1)))
    assert not [text for text in found.warnings if "data." in text]


@pytest.mark.parametrize(
    "tables",
    [
        TREND,
        {"model": WALK | {"noise": lambda t: 1 + t**2}},
        {"model": WALK | {"inputs": lambda t: t}},
    ],
)
def test_times_that_differ_from_the_models_need_an_origin(tables):
    with pytest.raises(InputError, match=r"data\.time_origin = 0 .* or -1 to keep"):
        assimilate({"t": range(5), "y": Y}, {}, **tables)
    found = assimilate({"t": MONTHS, "y": Y}, {}, **tables)
    assert "data.time_origin" in found.warnings[0]


@pytest.mark.parametrize(
    ("times", "key", "value"),
    [
        (range(5), "time_unit", "s"),
        (range(5), "timezone", "UTC"),
        (range(5), "century", 1900),
        (range(5), "time_origin", 3),
        (MONTHS, "stamp_unit", "s"),
        (None, "time_format", "%Y"),
        (None, "time_unit", "s"),
    ],
)
def test_a_key_without_effect_is_named(times, key, value):
    table = {"y": Y} if times is None else {"t": times, "y": Y}
    [warning] = assimilate(table, {key: value}).warnings
    assert f"data.{key} has no effect" in warning


def test_noise_that_is_lumped_at_the_end_of_a_gap():
    model = {"kind": "python", "size": 2, "tendency": lambda x: [x[1], 0.0], "dt": 1.0}
    model["noise_rate"] = [0, 0.1]
    tables = {"observations": {"indices": [0], "variance": 1.0}, "initial": {"variance": 0.0}}

    def run(**keys):
        table = {"t": [0, 6], "y": [1.0, np.nan]}
        return assimilate(table, {"spacing": "actual"}, "ekf", model=model | keys, **tables)

    [warning] = run().warnings
    assert "gap of 6" in warning
    assert 'noise_at = "step"' in warning
    remedied = run(noise_at="step")
    # The speed's noise of each step moves the position for all the steps that remain.
    variance = sum(0.1 * remaining**2 for remaining in range(1, 7))
    assert remedied.estimates["std_0"][1] ** 2 == pytest.approx(variance)
    assert remedied.warnings == run(noise_at="cycle").warnings == []


HEADINGS = np.array([352.0, 355.0, 358.0, 2.0, 4.0, 9.0])
DEGREE = np.pi / 180


def test_degrees_are_converted_with_their_std_and_inputs(plain_kalman):
    model = WALK | {"noise": 9 * DEGREE**2, "angles": [0], "control": [[1.0]]}
    found = assimilate(
        {"heading": HEADINGS, "error": 2.0, "turn": 3.0},
        {"std": "error", "inputs": "turn", "degrees": ["heading", "turn"]},
        model=model,
        observations={},
        initial={"mean": 350 * DEGREE, "variance": 25 * DEGREE**2},
    )
    unwrapped = np.unwrap(HEADINGS, period=360)
    expected, _ = plain_kalman(unwrapped, [350], [[25]], lambda k: (1, 3, 9, 1, 4))
    last = found.estimates.iloc[-1]
    assert last["mean_0"] / DEGREE % 360 == pytest.approx(expected[-1, 0] % 360)
    assert last["std_0"] / DEGREE == pytest.approx(expected[-1, 1])
    assert not found.warnings


def test_angles_that_look_like_degrees():
    def warnings(values, variance=0.01, **data):
        tables = {"model": WALK | {"angles": [0]}, "observations": {"variance": variance}}
        found = assimilate({"y": values}, data, **tables).warnings
        return [text for text in found if "degrees" in text]

    with pytest.raises(InputError, match=r"looks like degrees.*data\.degrees"):
        warnings(HEADINGS)
    assert "looks like degrees" in warnings([40, 41, 42])[0]
    assert "stay in radians" in warnings(HEADINGS, 4.0, degrees="y")[0]
    assert warnings([40, 41, 42], degrees=[]) == warnings(HEADINGS * DEGREE) == []
