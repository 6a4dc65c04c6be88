import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import filterbench
from filterbench import InputError
from filterbench.twin import recording

SCORES = ["rmse", "spread", "crps"]


def scores_of(results, entry, columns=SCORES):
    return results.scores[results.scores["entry"] == entry][columns].to_numpy()


def truth_of(folder):
    with np.load(folder / "test-truth.npz") as file:
        return file["truth"]


@pytest.mark.usefixtures("blank_figures")
def test_a_kalman_filter_that_ran_elsewhere_scores_as_ours(exported, kalman, command_here, caplog):
    np.savez("mine.npz", **kalman(exported), digest=np.load(exported / "test.npz")["digest"])
    done = command_here("score", exported, "mine.npz", "--out", "out", "--jobs", 1)
    assert (done.returncode, caplog.text) == (0, "")
    assert "mine (submitted)" in done.stdout
    results = filterbench.Results.load("out")
    np.testing.assert_allclose(scores_of(results, "mine"), scores_of(results, "kf"), rtol=1e-9)
    assert np.isnan(scores_of(results, "mine", ["seconds", "evaluations"])).all()
    assert results.claims["verdict"].tolist() == ["reproduced"]
    worse = filterbench.score(exported, {"mean": 0.5 * kalman(exported)["mean"]}, "mine")
    findings = filterbench.compare(results, worse).table.set_index("entry")["finding"]
    assert findings.to_dict() == {"kf": "identical", "enkf": "identical", "mine": "worse"}


def test_the_entries_run_on_the_arrays_and_not_on_the_seed(exported, kalman, monkeypatch):
    simulated = filterbench.run(exported / "experiment.toml", cycles=200)
    estimates = kalman(exported)
    moved = shutil.move(exported, exported.with_name("moved"))
    monkeypatch.setattr(recording, "twin_cycles", None)
    results = filterbench.score(moved, estimates)
    np.testing.assert_array_equal(scores_of(results, "enkf"), scores_of(simulated, "enkf"))


def test_workers_read_the_set_of_a_model_in_the_users_file(tmp_path):
    pendulum = Path(__file__).parents[2] / "examples/pendulum/pendulum.toml"
    filterbench.export(pendulum, tmp_path / "set", replicates=2, cycles=12)
    estimates = {"mean": truth_of(tmp_path / "set") + 0.25}
    results = filterbench.score(tmp_path / "set", estimates, only=["ekf"], jobs=2)
    np.testing.assert_allclose(scores_of(results, "submitted", ["rmse"]), 0.25)
    simulated = filterbench.run(pendulum, only=["ekf"], replicates=2, cycles=12)
    np.testing.assert_allclose(scores_of(results, "ekf"), scores_of(simulated, "ekf"), rtol=1e-12)
    assert filterbench.problem_of(tmp_path / "set").size == 2


def test_members_and_covariances_are_scored_and_can_take_a_claim(exported, kalman):
    mean = kalman(exported)["mean"]
    offsets = np.random.default_rng(0).normal(size=(5, 2))
    offsets -= offsets.mean(axis=0)
    forms = {"members": mean[:, :, None] + offsets}
    forms["covariance"] = np.tile(np.cov(offsets.T), (8, 200, 1, 1))
    first, second = (
        filterbench.score(exported, {"mean": mean, key: value}, replaces="enkf")
        for key, value in forms.items()
    )
    columns = ["spread", "nees"]
    np.testing.assert_allclose(
        scores_of(first, "enkf", columns), scores_of(second, "enkf", columns)
    )
    assert first.claims["measured"].item() == pytest.approx(1)


def test_a_run_with_nan_counts_as_diverged(exported, kalman):
    estimates = kalman(exported)
    estimates["mean"][3, 50:] = estimates["std"][3, 50:] = np.nan
    errors = scores_of(filterbench.score(exported, estimates), "submitted", ["rmse"])
    assert np.isinf(errors).ravel().tolist() == [row == 3 for row in range(8)]


