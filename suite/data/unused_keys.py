"""Keys of an experiment that have no effect on real observations."""

from filterbench.data.tables.remarks import Remarks
from filterbench.spec.schema.experiment import Setting
from filterbench.wording import count_of


def report_unused_keys(setting: Setting, rows: int, remarks: Remarks) -> None:
    """Name the keys that only twin runs use, and those that a table of so many `rows` replaces."""
    initial, observations = setting.initial, setting.observations
    spin_up_keys = ["spin_up", "spin_up_variance"] if initial.spin_up else []
    truth_keys = [key for key in ("truth_variance", "truth_offset") if getattr(initial, key)]
    stated = [key for key in spin_up_keys + truth_keys if key in initial.model_fields_set]
    if keys := [f"initial.{key}" for key in stated]:
        mean = "mean" if initial.filter_mean is None else "filter_mean"
        remarks.warn(
            f"{' and '.join(keys)}: without a truth this has no effect, and the filters start "
            f"from initial.{mean} and initial.variance."
        )
    is_given = {
        "run.cycles": "cycles" in setting.run.model_fields_set,
        "[metrics]": bool(setting.metrics.model_fields_set),
        "[diagnostics]": bool(setting.diagnostics),
    }
    if unused := [name for name, given in is_given.items() if given]:
        remarks.note(f"Used by `run` alone: {', '.join(unused)}.")
    for key in ("variance", "assumed_variance"):
        if setting.data.std and getattr(observations, key) is not None:
            remarks.note(f"data.std takes the place of observations.{key}.")
    tables = len(observations.schedule)
    if tables > 1 and tables != rows:
        outcome = (
            "so it starts again after each " + count_of(tables, "row")
            if tables < rows
            else "so its end is not used"
        )
        remarks.warn(
            f"observations.schedule has {tables} tables for {rows:,} rows, {outcome}. For an error "
            "or an H in each row, give data.std or data.regressors."
        )
