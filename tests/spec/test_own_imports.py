"""Two users' files whose neighbours have the same names each get their own."""

import importlib
import sys

import pytest

import filterbench
from filterbench import Guest
from filterbench.spec.user_code.loading import load, sources_of
from filterbench.spec.user_code.sources import forget_loaded

LIBRARY = "import sys, pathlib\nLIB = str(pathlib.Path(__file__).parent / 'lib')\n"
PICKLED = "b'chelpers\\nGAIN\\n.'"
# Each has the top of the file, the body of its function, and the file that holds the number.
WAYS = {
    "at the top": ("import helpers", "return helpers.GAIN", "helpers.py"),
    "in a function": ("", "from helpers import GAIN; return GAIN", "helpers.py"),
    "through a neighbour": ("import between", "return between.gain()", "helpers.py"),
    "in a package": ("import kit", "return kit.gain()", "kit/inner.py"),
    "in a bare folder": ("", "import bare.deep.inner as i; return i.GAIN", "bare/deep/inner.py"),
    "by name": ("import importlib", "return importlib.import_module('helpers').GAIN", "helpers.py"),
    "like a standard module": ("", "import sched; return sched.GAIN", "sched.py"),
    "on an added path": (
        LIBRARY + "if LIB not in sys.path: sys.path.append(LIB)",
        "import extra; return extra.GAIN",
        "lib/extra.py",
    ),
    "on a path added late": (
        LIBRARY,
        "sys.path.append(LIB); import extra; return extra.GAIN",
        "lib/extra.py",
    ),
    "by a pickle": ("import pickle", f"return pickle.loads({PICKLED})", "helpers.py"),
}
NEIGHBOURS = {
    "between.py": "def gain():\n    import helpers\n    return helpers.GAIN",
    "kit/__init__.py": "def gain():\n    from . import inner\n    return inner.GAIN",
}
USES = """
class Fixed:
    def __init__(self, problem, rng):
        self.mean = problem.initial_mean
    def predict(self):
        self.mean = 0 * self.mean + gain()
    def update(self, observation):
        pass

def first(mean):
    return mean[0]

def own_gain(mean):
    return gain()
"""


@pytest.fixture(autouse=True)
def _clean_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", [e for e in sys.path if "pytest-" not in e])
    monkeypatch.delitem(sys.modules, "sched", raising=False)
    forget_loaded()
    yield
    forget_loaded()


def write(folder, way, gain):
    top, body, holder = WAYS[way]
    files = {"f.py": f"{top}\ndef gain():\n    {body}\n{USES}", holder: f"GAIN = {gain}"}
    for name, text in (NEIGHBOURS | files).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "f.py"


@pytest.mark.parametrize("way", WAYS)
def test_each_file_gets_its_own_neighbours_and_sees_edits(way, tmp_path):
    for gains in ([1, 2], [3, 4]):
        forget_loaded()
        files = [write(tmp_path / name, way, gain) for name, gain in zip("ab", gains, strict=True)]
        functions = [load(f"{file}:gain") for file in files]
        assert [function() for function in functions * 2] == gains * 2
    assert not list(tmp_path.rglob("__pycache__"))


@pytest.mark.parametrize("way", sorted(WAYS.keys() - {"on a path added late", "by a pickle"}))
def test_a_neighbour_counts_among_the_sources(way, tmp_path):
    [sources] = sources_of(f"{write(tmp_path, way, 7)}:gain").values()
    assert sources[str(tmp_path / WAYS[way][2])] == b"GAIN = 7"


def test_a_library_that_imports_for_a_file_finds_that_files_neighbour(tmp_path, monkeypatch):
    unpickle = ("import pickle", f"return pickle._loads({PICKLED})", "helpers.py")
    monkeypatch.setitem(WAYS, "library", unpickle)
    files = [write(tmp_path / name, "library", gain) for name, gain in (("a", 1), ("b", 2))]
    assert [load(f"{file}:gain")() for file in files * 2] == [1, 2, 1, 2]


@pytest.mark.parametrize("is_imported", [False, True])
def test_the_calling_program_keeps_its_module(is_imported, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write(tmp_path / "caller", "at the top", 0).parent)
    try:
        if is_imported:
            importlib.import_module("helpers")
        assert load(f"{write(tmp_path / 'a', 'in a function', 1)}:gain")() == 1
        assert importlib.import_module("helpers").GAIN == 0
    finally:
        sys.modules.pop("helpers", None)


def test_filters_and_a_metric_in_one_worker_and_on_resuming(
    small_experiment, tmp_path, monkeypatch
):
    monkeypatch.setattr(filterbench.Results, "save", lambda *_: None)  # drawing is slow
    a, b, c = (write(tmp_path / name, "in a function", "abc".index(name)) for name in "abc")

    def run():
        scores = filterbench.run(
            small_experiment(),
            filters=[Guest(f"{a}:Fixed", name="a"), Guest(f"{b}:Fixed", name="b")],
            metrics=[f"{c}:first", f"{c}:own_gain"],
            only=["a", "b"],
            replicates=1,
            out=tmp_path / "out",
            resume=True,
        ).scores
        return scores[["first", "own_gain", "reused"]].to_numpy().tolist()

    assert run() == [[0, 2, False], [1, 2, False]]
    write(b.parent, "in a function", 5)
    assert run() == [[0, 2, True], [5, 2, False]]


def test_a_module_of_the_working_folder_beside_a_file(tmp_path, monkeypatch):
    file = write(tmp_path / "a", "in a function", 1)
    monkeypatch.chdir(write(tmp_path / "b", "in a function", 2).parent)
    try:
        assert [load(name)() for name in [f"{file}:gain", "f:gain"] * 2] == [1, 2, 1, 2]
    finally:
        for name in ("f", "helpers"):
            sys.modules.pop(name, None)
