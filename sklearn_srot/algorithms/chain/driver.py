"""Poses a problem on a line as a chain, and has the answers certified.

It minimises ``<T, C> + |T 1 - a|^2 / (2 lam)`` over ``T >= 0`` with column sums ``b``.
"""

from collections.abc import Iterator

import numpy as np

from ...problem.monitor import Monitor
from ...problem.plans import Arcs
from ...problem.problem import Problem, Solution, Start
from ...utils.typing import Floats
from .._sorting import column_minima
from ..line import Line, line_of
from ._recursion import prices_and_cuts
from .bands import affordable_groups, candidate_bands
from .chain import Chain
from .plan import plan_at_prices

_LIGHT = 1e-14  # of the mean weight: such a column is lost in the cumulative masses
_MOST_REFINEMENTS = 12  # of merged columns; each narrows the bands several times over


def solve_by_chain(problem: Problem, start: Start, monitor: Monitor) -> Solution | None:
    """Solve a semi-relaxed problem, if it is quadratic, on a line, and the answer is certified."""
    if problem.rows.formulas != "quadratic" or (line := line_of(problem)) is None:
        return None
    return line.first_accepted(start, _solutions(line), monitor)


def _solutions(line: Line) -> Iterator[Solution]:
    """Columns that are too light for the chain go to their cheapest rows."""
    a, b = line.weights()
    is_heavy = b > _LIGHT * b.mean()
    heavy, light = np.flatnonzero(is_heavy), np.flatnonzero(~is_heavy & (b > 0))
    if not len(heavy):
        return
    side = line.problem.rows.take(line.rows)
    held = side.can_carry
    x, scales = line.x[held], side.scales[held]
    lams, thresholds = side.lam * scales, a[held] / scales / side.lam
    chain = Chain(x, line.y[heavy], a[held], b[heavy], lams, thresholds, line.squared)
    for plan, prices in _attempts(chain):
        alpha, plan = np.minimum(-prices, thresholds), plan._replace(columns=heavy[plan.columns])
        if not np.isfinite(alpha).all():
            return
        if len(light):
            cheapest = column_minima(x, line.y[light], alpha, line.squared)[1]
            plan = Arcs(*map(np.concatenate, zip(plan, (cheapest, light, b[light]), strict=True)))
        unsorted = np.empty(len(a))
        if len(held) < len(a):  # idle rows get the highest potentials that hold for all pairs
            beta = column_minima(x, line.y, alpha, line.squared)[0]
            unsorted[line.rows] = column_minima(line.y, line.x, beta, line.squared)[0]
        unsorted[line.rows[held]] = alpha
        yield line.certify(plan.renumbered(line.rows[held], line.columns), unsorted)


def _attempts(chain: Chain) -> Iterator[tuple[Arcs, Floats]]:
    """Plans with their prices. The first is optimal, unless the bands were too wide or wrong."""
    firsts = np.flatnonzero(np.r_[True, chain.y[:-1] < chain.y[1:]])  # of identical columns
    distinct = chain.merged(firsts)
    for widest in candidate_bands(distinct):
        bands = widest
        for _ in range(_MOST_REFINEMENTS):
            starts = affordable_groups(distinct, bands, is_refinement=bands is not widest)
            is_exact = len(starts) == len(distinct.y)
            coarse_bands = bands if is_exact else bands.on_groups(starts)
            prices, cuts = prices_and_cuts(distinct.merged(starts), *coarse_bands)
            offsets = np.r_[firsts[starts], len(chain.y)]
            plan = plan_at_prices(chain, prices, offsets[cuts])
            yield plan, prices
            if is_exact and bands is widest:
                break
            last_arcs = plan.rows.searchsorted(np.arange(len(chain.x) - 1), "right") - 1
            groups = offsets.searchsorted(plan.columns[last_arcs.clip(0)], "right") - 1
            bands = widest.near(distinct, starts, groups)
