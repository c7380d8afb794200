"""What the solvers that move a feasible plan along its gradient have in common."""

import numpy as np

from .._typing import Floats
from ..geometry import FORBIDDEN
from .problem import Arcs, Problem, Start

DEFAULT_EPOCHS = 10_000


def first_plan(problem: Problem, start: Start) -> Arcs:
    """The given plan, made feasible. A column that it leaves empty goes to its cheapest row."""
    m, n = problem.shape
    weights = problem.columns.weights
    rows, columns, flows = start.plan or Arcs.of(np.zeros((1, 1)))
    kept = (flows > 0) & (problem.geometry.pair_costs(rows, columns) < FORBIDDEN)
    rows, columns, flows = rows[kept], columns[kept], flows[kept]
    sums = np.bincount(columns, flows, n)
    flows = flows / sums[columns] * weights[columns]
    if sums.all():
        return Arcs(rows, columns, flows)
    empty = np.flatnonzero(sums == 0)
    return Arcs(
        np.concatenate([rows, problem.geometry.cheapest(np.zeros(m)).rows[empty, 0]]),
        np.concatenate([columns, empty]),
        np.concatenate([flows, weights[empty]]),
    )


def plan_prices(problem: Problem, plan: Arcs) -> Floats:
    """The gradient of the quadratic penalty at a plan's row sums."""
    return (plan.sums(problem.shape)[0] - problem.rows.weights) / problem.rows.lam