def test_every_format_gives_the_same_scores(exported, kalman, tmp_path):
    estimates = kalman(exported)
    scipy.io.savemat(tmp_path / "e.mat", estimates)
    columns = {
        f"{key}_{i}": value[..., i].ravel() for key, value in estimates.items() for i in (0, 1)
    }
    replicate, cycle = np.indices((8, 200)).reshape(2, -1)
    table = pd.DataFrame({"Replicate": replicate, "cycle": cycle + 1} | columns)
    table[::-1].to_csv(tmp_path / "e.csv", index=False, sep=";", decimal=",")
    for name in ("e.mat", "e.csv"):
        results = filterbench.score(exported, tmp_path / name, only="kf")
        np.testing.assert_allclose(scores_of(results, "submitted"), scores_of(results, "kf"))
    table.assign(cycle=cycle).to_csv(tmp_path / "e.csv", index=False)
    with pytest.raises(InputError, match="the cycles 0 to 199"):
        filterbench.score(exported, tmp_path / "e.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: {"mean": m.transpose(0, 2, 1)}, "transpose"),
        (lambda m: {"mean": np.concatenate([m[:, :1], m], axis=1)}, "initial state"),
        (lambda m: {"mean": m[:, 1:]}, "one cycle short"),
        (lambda m: {"mean": m[:, 10:]}, "burn-in"),
        (lambda m: {"mean": m[0]}, "all the replicates"),
        (lambda m: {"mean": m[:5]}, "another set"),
        (lambda m: {"mean": np.roll(m, 1, axis=1)}, "off by one cycle.*previous"),
        (lambda m: {"mean": np.roll(m, -1, axis=1)}, "off by one cycle.*next"),
        (lambda m: {"mean": m[::-1]}, "another set, or has the replicates in another order"),
        (lambda m: {"mean": m, "digest": "0" * 64}, "for another set"),
        (lambda m: {"mean": m[..., :1]}, "each of the filters' variables"),
        (lambda m: {"mean": m, "variance": m**2}, "square root"),
        (lambda m: {"means": m}, "'means'.*mean"),
        (lambda m: {"mean": m, "std": -np.abs(m)}, "negative in replicate 0, cycle 1"),
        (lambda m: {"mean": m, "std": m * np.nan}, "not finite"),
        (
            lambda m: {"mean": m, "covariance": np.tile([[1, 2], [2, 1]], (8, 200, 1, 1))},
            "eigenvalue",
        ),
        (
            lambda m: {"mean": m, "covariance": np.tile([[1, 0], [1, 1]], (8, 200, 1, 1))},
            "symmetric",
        ),
        (lambda m: {"mean": m, "ensemble": np.stack([m] * 5, axis=-1)}, "swapped"),
    ],
)
def test_a_mistake_is_named(change, message, exported, kalman):
    with pytest.raises(InputError, match=message):
        filterbench.score(exported, change(kalman(exported)["mean"]))


def test_as_is_turns_a_refusal_into_a_note(exported, kalman):
    late = {"mean": np.roll(kalman(exported)["mean"], 1, axis=1)}
    results = filterbench.score(exported, late, as_is=True)
    assert "off by one cycle" in scores_of(results, "submitted", ["note"])[0, 0]


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_exact_filter_is_not_taken_for_a_late_one(seed, tables, kalman, tmp_path, caplog):
    tables |= {"model": {"kind": "linear", "transition": [[1.0]], "noise": 0.05}}
    experiment = filterbench.experiment(**tables, entries={"kf": "kf"})
    filterbench.export(experiment, tmp_path / "set", seed=seed, cycles=400)
    mean, truth = kalman(tmp_path / "set")["mean"], truth_of(tmp_path / "set")
    assert np.std(mean[:, 1:] - truth[:, :-1]) < np.std(mean - truth)
    assert filterbench.score(tmp_path / "set", {"mean": mean}, experiment=experiment).ok
    assert caplog.text == ""


def test_beating_the_exact_filter_draws_a_warning(exported, kalman, caplog):
    leaky = 0.9 * kalman(exported)["mean"] + 0.1 * truth_of(exported)
    results = filterbench.score(exported, {"mean": leaky})
    assert "19.0% below the exact filter's" in caplog.text
    assert "beyond chance" in scores_of(results, "submitted", ["note"])[0, 0]


def test_a_smoother_is_seen_to_look_ahead(small_experiment, tmp_path, kalman, caplog):
    filterbench.export(small_experiment(), exported := tmp_path / "set", replicates=32, cycles=300)
    mean = kalman(exported)["mean"]
    filterbench.score(exported, {"mean": 0.7 * mean + 0.3 * np.roll(mean, -1, axis=1)})
    assert "looks ahead" in caplog.text


class Trap:
    def __reduce__(self):
        return Path("unpickled").touch, ()


def test_nothing_is_unpickled(exported, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", mean=np.array([Trap()]))
    np.save("b.npy", np.array([Trap()]))
    Path("c.pkl").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npz", "b.npy", "c.pkl"):
        with pytest.raises(InputError, match="Nothing is unpickled"):
            filterbench.score(exported, name)
    assert not Path("unpickled").exists()


def test_a_set_that_was_changed_is_refused(exported, kalman):
    estimates, path = kalman(exported), exported / "experiment.toml"
    text = path.read_text()
    path.write_text(text.replace("noise = 0.5", "noise = 0.6"))
    with pytest.raises(InputError, match=r"\[model\] differs"):
        filterbench.score(exported, estimates)
    path.write_text(text)
    np.savez(exported / "test-truth.npz", truth=estimates["mean"])
    with pytest.raises(InputError, match="`truth` is not the one"):
        filterbench.score(exported, estimates)
