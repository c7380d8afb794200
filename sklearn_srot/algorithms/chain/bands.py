"""Which columns each step of the recursion has to tell apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...utils.typing import Indices
from ._shooting import cumulative_masses
from .chain import Chain

_ACCURACY = 2.0**-7  # of the shooting, as a share of the mean column weight
_MARGIN = 16  # accuracies to either side of its estimate, since the errors of the shots add up
_CUTS_PER_POINT = 2  # with the next, bounds the recursion's time and memory
_SPARE_CUTS = 2**16
_NEARBY_GROUPS = 2  # how far the merging of columns is expected to move the solution


class Bands(NamedTuple):
    """The first and the last column of each step from one row to the next."""

    first: Indices
    last: Indices

    @classmethod
    def of(cls, chain: Chain, first: Indices, last: Indices) -> "Bands":
        """Made valid, whatever rounding or overflow did. Identical rows need only one column."""
        first = np.maximum.accumulate(first.clip(0, len(chain.y) - 1))
        last = np.where(chain.x[:-1] < chain.x[1:], last.clip(first, len(chain.y) - 1), first)
        return cls(first.astype(np.int32), last.astype(np.int32))

    def on_groups(self, starts: Indices) -> "Bands":
        """The same, for the groups of columns that begin at ``starts``."""
        return Bands(*((starts.searchsorted(side, "right") - 1).astype(np.int32) for side in self))

    def near(self, chain: Chain, starts: Indices, groups: Indices) -> "Bands":
        """Narrowed to the surroundings of one group for each step."""
        first = starts.take(groups - _NEARBY_GROUPS, mode="clip")
        last = np.r_[starts[1:], len(chain.y)].take(groups + _NEARBY_GROUPS, mode="clip")
        return Bands.of(chain, first.clip(*self), last.clip(*self))


def candidate_bands(chain: Chain) -> Iterator[Bands]:
    """Bands that should hold the solution, then full ones if the chain is small enough."""
    x, y = chain.x, chain.y
    if not chain.squared:  # the difference in cost is constant to either side of two rows
        yield Bands.of(chain, y.searchsorted(x[:-1], "right") - 1, y.searchsorted(x[1:]))
        return
    ends = chain.b.cumsum()
    accuracy = _ACCURACY * ends[-1] / len(y)
    if (masses := cumulative_masses(chain, *_first_bracket(chain), accuracy)) is not None:
        low, high = masses[:-1] - _MARGIN * accuracy, masses[:-1] + _MARGIN * accuracy
        yield Bands.of(chain, ends.searchsorted(low), ends.searchsorted(high, "right"))
    if len(x) * len(y) <= _most_cuts(chain):
        first = np.zeros(len(x) - 1, np.intp)
        yield Bands.of(chain, first, first + len(y))


def affordable_groups(chain: Chain, bands: Bands, is_refinement: bool) -> Indices:
    """The starts of groups of columns, so few that the bands hold O(m + n) cuts between groups.

    Columns are merged only where many bands overlap, as they do on a run of light ones.
    A refinement gets twice the cuts, or its bands might hold no more groups than the next keep.
    """
    n, budget = len(chain.y), _most_cuts(chain) * (1 + is_refinement)
    opened, closed = (np.bincount(side, minlength=n) for side in bands)
    overlaps = (opened - closed).cumsum()[:-1]  # the bands that hold each cut
    if overlaps.sum() <= budget:
        return np.arange(n)
    # Each cut may cost up to the highest level that the budget allows.
    level = np.searchsorted((n - 1 - np.bincount(overlaps).cumsum()).cumsum(), budget, "right")
    shares = np.minimum(level / overlaps.clip(1), 1)
    return np.flatnonzero(np.r_[True, np.diff(np.floor(shares.cumsum()), prepend=0) > 0])


def _most_cuts(chain: Chain) -> int:
    return _CUTS_PER_POINT * (len(chain.x) + len(chain.y)) + _SPARE_CUTS


def _first_bracket(chain: Chain) -> tuple[int, float, float]:
    """The first row that can have mass, and its prices at which none has any and one has all."""
    x, y = chain.x, chain.y[0]
    nearest = x[np.abs(x - y).argmin()]
    entry = (x - nearest) * ((x - y) + (nearest - y)) - chain.thresholds
    above = entry - entry.min()
    span = (above + chain.b.sum() / chain.lams).min()
    start = int((above <= span).argmax())
    low = -chain.thresholds[start] - above[start]
    return start, low - span, low + 2 * span  # well clear of rounding
