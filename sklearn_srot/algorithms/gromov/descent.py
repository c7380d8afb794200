"""Frank-Wolfe from one start, with the penalty kept exact in the oracle."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...problem.plans import Arcs
from ...problem.problem import Solution, Start
from ...utils.exceptions import OutOfRange
from ...utils.typing import Floats
from .active_set import ActiveSet
from .direct import direct_form, is_trusted
from .objective import ExpandedObjective, Gradient, Linearised, Objective
from .oracle import best_plan, linear_problem
from .tuning import (
    BOUND_PER_ERROR,
    FIRST_TOL,
    MOMENTUM,
    MOST_ORACLE_ERROR,
    ORACLE_ERROR,
    PATIENCE,
    RESUMED_FROM,
    SLOW_GAP,
    SLOW_RATE,
    WORTHWHILE,
)

_EPS = np.finfo(float).eps


class Iterate(NamedTuple):
    """A plan with its Frank-Wolfe gap, and how far its value may be off."""

    solution: Solution
    rounding: float
    is_converged: bool


def descend(
    objective: ExpandedObjective, gradient: Gradient, tol: float, alpha: Floats | None = None
) -> Iterator[Iterate]:
    """Yield the start and the plan after each step, until one converges or no step helps.

    A gradient without a plan only chooses the first one. ``alpha`` estimates the rows' potentials.
    Where the expanded form has too few digits to go on, the direct form does.
    """
    if gradient.plan is None:
        gradient = first_plan(objective, gradient)
    plan = yield from _steps(objective, gradient, tol, alpha)
    if plan is not None:
        direct = direct_form(objective)
        yield from _steps(direct, direct.gradient(plan), tol, None)


def _steps(
    objective: Objective, gradient: Gradient, tol: float, alpha: Floats | None
) -> Generator[Iterate, None, csr_array | None]:
    """Descend in one form of the objective, and return the last plan unless it has converged.

    Full steps crawl along the flat valleys of nearly symmetric domains, so a slow one is followed
    by an extrapolated step, which is kept if it lowers the value.
    """
    active = ActiveSet(objective)
    active.step_towards(gradient)
    last_gap, behind = np.inf, None
    while (certified := _certify(objective, gradient, tol, alpha, last_gap)) is not None:
        iterate, vertex = certified
        yield iterate
        if iterate.is_converged:
            return None
        solution, plan = iterate.solution, gradient.plan
        if solution.gap <= max(iterate.rounding, 4 * _EPS * abs(solution.value)):
            return plan
        is_slow = SLOW_RATE * last_gap < solution.gap < SLOW_GAP * abs(solution.value)
        alpha, last_gap = solution.alpha, solution.gap
        gradient = objective.gradient(vertex.to_sparse(objective.shape), gradient)
        if not active.step_towards(gradient):
            return plan
        if len(active.weights) > 1:
            gradient, behind = objective.gradient(active.plan(), gradient), None
        elif behind is not None and is_slow and objective.is_linear:
            ahead = _extrapolated(objective, gradient, behind, solution)
            behind = None
            if objective.value(ahead) < objective.value(gradient):
                behind, gradient, active = gradient, ahead, ActiveSet(objective)
                active.step_towards(gradient)
        else:
            behind = gradient
    return gradient.plan


def first_plan(objective: Objective, gradient: Gradient) -> Gradient:
    """Take a full step, from a plan that is dense or not feasible."""
    problem = linear_problem(objective, objective.linearised(gradient).geometry)
    plan = best_plan(problem, Start(), FIRST_TOL).plan
    return objective.gradient(plan.to_sparse(objective.shape))


def is_hopeless(solution: Solution, rival: float) -> bool:
    """Whether a descent is too far above a rival's value for the pace that its gap shows."""
    return solution.value - PATIENCE * solution.gap > rival - WORTHWHILE * abs(rival)


