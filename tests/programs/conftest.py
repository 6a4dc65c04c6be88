import json
import shlex
import sys
from pathlib import Path

import jsonschema
import psutil
import pytest

PROGRAM = Path(__file__).with_name("program.py")
SCHEMA = json.loads((Path(__file__).parents[2] / "docs/protocol.schema.json").read_text("utf-8"))


@pytest.fixture
def program():
    """The reference to a filter of program.py as a program, with a fault if one is named."""
    return lambda *words: "cmd:" + shlex.join([sys.executable, str(PROGRAM), *words])


@pytest.fixture
def in_python():
    """The reference to the same filter as a class."""
    return lambda name: f"{PROGRAM}:{name}"


@pytest.fixture(autouse=True)
def _no_program_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    children = [p for p in psutil.Process().children(recursive=True) if p.status() != "zombie"]
    assert not [p for p in children if {"program.py", "watchdog.py"} & _names(p)]


def _names(process):
    return {Path(word).name for word in process.cmdline()}


@pytest.fixture
def schema():
    return SCHEMA


@pytest.fixture
def require_valid():
    """Hold lines that begin with > or < to the schema of their direction."""
    validators = {
        mark: jsonschema.Draft202012Validator({"$defs": SCHEMA["$defs"], "$ref": f"#/$defs/{name}"})
        for mark, name in ((">", "to_program"), ("<", "from_program"))
    }

    def require(lines):
        messages = [line for line in lines if line[0] != "!"]
        assert len(messages) > 10
        for line in messages:
            validators[line[0]].validate(json.loads(line[2:]))

    return require
