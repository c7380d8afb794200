"""The data of a chain."""

from typing import NamedTuple

import numpy as np

from ...utils.typing import Floats, Indices


class Chain(NamedTuple):
    """Ascending rows ``x``, and ascending columns ``y`` whose weights are positive."""

    x: Floats
    y: Floats
    a: Floats
    b: Floats
    lams: Floats  # of each row
    thresholds: Floats  # a / lams: a row is empty at a potential from this up
    squared: bool

    def highest_from(self) -> Floats:
        """For each row, the highest threshold from there on."""
        return np.maximum.accumulate(self.thresholds[::-1])[::-1].copy()

    def merged(self, starts: Indices) -> "Chain":
        """With each group of columns, given by its first, as one column at the group's centre."""
        if len(starts) == len(self.y):
            return self
        b, y = np.add.reduceat(self.b, starts), self.y[starts]
        beyond = self.y - y.repeat(np.diff(starts, append=len(self.y)))
        return self._replace(y=y + np.add.reduceat(self.b * beyond, starts) / b, b=b)
