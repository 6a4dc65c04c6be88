import numpy as np
import pytest
from scipy import stats

from filterbench import compare, run
from filterbench.errors import ResultsError
from filterbench.scoring import differences

LORENZ96 = """
model.kind = "lorenz96"
observations = { indices = "all", variance = 1.0 }
initial = { spin_up = 200, variance = 0.001 }
run = { cycles = 1400, burn_in = 400, replicates = 16 }
entries.etkf = { filter = "etkf", members = 24, inflation = 1.02 }
"""
BASE = np.random.default_rng(0).uniform(0.8, 1.2, 16)
NOISE = np.exp(np.linspace(-0.01, 0.01, 16))


@pytest.fixture(scope="module")
def lorenz96(tmp_path_factory):
    path = tmp_path_factory.mktemp("compare") / "lorenz96.toml"
    path.write_text(LORENZ96)
    return path, run(path)


def test_five_percent_on_lorenz96_fails_the_gate(lorenz96, command_line, tmp_path):
    path, base = lorenz96
    worse = run(path, overrides={"entries.etkf.inflation": 1.033})
    assert 1.04 < worse.scores["rmse"].mean() / base.scores["rmse"].mean() < 1.06
    base.save(tmp_path / "base")
    worse.save(tmp_path / "new")
    done = command_line("compare", "base", "new")
    assert done.returncode == 1
    assert done.stdout.startswith("## filterbench: 1 accuracy regression")
    assert "inflation 1.02 → 1.033" in done.stdout
    assert command_line("compare", "new", "base").returncode == 0


def test_rounding_that_chaos_amplifies_passes_the_gate(lorenz96):
    path, base = lorenz96
    rounded = run(path, overrides={"model.forcing": float(np.nextafter(8, 9))})
    assert (rounded.scores["rmse"] / base.scores["rmse"] - 1).abs().max() > 0.02
    assert compare(base, rounded).table["finding"].tolist() == ["unchanged"]


@pytest.mark.parametrize(
    ("new", "finding"),
    [
        (BASE, "identical"),
        (BASE * NOISE, "unchanged"),
        (BASE * 1.01, "unchanged"),
        (BASE * NOISE * 1.03, "worse"),
        (BASE * NOISE * 0.97, "better"),
        (BASE[:8] * 1.03, "worse"),
        (BASE[:5] * 2, "undecided"),
        ([np.inf] * 16, "worse"),
        (np.where(np.arange(16) < 1, np.inf, BASE), "unchanged"),
        (np.where(np.arange(16) < 6, 9, BASE * 0.999), "loses track"),
        ({"status": "failed", "note": "boom"}, "stopped"),
    ],
)
def test_findings(results_of, new, finding):
    found = compare(results_of({"e": {"f": BASE}}), results_of({"e": {"f": new}}))
    assert found.table["finding"][0] == finding
    assert found.ok == (finding not in {"worse", "loses track", "stopped"})
    comment = str(found)
    assert ("### Regressions" in comment) != found.ok
    assert ("### New divergence" in comment) == (not isinstance(new, dict) and np.inf in new)
    assert ("could not be judged" in comment) == (finding == "undecided")


def test_more_changed_entries_widen_the_intervals_and_identical_ones_do_not(results_of):
    def low(others):
        base = results_of({"e": {"f": BASE} | dict.fromkeys("abcde", BASE)})
        new = results_of({"e": {"f": BASE * NOISE} | dict.fromkeys("abcde", others)})
        return compare(base, new).table["low"][0]

    alone = differences.ratio(BASE * NOISE, BASE, 0.95).low
    assert low(BASE * NOISE) < low(BASE) == alone


@pytest.mark.parametrize("count", [6, 12, 40, 150])
def test_the_interval_excludes_one_when_scipys_signed_rank_test_rejects(count):
    rng = np.random.default_rng(count)
    samples = [rng.normal(2 / count**0.5, 1, count) for _ in range(30)]
    ours = [differences.ratio(np.exp(logs), np.ones(count), 0.95).low > 1 for logs in samples]
    assert ours == [stats.wilcoxon(logs, alternative="greater").pvalue <= 0.025 for logs in samples]
    assert 0 < sum(ours) < 30


@pytest.mark.parametrize(("count", "level"), [(16, 0.95), (6, 0.99)], ids=["ranks", "student"])
def test_heavy_tails_raise_no_more_false_alarms_than_stated(count, level):
    draws = np.exp(np.random.default_rng(1).standard_t(2, (2000, 2, count)) / 10)
    alarms = sum(differences.ratio(new, base, level).low > 1 for new, base in draws)
    assert alarms <= stats.binom.ppf(0.999, len(draws), (1 - level) / 2)


