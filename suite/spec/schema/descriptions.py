"""The descriptions of keys in the JSON Schema, which are the docstrings of the fields.

pydantic can read them itself, but would then parse the source of every table in every process.
"""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import BaseModel


def describe_keys(schema: dict[str, Any], table: type[BaseModel]) -> None:
    """Give each key in a table's schema the docstring of its field, unless it has a description."""
    for name, field in table.model_fields.items():
        owner = next(cls for cls in table.__mro__ if name in inspect.get_annotations(cls))
        docstring = _docstrings(owner.__module__).get((owner.__name__, name))
        key = schema["properties"].get(field.alias or name)
        if key is not None and docstring and not field.description:
            key["description"] = docstring


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """By the names of the class and of the field."""
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except OSError:  # installed without its source
        return {}
    found = {}
    for cls in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        for pair in pairwise(cls.body):
            match pair:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(docstring))):
                    found[cls.name, name] = inspect.cleandoc(docstring)
    return found
