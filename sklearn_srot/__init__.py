"""Fast, certified semi-relaxed optimal transport as scikit-learn estimators."""

from importlib.metadata import version as _version

from . import _build_check, datasets, metrics, plot  # noqa: F401
from .color.transfer import ColorTransfer
from .estimators.batch_aligner import BatchAligner
from .estimators.relaxed import RelaxedOTTransport
from .estimators.semi_relaxed import SemiRelaxedOTTransport
from .estimators.smooth import SmoothOTTransport
from .geometry import PointCloud, runtime_info
from .solvers.entropic import solve_entropic
from .solvers.exact import solve_exact, wasserstein_distance
from .solvers.path import semi_relaxed_path
from .solvers.relaxed import solve_relaxed
from .solvers.result import TransportResult
from .solvers.semi_relaxed import solve_semi_relaxed
from .solvers.smooth import solve_smooth

__version__ = _version("sklearn-srot")

__all__ = [
    "BatchAligner",
    "ColorTransfer",
    "PointCloud",
    "RelaxedOTTransport",
    "SemiRelaxedOTTransport",
    "SmoothOTTransport",
    "TransportResult",
    "datasets",
    "metrics",
    "plot",
    "runtime_info",
    "semi_relaxed_path",
    "solve_entropic",
    "solve_exact",
    "solve_relaxed",
    "solve_semi_relaxed",
    "solve_smooth",
    "wasserstein_distance",
]
