"""The reader is told what it cannot know, and never drops, shifts or turns round on a guess."""

import numpy as np
import pandas as pd
import pytest

from filterbench import InputError
from filterbench.results.csv_files import as_csv

NAN = np.nan


def values(table):
    return table.values[:, 0]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("word", ["", "NA"])
@pytest.mark.parametrize("width", [1, 2])
def test_every_row_that_pandas_writes_comes_back(read, delimiter, word, width):
    rng = np.random.default_rng(0)
    for _ in range(12):
        table = rng.integers(-99, 99, (7, width)) + 0.5
        table[rng.random(table.shape) < 0.55] = NAN
        table[rng.integers(7)] = 1.5
        frame = pd.DataFrame(table, columns=["a", "b"][:width])
        text = frame.to_csv(index=False, sep=delimiter, na_rep=word)
        found = read(text, width, values=list(frame)).values
        np.testing.assert_array_equal(found, table, err_msg=text)


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("nan\n1.5\nnan\n2.5\nnan\n", {}, [NAN, 1.5, NAN, 2.5, NAN]),
        ("y\n1.5\n\n\n2.5\n3.5\n\n\n", {}, [1.5, NAN, NAN, 2.5, 3.5]),
        ("y\r\r\n1.5\r\r\n2.5\r\r\n3.5\r\r\n", {}, [1.5, 2.5, 3.5]),
        ("y\n1.5\n\n2.5\n3.5\n", {"skip_rows": [3]}, [1.5, 2.5, 3.5]),
        ("y\nM\n1.5\nM\n", {"missing": "M"}, [NAN, 1.5, NAN]),
        ("y\n1.5\n#DIV/0!\n2.5\n", {"missing": "#DIV/0!"}, [1.5, NAN, 2.5]),
        ("who,y\nAl,NA\nBo,1.5\nCy,\n", {"spacing": "rows", "values": "y"}, [NAN, 1.5, NAN]),
        ("t,y\n1,1.5\n,\n2,2.5\n3,3.5\n,\n", {}, [1.5, 2.5, 3.5]),
        ("1,5\n2,5\n3\n", {"decimal": ","}, [1.5, 2.5, 3]),
        ("0 1.5 7\n1 2.5 8\n", {"values": 2}, [1.5, 2.5]),
        ("t,y,y\n0,7,1.5\n1,8,2.5\n", {"values": "column 3"}, [1.5, 2.5]),
        ("t,3,4\n0,1.5,7\n1,2.5,8\n", {"values": 3}, [1.5, 2.5]),
        ("1 2\n2 2.5\n", {"time": 1, "values": 2, "header_row": 0}, [2, 2.5]),
        ("Time (s) x y\n0 1.5 7\n1 2.5 8\n", {"values": "x"}, [1.5, 2.5]),
        ("Run time x y\n0 1.5 7\n1 2.5 8\n", {"values": 2}, [1.5, 2.5]),
        ("t,y,comment\n0,1.5\n1,2.5\n", {"values": "y"}, [1.5, 2.5]),
        ("lat,lon\n40.5,8\nt,y\n0,1.5\n1,2.5\n", {"values": "y"}, [1.5, 2.5]),
        ('a "title\n40.5,8\nt,y\n0,1.5\n1,2.5\n', {"header_row": 3}, [1.5, 2.5]),
        ("lat,lon\n40.5,8\nt,y\n0,1.5\n1,2.5\n", {"skip_rows": 2}, [1.5, 2.5]),
        ("t,y\n9,9\n0,1.5\n1,2.5\n7,7\n8,8\n", {"skip_rows": [2, "5-"]}, [1.5, 2.5]),
        ("when\ty\n20d\t14n\n2024-01-01\t1.5\n2024-01-02\t2.5\n", {}, [1.5, 2.5]),
        ("t:y\n0:1.5\n1:2.5\n", {"delimiter": ":"}, [1.5, 2.5]),
        ("volts,y\n9,1.5\n8,2.5\n", {"values": "y", "time": []}, [1.5, 2.5]),
        ("n,y\n9,2.5\n8,1.5\n", {"values": "y", "time": "n"}, [1.5, 2.5]),
        ("y\n2.5\n1.5\n", {"newest_first": True}, [1.5, 2.5]),
        ("YY MM DD hh mm y\n2024 01 05 01 00 2.5\n2024 01 05 00 30 1.5\n", {}, [1.5, 2.5]),
        (
            "J,M,T,S,y\n2024,1,6,0,2.5\n2024,1,5,23,1.5\n",
            {"time": ["J", "M", "T", "S"]},
            [1.5, 2.5],
        ),
    ],
)
def test_the_rows_that_are_meant(read, text, keys, expected):
    np.testing.assert_array_equal(values(read(text, 1, **keys)), expected)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,y\n1,1\n2,1\n,\n4,1\n5,1\n", {}, "line 4: has neither values nor a time"),
        ("t,y\n1,1\n2,1\n,\n4,1\n", {"spacing": "rows", "time": "t"}, "line 4: has neither"),
        ("who,volts,y\na,9,1\nb,8,2\n", {"values": "y"}, "'volts' falls.*data.time"),
        ("period,y\n9,1\n8,2\n", {"values": "y"}, "'period' falls"),
        (",y\n2,1\n1,2\n0,3\n", {}, "column 1 falls"),
        ("t,y\n1,1\n2,2\n", {"newest_first": True}, "change data.newest_first"),
        ("Run time x y\n0 1.5 7\n1 2.5 8\n", {"values": "x"}, "4 names.*by position"),
        ("Time, s,x,y\n0,1.5,7\n1,2.5,8\n", {"values": "x"}, "4 names"),
        ("1 2\n2 2.5\n", {"time": 1, "values": 2}, "may be a header.*header_row"),
        ("t,10,20\n0,1,2\n", {"values": 2}, "no column '2'.*column 1"),
        ("0,1.5\n1,2.5\n", {"values": 3}, "no column '3'"),
        ("lat,lon\n40.5,8\nt,y\n0,1.5\n1,2.5\n", {}, "data.header_row"),
        ("t,y\n0,1\n", {"header_row": 7}, "line 7: .*header_row"),
        ("y\n1.5\n#DIV/0!\n2.5\n", {}, "line 3: '#DIV/0!'"),
        ("t,y,z\n0,1,2\n", {"values": "y", "degrees": "z"}, "data.degrees names 'z'"),
        ("y\ninf\n2.5\n", {}, "line 2: 'inf'"),
        ("y\nabout 1.5\n2.5\n", {}, "line 2: 'about 1.5'"),
        ('{"y":1,"time":1}\n{"y":2,"time":2}', {}, "either 'y' or 'time'"),
        ("t,y\n0,1\n", {"sheet": "May"}, "leave out data.sheet"),
        (
            "t,y\n2024-10-27 01:10,1\n2024-10-27 02:00,1\n2024-10-27 02:00,2\n",
            {"spacing": "actual"},
            "clocks went back.*data.timezone",
        ),
        ("t,y\n2024-03-31 00:00Z,1\n2024-03-31 01:00Z,1\n2024-03-31 03:00Z,1\n", {}, "each gap"),
        ("UTC,y\n2024-03-31 00:00,1\n2024-03-31 01:00,1\n2024-03-31 03:00,1\n", {}, "each gap"),
    ],
)
def test_a_doubt_stops_the_reader(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, 1, **keys)


