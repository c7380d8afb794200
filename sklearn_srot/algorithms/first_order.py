"""What the solvers that move a feasible plan along its gradient have in common."""

from ..problem.plans import Arcs
from ..problem.problem import Problem, Start
from ..utils.typing import Floats

DEFAULT_EPOCHS = 10_000


def first_plan(problem: Problem, start: Start) -> Arcs:
    """The given plan, made feasible. A column that it leaves empty goes to its cheapest row."""
    plan, geometry = start.plan or Arcs.empty(), problem.geometry
    plan = plan.where((plan.flows > 0) & problem.allows(plan))
    return plan.with_column_sums(problem.columns.weights, lambda: geometry.nearest().rows[:, 0])


def plan_prices(problem: Problem, plan: Arcs) -> Floats:
    """The gradient of the quadratic penalty at a plan's row sums."""
    rows = problem.rows
    return (plan.sums(problem.shape)[0] - rows.weights) / rows.scales / rows.lam