def _extrapolated(
    objective: Objective, gradient: Gradient, behind: Gradient, last: Solution
) -> Gradient:
    """The oracle's plan for the gradient further along its recent path."""
    row_term = gradient.row_term + MOMENTUM * (gradient.row_term - behind.row_term)
    cross = gradient.cross + MOMENTUM * (gradient.cross - behind.cross)
    linearised = objective.linearised(Gradient(None, row_term, cross))
    plan = Arcs.of(gradient.plan)
    size = np.abs(linearised.geometry.pair_costs(plan.rows, plan.columns)) @ plan.flows
    start = Start(plan, last.alpha - linearised.row_term)
    problem = linear_problem(objective, linearised.geometry)
    found = best_plan(problem, start, last.gap / size if last.gap < size else 1.0)
    return objective.gradient(found.plan.to_sparse(objective.shape), gradient)


def _certify(
    objective: Objective, gradient: Gradient, tol: float, alpha: Floats | None, last_gap: float
) -> tuple[Iterate, Arcs] | None:
    """Measure the value and the gap at the gradient's plan, and find the plan to move towards.

    None if the objective is in its expanded form, and that has too few digits for either.
    """
    plan, linearised = Arcs.of(gradient.plan), objective.linearised(gradient)
    slopes = objective.quadratic_slopes(gradient, plan.rows, plan.columns)
    costs, penalty = objective.costs(plan), objective.penalty(plan)
    value, value_linear = objective.value(gradient), float(costs @ plan.flows)
    if not np.isfinite(value):
        raise OutOfRange

    posed = linearised.geometry.pair_costs(plan.rows, plan.columns)
    error = _restating_error(linearised, plan, posed, slopes + (1 - objective.alpha) * costs)
    is_expanded = isinstance(objective, ExpandedObjective)
    rounding = objective.rounding(gradient, value) + is_expanded * BOUND_PER_ERROR * error
    if is_expanded and not is_trusted(rounding, value):
        return None

    problem = linear_problem(objective, linearised.geometry)
    current = float(posed @ plan.flows) + penalty
    size = float(np.abs(posed) @ plan.flows) + penalty
    # The oracle's error adds to the gap, so it need only be small beside that.
    finest = MOST_ORACLE_ERROR * max(tol * abs(value), rounding, objective.floor)
    allowed = max(ORACLE_ERROR * min(last_gap, abs(value)), finest)
    start = Start()
    if alpha is not None and problem.shape[0] * problem.shape[1] >= RESUMED_FROM:
        start = Start(plan, alpha - linearised.row_term)
    # Between near copies, the potentials of the simplex are so far above the value that they would
    # round the gap away. Zeros certify a plan that takes each column from its cheapest row.
    found = None if is_expanded else problem.certify(plan, np.zeros(problem.shape[0]))
    if found is not None and found.gap <= finest:
        gap = found.gap
    else:
        while True:
            asked = allowed / size if allowed < size else 1.0
            found = best_plan(problem, start, asked)
            gap = max(current - found.value + found.gap, error)
            is_enough = found.gap <= MOST_ORACLE_ERROR * gap
            can_improve = allowed > finest / 4 and found.gap <= asked * abs(found.value)
            if is_enough or objective.has_converged(value, gap, tol) or not can_improve:
                break
            allowed = max(min(ORACLE_ERROR * gap, allowed / 4), finest / 4)
            start, size = Start(found.plan, found.alpha), max(size, abs(found.value))
    is_converged = objective.has_converged(value, max(gap, rounding), tol)
    if gap < rounding and not is_converged:
        if is_expanded:
            return None
        gap = rounding
    potentials = found.alpha + linearised.row_term, found.beta + linearised.column_term
    solution = Solution(plan, *potentials, value, value_linear, gap, gap)
    return Iterate(solution, rounding, is_converged), found.plan


def _restating_error(linearised: Linearised, plan: Arcs, posed: Floats, slopes: Floats) -> float:
    """What rounding took from the gradient on its way to the oracle."""
    row_terms, column_terms = linearised.row_term[plan.rows], linearised.column_term[plan.columns]
    errors = np.abs(posed + (row_terms + column_terms) - slopes)
    return float((errors + _EPS * (np.abs(row_terms) + np.abs(column_terms))) @ plan.flows)