@pytest.mark.parametrize(
    ("given", "keys", "words"),
    [
        ("n,y\n9,1\n8,2\n", {}, "filtered from the last"),
        ("n,y\n9,1\n8,2\n7,3\n", {"values": "y", "spacing": "rows"}, "'n' falls"),
        ("y\n-\n1.5\n", {}, "Line 2: each is a cycle"),
        ("t,y\n1,1\n#2,5\n2,2\n", {}, "Line 3: not read"),
        ("t x y\n0 1.5 7\n1     8\n", {"values": "x"}, "wrong columns"),
        ("t,y\n1,1\n", {"skip_rows": [9]}, "data.skip_rows has no effect"),
        ("t,y\n2024-01-01,1\n", {"century": 1900}, "data.century has no effect"),
        ([1.5], {"sheet": "May"}, "data.sheet has no effect"),
        ([1.5], {"header_row": 1}, "data.header_row has no effect"),
        ([1.5], {"delimiter": ";"}, "data.delimiter has no effect"),
        ([1.5], {"encoding": "cp1252"}, "--encoding has no effect"),
        ([1.5], {"decimal": ","}, "--decimal has no effect"),
    ],
)
def test_a_warning(read, remarks, given, keys, words):
    read(given, 1, **keys)
    [warning] = remarks.warnings
    assert words in warning


def test_a_decimal_mark_leaves_stored_numbers_alone(read):
    frame = pd.DataFrame({"t": [0.125, 0.25], "a": [1.125, 2.5], "b": ["1,125", "2,5"]})
    table = read(frame, decimal=",")
    np.testing.assert_array_equal(table.values, [[1.125, 1.125], [2.5, 2.5]])
    assert table.times.labels.tolist() == [0.125, 0.25]


@pytest.mark.parametrize(
    ("suffix", "form"),
    [("Z", None), (" UTC", None), (" GMT", None), ("+00:00", None), ("Z", "%Y-%m-%dT%H:%MZ")],
)
def test_a_time_in_utc_is_never_taken_as_local(read, remarks, suffix, form):
    text = f"t,y\n2024-03-31T01:00{suffix},1\n2024-03-31T03:00{suffix},2\n"
    times = read(text, 1, spacing="actual", timezone="Europe/Oslo", time_format=form).times
    assert (times.labels[0], times.steps[0]) == (pd.Timestamp("2024-03-31 01:00"), 7200)
    assert "data.timezone has no effect" in remarks.warnings[0]


@pytest.mark.parametrize(
    ("year", "century", "expected"), [("29", None, 2029), ("30", None, 1930), ("30", 2000, 2030)]
)
def test_a_short_year_has_a_fixed_century(read, year, century, expected):
    table = read(f"t,y\n20.01.{year},1\n", 1, century=century)
    assert table.times.labels[0].year == expected


def test_time_labels_stay_text_in_a_spreadsheet():
    table = pd.DataFrame({"time": ["=1+1", "@start", "last"], "mean_0": [-1.0, 2.0, 3.0]})
    assert as_csv(table) == b"time,mean_0\n'=1+1,-1.0\n'@start,2.0\nlast,3.0\n"
    assert as_csv(pd.DataFrame({"time": [-1, 0]})) == b"time\n-1\n0\n"
