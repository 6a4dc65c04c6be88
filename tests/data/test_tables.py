"""Tables and times as people save them."""

import numpy as np
import pandas as pd
import pytest

from filterbench import InputError

CLEAN = "time,a,b\n1,1.5,1200\n2,,-0.25\n3,7,\n"
VALUES = [[1.5, 1200], [np.nan, -0.25], [7, np.nan]]
FRAME = pd.DataFrame(VALUES, pd.Index([1, 2, 3], name="time"), ["a", "b"])


@pytest.mark.parametrize(
    ("text", "saved_as"),
    [
        *((CLEAN, encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        (CLEAN.replace("\n", "\r\n\r\n"), "utf-8"),
        (CLEAN.replace(",", "\t"), "utf-8"),
        ("sep=;\ntime;a;b\n1;1,5;1.200\n2;;-0,25\n3;7;\n", "utf-8"),
        (
            'Flows, 2024,\n,,\n# note\ntime,a,b,\n1, 1.5 ,"1,200",\n2,NA,−2.5E-1,\n3,7,nan,\n,,,\n',
            "utf-8",
        ),
        (",time,a,b\n,1,1.5,1 200\n,2,,-.25\n,3,+7,\n", "utf-8"),
        (",time,a,b\n0,1,1.5,1200\n1,2,,-0.25\n2,3,7,\n", "utf-8"),
        (CLEAN.replace("time,a,b", ",0,1"), "utf-8"),
        (CLEAN.replace("time,a,b", "depth,10,20"), "utf-8"),
        (CLEAN.replace("time,a,b\n", ""), "utf-8"),
        ("# made today\n# t a b\n1.0e0 1.5 1200\n2.0e0 nan -0.25\n3.0e0 7 nan\n", "utf-8"),
        ("Latitude,59.9\n" + CLEAN + "Total,8.5,1199.75\n3 rows selected\n", "utf-8"),
        ("site,time,°C,b,flag\nTromsø,1,1.5,1200,é\nTromsø,2,,-0.25,\nTromsø,3,7,,\n", "cp1252"),
        (CLEAN.replace("b\n", "b\n,-,m\n"), "utf-8"),
        ("a,b,time\n1.5,1200,1\n,-0.25,2\n7,,3\n", "utf-8"),
        ("time,a,b\n3,7,\n2,,-0.25\n1,1.5,1200\n", "utf-8"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(read, text, saved_as):
    table = read(text, saved_as=saved_as)
    np.testing.assert_array_equal(table.values, VALUES)
    assert table.times.labels.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "given",
    [FRAME, FRAME.reset_index(), FRAME.astype("Float64"), np.array(VALUES), VALUES],
)
def test_a_table_from_python(read, given):
    np.testing.assert_array_equal(read(given).values, VALUES)


def test_a_workbook(read, tmp_path):
    frame = FRAME.set_axis(pd.date_range("2024-02-28 12:00", periods=3, freq="12h"))
    with pd.ExcelWriter(path := tmp_path / "data.xlsx") as book:
        pd.DataFrame({"About": ["flows"]}).to_excel(book, sheet_name="Notes", index=False)
        frame.to_excel(book, sheet_name="May", startrow=2, startcol=1)
    np.testing.assert_array_equal(read(path).values, VALUES)
    assert read(path).times.labels.tolist() == frame.index.tolist()
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * frame).to_excel(book, sheet_name="June")
    with pytest.raises(InputError, match=r"May, June; name one in data\.sheet"):
        read(path)
    assert read(path, sheet="june").values[0, 0] == 3


def test_columns_by_name_in_any_code_page(read, remarks):
    text = "b;Поток;когда;x\nm;m/s;s;m\n5;1,5;10;oops\n6;-999;20;0\n"
    table = read(text, saved_as="cp1251", time="когда", values=["поток", "B"], missing=[-999])
    np.testing.assert_array_equal(table.values, [[1.5, 5], [np.nan, 6]])
    assert "not used: 'x'" in remarks.notes[1]
    assert "Line 2, above the table" in remarks.notes[3]


@pytest.mark.parametrize(
    ("times", "second"),
    [
        ("2024-01-31|2024-02-29|2024-03-31", "2024-02-29"),
        ("2024-01|2024-02|2024-03", "2024-02-01"),
        ("12.01.2024|13.01.2024|14.01.2024", "2024-01-13"),
        ("1/12/2024|1/13/2024|1/14/2024", "2024-01-13"),
        ("20240126|20240202|20240209", "2024-02-02"),
        ("202311|202312|202401", "2023-12-01"),
        ("2024013123|2024020100|2024020101", "2024-02-01"),
        ("20240131T2330Z|20240201T0000Z|20240201T0030Z", "2024-02-01"),
        ("Nov 2023|Dec 2023|Jan 2024", "2023-12-01"),
        ("Nov-99|Dec-99|Jan-00", "1999-12-01"),
        ("2023M11|2023M12|2024M01", "2023-12-01"),
        ("2023Q3|2023Q4|2024Q1", "2023-10-01"),
        ("Q3 2023|Q4 2023|Q1 2024", "2023-10-01"),
        ("2020-W52|2020-W53|2021-W01", "2020-12-28"),
        ("2023-364|2023-365|2024-001", "2023-12-31"),
        ("Fri 1st March 2024|Sat 2nd March 2024|Sun 3rd March 2024", "2024-03-02"),
        ("01/20/58|01/21/58|01/22/58", "1958-01-21"),
        ("1/28/24 11:00 PM|1/29/24|1/29/24 1:00 AM", "2024-01-29"),
        ("2024-01-01 23:00|2024-01-01 24:00|2024-01-02 01:00", "2024-01-02"),
        (
            "2024-03-31T01:00+01:00|2024-03-31T03:00+02:00|2024-03-31T04:00+02:00",
            "2024-03-31 01:00",
        ),
        ("2024-11-03 01:00 EDT|2024-11-03 01:00 EST|2024-11-03 02:00 EST", "2024-11-03 06:00"),
        ("2024-10-27 01:00|2024-10-27 02:00|2024-10-27 02:00|2024-10-27 03:00", "2024-10-27 02:00"),
        (
            "2024-05-01 10:00:00.000|2024-05-01 10:00:00.103|2024-05-01 10:00:00.2",
            "2024-05-01 10:00:00.103",
        ),
        ("14/01/2024|13/01/2024|12/01/2024", "2024-01-13"),
    ],
)
def test_dates_are_read(read, times, second):
    table = read("when,a\n" + "".join(f"{time},1.5\n" for time in times.split("|")), 1)
    assert table.times.labels[1] == pd.Timestamp(second)


@pytest.mark.parametrize(
    ("text", "keys", "steps"),
    [
        ("t,a\n23:59:58,1\n23:59:59.5,1\n00:00:03,1", {}, [1.5, 3.5]),
        ("date,time,a\n2024-01-01,23:00,1\n2024-01-02,00:30,1", {}, [5400]),
        ("year,quarter,a\n1959.0,4.0,1\n1960.0,1.0,1\n1960.0,2.0,1", {}, [92 * 86400, 91 * 86400]),
        ("t,a\n2024-03-31 01:30,1\n2024-03-31 03:10,1", {"timezone": "Europe/Oslo"}, [2400]),
        ("t,a\n01/02/2024,1\n03/02/2024,1", {"time_format": "%d/%m/%Y"}, [2 * 86400]),
        ("t,a\n20240131,1\n20240201,1", {}, [86400]),
    ],
)
def test_actual_steps(read, text, keys, steps):
    assert read(text, 1, spacing="actual", **keys).times.steps.tolist() == steps


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a\n1,1\n2,1\n\n4,1\n5,1", "line 5: the time '4'.*each gap"),
        ("t,a\n1,1\n2,1\n4.5,1", "line 4: the time '4.5'(?!.*gap).*spacing"),
        ("t,a\n1,1\n2,1\n2,1", "line 4: .*repeats"),
        ("t,a\n1,1\n3,1\n2,1", "line 4: .*sort"),
        ("t,a\n2024-01-11,1\n2024-01-12,1\n2024-01-15,1", "line 4: .*business days.*spacing"),
        ("t,a\n2024-01-01,1\n2024-02-01,1\n2024-04-01,1\n2024-05-01,1", "line 4: .*evenly"),
        ("t,a\n2024-05-01 01:00,1\n2024-05-01 02:00,1\n2024-05-01 04:00,1", "line 4: .*gap"),
        ("t,a\n01/01/2024,1\n01/02/2024,1\n01/03/2024,1", "line 3: .*day or the month"),
        ("t,a\n2024-02-28,1\n2024-02-30,1", "line 3: '2024-02-30'"),
        ("t;a\n1;963\n2;1.120", "line 3: .*--decimal"),
        ("t,a\n1,1\n2,12x", "line 3: '12x'"),
        ("t,a\n1,12 mm\n2,13 mm", "line 2: '12 mm'"),
        ("t,a\n1,1e999", "line 2: .*finite"),
        ("t,a\noops,1\n2,1", "line 2: .*'oops'"),
        ("t,a\n1871*,NA\n1872,1", r"line 2: '1871\*'"),
        ("t,a\n1871,1\n1872*,1", r"line 3: .*'1872\*'"),
        ("t,a\nspring,1\nsummer,2", "line 2: 'spring'.*rows"),
        ("0,1\n1,5\n2,7", "line 1: '0,1' may be a header"),
        ("t,a,b\n1,1,2", r"line 1: has 2 columns.*data\.values"),
        ("t,a\n1,1\n2,1,5", "line 3: has 3 cells"),
        ("t,a\n1,1\n2\n3,1", "line 3: ends with '2'"),
        ('t,a,note\n1,1,"odd\n2,1,\n3,1,\n', "line 2: the quotation mark"),
        ("", "no row"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(text, 1)


def test_an_index_and_a_year_are_not_two_observations(read):
    with pytest.raises(InputError, match="has 1 column of numbers beside the time 'when'"):
        read(",when,volume\n0,1871,1120\n1,1872,1160\n2,1873,963")


def test_a_footer_with_numbers_is_mentioned(read, remarks):
    read(CLEAN + "Mean,4,600\n")
    assert "Line 5, below the table, not read: 'Mean 4 600'" in remarks.warnings[0]


def test_options_settle_what_is_ambiguous(read):
    assert read("t;a\n1;1.120", 1, decimal=",").values[0, 0] == 1120
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        read("t,a\n1,1\u00a0200", 1, saved_as="cp1252")
    assert read("t,a\n1,1\u00a0200", 1, saved_as="cp1252", encoding="cp1252").values[0, 0] == 1200
