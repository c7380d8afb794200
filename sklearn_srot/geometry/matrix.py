"""Costs that are stored."""

from functools import cached_property

import numpy as np

from .._checks import memory_limit
from .._typing import Floats, Indices
from ._kd_order import kd_order
from ._oracle import FORBIDDEN, MatrixOracle
from .base import Geometry, spaced
from .grouping import distinct_rows, neighbour_groups

_LANDMARKS = 16
_ROWS_PER_BAND = 128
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
    def _landmarks(self) -> Floats:
        """A row's costs to a few columns, which serve as its coordinates."""
        return _without_forbidden(self.matrix[:, spaced(self.shape[1], _LANDMARKS)])

    def row_groups(self) -> Indices:
        points = np.ascontiguousarray(self._landmarks - self._landmarks.mean(axis=1, keepdims=True))
        return neighbour_groups(points, kd_order(points))

    def equal_rows(self, weights: Floats) -> tuple[Indices, Indices]:
        firsts, labels = distinct_rows(np.column_stack([self._landmarks, weights]))
        suspects = np.flatnonzero(firsts[labels] != np.arange(len(labels)))
        twins = np.arange(len(labels))
        for rows in np.array_split(
            suspects, 1 + len(suspects) * self.shape[1] // _ENTRIES_PER_CHUNK
        ):
            rows = rows[(self.matrix[rows] == self.matrix[firsts[labels[rows]]]).all(axis=1)]
            twins[rows] = firsts[labels[rows]]
        return np.unique(twins, return_inverse=True)

    def take(self, rows: Indices, columns: Indices) -> "CostMatrix":
        return CostMatrix(self.matrix[np.ix_(rows, columns)])

    def merge_rows(self, groups: Indices, weights: Floats) -> "CostMatrix":
        by_weight = np.lexsort((-weights, groups))
        heaviest = by_weight[np.flatnonzero(np.diff(groups[by_weight], prepend=-1))]
        return CostMatrix(_without_forbidden(self.matrix[heaviest]))

    def by_columns(self) -> "CostMatrix":
        if self.matrix.flags.f_contiguous or 4 * self.matrix.nbytes > memory_limit():
            return self
        copy = np.empty(self.shape, order="F")
        for begin in range(0, self.shape[0], _ROWS_PER_BAND):  # a band stays in the cache
            copy[begin : begin + _ROWS_PER_BAND] = self.matrix[begin : begin + _ROWS_PER_BAND]
        return CostMatrix(copy)

    def dense(self) -> Floats:
        if self.has_forbidden:
            return np.where(self.matrix < FORBIDDEN, self.matrix, np.inf)
        return self.matrix


def _without_forbidden(costs: Floats) -> Floats:
    """Give forbidden pairs the greatest allowed cost."""
    if costs.max() < FORBIDDEN:
        return costs
    return np.minimum(costs, costs.max(where=costs < FORBIDDEN, initial=min(costs.min(), 0.0)))
