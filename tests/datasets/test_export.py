import hashlib
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.io

import filterbench
from filterbench import InputError
from filterbench.datasets import export


def arrays(path):
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def test_the_test_file_has_no_truth_and_the_splits_share_no_number(small_experiment, tmp_path):
    digest = filterbench.export(small_experiment(), tmp_path / "a", train=8, validation=8)
    test, train, validation = (
        arrays(tmp_path / f"a/{n}.npz") for n in ("test", "train", "validation")
    )
    assert {name: each.shape for name, each in test.items()} == {
        "observations": (8, 60, 1),
        "initial_mean": (8, 2),
        "digest": (),
    }
    assert test["digest"] == digest == filterbench.export(small_experiment(), tmp_path / "b")
    assert digest != filterbench.export(small_experiment(), tmp_path / "c", seed=1)
    test |= arrays(tmp_path / "a/test-truth.npz")
    noises = [each["observations"] - each["truth"][..., :1] for each in (test, train, validation)]
    assert len(np.unique(np.round(noises, 12))) == 3 * 8 * 60
    assert np.std(noises) == pytest.approx(1, abs=0.06)
    described = json.loads((tmp_path / "a/dataset.json").read_text())["splits"]["train"]
    assert described["digests"]["truth"] == hashlib.sha256(train["truth"].tobytes()).hexdigest()


@pytest.mark.parametrize("kind", ["csv", "mat"])
def test_other_formats_hold_the_same_numbers_in_blocks(
    kind, small_experiment, tmp_path, monkeypatch
):
    options = {"train": 12, "train_cycles": 7}
    filterbench.export(small_experiment(), tmp_path / "whole", **options)
    monkeypatch.setattr(export, "_BLOCK_NUMBERS", 110)
    filterbench.export(small_experiment(), tmp_path / "parts", format=kind, **options)
    truth = arrays(tmp_path / "whole/train.npz")["truth"]
    np.testing.assert_array_equal(arrays(tmp_path / "parts/train.npz")["truth"], truth)
    if kind == "mat":
        files = sorted((tmp_path / "parts").glob("train-*.mat"))
        found = np.concatenate([scipy.io.loadmat(file)["truth"] for file in files])
        assert "truth" not in scipy.io.loadmat(tmp_path / "parts/test-0.mat")
    else:
        table = pd.read_csv(tmp_path / "parts/train-truth.csv", dtype=str).astype(float)
        assert table.iloc[-1, :2].tolist() == [11, 7]
        found = table[["x_0", "x_1"]].to_numpy().reshape(truth.shape)
    np.testing.assert_array_equal(found, truth)


def test_what_is_held_at_once_does_not_grow_with_the_runs(small_experiment, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_BLOCK_NUMBERS", 60_000)

    def peak(runs):
        tracemalloc.start()
        filterbench.export(small_experiment(), tmp_path / str(runs), train=runs, train_cycles=100)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(1)  # compiles
    added_bytes = 8 * 3 * 100 * 2000
    assert peak(2400) - peak(400) < added_bytes / 2


@pytest.mark.parametrize(
    ("more", "options", "message"),
    [
        ("", {"train": -1}, "train is -1"),
        ("", {"train_cycles": 5}, "no effect"),
        ("", {"format": "hdf"}, "npz, mat, csv"),
        ("", {"cycles": 10**8}, "the limit"),
        ("", {"train": 10**13}, "GB is free"),
        ("[settings.a]\n[settings.b]\nobservations.variance = 2.0", {}, "--setting, one of a, b"),
        ("", {"overrides": {"model.transition": [[1e200, 0], [0, 1]]}}, "blew up"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_file(
    more, options, message, small_experiment, tmp_path
):
    with pytest.raises(InputError, match=message):
        filterbench.export(small_experiment(more), tmp_path / "set", **options)
    assert not list((tmp_path / "set").glob("*"))


def test_a_set_is_never_overwritten(exported, small_experiment):
    with pytest.raises(InputError, match="holds something already"):
        filterbench.export(small_experiment(), exported, seed=1)


def test_the_command_says_what_it_wrote(small_experiment, command_here):
    done = command_here("export", small_experiment(), "--out", "d", "--train", 3, "--format", "CSV")
    assert done.returncode == 0
    assert "train: 3 runs of 60 cycles" in done.stdout
    assert "test-truth.csv, test-truth.npz" in done.stdout
