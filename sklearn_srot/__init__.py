"""Fast, certified semi-relaxed optimal transport as scikit-learn estimators."""

from . import _build_check  # noqa: F401
from .geometry import PointCloud, runtime_info
from .solvers.exact import solve_exact, wasserstein_distance
from .solvers.result import TransportResult
from .solvers.semi_relaxed import solve_semi_relaxed