def test_time_gates_only_on_request(results_of):
    base, new = (results_of({"e": {"f": {"rmse": BASE, "time": time}}}) for time in (1e-5, 2e-5))
    assert compare(base, new).ok
    assert "+100.0%" in compare(base, new).markdown
    assert [compare(base, new, max_slowdown=limit).ok for limit in (0.5, 1.5)] == [False, True]


def test_only_shared_replicates_are_compared_and_one_note_says_so(results_of):
    base = results_of({"e": dict.fromkeys("fg", BASE)})
    new = results_of({"e": {"f": [*BASE, *[np.inf] * 48], "g": BASE[:8] * NOISE[::2]}})
    new.scores.loc[new.scores["replicate"] >= 16, "seconds_per_cycle"] = 1.0
    new.run["experiments"]["e"]["settings"][""]["run"] |= {"replicates": 8, "max_replicates": 64}
    for found in compare(base, new, max_slowdown=0.1), compare(new, base):
        assert found.ok
        assert found.table["finding"].tolist() == ["identical", "unchanged"]
        assert found.table["pairs"].tolist() == [16, 8]
        assert found.table["slowdown"].tolist() == [1, 1]
        assert len(found.caveats) == 1
        assert "replicates differ in 2 entries" in found.caveats[0]


def test_a_pass_says_what_it_could_have_seen(results_of):
    noises = {"calm": NOISE, "usual": NOISE**10, "wild": NOISE**30}
    base = results_of({"e": dict.fromkeys(noises, BASE)})
    found = compare(base, results_of({"e": {name: BASE * noises[name] for name in noises}}))
    calm, usual, wild = found.table["detectable"]
    assert 0.02 < calm < 0.025 < usual < wild
    assert f"+{usual:.1%} in the median entry, and at worst +{wild:.1%} in e: wild" in str(found)
    assert "replicates in place of 16 would halve that" in str(found)
    assert f"+{100 * found.table['detectable_lost'][0]:.0f} points" in str(found)


@pytest.mark.parametrize(
    ("base", "new", "detectable", "said"),
    [
        (BASE, BASE, np.nan, "nothing changed"),
        (BASE[:5], BASE[:5] * 2, np.inf, "could have seen nothing"),
        ([np.inf] * 16, [np.inf] * 16, np.inf, "could have seen nothing"),
        ([*BASE[:4], *[np.inf] * 12], [*BASE[4:8], *[np.inf] * 12], np.inf, "seen nothing"),
        (BASE, BASE * 1.001, 0.02, "cannot take that below the threshold of 2%"),
    ],
)
def test_a_pass_invents_no_figure(results_of, base, new, detectable, said):
    found = compare(results_of({"e": {"f": base}}), results_of({"e": {"f": new}}))
    assert found.table["detectable"][0] == pytest.approx(detectable, rel=0.01, nan_ok=True)
    assert said in found.markdown
    assert ("would have caught" in found.markdown) == np.isfinite(detectable)


def test_what_else_differs_is_said(results_of):
    claim = {"experiment": "e", "claim": "c"}
    base = results_of({"e": {"f": BASE, "<b>gone": BASE}}, [claim])
    new = results_of({"e": {"f": BASE}}, [claim | {"verdict": "inconclusive"}], seed=1)
    new.run["experiments"]["e"]["settings"][""]["run"]["cycles"] = 20
    comment = compare(base, new).markdown
    for part in ("seeds differ (0 and 1)", "run.cycles 10 → 20", "&lt;b&gt;gone", "**inconclusive"):
        assert part in comment


def test_nothing_to_compare_is_an_error(results_of):
    base = results_of({"e": {"f": BASE}})
    with pytest.raises(ResultsError, match="share no entry"):
        compare(base, results_of({"other": {"f": BASE}}))
    with pytest.raises(ResultsError, match=r"choose from .*rmse"):
        compare(base, base, metric="rsme")


def test_stored_results_of_format_1_compare_with_a_new_run(fixture_folder):
    found = compare(fixture_folder, run(fixture_folder.parents[1] / "reports/gallery.toml"))
    assert found.ok
    assert not [caveat for caveat in found.caveats if "setups differ" in caveat]


def test_a_logarithm_is_not_compared_by_its_ratio_even_if_it_is_positive(small_experiment):
    results = run(small_experiment(), metrics=["log_score"])
    assert (results.scores["log_score"] > 0).all()
    with pytest.raises(ResultsError, match="logarithm"):
        compare(results, results, "log_score")
