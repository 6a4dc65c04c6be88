"""An experiment from Python's objects, functions and arrays, with no file."""

from collections.abc import Mapping
from typing import Any

from filterbench.models import MODELS, Model
from filterbench.models.parameters import declared_types
from filterbench.spec.reading.files import from_document
from filterbench.spec.reading.grids import Keys
from filterbench.spec.schema.base import plain_numbers
from filterbench.spec.schema.experiment import Experiment


def experiment(name: str = "experiment", **tables: Any) -> Experiment:
    """Make an experiment without a file. Each keyword is a key or a table of an experiment file.

    A NumPy array may stand wherever a file has a list, and a function, a class or an object
    wherever a file names code. `model` and `forecast_model` may each be a `Model`, or a dictionary
    with that as its `object` beside `noise`. An entry may be just a filter's class or name.

    ```python
    mine = filterbench.experiment(
        "mine",
        model={"object": Lorenz63(), "noise": 0.01 * np.eye(3)},
        observations={"every": 25, "function": lambda x: x[:2], "variance": 2.0},
        initial={"mean": [1.5, -1.5, 25.0], "variance": 2.0},
        run={"cycles": 200, "replicates": 8},
        entries={"etkf": {"filter": "etkf", "members": 10}, "mine": MyFilter},
    )
    results = filterbench.run(mine)
    ```

    Raises:
        InputError: For an unknown key, or a value that cannot serve.
    """
    return from_document(_as_in_a_file(tables), name, None)


def _as_in_a_file(tables: Mapping[str, Any]) -> Keys:
    found = {key: plain_numbers(value) for key, value in tables.items()}
    for key in tables.keys() & {"model", "forecast_model"}:
        found[key] = plain_numbers(_model_table(tables[key]))
    for key, convert in (("entries", _entry_table), ("settings", _as_in_a_file)):
        if isinstance(tables.get(key), Mapping):
            found[key] = {name: convert(table) for name, table in tables[key].items()}
    return found


def _model_table(given: Any) -> Any:
    table = dict(given) if isinstance(given, Mapping) else {"object": given}
    if "object" not in table:
        return table
    model = table["object"]
    if not (isinstance(model, Model) and type(model) in MODELS.values()):
        return {"kind": "object"} | table
    # As its table, a built-in model shows its parameters in run.json, and overrides reach them.
    del table["object"]
    parameters = {key: getattr(model, key) for key in declared_types(type(model))}
    return {"kind": model.kind} | parameters | table


def _entry_table(given: Any) -> Keys:
    """A filter's parameters reach it as they are, arrays too."""
    table = dict(given) if isinstance(given, Mapping) else {"filter": given}
    return table | {key: plain_numbers(table[key]) for key in ("grid", "tune") if key in table}
