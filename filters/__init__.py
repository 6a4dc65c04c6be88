"""The built-in filters, by the names that experiment files use. See `protocol` for the contract."""

from filterbench.filters.altimetry import ACHF, CHF, LayerAPEF, LayerPEF
from filterbench.filters.baselines import Climatology, FreeRun, OptimalInterpolation, ThreeDVar
from filterbench.filters.enkf import DEnKF, EnKF
from filterbench.filters.etkf import ETKF, LETKF
from filterbench.filters.finite_size import EnKFN
from filterbench.filters.iterative import IEnKF
from filterbench.filters.kalman import EKF, KF
from filterbench.filters.kalman_bucy import BGR09, BR10
from filterbench.filters.particle import OptimalProposal, ParticleFilter
from filterbench.filters.pef import APEF, FOAF, NAF, PEF
from filterbench.filters.protocol import Filter
from filterbench.filters.second_order import SecondOrder
from filterbench.filters.seik import SEIK
from filterbench.filters.serial import SerialFilter
from filterbench.filters.unscented import UKF
from filterbench.filters.unstable_subspace import EKFAUS

BUILT_IN: dict[str, type[Filter]] = {
    "climatology": Climatology,
    "oi": OptimalInterpolation,
    "3dvar": ThreeDVar,
    "kf": KF,
    "ekf": EKF,
    "ukf": UKF,
    "ekf-aus": EKFAUS,
    "enkf": EnKF,
    "denkf": DEnKF,
    "etkf": ETKF,
    "letkf": LETKF,
    "ensrf": SerialFilter,
    "eakf": SerialFilter,
    "enkf-n": EnKFN,
    "ienkf": IEnKF,
    "bgr09": BGR09,
    "br10": BR10,
    "second-order": SecondOrder,
    "seik": SEIK,
    "pf": ParticleFilter,
    "sir": OptimalProposal,
    "pef": PEF,
    "apef": APEF,
    "naf": NAF,
    "foaf": FOAF,
    "chf": CHF,
    "achf": ACHF,
    "layer-pef": LayerPEF,
    "layer-apef": LayerAPEF,
    "free-run": FreeRun,
}

__all__ = ["BUILT_IN", "Filter"]
