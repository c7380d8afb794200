"""Epochs of Frank-Wolfe steps, and the checks of the gap between them."""

from collections.abc import Callable
from math import isclose
from typing import NamedTuple

import numpy as np

from ..._typing import Indices
from ...problem.monitor import Monitor
from ...problem.plans import Arcs
from ...problem.problem import Problem, Solution, Start
from ..first_order import DEFAULT_EPOCHS, first_plan, plan_prices
from ._fenwick import FenwickTree
from ._iterate import BLOCK_SOLVERS, Iterate

__all__ = ["BLOCK_SOLVERS", "SAMPLINGS", "STEPS", "Variant", "solve_by_frank_wolfe"]

_ORDERS: dict[str, Callable[[np.random.Generator, int], Indices]] = {
    "uniform": lambda rng, n: rng.integers(n, size=n),
    "permutation": lambda rng, n: rng.permutation(n),
}
SAMPLINGS = (*_ORDERS, "gap")
STEPS = ("line_search", "decay")

_WORK_PER_CALL = 2**27  # Python handles Ctrl-C between compiled calls
# A check costs as much as an epoch, so large problems have fewer unless someone is watching.
_PAIRS_CHECKED_EVERY_EPOCH = 2**21
_EPOCHS_BETWEEN_CHECKS = 10
_LEAST_FIRST_STEP = 1e-15


class Variant(NamedTuple):
    solver: str
    step: str
    sampling: str
    gap_refresh: int
    inner_gap_update: bool
    seed: int


def solve_by_frank_wolfe(
    problem: Problem, start: Start, monitor: Monitor, variant: Variant
) -> Solution:
    """Solve a problem with quadratic rows and exact columns. An iteration is an epoch."""
    if variant.solver != "fw":
        problem = Problem(problem.geometry.by_columns(), problem.rows, problem.columns)
    run = _Run(problem, first_plan(problem, start), variant)
    if variant.step == "decay" and start.plan is not None:
        run.resume_decay(start)
    m, n = problem.shape
    last = monitor.max_iter or DEFAULT_EPOCHS
    watched = variant.solver == "fw" or monitor.callback or m * n <= _PAIRS_CHECKED_EVERY_EPOCH
    for epoch in range(last + 1):
        refresh = variant.sampling == "gap" and epoch % variant.gap_refresh == 0
        if watched or refresh or epoch % _EPOCHS_BETWEEN_CHECKS == 0 or epoch == last:
            solution = run.check()
            converged = monitor.record(epoch, solution)
            if (converged and monitor.tol > 0) or epoch == last:
                break
        if refresh:
            run.refresh_gaps(solution)
        if variant.solver == "fw":
            run.full_step(solution, epoch)
        else:
            run.block_epoch()
    if variant.step == "decay":
        monitor.decay_epochs = run.earlier_epochs + epoch
    return solution


class _Run:
    earlier_epochs = 0  # of the decay, before this solve

    def __init__(self, problem: Problem, plan: Arcs, variant: Variant) -> None:
        self.problem, self.variant = problem, variant
        self.rng = np.random.default_rng(variant.seed)
        self.prices = plan_prices(problem, plan)
        self.iterate = Iterate(
            problem.geometry.oracle,
            plan.rows.astype(np.int32),
            plan.columns.astype(np.int32),
            plan.flows,
            self.prices,
            float(problem.rows.lam),
            variant.solver,
            variant.step == "decay",
        )

    def check(self) -> Solution:
        plan = Arcs(*self.iterate.support())
        self.prices[:] = plan_prices(self.problem, plan)  # sheds the rounding of the updates
        self.cheapest = self.problem.geometry.cheapest(self.prices)
        return self.problem.certify(plan, -self.prices, self.cheapest)

    def resume_decay(self, start: Start) -> None:
        """Go on where the start's schedule ended. From 0, the first steps would undo the start.

        Without one, or on another problem, go on from about the step that a line search takes.
        """
        solution = self.check()
        is_same = start.value is None or isclose(start.value, solution.value)
        if is_same and start.decay_epochs is not None:
            self.earlier_epochs = start.decay_epochs
        else:
            share = max(self._line_search(solution), _LEAST_FIRST_STEP)
            self.earlier_epochs = max(int(2 / share) - 2, 0)
        self.iterate.n_steps = self.earlier_epochs * self.problem.shape[1]

    def refresh_gaps(self, solution: Solution) -> None:
        rows, columns, flows = solution.plan
        costs = self.problem.geometry.pair_costs(rows, columns)
        slack = flows * (costs - solution.alpha[rows] - solution.beta[columns])
        self.gaps = FenwickTree(np.bincount(columns, slack, self.problem.shape[1]))

    def full_step(self, solution: Solution, epoch: int) -> None:
        if self.variant.step == "decay":
            share = 2 / (self.earlier_epochs + epoch + 2)
        else:
            share = self._line_search(solution)
        self.iterate.move_all(np.ascontiguousarray(self.cheapest.rows[:, 0]), share)

    def _line_search(self, solution: Solution) -> float:
        """The best share of all columns to move to the oracle's rows."""
        shape = self.problem.shape
        at_vertex = np.bincount(self.cheapest.rows[:, 0], self.problem.columns.weights, shape[0])
        norm = ((at_vertex - solution.plan.sums(shape)[0]) ** 2).sum()
        descent = float(self.problem.rows.lam) * solution.gap
        return descent / norm if descent < norm else 1.0

    def block_epoch(self) -> None:
        n = self.problem.shape[1]
        calls = min(n, 1 + n * self.problem.geometry.oracle.work // _WORK_PER_CALL)
        if self.variant.sampling == "gap":
            for uniforms in np.array_split(self.rng.random(n), calls):
                self.iterate.visit_by_gap(uniforms, self.gaps, self.variant.inner_gap_update)
        else:
            for columns in np.array_split(_ORDERS[self.variant.sampling](self.rng, n), calls):
                self.iterate.visit(columns)
