"""Loaded by pytest in every run, so it imports nothing heavy and only declares options."""

from typing import Any

import pytest

MARKER = "filterbench"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("filterbench")
    add = group.addoption
    add("--filterbench-out", metavar="DIR", help="write the results and the leaderboard to DIR")
    add("--filterbench-seed", type=int, default=0, metavar="N", help="the seed (default 0)")
    add("--filterbench-replicates", metavar="N", help="a fixed number of replicates, or max")
    add("--filterbench-cycles", type=int, metavar="N", help="override run.cycles")
    add("--filterbench-jobs", type=int, metavar="N", help="worker processes (default: every core)")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", f"{MARKER}: an entry or a claim of a filterbench experiment")


def _case_of(item: pytest.Item) -> Any:
    """Our case behind a test; None for a user's own test, even if it has our marker."""
    case = getattr(getattr(item, "callspec", None), "params", {}).get("case")
    return case if type(case).__module__ == "filterbench.testing.runs" else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config: pytest.Config, items: list[Any]) -> None:
    """Keep our entries under --benchmark-only, which drops tests that lack that fixture."""
    if not config.getoption("benchmark_only", False):
        return
    for item in items:
        if (case := _case_of(item)) and case.claim is None:
            item.fixturenames = [*item.fixturenames, "benchmark"]


def pytest_collection_finish(session: pytest.Session) -> None:
    if cases := list(filter(None, map(_case_of, session.items))):
        from filterbench.testing.runs import Runs

        session.config.pluginmanager.register(Runs(session.config, cases), Runs.NAME)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    """Under xdist: name a folder, made only if it is needed, in which the workers meet."""
    import os
    import tempfile
    from pathlib import Path

    name = f"filterbench-{os.getpid()}-{node.workerinput['testrunuid']}"
    node.workerinput["filterbench_folder"] = str(Path(tempfile.gettempdir(), name))


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node: Any) -> None:
    """Under xdist the controller collects nothing, so it learns of our cases from the workers."""
    if report := getattr(node, "workeroutput", {}).get("filterbench"):
        from filterbench.testing.leaderboard import Leaderboard

        Leaderboard.of(node.config).receive(report, node.workerinput["filterbench_folder"])
