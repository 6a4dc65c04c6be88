"""The JSON Schema of experiment files as they are written, before grids and settings are resolved.

It knows every key and its type. Whether a required key is there depends on that resolution, so
only reading the file tells.
"""

from typing import Any

from filterbench.filters import BUILT_IN
from filterbench.spec.reading.document import SETTING_KEYS
from filterbench.spec.schema import legacy
from filterbench.spec.schema.experiment import Experiment, Header

_PLACEHOLDER = {"type": "string", "pattern": r"\{\w+\}"}
_DEPRECATED = {"deprecated": True}
_GRID = {
    "description": "Lists of values to combine in every way; or a list of such tables.",
    "anyOf": [{"type": "object"}, {"type": "array", "items": {"type": "object"}}],
}
_ENTRY = {
    "type": "object",
    "description": "Any other key is a parameter of the filter.",
    "properties": {
        "filter": {
            "description": "A built-in name, file.py:Class, module:Class or cmd:COMMAND LINE.",
            "anyOf": [{"enum": list(BUILT_IN)}, {"type": "string"}],
        },
        "assumes": {"$ref": "#/$defs/Assumptions"},
        "only": {"type": "array", "items": {"type": "string"}},
        "tune": {"type": "object", "additionalProperties": {"type": "array"}},
    },
}


def json_schema() -> dict[str, Any]:
    """The schema that editors use to complete and check experiment files."""
    schema = _loosen(Experiment.model_json_schema())
    definitions = schema["$defs"] | {"Entry": _ENTRY}
    for name in ("Setting", "Entry", "Claim", "Measurement", "Figure", "Lyapunov", "Bound"):
        table = definitions[name]
        definitions[name] = table | {"properties": table["properties"] | {"grid": _GRID}}
    for name, keys in legacy.KEYS.items():
        for key, kind in keys.items():
            definitions[name]["properties"][key] = _or_placeholder({"type": kind}) | _DEPRECATED
    setting = definitions["Setting"]["properties"]
    setting["forecast_model"] = _forecast_model(definitions, setting["forecast_model"])
    del setting["variables"], definitions["Inheritance"]
    top = {
        key: schema["properties"][key]
        for key in (*Header.model_fields, "settings", "claims", "measurements", "figures")
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "filterbench experiment",
        "type": "object",
        "additionalProperties": False,
        "properties": top | {key: setting[key] for key in SETTING_KEYS},
        "$defs": definitions,
    }


def _forecast_model(definitions: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """It may leave out its `kind`, so it takes the keys of any model."""
    models = [
        each["properties"]
        for each in definitions.values()
        if "noise_rate" in each.get("properties", ())
    ]
    keys = sorted({"variables", *(key for properties in models for key in properties)})
    return {"description": given["description"], "type": "object", "propertyNames": {"enum": keys}}


def _loosen(node: Any) -> Any:
    """Nothing is required, and any value may be a {placeholder}."""
    if isinstance(node, list):
        return [_loosen(item) for item in node]
    if not isinstance(node, dict):
        return node
    result = {}
    for key, value in node.items():
        if key == "properties":
            result[key] = {name: _or_placeholder(_loosen(item)) for name, item in value.items()}
        elif key == "$defs":
            result[key] = {name: _loosen(item) for name, item in value.items()}
        elif key not in {"required", "discriminator", "title"} and value is not None:
            result["anyOf" if key == "oneOf" else key] = _loosen(value)
    return result


def _or_placeholder(schema: dict[str, Any]) -> dict[str, Any]:
    notes = {key: schema.pop(key) for key in ("description", "default") if key in schema}
    return notes | {"anyOf": [schema, _PLACEHOLDER]}
