from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

import filterbench
from filterbench import InputError
from filterbench.data.observations import read_observations

NILE = Path(__file__).parents[2] / "examples/nile"
CLEAN = "time,a,b\n1,1.5,1200\n2,,-0.25\n3,7,\n"


@pytest.fixture
def read(tmp_path):
    def run(text, quantities=2, saved_as="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(saved_as))
        return read_observations(tmp_path / "data.csv", quantities, **options)

    return run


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
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(read, text, saved_as):
    table = read(text, saved_as=saved_as)
    np.testing.assert_array_equal(table, [[1.5, 1200], [np.nan, -0.25], [7, np.nan]])
    assert table.index.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("times", "second"),
    [
        ("2024-01-31 2024-02-29 2024-03-31", "2024-02-29"),
        ("2024-01 2024-02 2024-03", "2024-02-01"),
        ("12.01.2024 13.01.2024 14.01.2024", "2024-01-13"),
        ("1/12/2024 1/13/2024 1/14/2024", "2024-01-13"),
        (
            "2024-03-31T01:00+01:00 2024-03-31T03:00+02:00 2024-03-31T04:00+02:00",
            "2024-03-31 01:00",
        ),
    ],
)
def test_dates_are_read(read, times, second):
    table = read("when,a\n" + "".join(f"{time},1.5\n" for time in times.split()), 1)
    assert table.index[1] == pd.Timestamp(second)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a\n1,1\n2,1\n\n4,1\n5,1", "line 5: .*evenly spaced"),
        ("t,a\n1,1\n2,1\n2,1", "line 4: .*repeats"),
        ("t,a\n1,1\n3,1\n2,1", "line 4: .*sort"),
        ("t,a\n2024-01-01,1\n2024-02-01,1\n2024-04-01,1\n2024-05-01,1", "line 4: .*evenly"),
        ("t,a\n01/01/2024,1\n01/02/2024,1\n01/03/2024,1", "line 3: .*day or the month"),
        ("t;a\n1;963\n2;1.120", "line 3: .*--decimal"),
        ("t,a\n1,1\n2,12x", "line 3: '12x'"),
        ("t,a\n1,1e999", "line 2: .*finite"),
        ("t,a\noops,1\n2,1", "line 2: .*'oops'"),
        ("t,a\n1,1\nTotal,1", "line 3: .*'Total'"),
        ("1,1\n2,1", "line 1: .*header"),
        ("t,a,b\n1,1,2", "line 1: has 3 columns"),
        ("", "no row"),
    ],
)
def test_a_fault_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(text, 1)


def test_options_settle_what_is_ambiguous(read):
    assert read("t;a\n1;1.120", 1, decimal=",").iloc[0, 0] == 1120
    with pytest.raises(InputError, match="--encoding"):
        read("t,débit\n1,2", 1, saved_as="cp1252")
    assert list(read("t,débit\n1,2", 1, saved_as="cp1252", encoding="cp1252")) == ["débit"]
