"""`filterbench list` and `filterbench schema`"""

import json
import textwrap
from typing import Annotated

from typer import Option


def list_experiments(
    filters: Annotated[
        bool, Option("--filters", help="List the filters and their parameters instead.")
    ] = False,
) -> None:
    """List the shipped experiments."""
    from tabulate import tabulate

    from filterbench.spec.reading.files import SHIPPED, read_experiment

    if filters:
        wrapped = [[name, textwrap.fill(text, 84)] for name, text in _filter_rows()]
        print(tabulate(wrapped, ["filter", "parameters and defaults"]))
        return
    rows = [
        [
            e.name,
            sum(len(s.entries) for s in e.settings.values()),
            len(e.claims),
            " ".join(e.tags),
            e.title,
        ]
        for e in map(read_experiment, sorted(SHIPPED.glob("*.toml")))
    ]
    print(tabulate(rows, ["experiment", "entries", "claims", "tags", "title"]))


def _filter_rows() -> list[list[str]]:
    from importlib.metadata import entry_points

    from filterbench.filters import BUILT_IN
    from filterbench.spec.reading.filter_parameters import declared_parameters
    from filterbench.spec.user_code.loading import ENTRY_POINT_GROUP

    rows = [
        [name, ", ".join(f"{key}={p.default}" for key, p in declared_parameters(factory).items())]
        for name, factory in BUILT_IN.items()
    ]
    return rows + [
        [point.name, f"({point.value})"] for point in entry_points(group=ENTRY_POINT_GROUP)
    ]


def schema() -> None:
    """Print the JSON Schema of experiment files, for editors."""
    from filterbench.spec.reading.json_schema import json_schema

    print(json.dumps(json_schema(), indent=1))
