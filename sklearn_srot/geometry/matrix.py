"""Costs that are stored."""

from functools import cached_property

import numpy as np

from .._typing import Floats, Indices
from ._kd_order import kd_order
from ._oracle import FORBIDDEN, MatrixOracle
from .base import Geometry, spaced

_LANDMARKS = 16
_ENTRIES_PER_CHUNK = 2**20


class CostMatrix(Geometry):
    """A float64 matrix without NaN, read in place. Entries from ``FORBIDDEN`` up are forbidden."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix
        self.shape = (matrix.shape[0], matrix.shape[1])

    @cached_property
    def oracle(self) -> MatrixOracle:
        return MatrixOracle(self.matrix)

    @property
    def T(self) -> "CostMatrix":
        return CostMatrix(self.matrix.T)

    @cached_property
    def has_forbidden(self) -> bool:
        return bool(self.matrix.max() >= FORBIDDEN)

    @cached_property
    def cost_bound(self) -> float:
        step = max(1, _ENTRIES_PER_CHUNK // self.shape[1])
        chunks = (np.abs(self.matrix[i : i + step]) for i in range(0, self.shape[0], step))
        return float(max(chunk.max(where=chunk < FORBIDDEN, initial=0.0) for chunk in chunks))

    @cached_property
    def row_order(self) -> Indices:
        # A row's costs to a few columns serve as its coordinates.
        landmarks = _without_forbidden(self.matrix[:, spaced(self.shape[1], _LANDMARKS)])
        return kd_order(np.ascontiguousarray(landmarks - landmarks.mean(axis=1, keepdims=True)))

    def take(self, rows: Indices, columns: Indices) -> "CostMatrix":
        return CostMatrix(self.matrix[np.ix_(rows, columns)])

    def merge_rows(self, groups: Indices, weights: Floats) -> "CostMatrix":
        by_weight = np.lexsort((-weights, groups))
        heaviest = by_weight[np.flatnonzero(np.diff(groups[by_weight], prepend=-1))]
        return CostMatrix(_without_forbidden(self.matrix[heaviest]))

    def by_columns(self) -> "CostMatrix":
        return CostMatrix(np.asfortranarray(self.matrix))

    def dense(self) -> Floats:
        if self.has_forbidden:
            return np.where(self.matrix < FORBIDDEN, self.matrix, np.inf)
        return self.matrix


def _without_forbidden(costs: Floats) -> Floats:
    """Give forbidden pairs the greatest allowed cost."""
    if costs.max() < FORBIDDEN:
        return costs
    return np.minimum(costs, costs.max(where=costs < FORBIDDEN, initial=min(costs.min(), 0.0)))
