"""A damaged, full or unwritable cache costs a computation and no more."""

import errno
import os
import runpy
import shutil

import numba
import numpy as np
import pytest

from filterbench.errors import InputError
from filterbench.execution.store import Store
from filterbench.models.ocean.cache import cached
from filterbench.twin.outcome import Outcome

KERNEL = """
from filterbench.models.numerics.compiling import kernel

@kernel
def tripled(x):
    return 3 * x
"""
DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "one byte": lambda content: flipped(content, len(content) // 3),
}


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 0x41]) + content[place + 1 :]


def no_room(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Define a kernel anew, as a new process does, and tell whether it had to be compiled."""
    if numba.config.DISABLE_JIT:
        pytest.skip("the compiler is off")
    (tmp_path / "tiny.py").write_text(KERNEL)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def call():
        tripled = runpy.run_path(str(tmp_path / "tiny.py"), run_name="__main__")["tripled"]
        assert tripled(0.5) == 1.5
        return bool(tripled.dispatcher.stats.cache_misses)

    return call


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_damaged_kernel_is_compiled_once_more(suffix, compiles, tmp_path):
    assert [compiles(), compiles()] == [True, False]
    for damage in DAMAGE.values():
        [file] = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(damage(file.read_bytes()))
        assert [compiles(), compiles()] == [True, False]


def test_a_kernel_runs_with_a_full_cache(compiles, monkeypatch):
    monkeypatch.setattr(os, "replace", no_room)
    assert [compiles(), compiles()] == [True, True]


def test_a_damaged_ocean_run_is_computed_again(tmp_path, monkeypatch):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))
    arrays = [np.arange(3.0), np.ones(1)]
    cached(lambda: arrays, "settings")
    [file] = tmp_path.glob("*.npz")
    whole = file.read_bytes()
    for content in [b"", whole[:99], *(flipped(whole, place) for place in range(0, len(whole), 2))]:
        file.write_bytes(content)
        np.testing.assert_equal(cached(lambda: arrays, "settings"), arrays)
    assert len(cached(no_room, "settings")) == 2
    monkeypatch.setattr(os, "replace", no_room)
    np.testing.assert_equal(cached(lambda: arrays, "other settings"), arrays)


def outcome(note="new"):
    return Outcome.without_scores(range(1), "ok", note)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_task_is_computed_again(damage, tmp_path):
    Store(tmp_path).fetch("key", lambda: outcome("old"))
    (tmp_path / "key.json").write_bytes(DAMAGE[damage]((tmp_path / "key.json").read_bytes()))
    assert Store(tmp_path).fetch("key", outcome) == outcome()


@pytest.mark.parametrize("blocked", ["store", "task", "later"])
def test_a_run_goes_on_without_its_store(blocked, tmp_path, caplog):
    folder = tmp_path / ".store"
    if blocked == "store":
        folder.touch()
    if blocked == "task":
        (folder / "key.json").mkdir(parents=True)
    store = Store(folder, fresh=True)
    if blocked == "later":
        shutil.rmtree(folder)
    store.prepare("key", users_code=True)
    assert store.fetch("key", outcome) == outcome()
    assert caplog.text.count("cannot be resumed") == 1


def test_a_task_that_cannot_be_removed_is_not_reused(tmp_path, monkeypatch):
    Store(tmp_path).fetch("key", lambda: outcome("old"))
    store = Store(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(type(tmp_path), "unlink", lambda *_, **__: no_room())
        store.prepare("key", users_code=True)
    assert store.fetch("key", outcome) == outcome()


def test_a_run_stops_at_once_if_its_results_could_not_be_saved_either(tmp_path):
    store = Store(tmp_path / "out" / ".store")
    shutil.rmtree(tmp_path / "out")
    with pytest.raises(InputError, match="No such file"):
        store.fetch("key", outcome)
