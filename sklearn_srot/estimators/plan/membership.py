"""Which point of ``result_`` each sample belongs to."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...utils.typing import Floats, Indices
from ..samples.support import Support


@dataclass(frozen=True, eq=False)
class Membership:
    """The samples of one side, as they were given."""

    point_of: Indices  # a row or a column of the result's plan, or -1 for a weight of zero
    share: Floats  # of that point's weight

    @classmethod
    def of(cls, support: Support, expanded: Support) -> "Membership":
        """For samples in chunks, ``support`` has the order and ``expanded`` the samples."""
        return cls(np.append(support.appearance_ranks, -1)[expanded.point_of], expanded.share)

    @classmethod
    def unmerged(cls, count: int) -> "Membership":
        """Each sample is a point of its own, as in ``coupling_``."""
        return cls(np.arange(count), np.ones(count))

    def shares(self, n_points: int) -> csr_array:
        """A matrix with a row for each sample, and its share in the column of its point."""
        samples = np.flatnonzero(self.point_of >= 0)
        entries = self.share[samples], (samples, self.point_of[samples])
        return csr_array(entries, shape=(len(self.share), n_points))
