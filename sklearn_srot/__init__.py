"""Fast, certified semi-relaxed optimal transport as scikit-learn estimators."""

from importlib.metadata import version as _version

from . import datasets, metrics, plot
from .adaptation.adapted import AdaptedClassifier
from .adaptation.aligner import BatchAligner
from .adaptation.classifier import TransportClassifier
from .adaptation.scoring import TargetScorer, target_scorer
from .color.transfer import ColorTransfer
from .estimators.relaxed import RelaxedOTTransport
from .estimators.semi_relaxed import SemiRelaxedOTTransport
from .estimators.smooth import SmoothOTTransport
from .geometry import PointCloud
from .problem.result import TransportResult
from .runtime.threads import runtime_info
from .solvers.assignment import solve_assignment
from .solvers.barycenter import BarycenterResult, wasserstein_barycenter
from .solvers.entropic import solve_entropic
from .solvers.exact import solve_exact
from .solvers.gromov import solve_gromov_wasserstein
from .solvers.pairwise import pairwise_emd, pairwise_wasserstein
from .solvers.partial import solve_partial
from .solvers.path import semi_relaxed_path
from .solvers.relaxed import solve_relaxed
from .solvers.semi_relaxed import solve_semi_relaxed
from .solvers.smooth import solve_smooth
from .solvers.wasserstein import wasserstein_distance
from .utils.pickling import pickle_under as _pickle_under
from .weighting.estimator import TransportWeights

__version__ = _version("sklearn-srot")

__all__ = [
    "AdaptedClassifier",
    "BarycenterResult",
    "BatchAligner",
    "ColorTransfer",
    "PointCloud",
    "RelaxedOTTransport",
    "SemiRelaxedOTTransport",
    "SmoothOTTransport",
    "TransportClassifier",
    "TransportResult",
    "TransportWeights",
    "datasets",
    "metrics",
    "pairwise_emd",
    "pairwise_wasserstein",
    "plot",
    "runtime_info",
    "semi_relaxed_path",
    "solve_assignment",
    "solve_entropic",
    "solve_exact",
    "solve_gromov_wasserstein",
    "solve_partial",
    "solve_relaxed",
    "solve_semi_relaxed",
    "solve_smooth",
    "target_scorer",
    "wasserstein_barycenter",
    "wasserstein_distance",
]

_pickle_under(__name__, [*__all__, TargetScorer.__name__])  # skops names a scorer's class
