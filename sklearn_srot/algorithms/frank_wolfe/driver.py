"""Frank-Wolfe on ``<T, C> + |T 1 - a|^2 / (2 lam)``, over ``T >= 0`` with column sums ``b``.

The feasible set is a product of scaled simplices, one for each column, so the linear minimisation
oracle is a column's row of least ``C[i, j] + price[i]``, with ``price = (T 1 - a) / lam``. The
chi-squared divergence divides each row's term of the norm, and so its price, by the row's weight.
This module sets up a solve, and feeds the compiled epochs with random draws.
"""

import sys
from collections.abc import Callable
from functools import partial
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from ...geometry import Geometry, PointCosts
from ...geometry.product import is_worth_storing_for_single_columns, stored_distances
from ...problem.monitor import Monitor
from ...problem.plans import Arcs
from ...problem.problem import Problem, Solution, Start
from ...runtime.threads import n_threads
from ...utils.typing import Floats
from ..first_order import DEFAULT_EPOCHS, first_plan, plan_prices
from ._epochs import Epochs
from ._incumbent import Incumbent
from ._iterate import Iterate

# For some epochs and n columns: the columns to visit, or the quantiles of their gaps.
_DRAWS: dict[str, Callable[[np.random.Generator, int, int], Any]] = {
    "uniform": lambda rng, epochs, n: rng.integers(n, size=(epochs, n)),
    "permutation": lambda rng, epochs, n: rng.permuted(np.tile(np.arange(n), (epochs, 1)), axis=1),
    "gap": lambda rng, epochs, n: rng.random((epochs, n)),
}
SAMPLINGS = tuple(_DRAWS)
STEPS = ("line_search", "decay")
# Plain steps never drop a row, so their active sets are large, and their sweeps slow.
AUTO_LOCAL_STEPS = {"bcfw": 16, "bcafw": 256, "bcpfw": 256}

_DRAWS_PER_CALL = 2**12
# Without local steps a check costs as much as an epoch, so large problems have fewer unless
# there is a callback.
_PAIRS_CHECKED_EVERY_EPOCH = 2**21
_EPOCHS_BETWEEN_CHECKS = 10
_LEAST_FIRST_STEP = 1e-15


class Variant(NamedTuple):
    """A solver's name, with the settings of the Frank-Wolfe family: see ``solve_semi_relaxed``."""

    solver: str = "auto"
    step: str = "line_search"
    sampling: str = "uniform"
    gap_refresh: int = 1
    inner_gap_update: bool = True
    local_steps: Any = "auto"  # an integer, once it is checked
    seed: Any = None  # likewise


def solve_by_frank_wolfe(
    problem: Problem, start: Start, monitor: Monitor, variant: Variant
) -> Solution:
    """Solve a problem with quadratic rows and exact columns. An iteration is an epoch."""
    by_blocks, (m, n) = variant.solver != "fw", problem.shape
    if by_blocks:
        problem = Problem(_for_single_columns(problem.geometry), problem.rows, problem.columns)
    plan, caches = first_plan(problem, start), variant.local_steps > 0
    new_iterate = partial(Iterate, problem.compiled, plan.packed(), caches, n_threads())
    if _takes_multipliers(variant, monitor.tol):
        warm = None if start.plan is None else _certified_start(problem, plan, start)
        iterate = new_iterate(_first_mu(problem), _first_multipliers(problem, warm))
        first = warm or _solution_of(iterate)
        incumbent = Incumbent(iterate, first)
    else:
        iterate, incumbent = new_iterate(problem.rows.lam, np.zeros(m)), None
        first = _solution_of(iterate)
    monitor.record(0, first)

    checks_all = not by_blocks or variant.local_steps or monitor.callback
    period = 1 if checks_all or m * n <= _PAIRS_CHECKED_EVERY_EPOCH else _EPOCHS_BETWEEN_CHECKS
    last = monitor.max_iter or DEFAULT_EPOCHS
    epochs = Epochs(iterate, incumbent, variant, monitor.tol, last, period)
    if variant.step == "decay" and start.plan is not None:
        epochs.earlier_epochs = _earlier_epochs(start, first, epochs)

    rng, draw = np.random.default_rng(variant.seed), _DRAWS[variant.sampling]
    batch = 1 if monitor.is_watched else 1 + _DRAWS_PER_CALL // n
    while not epochs.is_done:
        draws = draw(rng, batch, n).astype(float) if by_blocks else np.empty((batch, 0))
        started = monitor.seconds()
        for epoch, seconds, value, gap in epochs.run(draws):
            monitor.check(int(epoch), value, gap, started + seconds)
    if variant.step == "decay":
        monitor.decay_epochs = int(epochs.earlier_epochs) + epochs.epoch
    return _solution_of(incumbent or iterate)


def _takes_multipliers(variant: Variant, tol: float) -> bool:
    """Only local steps that can drop a row solve each subproblem well enough."""
    drops_rows = variant.solver in ("bcafw", "bcpfw") and variant.step == "line_search"
    return drops_rows and variant.local_steps > 0 and tol > 0


def _certified_start(problem: Problem, plan: Arcs, start: Start) -> Solution:
    """The plan with the best of its own potentials, the given ones, and zeros."""
    candidates = np.zeros(problem.shape[0]), -plan_prices(problem, plan), start.alpha
    solutions = (problem.certify(plan, alpha) for alpha in candidates if alpha is not None)
    return min(solutions, key=lambda solution: solution.gap)


def _first_mu(problem: Problem) -> float:
    """At this mu, a typical cost moves about a row's mass."""
    mu = problem.mass / float(problem.rows.scales.sum()) / problem.geometry.median_cost
    return max(min(mu, sys.float_info.max), problem.rows.lam)


def _first_multipliers(problem: Problem, warm: Solution | None) -> Floats:
    """The total masses fix the optimal prices' mean, which updates would approach only slowly."""
    rows, scales = problem.rows, problem.rows.scales
    alpha = np.zeros(len(scales)) if warm is None else warm.alpha
    prices = np.average(alpha, weights=scales / scales.max()) - alpha
    return prices + (problem.mass - float(rows.weights.sum())) / float(scales.sum()) / rows.lam


def _for_single_columns(geometry: Geometry) -> Geometry:
    if isinstance(geometry, PointCosts):
        X, Y = geometry.rows.points, geometry.columns.points
        if is_worth_storing_for_single_columns(X, Y):
            return stored_distances(X, Y, geometry.metric) or geometry
    return geometry.by_columns()


def _solution_of(holder: Iterate | Incumbent) -> Solution:
    arcs, *rest = holder.solution()
    return Solution(Arcs(*arcs), *rest)


def _earlier_epochs(start: Start, first: Solution, epochs: Epochs) -> int:
    """Where the start's decay ended. From 0, the first steps would undo the start.

    Without a schedule, or on another problem, where its step is about that of a line search.
    """
    is_same = start.value is None or isclose(start.value, first.value)
    if is_same and start.decay_epochs is not None:
        return start.decay_epochs
    return max(int(2 / max(epochs.line_search(), _LEAST_FIRST_STEP)) - 2, 0)
