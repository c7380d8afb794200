"""The semi-relaxed plans that initialise EM on a batch."""

from typing import Any, NamedTuple

import numpy as np

from ..estimators.plan.scaling import cost_spread
from ..estimators.samples.support import Support, find_support
from ..geometry import Metric, PointCloud, as_geometry
from ..geometry.matrix import CostMatrix
from ..solvers.semi_relaxed import solve_semi_relaxed
from ..utils.typing import Floats
from . import tuning
from .reference import Reference, common_scale, stratified_subsample


class Plans(NamedTuple):
    """Its ``masses`` is a :data:`Transport`. A stated metric sees the features in their own units.

    Otherwise the cost is Manhattan on standardised features, which a few far ones cannot dominate.
    """

    metric: Metric | None = None
    metric_params: dict[str, Any] | None = None
    n_prototypes: int | None = None
    tol: float = tuning.PLAN_TOL
    seed: int = 0

    def masses(self, reference: Reference, batch: Floats, lams: tuple[float, ...]) -> list[Floats]:
        samples, counts, labels = reference.samples, reference.counts, reference.components
        if (metric := self.metric) is None:
            size = max(tuning.PLAN_POINTS, tuning.POINTS_PER_TARGET * len(batch))
            kept, counts = stratified_subsample(
                labels, counts, size, tuning.POINTS_PER_COMPONENT, 0
            )
            metric, scale, labels = "manhattan", common_scale(reference, batch), labels[kept]
            samples, batch = (samples[kept] - samples[0]) / scale, (batch - samples[0]) / scale
        source, target = self._support(samples, counts), self._support(batch, np.ones(len(batch)))
        cloud = PointCloud(target.points, source.points, metric, self.metric_params)
        costs = CostMatrix(np.ascontiguousarray(as_geometry(cloud).dense().T))
        a, b = source.weights, target.weights
        unit, shares = len(a) * cost_spread(costs, a, b), np.zeros((len(a), len(reference.sizes)))
        np.add.at(shares, (source.point_of, labels), source.share)
        plans = (solve_semi_relaxed(a, b, costs, lam / unit, tol=self.tol).plan for lam in lams)
        return [(plan.T @ shares)[target.point_of] * target.share[:, None] for plan in plans]

    def _support(self, X: Floats, weights: Floats) -> Support:
        if self.metric is None and len(X) <= (self.n_prototypes or np.inf):
            return Support(X, weights / weights.sum(), np.arange(len(X)), np.ones(len(X)))
        return find_support(X, weights, self.n_prototypes, self.seed)
