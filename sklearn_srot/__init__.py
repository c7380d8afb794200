"""Fast, certified semi-relaxed optimal transport as scikit-learn estimators."""

from . import _build_check  # noqa: F401
from .color.transfer import ColorTransfer
from .estimators.batch_aligner import BatchAligner
from .estimators.semi_relaxed import SemiRelaxedOTTransport
from .geometry import PointCloud, runtime_info
from .solvers.exact import solve_exact, wasserstein_distance
from .solvers.path import semi_relaxed_path
from .solvers.result import TransportResult
from .solvers.semi_relaxed import solve_semi_relaxed

__version__ = "0.1.0"

__all__ = [
    "BatchAligner",
    "ColorTransfer",
    "PointCloud",
    "SemiRelaxedOTTransport",
    "TransportResult",
    "runtime_info",
    "semi_relaxed_path",
    "solve_exact",
    "solve_semi_relaxed",
    "wasserstein_distance",
]
