"""The monotone plan that a chain's prices and cuts determine."""

import numpy as np

from ...problem.plans import Arcs
from ...utils.typing import Floats, Indices
from ._recursion import plan_between_cuts
from .chain import Chain


def plan_at_prices(chain: Chain, prices: Floats, cuts: Indices) -> Arcs:
    """The plan is feasible at any prices.

    ``cuts[i]`` is the number of columns before a cut that follows row ``i``, or 0 if none does.
    In each block between two cuts, the rows' masses are scaled to undo their total's rounding.
    """
    last_rows = np.flatnonzero(np.diff(np.maximum.accumulate(cuts), prepend=0))
    first_rows, columns = np.r_[0, last_rows[:-1] + 1], cuts[last_rows]
    sizes = last_rows + 1 - first_rows
    implied = (chain.a + chain.lams * prices)[: last_rows[-1] + 1]
    masses = np.maximum(implied, 0)
    supply = np.add.reduceat(masses, first_rows)
    demand = np.add.reduceat(chain.b, np.r_[0, columns[:-1]])
    masses = masses / np.where(supply > 0, supply, 1).repeat(sizes) * demand.repeat(sizes)

    # A block ends with its last row that has mass, or else that comes nearest to having any.
    shortfall = np.fmax(-implied, 0) + (implied == 0) * np.finfo(float).tiny
    is_nearest = shortfall == np.minimum.reduceat(shortfall, first_rows).repeat(sizes)
    ends = np.zeros(len(masses), np.int32)
    ends[np.maximum.reduceat(is_nearest * np.arange(len(masses)), first_rows)] = columns
    return Arcs(*plan_between_cuts(masses, chain.b, ends))
