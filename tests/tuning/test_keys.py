import re
import tomllib
from pathlib import Path

import pytest

import filterbench
from filterbench import InputError
from filterbench.data import assimilation

GPS = Path(__file__).parents[2] / "examples/gps/gps.toml"
TABLE = GPS.with_suffix(".csv")
SPEEDS = "model.noise_rate.1+model.noise_rate.3"


def test_tied_keys_share_a_value_and_the_table_is_read_once(monkeypatch):
    readings, read_sheet = [], assimilation.read_sheet

    def counting(*arguments):
        readings.append(arguments)
        return read_sheet(*arguments)

    monkeypatch.setattr(assimilation, "read_sheet", counting)
    found = filterbench.tune(GPS, "kf", {SPEEDS: [50.0, 0.3]}, observations=TABLE)
    assert len(readings) == 1
    assert tomllib.loads(found.entry) == {"model": {"noise_rate": [0, 0.3, 0, 0.3]}}
    rates = {"model.noise_rate": [0, 0.3, 0, 0.3]}
    scores = filterbench.assimilate(GPS, TABLE, overrides=rates).scores.set_index("entry")
    expected = scores.loc["kf", "log_likelihood"]
    assert found.table["log_likelihood"].max() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("model.noise_rate", f"as in --range {SPEEDS}=LOW:HIGH"),
        ("model.noise", f"excludes `noise`; use --range {SPEEDS}="),
        ("model.noise_rate.1+model.noise_rate.1", "tuned twice"),
        ("model.noise_rate.1+", "a key is empty"),
    ],
)
def test_a_wrong_key_is_refused_before_the_table_is_read(key, message):
    with pytest.raises(InputError, match=re.escape(message)):
        filterbench.tune(GPS, "kf", ranges={key: (0.1, 1)}, observations="absent.csv")


def test_a_twin_search_names_its_metric_and_its_folder(small_experiment, tmp_path):
    out = tmp_path / "runs"
    ranges = {"model.noise+observations.variance": (0.1, 10)}
    found = filterbench.tune(small_experiment(), "kf", ranges=ranges, out=out)
    for text in ("The score is rmse", f"saved in {out}", "so round them"):
        assert text in str(found)
    tables = tomllib.loads(found.entry)
    assert tables["forecast_model"]["noise"] == tables["observations"]["assumed_variance"]
