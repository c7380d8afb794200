"""Balanced transport on a line, where a convex cost of the distance is least in sorted order."""

import numpy as np

from .._typing import Floats
from ..geometry import Choices, PointCosts
from ..problem.balanced import centred
from ..problem.monitor import Monitor
from ..problem.plans import Arcs
from ..problem.problem import Problem, Solution, Start
from ._sorting import column_minima, monotone_plan, row_potentials

_ROUNDING = 4 * np.finfo(float).eps


def solve_by_sorting(problem: Problem, start: Start, monitor: Monitor) -> Solution | None:
    """Solve a balanced problem, if it lies on a line and the answer can be certified."""
    geometry = problem.geometry
    if not (isinstance(geometry, PointCosts) and geometry.dim == 1):
        return None
    line, (plan, alpha), iteration = _Line(problem, geometry), start[:2], 0
    solution = None
    if plan is not None and alpha is not None and problem.admits(plan):
        solution = line.certify(plan, alpha)
    if solution is None or not monitor.accepts(solution):
        solution, iteration = line.solve(), 1
        if not monitor.accepts(solution):
            return None
    monitor.record(iteration, solution)
    return Solution(solution.plan, *centred(problem, solution.alpha, solution.beta), *solution[3:])


class _Line:
    """A problem with one feature, and both its sides in ascending order."""

    def __init__(self, problem: Problem, geometry: PointCosts) -> None:
        x, y = geometry.rows.points[:, 0], geometry.columns.points[:, 0]
        self.problem, self.squared = problem, geometry.metric == "sqeuclidean"
        self.rows, self.columns = x.argsort(kind="stable"), y.argsort(kind="stable")
        self.x, self.y = x[self.rows], y[self.columns]

    def solve(self) -> Solution:
        a, b = self.problem.rows.weights[self.rows], self.problem.columns.weights[self.columns]
        held, served = a > 0, b > 0
        x, y, a, b = self.x[held], self.y[served], a[held], b[served]
        rows, columns, flows = monotone_plan(a, b)
        alpha, carried = np.empty(len(held)), row_potentials(x, y, a, rows, columns, self.squared)
        alpha[self.rows[held]] = carried
        if not held.all():
            beta = column_minima(x, y, carried, self.squared)[0]
            limit = column_minima(y, self.x[~held], beta, self.squared)[0]
            # An idle row stays clear of its limit, or its rounding would enter the gap.
            alpha[self.rows[~held]] = limit - _ROUNDING * np.abs(limit)
        plan = Arcs(self.rows[held][rows], self.columns[served][columns], flows)
        return self.certify(plan.packed(), alpha)

    def certify(self, plan: Arcs, alpha: Floats) -> Solution:
        """Over all pairs, in O(n log n) steps."""
        values, rows = column_minima(self.x, self.y, alpha[self.rows], self.squared)
        rank = np.empty((len(values), 1), dtype=np.intp)
        rank[self.columns, 0] = np.arange(len(values))
        return self.problem.certify(plan, alpha, Choices(values[rank], self.rows[rows][rank]))


def distance_on_line(x: Floats, y: Floats, a: Floats | None, b: Floats | None, p: float) -> float:
    """The p-Wasserstein distance, under positive weights of any total. None is uniform."""
    (x, a), (y, b) = _in_order(x, a), _in_order(y, b)
    # Totals are matched without a division, so that counts stay exact.
    rows, columns, flows = monotone_plan(a * b.sum(), b * a.sum())
    unit = 2.0 if max(-x[0], x[-1], -y[0], y[-1]) > 1e307 else 1.0  # or differences overflow
    moves = np.abs((x / unit).take(rows) - (y / unit).take(columns))
    if not (longest := float(moves.max())):
        return 0.0
    with np.errstate(under="ignore"):
        mean = (flows * (moves / longest) ** p).sum() / flows.sum()
    return longest * float(mean) ** (1 / p) * unit


def _in_order(points: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    if weights is None:
        return np.sort(points), np.ones(len(points))
    order = points.argsort()
    return points[order], np.ldexp(weights[order], 1 - np.frexp(weights.max())[1])
