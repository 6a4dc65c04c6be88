"""The built-in filters, by the names that experiment files use. See `protocol` for the contract."""

from filterbench.filters.adaptive.altimetry import ACHF, CHF, LayerAPEF, LayerPEF
from filterbench.filters.adaptive.pef import APEF, FOAF, NAF, PEF
from filterbench.filters.baselines import Climatology, FreeRun, OptimalInterpolation, ThreeDVar
from filterbench.filters.ensemble.base import EnsembleFilter
from filterbench.filters.ensemble.enkf import DEnKF, EnKF
from filterbench.filters.ensemble.etkf import ETKF, LETKF
from filterbench.filters.ensemble.finite_size import EnKFN
from filterbench.filters.ensemble.iterative import IEnKF
from filterbench.filters.ensemble.iterative_smoother import IEnKS
from filterbench.filters.ensemble.kalman_bucy import BGR09, BR10
from filterbench.filters.ensemble.nonlinear_transform import LNETF
from filterbench.filters.ensemble.rank_histogram import RHF
from filterbench.filters.ensemble.score import EnSF
from filterbench.filters.ensemble.second_order import SecondOrder
from filterbench.filters.ensemble.seik import SEIK
from filterbench.filters.ensemble.serial import SerialFilter
from filterbench.filters.ensemble.smoother import EnKS
from filterbench.filters.kalman.extended import EKF, KF
from filterbench.filters.kalman.imm import IMM
from filterbench.filters.kalman.smoother import RTS
from filterbench.filters.kalman.unscented import UKF
from filterbench.filters.kalman.unscented_smoother import URTS
from filterbench.filters.kalman.unstable_subspace import EKFAUS
from filterbench.filters.kalman.variational import FourDVar
from filterbench.filters.particle.bootstrap import ParticleFilter
from filterbench.filters.particle.grid import GridFilter, GridSmoother
from filterbench.filters.particle.local import LocalParticleFilter
from filterbench.filters.particle.optimal import OptimalProposal
from filterbench.filters.protocol import Filter

BUILT_IN: dict[str, type[Filter]] = {
    "climatology": Climatology,
    "oi": OptimalInterpolation,
    "3dvar": ThreeDVar,
    "kf": KF,
    "ekf": EKF,
    "ukf": UKF,
    "imm": IMM,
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
    "rhf": RHF,
    "lnetf": LNETF,
    "ensf": EnSF,
    "pf": ParticleFilter,
    "sir": OptimalProposal,
    "local-pf": LocalParticleFilter,
    "grid": GridFilter,
    "rts": RTS,
    "urts": URTS,
    "enks": EnKS,
    "ienks": IEnKS,
    "4dvar": FourDVar,
    "grid-smoother": GridSmoother,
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

__all__ = ["BUILT_IN", "EnsembleFilter", "Filter"]
