"""Projected gradient descent, plain and accelerated (FISTA): dense baselines.

They minimise ``<T, C> + |T 1 - a|^2 / (2 lam)`` over ``T >= 0`` with column sums ``b``, by gradient
steps that are projected onto each column's simplex.
"""

import numpy as np

from ..problem.monitor import Monitor
from ..problem.plans import Arcs
from ..problem.problem import Problem, Solution, Start
from ..runtime.memory import check_memory
from ..runtime.threads import threads_for
from ._projection import project_rows
from .first_order import DEFAULT_EPOCHS, first_plan, plan_prices


def solve_by_projected_gradient(
    problem: Problem, start: Start, monitor: Monitor, solver: str
) -> Solution:
    """Solve a problem with quadratic rows and exact columns, by ``"pgd"`` or ``"fista"``."""
    check_memory(problem.shape, 5, f"solver={solver!r}", "solver='auto'")
    m, n = problem.shape
    a, b, scales = problem.rows.weights, problem.columns.weights, problem.rows.scales
    # The row with the greatest curvature limits the step.
    lam, curvatures = problem.rows.lam * scales.min(), scales.min() / scales
    # Arrays are transposed, so that a column of the plan is contiguous. The step is lam / n.
    cost_step = np.multiply(problem.geometry.dense().T, lam / n, order="C")
    arcs = first_plan(problem, start)
    plan = arcs.T.to_sparse((n, m)).toarray()
    ahead, momentum = plan.copy(), 1.0
    last = monitor.max_iter or DEFAULT_EPOCHS
    for iteration in range(last + 1):
        solution = problem.certify(arcs, -plan_prices(problem, arcs))
        converged = monitor.record(iteration, solution)
        if (converged and monitor.tol > 0) or iteration == last:
            break
        ahead -= (ahead.sum(axis=0) - a) * curvatures / n
        ahead -= cost_step
        project_rows(ahead, b, threads_for(m * n))
        plan, ahead = ahead, plan
        previous, momentum = momentum, (1 + np.sqrt(1 + 4 * momentum**2)) / 2
        ahead -= plan
        ahead *= (1 - previous) / momentum if solver == "fista" else 0.0
        ahead += plan
        used = np.flatnonzero(plan > 0)
        arcs = Arcs(used % m, used // m, plan.ravel()[used])
    return solution
