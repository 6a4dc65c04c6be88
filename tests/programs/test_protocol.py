"""The manual's page, the schema and the code describe one protocol."""

import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic_core import to_json

import filterbench
from filterbench.models import Lorenz96, Problem, System
from filterbench.spec.user_code.programs import arrays, questions, replies
from filterbench.spec.user_code.programs.adapter import stopping_programs
from filterbench.spec.user_code.programs.faults import BadMessage

PAGE = (Path(__file__).parents[2] / "docs/protocol.md").read_text("utf-8")
TRANSCRIPT = re.findall(r"^[<>] .*", PAGE, re.M)
QUESTIONS = {*questions.ATTRIBUTES, *questions.FUNCTIONS}


def lines_of(path):
    return [line.partition(" ")[2] for line in path.read_text().splitlines()]


def test_the_pages_transcript_is_what_we_send(require_valid, tmp_path, monkeypatch):
    require_valid(TRANSCRIPT)
    replay = [line[2:] for line in TRANSCRIPT if line[0] == "<"]
    Path("replay.py").write_text(f"for line in {replay!r}:\n    input(); print(line, flush=True)")
    monkeypatch.setenv("FILTERBENCH_TRANSCRIPT", str(tmp_path / "lines"))
    experiment = filterbench.experiment(
        model={"kind": "linear", "transition": [[0.5]], "noise": 1.0},
        observations={"variance": 2.0},
        initial={"mean": 4.0, "variance": 4.0, "truth_variance": 1.0},
        run={"cycles": 1, "replicates": 1},
        entries={"page": f"cmd:{shlex.quote(sys.executable)} replay.py"},
    )
    assert filterbench.run(experiment).scores["spread"].tolist() == [1.0]

    def without_chance(lines):
        messages = [json.loads(line[2:]) for line in lines if line[0] != "!"]
        return [{k: v for k, v in m.items() if k not in ("seed", "observation")} for m in messages]

    # The first hello is that of the process which reads the parameters, and nothing is dropped.
    assert without_chance(lines_of(tmp_path / "lines"))[2:] == without_chance(TRANSCRIPT[:-2])


def test_a_saved_transcript_follows_the_schema(program, command_here, require_valid, tmp_path):
    (tmp_path / "lines").write_text("0 ! kept\n")
    with stopping_programs():  # the command leaves that to the end of its process
        command_here("check", program("LinearOnly"), "--transcript", "lines")
    lines = lines_of(tmp_path / "lines")
    assert (lines[0], "! last words" in lines) == ("! kept", True)
    kinds = {re.sub(r"[^a-z<>!]", "", line[:60]): line for line in lines}
    assert any('"drop"' in line for line in lines)
    require_valid(kinds.values())


def test_a_transcript_that_gets_nothing_is_reported(command_here, caplog):
    command_here("check", "absent.py:Filter", "--transcript", "lines")
    assert "got no lines" in caplog.text
    assert command_here("check", "kf", "--transcript", "no/folder").returncode == 2


def test_the_page_and_the_schema_list_every_question(schema):
    listed = {
        name: (set(each["required"]) - {"ask"}, set(each["properties"]) - {"ask"})
        for each in schema["$defs"]["question"]["oneOf"]
        for name in each["properties"]["ask"]["enum"]
    }
    assert listed == {name: questions.keys_of(name) for name in QUESTIONS}
    table = PAGE.partition("| `ask` | keys | answer |")[2]
    on_page = {
        name: set(re.findall(r"`(\w+)`", keys))
        for names, keys in re.findall(r"^\| (`.*?) \|(.*?)\|", table, re.M)
        for name in re.findall(r"`(\w+)`", names)
    }
    assert on_page == {name: keys for name, (_, keys) in listed.items()}


@pytest.mark.parametrize("name", sorted(QUESTIONS - {"standard_normal", "uniform"}))
def test_an_answer_is_that_of_the_problem(name):
    system = System.of(Lorenz96(size=5), 2.0, noise=0.1, initial_variance=1.0)
    x, problem = np.arange(15.0).reshape(3, 5) / 5, Problem(system)
    values = {"state": x[0], "states": x, "directions": x, "covariance": x.T @ x, "members": 4}
    values |= {"observation": x[1], "rows": x, "weights": x[:, 1], "halfwidth": 2.0}
    values |= {"distances": x, "first": x, "second": x[2]}
    if name == "distances":
        values |= {"first": x[:, :1], "second": x[:2, 1:2]}
    keys = {key: values[key] for key in questions.keys_of(name)[1]}
    question = {"ask": name} | {key: arrays.as_json(value) for key, value in keys.items()}
    if name == "F":
        with pytest.raises(filterbench.Unsuitable):
            questions.answer(problem, None, question)
        return
    found = questions.answer(problem, np.random.default_rng(0), question)
    expected = getattr(problem, name)
    if name in ("forecast", "sample_initial"):
        expected = expected(rng=np.random.default_rng(0), **keys)
    elif "rows" in keys:
        expected = expected(keys["rows"], keys["weights"])
    elif keys:
        expected = expected(**keys)
    assert arrays.as_json(found) == arrays.as_json(expected)


@given(st.lists(st.floats(-1e308, 1e308), min_size=1, max_size=6))
def test_numbers_cross_without_loss(values):
    line = to_json({"mean": arrays.as_json(np.array(values))})
    assert replies.read_state(replies.parse(line), len(values))["mean"].tolist() == values


@pytest.mark.parametrize("mean", ["[1,2]", "[[1,2]]", "[[1],[2]]", "[1.0E0, 20e-1]"])
@pytest.mark.parametrize(("start", "end"), [(b"", b"\n"), (b"\xef\xbb\xbf", b"\r\n"), (b" ", b"")])
def test_a_reply_reads_the_same_however_it_is_written(mean, start, end):
    line = start + b'{"mean": %b, "covariance_root": [3, 4]}' % mean.encode() + end
    state = replies.read_state(replies.parse(line), 2)
    assert (state["mean"].tolist(), state["covariance_root"].tolist()) == ([1, 2], [[3, 4]])


def test_one_variable_may_be_written_without_brackets():
    state = replies.read_state({"mean": 2, "ensemble": [1, 3], "covariance": 2}, 1)
    assert [state[key].shape for key in ("mean", "ensemble", "covariance")] == [
        (1,),
        (2, 1),
        (1, 1),
    ]


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"ensemble": [[1, 2, 3], [4, 5, 6]]}, "transpose it"),
        ({"ensemble": [1, 2, 3, 4]}, "a row must have 2"),
        ({"ensemble": [[1, 2], [3]]}, "different lengths"),
        ({"covariance": [1, 0, 0, 1]}, r"must be \(2, 2\)"),
        ({"weights": [1, 1]}, "without an `ensemble`"),
        ({"mean": [True, False]}, "other than a number"),
    ],
)
def test_a_shape_that_leaves_doubt_is_refused(state, words):
    with pytest.raises(BadMessage, match=words):
        replies.read_state({"mean": [1, 2]} | state, 2)
