"""The distances within one domain, as the products that the objective needs of them."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.spatial.distance import cdist

from ...geometry import spaced
from ...utils.typing import Floats, Indices
from .tuning import NEGLIGIBLE_SKEW, POINTS_PER_RANK, SAMPLED_POINTS, SPARSE_UP_TO


class PointDomain:
    """Squared Euclidean distances, which are ``features @ partners.T`` and are never stored."""

    def __init__(self, points: Floats, centre: Floats) -> None:
        self.size, self.given, self.points = len(points), points, points - centre
        norms, ones = np.einsum("ij,ij->i", self.points, self.points), np.ones(self.size)
        self.features = np.column_stack([norms, ones, self.points])
        self.partners = np.column_stack([ones, norms, -2 * self.points])
        self.largest = 4 * float(norms.max())

    @classmethod
    def of(cls, points: Floats, weights: Floats) -> "PointDomain":
        return cls(points, np.median(points[weights > 0], axis=0))

    def take(self, members: Indices) -> "PointDomain":
        return PointDomain.of(self.given[members], np.ones(len(members)))

    def centred_on(self, members: Indices, weights: Floats) -> "PointDomain":
        return PointDomain(self.given, weights @ self.given[members] / weights.sum())

    @cached_property
    def spacing(self) -> float:
        return _spacing(self)

    def entries(self, rows: Indices, columns: Indices) -> Floats:
        return cdist(self.given[rows], self.given[columns], "sqeuclidean")

    def left_product(self, left: Any) -> Floats:
        """``left @ A``, for a dense or sparse ``left``."""
        return (left @ self.features) @ self.partners.T

    def column_product(self, columns: Indices, right: Floats) -> Floats:
        """``A[:, columns] @ right``."""
        return self.partners @ (self.features[columns].T @ right)

    def squared_product(self, mass: Floats) -> Floats:
        """``A**2 @ mass``, with the square taken of each entry."""
        moments = (self.features.T * mass) @ self.features
        return np.einsum("ij,ij->i", self.partners @ moments, self.partners)

    def squared_bound(self, mass: Floats) -> Floats:
        """The size of the terms of ``squared_product``, which cancel far from the centre."""
        squares = self.features[:, 0] ** 2
        return mass.sum() * squares + mass @ squares

    def merged(self, shares: csr_array) -> "PointDomain":
        """A point for each row of ``shares``, at the mean of its members."""
        return PointDomain.of(shares @ self.points, np.ones(shares.shape[0]))


class MatrixDomain:
    """A symmetric matrix, dense or sparse, and the antisymmetric part that was split from it.

    ``given`` is the matrix before the split, and before ``offset`` was taken off.
    """

    skew: "MatrixDomain | None" = None
    offset = 0.0

    def __init__(self, matrix: Any) -> None:
        self.size, self.given = matrix.shape[0], matrix
        count = matrix.nnz if issparse(matrix) else np.count_nonzero(matrix)
        if count <= SPARSE_UP_TO * self.size**2:
            self.matrix = csr_array(matrix)
        else:
            self.matrix = matrix.toarray() if issparse(matrix) else np.ascontiguousarray(matrix)
        self.largest: float = float(max(matrix.max(), -matrix.min()))

    @classmethod
    def of(cls, given: Any, offset: float = 0.0) -> "MatrixDomain":
        matrix = given - offset if offset else given
        differences = matrix != matrix.T
        half = matrix / 2 if (differences.nnz if issparse(matrix) else differences.any()) else None
        domain = cls(matrix if half is None else half + half.T)
        domain.given, domain.offset = given, offset
        if half is not None:
            skew = cls(half - half.T)
            if skew.largest > NEGLIGIBLE_SKEW * min(domain.spacing, domain.largest):
                domain.skew, domain.largest = skew, max(domain.largest, skew.largest)
        return domain

    def take(self, members: Indices) -> "MatrixDomain":
        return MatrixDomain.of(self.given[members][:, members], self.offset)

    @cached_property
    def spacing(self) -> float:
        return _spacing(self)

    def entries(self, rows: Indices, columns: Indices) -> Floats:
        if issparse(self.given):
            return self.given[rows][:, columns].toarray()
        return self.given[np.ix_(rows, columns)]

    def left_product(self, left: Any) -> Floats:
        product = left @ self.matrix
        return product.toarray() if issparse(product) else product

    def column_product(self, columns: Indices, right: Floats) -> Floats:
        """Of an antisymmetric part, it is the negative."""
        return (self.matrix if len(columns) == self.size else self.matrix[columns]).T @ right

    def squared_product(self, mass: Floats) -> Floats:
        """With the mean of the squares of ``A[i, k]`` and ``A[k, i]``."""
        if issparse(self.matrix):
            product = self.matrix.power(2) @ mass
        else:
            held = np.flatnonzero(mass)
            rows = self.matrix if len(held) == self.size else self.matrix[held]
            product = np.einsum("ki,ki,k->i", rows, rows, mass[held])
        return product + self.skew.squared_product(mass) if self.skew else product

    squared_bound = squared_product

    def merged(self, shares: csr_array) -> "MatrixDomain":
        """A point for each row of ``shares``, with the mean entries between their members."""
        means = self.left_product(shares) @ shares.T
        if self.skew is None:
            return MatrixDomain(means)
        return MatrixDomain.of(means + self.skew.merged(shares).given)


Domain: TypeAlias = PointDomain | MatrixDomain


def is_directed(domain: Domain) -> bool:
    return isinstance(domain, MatrixDomain) and domain.skew is not None


def sampled_entries(domain: Domain) -> tuple[Floats, Indices]:
    """A few rows of the distances, and which they are."""
    sample = spaced(domain.size, SAMPLED_POINTS)
    return domain.entries(sample, np.arange(domain.size)), sample


def _spacing(domain: Domain) -> float:
    """A distance between neighbours, which far points do not raise. It is inf if all are zero."""
    entries, sample = sampled_entries(domain)
    own = np.arange(len(sample)), sample
    steps = np.abs(entries - entries[own][:, None])
    steps[steps == 0], entries[own] = np.inf, 0
    rank = domain.size // POINTS_PER_RANK
    nearest = np.partition(steps, rank, axis=1)[:, rank]
    # A point's entry with itself may be the far one.
    spacings = np.minimum(nearest, np.abs(entries).max(axis=1))
    spacings = np.sort(spacings[spacings > 0])
    return float(spacings[len(spacings) // 4]) if len(spacings) else np.inf
