"""Tables that are easily misread: each is read rightly, or draws a warning or an error."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from filterbench import InputError

HOUR = 3600


@pytest.mark.parametrize(
    ("times", "keys", "hours"),
    [
        (["06:00", "20:00"], {}, [14]),
        (["06:00", "07:00", "20:00", "21:00"], {}, [1, 13, 1]),
        (["23:00", "00:00", "02:00"], {}, [1, 2]),
        (["23h00", "00h00"], {"time_format": "%Hh%M"}, [1]),
    ],
)
def test_times_of_day_run_forwards(read, times, keys, hours):
    text = "t,y\n" + "".join(f"{time},{row}\n" for row, time in enumerate(times))
    table = read(text, 1, spacing="actual", **keys)
    assert table.values[:, 0].tolist() == list(range(len(times)))
    assert (table.times.steps / HOUR).tolist() == hours


def test_a_time_of_day_is_joined_to_the_date_after_it(read):
    table = read("time,date,y\n01:00,2024-01-01,1\n02:00,2024-01-02,2\n", 1, spacing="actual")
    assert table.times.steps.tolist() == [25 * HOUR]


@pytest.mark.parametrize(
    ("text", "unused"),
    [
        ("date,hour,y\n2024-01-01,1,5\n2024-01-02,12,6\n", "'hour'"),
        ("date,y,time\n2024-01-01,5,01:00\n2024-01-01,6,12:00\n", "'time'"),
        ("year,month,y\n2022,1,5\n2023,6,6\n", "'month'"),
    ],
)
def test_a_part_of_the_time_that_is_left_out_is_named(read, remarks, text, unused):
    read(text, 1, values="y", spacing="actual")
    assert any(f"alone, without {unused}" in warning for warning in remarks.warnings)


@pytest.mark.parametrize("keys", [{}, {"time_format": "%Y-%m-%d"}])
@pytest.mark.parametrize("word", ["now", "today"])
def test_no_time_is_taken_from_the_computers_clock(read, word, keys):
    with pytest.raises(InputError, match=f"line 3: '{word}'"):
        read(f"t,y\n2001-01-01,1\n{word},2\n2200-01-01,3\n", 1, spacing="actual", **keys)


@pytest.mark.parametrize("time_format", ["%Y-%d-%m", "%d/%m/%Y"])
def test_no_format_applies_to_stored_dates(read, time_format):
    dates = pd.date_range("2024-01-02", periods=3)
    table = read(pd.Series([1.0, 2.0, 3.0], dates), 1, time_format=time_format)
    assert table.times.labels.tolist() == dates.tolist()


def test_stored_dates_keep_their_nanoseconds(read):
    dates = pd.to_datetime([0, 1500, 2400], unit="ns")
    table = read(pd.Series([1.0, 2.0, 3.0], dates), 1, spacing="actual")
    np.testing.assert_allclose(table.times.steps, [1.5e-6, 0.9e-6])


def test_no_decimal_mark_applies_to_stored_decimals(read):
    table = read(pd.DataFrame({"y": [Decimal("1.234"), Decimal("2.345")]}), 1, decimal=",")
    assert table.values[:, 0].tolist() == [1.234, 2.345]


def test_stored_numbers_follow_skipped_rows_and_refuse_infinity(read):
    series = pd.Series([1.0, np.inf, 3.0])
    assert read(series, 1, skip_rows=[1]).values[:, 0].tolist() == [1, 3]
    with pytest.raises(InputError, match="row 1: 'inf'"):
        read(series, 1)


def test_a_fill_value_may_be_written_as_in_the_file(read):
    table = read("t;y\n1;1,5\n2;-99,90\n3;2\n", 1, missing=["-99,9"])
    np.testing.assert_array_equal(table.values[:, 0], [1.5, np.nan, 2])


@pytest.mark.parametrize("error", ["#NV", "#ЗНАЧ!", "#¡DIV/0!", "#N/A N/A"])
def test_a_spreadsheets_error_is_no_comment(read, error):
    table = read(f"y\n1\n{error}\n3\n", 1, missing=[error])
    np.testing.assert_array_equal(table.values[:, 0], [1, np.nan, 3])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("y\n1\n#####\n3\n", "Line 3: not read"),
        ("t,y\n#1,5\n2,6\n3,7\n", "Line 2: not read"),
        ("<0.5\n1.5\n2.5\n", "'<0.5' is taken as the header"),
        ("y\n1,5\n2,5\n3,25\n", "'1,5' is read as two columns"),
    ],
)
def test_a_doubtful_reading_draws_a_warning(read, remarks, text, warning):
    read(text, 1)
    assert any(warning in each for each in remarks.warnings)


def test_a_mark_that_groups_digits_is_pointed_out(read, remarks):
    assert read("t;y\n0.5;1,234\n1.0;1,345\n", 1).values[:, 0].tolist() == [1234, 1345]
    assert any("'1,234' is read as 1234" in note for note in remarks.notes)


def test_full_width_numbers_are_read(read):
    assert read("t,y\n1,－１．５\n2,２０\n", 1).values[:, 0].tolist() == [-1.5, 20]
