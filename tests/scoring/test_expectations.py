"""Claims that expect one of several verdicts, the count of statements, and the keys of a claim."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import filterbench
from filterbench.models.parameters import BadKey
from filterbench.reports.formats.document import span
from filterbench.reports.pages import counts
from filterbench.results.tables import table_files
from filterbench.scoring.statements import Statement
from filterbench.scoring.verdicts import judge
from filterbench.scoring.views import RunView
from filterbench.spec.schema.claims import Claim
from filterbench.spec.schema.validation import validate

UNSTEADY = {"expected": ["reproduced", "inconclusive"], "reason": "It is at the edge."}
HOLDS = {"says": "", "role": "paper", "entry": "kf", "max": 100.0}
OPEN = HOLDS | {"statistic": "mean"}  # there are too few replicates for a mean's interval
FAILS = HOLDS | {"max": 0.0}


def stored(results, folder):
    """The results as they come back from their files."""
    for name, content in table_files(results).items():
        (folder / name).write_bytes(content)
    return filterbench.Results.load(folder)


def run(tables, **more):
    made = filterbench.experiment(**tables, **more, paper="P", entries={"kf": "kf"})
    return filterbench.run(made, replicates=8)


def test_only_a_verdict_outside_the_list_is_unexpected(tables, tmp_path):
    claims = {"holds": HOLDS | UNSTEADY, "open": OPEN | UNSTEADY, "fails": FAILS | UNSTEADY}
    results = stored(run(tables, claims=claims), tmp_path)
    assert results.unexpected["claim"].tolist() == ["fails"]
    table = counts.papers_table(RunView(results))
    assert dict(zip(table.columns, (span(cell).text for cell in table.rows[0]), strict=True)) == {
        "Paper": "P",
        "Statements": "3",
        "Reproduced": "1",
        "In part": "0",
        "Not reproduced": "1",
        "Undecided": "1",
        "Unexpected": "1",
    }


def test_a_stored_expectation_must_list_verdicts(tables, tmp_path):
    results = run(tables, claims={"holds": HOLDS})
    results.claims["expected"] = "reproduced or so"
    with pytest.raises(filterbench.InputError, match="'so' is no value for expected"):
        stored(results, tmp_path)


def test_a_stored_measurement_opens_although_it_records_every_key(tables, tmp_path):
    results = stored(run(tables, measurements={"m": {"says": "", "entry": "kf"}}), tmp_path)
    assert len(RunView(results).experiments["experiment"].measurements()) == 1


def statement_of(*verdicts):
    return Statement("", [{"verdict": verdict} for verdict in verdicts]).verdict


def test_no_other_verdict_hides_a_failure():
    for count in range(4):
        for others in combinations(["reproduced", "inconclusive", "skipped"], count):
            wanted = "in part" if "reproduced" in others else "not reproduced"
            assert statement_of("not reproduced", *others) == wanted


def test_a_statement_is_reproduced_only_if_all_its_claims_are():
    assert statement_of("reproduced", "reproduced") == "reproduced"
    for other in ("inconclusive", "skipped", "error"):
        assert statement_of("reproduced", other) == other


def scores(*values):
    rmse = np.array(values, dtype=float)
    return pd.DataFrame(
        {"rmse": rmse, "diverged": np.isinf(rmse), "status": "ok", "note": "", "filter": "f"}
    )


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({"max": 2.5}, 0.4),
        ({"versus": "b", "max": 1.0}, 0.6),
        ({"versus": "b", "statistic": "mean", "value": 1.0, "tolerance": 0.1}, 0.2),
        ({"versus": "b", "compare": "difference", "min": 0.5}, 0.2),
        ({"versus": "b", "baselines": ("b", "a"), "min": 2.0, "max": 3.0}, 0.2),
    ],
)
def test_the_share_of_single_runs_that_meet_the_target(keys, share):
    runs = {"a": scores(1, 2, 3, 4, np.inf), "b": scores(2, 2, 2, 8, np.inf)}
    assert judge(Claim(says="", entry="a", one_run=True, **keys), runs)["single_runs"] == share
    assert np.isnan(judge(Claim(says="", entry="a", **keys), runs)["single_runs"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"statistic": "share", "one_run": True}, "one_run goes with"),
        ({"expected": []}, "expected is empty"),
        ({"expected": ["reproduced", "inconclusive"]}, "give the reason"),
        ({"expected": ["reproduced", "undecided"]}, r"expected\[1\].*'inconclusive'"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused_by_name(keys, message):
    with pytest.raises(BadKey, match=message):
        validate(Claim, HOLDS | keys, "claims.c")


@pytest.mark.parametrize(
    ("keys", "idle"),
    [
        ({"compare": "difference"}, "compare"),
        ({"versus": "kf", "statistic": "share", "compare": "ratio"}, "compare"),
        ({"versus": "kf", "statistic": "wins", "compare": "difference"}, "compare"),
        ({"max": None, "value": 0.0, "relative_tolerance": 0.1}, "relative_tolerance"),
    ],
)
def test_a_claim_with_an_idle_key_still_opens_and_draws_a_warning(tables, caplog, keys, idle):
    run(tables, claims={"c": HOLDS | keys})
    assert f"claims.c.{idle} has no effect" in caplog.text


def test_a_statement_outside_a_papers_count_draws_a_warning(tables, caplog):
    run(tables, claims={"c": HOLDS | {"role": "check", "statement": "s"}})
    assert "claims.c.statement has no effect" in caplog.text
