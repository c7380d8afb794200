"""The target's dual potential, and the c-transform that extends the source's to any sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ...geometry import Metric, is_compiled, point_geometry
from ...geometry.sparse_points import alike, densified
from ...utils.typing import Floats, Indices
from ..samples.labels import UNLABELLED, Labels
from ..samples.support import nearest_points
from .fitted import FittedPlan

_ENTRIES_PER_BLOCK = 2**22
_COVARIANCE_KEYWORDS = {"mahalanobis": "VI", "seuclidean": "V"}


@dataclass(frozen=True, eq=False)
class TargetPotential:
    """All the target's points, those without mass too, and their potential ``beta``."""

    points: Any
    beta: Floats
    covariance: Floats | None = None  # the "V" or "VI" that the metric estimated in the fit
    # The others are kept only if labelled target points were confined to their class.
    classes: Indices | None = None
    source_points: Any = None
    source_classes: Indices | None = None

    @classmethod
    def of(
        cls,
        fitted: FittedPlan,
        labels: Labels | None,
        metric: Metric,
        params: dict[str, Any] | None,
    ) -> "TargetPotential":
        X, Y, beta = fitted.source.points, fitted.target.points, fitted.result.potentials[1]
        covariance = _estimated_covariance(X, Y, metric, params or {})
        if labels is None or labels.target is None:
            return cls(Y, beta, covariance)
        return cls(Y, beta, covariance, labels.target, X, labels.source)

    def scores(self, X: Any, metric: Metric, params: dict[str, Any] | None) -> Floats:
        """``max_j (beta[j] - C(x, y_j))`` for each sample, over the points that it may send to."""
        if self.covariance is not None and metric in _COVARIANCE_KEYWORDS:
            params = (params or {}) | {_COVARIANCE_KEYWORDS[str(metric)]: self.covariance}
        if self.classes is None or self.source_classes is None:
            return _minus_c_transform(X, self.points, self.beta, metric, params)
        own_class = self.source_classes[nearest_points(self.source_points, X)[1][:, 0]]
        scores = np.full(X.shape[0], -np.inf)
        for label in np.unique(own_class):
            rows = np.flatnonzero(own_class == label)
            if len(allowed := np.flatnonzero(np.isin(self.classes, (label, UNLABELLED)))):
                Y, beta = self.points[allowed], self.beta[allowed]
                scores[rows] = _minus_c_transform(X[rows], Y, beta, metric, params)
        return scores


def _minus_c_transform(
    X: Any, Y: Any, beta: Floats, metric: Metric, params: dict[str, Any] | None
) -> Floats:
    """``max_j (beta[j] - C[i, j])`` by the oracle, for a block of samples at a time."""
    entries_per_sample = max(Y.shape)  # its costs, or its features
    if is_compiled(metric, params):
        entries_per_sample = Y.shape[0] if issparse(Y) else Y.shape[1]
    scores, size = np.empty(X.shape[0]), max(1, _ENTRIES_PER_BLOCK // entries_per_sample)
    for start in range(0, len(scores), size):
        rows = slice(start, start + size)
        block = X[rows] if issparse(Y) else densified(X[rows], "score_samples")
        costs = point_geometry(*alike(block, Y), metric, params)
        scores[rows] = 0.0 - costs.T.cheapest(-beta).values[:, 0]  # which avoids a negative zero
    return scores


def _estimated_covariance(X: Any, Y: Any, metric: Metric, params: dict[str, Any]) -> Floats | None:
    """What SciPy takes from both sides. Estimated anew, it would depend on the scored batch."""
    keyword = _COVARIANCE_KEYWORDS.get(metric) if isinstance(metric, str) else None
    if keyword is None or params.get(keyword) is not None:
        return None
    points = np.vstack([densified(side, f"metric={metric!r}") for side in (X, Y)])
    if keyword == "V":
        return points.var(axis=0, ddof=1)
    return np.linalg.inv(np.atleast_2d(np.cov(points.T))).T
