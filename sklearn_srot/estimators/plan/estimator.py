"""The part of a transport estimator that solves between supports and reports the plan."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...geometry import Geometry, Metric, PointCloud, as_geometry, point_geometry
from ...problem.monitor import Monitor
from ...problem.result import TransportResult, plan_of, renumbered
from ...utils.checks import check_truth
from ...utils.exceptions import Infeasible
from ...utils.typing import Floats
from ..samples.labels import Labels
from ..samples.support import Sides, Support, find_support
from .attributes import SampleAttributes
from .fitted import FittedPlan
from .pairing import Solver, solve_within_classes

# Small problems are solved to this gap, or rounding would choose among nearly optimal plans.
_FEW_POINTS, _TARGET_TOL = 1000, 1e-11


class PlanEstimator(SampleAttributes, ABC):
    """A subclass states its problem in ``_solve``."""

    metric: Metric
    metric_params: dict[str, Any] | None
    solver: str
    verbose: bool
    tol: float
    max_iter: int | None
    warm_start: bool
    result_: TransportResult | None

    def _check_flags(self) -> None:
        """Refuse a Boolean parameter that is neither true nor false, such as "False"."""
        for name in "scale_lam", "scale_gamma", "warm_start", "verbose":
            check_truth(getattr(self, name, False), name)

    @abstractmethod
    def _solve(
        self, geometry: Geometry, sides: Sides, labels: Any, init: Any, seed: int
    ) -> TransportResult:
        """Set the absolute parameters, and solve between the merged points."""

    def _run(
        self, solver: Solver, geometry: Geometry, labels: Any, exact_side: int | None = None
    ) -> TransportResult:
        """Call a solver on the costs, with the stopping rule that all the estimators share."""
        new_monitor = partial(Monitor, self.tol, self.max_iter, verbose=self.verbose)
        is_cheap = sum(geometry.shape) <= _FEW_POINTS and self.max_iter is None
        if is_cheap and self.solver in ("auto", "simplex"):
            new_monitor = partial(new_monitor, target_tol=_TARGET_TOL)
        try:
            if labels is None or labels.target is None:
                return solver(geometry, new_monitor())
            return solve_within_classes(solver, new_monitor, geometry, labels, exact_side)
        except Infeasible as error:  # it numbers the merged points, which the user never sees
            raise ValueError(error.describe(f"metric={self.metric!r}", "a sample")) from error

    def _solve_plan(
        self,
        source: Support,
        target: Support,
        labels: Labels | None,
        seed: int,
        init: TransportResult | None = None,
    ) -> FittedPlan:
        """Solve between two supports. Of the attributes, it sets only the absolute parameters."""
        cloud = PointCloud(source.points, target.points, self.metric, self.metric_params)
        result = self._solve(as_geometry(cloud), (source, target), labels, init, seed)
        return FittedPlan.of(result, source, target)

    def _previous_result(self, source: Support, target: Support) -> TransportResult | None:
        """The last fit's result in the order of these points, if it may be a warm start."""
        result = getattr(self, "result_", None) if self.warm_start else None
        if result is None or plan_of(result).shape != (len(source.weights), len(target.weights)):
            return None
        return renumbered(result, source.by_appearance, target.by_appearance)

    def _report_plan(self, fitted: FittedPlan) -> None:
        """Set the public attributes that describe the plan."""
        rows, columns = fitted.source.appearance_ranks, fitted.target.appearance_ranks
        self.dual_gap_, self.n_iter_ = fitted.result.gap, fitted.result.n_iter
        self.result_ = renumbered(fitted.result, rows, columns)
        self._set_sample_attributes(fitted)

    def _report_identity(self, point: Any, weights: Floats) -> None:
        """Set those attributes for the plan that leaves every sample where it is."""
        # A problem of one point checks the parameters, and sets their absolute values.
        one, labels = find_support(point, np.ones(1), None, 0), Labels(np.zeros(1, dtype=np.intp))
        self._solve(point_geometry(point, point, "sqeuclidean"), (one, one), labels, None, 0)
        mass, rows = weights / weights.sum(), np.flatnonzero(weights)
        self.coupling_ = csr_array((mass[rows], (rows, rows)), shape=(len(mass), len(mass)))
        self.source_mass_, self.target_mass_ = mass, mass.copy()
        self.dual_gap_, self.n_iter_, self.result_ = 0.0, 1, None
