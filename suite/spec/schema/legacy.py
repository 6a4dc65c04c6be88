"""Keys that served one model or one paper, rewritten as the general keys that replace them.

Files and results that use them keep opening.
"""

from typing import Any

_METRIC_SWITCHES = {"stiffness": "stiff_share", "innovations": "innovation_rms"}
KEYS = {
    "Observations": {"surface_spacing": "integer"},
    "SensorSection": {"surface_spacing": "integer"},
    "Metrics": dict.fromkeys(_METRIC_SWITCHES, "boolean"),
    "Bound": {"noise_at_observation": "boolean"},
}
"""By table, with their JSON types."""


def upgrade_keys(setting: dict[str, Any]) -> dict[str, Any]:
    """A setting's tables with today's keys. What is malformed is left for validation to report."""
    result = dict(setting)
    if isinstance(observations := setting.get("observations"), dict):
        result["observations"] = _upgrade_sensor(observations)
        if isinstance(schedule := observations.get("schedule"), list):
            result["observations"]["schedule"] = [_upgrade_sensor(each) for each in schedule]
    if isinstance(setting.get("metrics"), dict):
        metrics = result["metrics"] = dict(setting["metrics"])
        for switch, name in _METRIC_SWITCHES.items():
            if isinstance(metrics.get(switch), bool) and isinstance(metrics.get("add", []), list):
                metrics["add"] = [each for each in metrics.get("add", []) if each != name]
                if metrics.pop(switch):
                    metrics["add"].append(name)
    if isinstance(diagnostics := setting.get("diagnostics"), dict):
        result["diagnostics"] = {name: _upgrade_bound(table) for name, table in diagnostics.items()}
    return result


def _upgrade_sensor(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    table = dict(table)
    if (spacing := table.pop("surface_spacing", None)) is not None:
        table["operator"] = {"kind": "surface-height", "spacing": spacing}
    return table


def _upgrade_bound(table: Any) -> Any:
    if not isinstance(table, dict) or not isinstance(table.get("noise_at_observation"), bool):
        return table
    table = dict(table)
    if table.pop("noise_at_observation"):
        table["noise_at"] = "cycle"
    return table
