"""The one tuner, which serves `tune`, `rank` and the league.

`trials` says what a trial is and which is best. `ladders` and `ranges` choose the points to try,
`twin` and `likelihood` score them, and `operation` puts these together as `tune`.
"""

from filterbench.tuning.operation import tune
from filterbench.tuning.result import Tuning

__all__ = ["Tuning", "tune"]
