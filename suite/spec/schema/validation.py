"""Validating a table, and wording pydantic's errors as one sentence with the key and the remedy."""

from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from filterbench.errors import suggest
from filterbench.models.parameters import BadKey

_Model = TypeVar("_Model", bound=BaseModel)


class MisplacedBoolean(ValueError):
    """A boolean where a number belongs, which pydantic would read as 1. Its argument is the key."""


def validate(model: type[_Model], data: dict[str, Any], prefix: str = "") -> _Model:
    """Validate `data` as a pydantic `model`.

    Args:
        model: The class of the table.
        data: Its keys and values.
        prefix: The table's dotted key, with which the key in an error begins.

    Raises:
        BadKey: For the one error that most likely caused the others.
    """
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # An unknown key is the likeliest cause of a missing one; the deepest fault is the real one.
        found = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
    path, known = _key_path(model.model_json_schema(), found["loc"])
    key = ".".join(filter(None, [prefix, *path])).replace(".[", "[")
    context = found.get("ctx", {})
    match found["type"]:
        case "extra_forbidden":
            problem = f"unknown key; {suggest(path[-1], known)}"
        case "missing":
            problem = "is missing; add it"
        case "union_tag_not_found":
            key, problem = f"{key}.kind", "is missing; add it"
        case "union_tag_invalid":
            kinds = [kind.strip(" '") for kind in context["expected_tags"].split(",")]
            key, problem = (
                f"{key}.kind",
                f"{context['tag']!r} is unknown; {suggest(context['tag'], kinds)}",
            )
        case "value_error" if isinstance(context["error"], MisplacedBoolean):
            key, problem = (
                f"{key}.{context['error']}".lstrip("."),
                "takes a value, not true or false",
            )
        case "value_error":
            problem = str(context["error"])
        case _:
            wanted = found["msg"].removeprefix("Input ")
            problem = f"is {repr(found['input'])[:60]}, but {wanted[0].lower()}{wanted[1:]}"
    raise BadKey(key or "top level", problem)


def _key_path(
    schema: dict[str, Any], location: tuple[int | str, ...]
) -> tuple[list[str], list[str]]:
    """The location without pydantic's names for union members, and the keys known at its end."""
    path: list[str] = []
    known: list[str] = []
    node = schema
    for step in location:
        options = [option for option in node.get("anyOf", []) if "$ref" in option]
        node = _follow_reference(schema, options[0] if options else node)
        if isinstance(step, int):
            path.append(f"[{step}]")
            node = node.get("items", {})
        elif "discriminator" in node:
            node = {"$ref": node["discriminator"]["mapping"][step]}
        elif "properties" in node:
            path.append(step)
            known, node = list(node["properties"]), node["properties"].get(step, {})
        elif node.get("additionalProperties"):
            path.append(step)
            inner = node["additionalProperties"]
            node = inner if isinstance(inner, dict) else {}
    return path, known


def _follow_reference(schema: dict[str, Any], node: dict[str, Any]) -> dict[str, Any]:
    return schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
