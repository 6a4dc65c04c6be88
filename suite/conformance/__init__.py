"""Named checks that a filter is right, which say what is wrong when it is not.

`checking.check` starts an `examination`. That runs each check, and turns the exception that it
raises, one of the `verdicts`, into one of the `findings`. Each folder builds on those before it:

- `probing` runs the filter on small problems and records its outputs.
- `kalman` compares such a run with the Kalman filter, and names the cause of a difference.
- `classification` infers the filter's family, ensemble size, inflation and localisation.
- `checks` holds the named checks.
- `own_model` holds the checks of `check --on`, for a filter with its own model.
"""
