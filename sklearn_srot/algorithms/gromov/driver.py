"""Runs Frank-Wolfe from several starts, and keeps the plan of least value."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import chain

import numpy as np

from ...problem.monitor import Monitor
from ...problem.plans import Arcs
from ...problem.problem import Solution, Start
from ...runtime.threads import serial_blas
from ...utils.exceptions import Infeasible, OutOfRange
from .descent import Iterate, descend, first_plan, is_hopeless
from .direct import is_trusted, summed_value, true_value
from .far_points import near_problems
from .hierarchy import has_levels
from .independent import leave_independent_plan
from .objective import ExpandedObjective, FactoredObjective, Gradient
from .starts import best_alignments
from .tuning import (
    AUTO_STARTS,
    COARSEST,
    DEFAULT_STEPS,
    FREE_FINALISTS,
    LEAST_GROWTH,
    ROUNDING,
    SCREENED_FROM,
    STARTS_PER_FINALIST,
    THREADED_FROM,
)

_STALLED = (
    "More iterations will not help: the gap is down to the rounding of distances, costs, weights "
    "or a lam that are far apart in scale. Raise tol, or rescale them and remove far outliers."
)


def solve_by_conditional_gradient(
    objective: ExpandedObjective, start: Start, n_init: int | None, seed: int, monitor: Monitor
) -> Solution:
    """An iteration is a step on the whole problem. Each check reports the best plan so far."""
    is_factored = isinstance(objective, FactoredObjective)
    is_threaded = not is_factored and max(objective.shape) >= THREADED_FROM
    with nullcontext() if is_threaded else serial_blas(), np.errstate(all="ignore"):
        count = n_init or _auto_starts(objective, start)
        near = _near_starts(objective, n_init, seed, monitor) if count > 1 else iter([])
        search = _searched(objective, start, n_init, seed, monitor, near)
        assert search.best is not None
        solution = _with_idle_margins(objective, _with_true_value(objective, search.best))
    monitor.watch(objective.stopping_problem)
    monitor.advice = _STALLED if search.has_steps_left else "Raise max_iter or tol."
    return solution


def _searched(
    objective: ExpandedObjective,
    start: Start,
    n_init: int | None,
    seed: int,
    monitor: Monitor,
    more: Iterable[Gradient] = (),
) -> "_Search":
    search = _Search(objective, monitor, 1 if start.plan is None else 0)
    if start.plan is None:
        first = leave_independent_plan(objective, monitor.tol, search.max_iter)
    else:
        first = _given_start(objective, start.plan)
    count = n_init or _auto_starts(objective, start)
    others = chain(more, _other_starts(objective, first, count, search.max_iter, seed))
    # Between many points, the oracle is all the work, and the hierarchy has already compared the
    # first start with the others. It then gets a descent only if it is ahead at once.
    is_large = isinstance(objective, FactoredObjective) and min(objective.shape) >= SCREENED_FROM
    if is_large and n_init is None and count > 1 and objective.rows.penalty != "none":
        search.run_best_first(first, others)
    else:
        search.run(first, start)
        search.run_all(others)
    return search


def _near_starts(
    objective: ExpandedObjective, n_init: int | None, seed: int, monitor: Monitor
) -> Iterator[Gradient]:
    """The best plan of each problem without the far distances."""
    for near, rows in near_problems(objective):
        quiet = Monitor(monitor.tol, monitor.max_iter)
        try:
            best = _searched(near, Start(), n_init, seed, quiet).best
        except (Infeasible, OutOfRange):  # a part may be so, although the whole problem is not
            continue
        assert best is not None
        plan = best.solution.plan.renumbered(rows, np.arange(objective.shape[1]))
        yield objective.gradient(plan.to_sparse(objective.shape))


class _Search:
    """The best plan of the descents so far, which share one count of iterations."""

    def __init__(
        self, objective: ExpandedObjective, monitor: Monitor, first_iteration: int
    ) -> None:
        self.objective, self.monitor, self.iteration = objective, monitor, first_iteration
        self.max_iter = monitor.max_iter or DEFAULT_STEPS
        self.best: Iterate | None = None

    @property
    def has_steps_left(self) -> bool:
        return self.iteration <= self.max_iter

    def run(self, gradient: Gradient, start: Start) -> None:
        rival = self.best and self.best.solution.value
        for iterate in descend(self.objective, gradient, self.monitor.tol, start.alpha):
            # A plan must win by more than the tolerance, or a tie could replace a converged one.
            if rival is None or iterate.solution.value < rival - self._margin(rival):
                self.best, rival = iterate, None
            assert self.best is not None
            self.monitor.check(self.iteration, self.best.solution.value, self.best.solution.gap)
            self.iteration += 1
            if not self.has_steps_left or (rival and is_hopeless(iterate.solution, rival)):
                return

    def run_all(self, starts: Iterator[Gradient]) -> None:
        while self.has_steps_left and not (self.best and self._is_least(self.best.solution.value)):
            if (gradient := next(starts, None)) is None:
                return
            self.run(gradient, Start())

    def run_best_first(self, first: Gradient, others: Iterator[Gradient]) -> None:
        value = true_value(self.objective, first)
        if not self._is_least(value):
            self.run_all(others)
        if self.best is None or (self.has_steps_left and value < self.best.solution.value):
            self.run(first, Start())

    def _margin(self, value: float) -> float:
        return max(self.monitor.tol, ROUNDING) * abs(value) + self.objective.floor

    def _is_least(self, value: float) -> bool:
        """Whether the value is zero, and no plan can have a negative one."""
        return value <= self.objective.floor and _is_nonnegative(self.objective)


def _is_nonnegative(objective: ExpandedObjective) -> bool:
    return objective.cost is None or objective.cost.range.lowest >= 0


def _with_true_value(objective: ExpandedObjective, iterate: Iterate) -> Solution:
    """Sum the value term by term if even the direct form has left it in doubt."""
    solution, rounding, _ = iterate
    if is_trusted(rounding, solution.value) or rounding <= objective.floor:
        return solution
    solution = solution._replace(value=summed_value(objective, solution.plan))
    if _is_nonnegative(objective) and 2 * solution.value < solution.gap:
        # The gradient has no negative entry, so zeros are potentials too.
        gap = 2 * solution.value - objective.paid(solution.plan) - objective.penalty(solution.plan)
        return solution._replace(alpha=0 * solution.alpha, beta=0 * solution.beta, gap=gap)
    return solution


def _with_idle_margins(objective: ExpandedObjective, solution: Solution) -> Solution:
    """Lower the potentials of exact points without weight by the rounding of their gradient.

    However far such a point is, no estimate of the rounding counts it, and neither does the gap.
    """
    alpha, beta, rows, scale = solution.alpha, solution.beta, objective.rows, objective.alpha
    if rows.has_idle:
        sizes = np.abs(alpha) + scale * objective.A.squared_bound(rows.weights)
        alpha = alpha - ROUNDING * sizes * (rows.weights == 0)
    beta = beta - ROUNDING * (np.abs(beta) + scale * objective.column_bound) * (objective.b == 0)
    return solution._replace(alpha=alpha, beta=beta)


def _given_start(objective: ExpandedObjective, plan: Arcs) -> Gradient:
    """A plan that is not feasible, even with its columns rescaled, only sets the first gradient."""
    scaled = plan._replace(flows=plan.flows / plan.flows.max(initial=0))
    matrix = objective.with_column_sums(scaled.where(scaled.flows > 0))
    plan, gradient = Arcs.of(matrix), objective.gradient(matrix)
    excess = np.abs(matrix.sum(axis=1) - objective.rows.weights).sum()
    has_marginals = not objective.rows.is_exact or excess <= 1e-12 * objective.mass
    if has_marginals and np.isfinite(objective.costs(plan)).all():
        return gradient
    return first_plan(objective, gradient)


def _auto_starts(objective: ExpandedObjective, start: Start) -> int:
    """One, if it was given or the problem is convex, or if others would all run at full size."""
    is_large = max(objective.shape) >= LEAST_GROWTH * COARSEST
    if start.plan is not None or objective.alpha == 0 or (is_large and not has_levels(objective)):
        return 1
    return AUTO_STARTS


def _other_starts(
    objective: ExpandedObjective, first: Gradient, count: int, max_iter: int, seed: int
) -> Iterator[Gradient]:
    if count > 1:
        finalists = -(-count // STARTS_PER_FINALIST)
        finalists *= FREE_FINALISTS if objective.rows.penalty == "none" else 1
        rng = np.random.default_rng(seed)
        yield from best_alignments(objective, first.plan, count - 1, finalists, max_iter, rng)
