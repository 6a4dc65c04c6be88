"""The keys of an entry with `filter = "log"`, each of which names columns of the table."""

from filterbench.errors import suggest
from filterbench.models.parameters import BadKey
from filterbench.spec.schema.data import Data
from filterbench.spec.schema.experiment import Entry, Setting
from filterbench.spec.user_code.loading import is_log

LogKeys = dict[str, list[str]]

SPREADS = {
    "mean": ("std", "variance", "covariance"),
    "forecast_mean": ("forecast_std", "forecast_variance", "forecast_covariance"),
    "innovation": ("innovation_std", "innovation_variance", "innovation_covariance"),
}
"""For each key that gives a vector, the keys that can give its spread."""
_KEYS = [*SPREADS, *(key for keys in SPREADS.values() for key in keys), "nis"]
_SOURCES_OF_NIS = ("forecast_mean", "innovation", "nis")


class DataWithLogs(Data):
    """`[data]`, and the columns that logs claim, so that none is guessed to be observed."""

    logged: dict[str, list[str]]
    """By dotted key."""

    @property
    def named(self) -> dict[str, list[str]]:
        return super().named | self.logged


def with_logs(data: Data, logs: dict[str, LogKeys]) -> Data:
    logged = {f"entries.{name}.{key}": logs[name][key] for name in logs for key in logs[name]}
    if not logged:
        return data
    return DataWithLogs.model_construct(data.model_fields_set, **dict(data), logged=logged)


def logs_of(setting: Setting) -> dict[str, LogKeys]:
    """The keys of each logged entry, by its name. Raises BadKey."""
    return {
        name: _checked_keys(f"entries.{name}", entry)
        for name, entry in setting.entries.items()
        if is_log(entry.filter, entry.parameters)
    }


def _checked_keys(where: str, entry: Entry) -> LogKeys:
    keys: LogKeys = {}
    for spelled, given in entry.parameters.items():
        if (key := spelled.lower()) not in _KEYS:
            raise BadKey(f"{where}.{spelled}", f"unknown key of a log; {suggest(key, _KEYS)}")
        if key in keys:
            raise BadKey(f"{where}.{spelled}", "stands twice, in different letter case; keep one")
        rows = given if isinstance(given, list | tuple) else [given]
        names = [name for row in rows for name in (row if isinstance(row, list) else [row])]
        if not names or not all(type(name) in (str, int) and name != "" for name in names):
            raise BadKey(f"{where}.{key}", "must name columns, each by its name or its position")
        keys[key] = [str(name) for name in names]
    if "mean" not in keys:
        raise BadKey(f"{where}.mean", "is missing; name the log's column for each state variable")
    for rivals in (*SPREADS.values(), _SOURCES_OF_NIS):
        if len(both := [key for key in rivals if key in keys]) > 1:
            raise BadKey(f"{where}.{both[1]}", f"cannot be given together with {both[0]}; keep one")
    for vector, spreads in SPREADS.items():
        if vector not in keys and (alone := [key for key in spreads if key in keys]):
            raise BadKey(f"{where}.{alone[0]}", f"needs {vector}; give that too")
    if entry.assumes.model_fields_set and entry.assumes != type(entry.assumes)():
        raise BadKey(f"{where}.assumes", "cannot change what a log has recorded; leave it out")
    return keys
