"""The start from the independent plan, the product of the marginals, which is never stored."""

import numpy as np
from scipy.sparse import csr_array

from ...geometry import PointCosts
from ...problem.plans import Arcs
from ...problem.problem import Start
from .active_set import exact_step
from .descent import first_plan
from .objective import ExpandedObjective, Gradient, has_factors
from .oracle import best_plan, linear_problem
from .tuning import PLAIN_STEPS, PLAIN_TOL, ROUNDING


def independent_gradient(objective: ExpandedObjective) -> Gradient:
    return objective.gradient_of_product(objective.row_shares[None], objective.b[None])


def leave_independent_plan(objective: ExpandedObjective, tol: float, max_iter: int) -> Gradient:
    """Reach a sparse plan from it.

    Rows that are held to their weights take the first step in full. Free rows would then collapse
    onto a few points, so they take plain Frank-Wolfe steps while the independent plan fades.
    """
    gradient, cost = independent_gradient(objective), objective.cost
    if objective.rows.penalty != "none" or (cost is not None and cost.has_forbidden):
        return first_plan(objective, gradient)
    quadratic, linear = _independent_terms(objective, gradient)
    rounding = ROUNDING * objective.alpha * float(objective.b @ objective.column_term)
    sparse_part, vertex = csr_array(objective.shape), None
    for _ in range(min(max_iter, PLAIN_STEPS)):
        problem = linear_problem(objective, objective.linearised(gradient).geometry)
        plan = best_plan(problem, Start(), tol).plan
        del problem
        mixed, new_linear = _quadratic_form(objective, gradient, plan), objective.paid(plan)
        slope = mixed - quadratic + new_linear - linear
        if not -slope > max(PLAIN_TOL * tol * abs(quadratic / 2 + linear), rounding):
            break
        matrix = plan.to_sparse(objective.shape)
        vertex = objective.gradient(matrix, vertex)
        new_quadratic = _quadratic_form(objective, vertex, plan)
        step = exact_step(slope, new_quadratic - 2 * mixed + quadratic, 1.0)
        quadratic = (1 - step) * ((1 - step) * quadratic + 2 * step * mixed)
        quadratic += step**2 * new_quadratic
        linear = (1 - step) * linear + step * new_linear
        sparse_part = (1 - step) * sparse_part + step * matrix
        for ours, theirs in (gradient.row_term, vertex.row_term), (gradient.cross, vertex.cross):
            ours *= 1 - step
            ours += step * theirs
    if not sparse_part.sum() > 0:
        return first_plan(objective, gradient)
    return objective.gradient(objective.with_column_sums(Arcs.of(sparse_part)), vertex)


def _quadratic_form(objective: ExpandedObjective, gradient: Gradient, plan: Arcs) -> float:
    return float(objective.quadratic_slopes(gradient, plan.rows, plan.columns) @ plan.flows)


def _independent_terms(objective: ExpandedObjective, gradient: Gradient) -> tuple[float, float]:
    """Twice its quadratic term, and its linear term."""
    p, b, mass, cost = objective.row_shares, objective.b, objective.mass, objective.cost
    cross = (objective.A.left_product(p[None]) @ p) @ (objective.B.left_product(b[None]) @ b)
    quadratic = mass * (p @ gradient.row_term) + b @ objective.column_term - 2 * cross
    if isinstance(cost, PointCosts) and has_factors(cost):
        X, Y = cost.rows.points, cost.columns.points
        linear = mass * np.sum(p @ (X - p @ X) ** 2) + np.sum(b @ (Y - p @ X) ** 2)
    else:
        linear = 0.0 if cost is None else p @ cost.dense() @ b
    return float(2 * objective.alpha * quadratic), float((1 - objective.alpha) * linear)
