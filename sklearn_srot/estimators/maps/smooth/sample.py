"""A weighted sample in memory, with the effective size on which all estimates of noise rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.utils.extmath import randomized_svd

from ....utils.typing import Floats, Indices, Mask
from ...samples.moments import total_variance
from ...samples.support import find_support
from .tuning import MAX_COMPONENTS

_MOST_LEAST_COUNT, _MOST_COUNT = 10, 1e6  # of weights that are recognised as counts


@dataclass(frozen=True, eq=False)
class Sample:
    points: Floats
    weights: Floats  # of mass 1
    size: float  # as many independent points would give a mean of the same variance
    order: Indices | None = None  # that sorts each feature, if it is known

    @classmethod
    def of(cls, rows: Floats, weights: Floats) -> "Sample":
        """Merge identical rows, whose weights must be positive.

        Repeated rows are taken for copies, which add no information, unless the features have so
        few values that rows must repeat.
        """
        size = _observations(weights)
        points, merged = find_support(rows, weights, None, 0)[:2]
        order = np.argsort(points.T, axis=1)
        levels = 1 + np.count_nonzero(np.diff(np.take_along_axis(points.T, order, 1)), axis=1)
        must_repeat = np.log(levels).sum() <= np.log(2 * size)
        return cls(points, merged, size if must_repeat else min(size, len(merged)), order)

    @cached_property
    def mean(self) -> Floats:
        origin = self.points[self.weights.argmax()]  # which keeps a constant feature exact
        return origin + self.weights @ (self.points - origin)

    @cached_property
    def centered(self) -> Floats:
        return self.points - self.mean

    @cached_property
    def variance(self) -> float:
        """The sum of the features' variances."""
        return self.mean_square(self.centered)

    def mean_square(self, vectors: Floats) -> float:
        return float(self.weights @ np.einsum("ij,ij->i", vectors, vectors))

    def variance_of(self, vectors: Floats) -> float:
        return total_variance(vectors, self.weights)

    def moved_to(self, points: Floats) -> "Sample":
        return Sample(points, self.weights, self.size)

    def reweighted(self, ratios: Floats) -> "Sample":
        """With each weight multiplied by a ratio. Uneven ratios lower the effective size."""
        weights = self.weights * ratios
        size = self.size * weights.sum() ** 2 / (weights @ ratios)
        return replace(self, weights=weights / weights.sum(), size=size)

    def subset(self, kept: Mask) -> "Sample":
        if kept.all():
            return self
        points, mass = self.points[kept], self.weights[kept].sum()
        order = np.argsort(points.T, axis=1)
        return Sample(points, self.weights[kept] / mass, self.size * mass, order)

    def shuffled_ranks(self, seed: int) -> Indices:
        return np.random.default_rng(seed).permutation(len(self.weights))

    def at_most(self, count: int, seed: int) -> "Sample":
        """A uniform draw of the points that have weight. They keep their relative weights."""
        ranks = np.where(self.weights > 0, self.shuffled_ranks(seed), len(self.weights))
        return self.subset((self.weights > 0) & (ranks.argsort().argsort() < count))


def _observations(weights: Floats) -> float:
    """The sum of the weights if they are counts in some unit, or else Kish's effective size."""
    if weights.min() > weights.max() / _MOST_COUNT:
        for least in range(1, _MOST_LEAST_COUNT + 1):
            counts = weights * (least / weights.min())
            if np.abs(counts - counts.round()).max() < 1e-6:
                return float(counts.round().sum())
    return float(weights.sum() ** 2 / (weights @ weights))


def squared_distances(X: Floats, Y: Floats) -> Floats:
    """By one matrix product, so both sets must lie about the origin."""
    distances = X @ (-2 * Y.T)
    distances += np.einsum("ij,ij->i", X, X)[:, None]
    distances += np.einsum("ij,ij->i", Y, Y)
    return np.maximum(distances, 0, out=distances)


def principal_axes(samples: Sequence[Sample], least: float) -> Floats:
    """The leading axes of the pooled, centred samples, down to a share of the greatest variance."""
    rows = np.vstack([sample.centered * np.sqrt(sample.weights)[:, None] for sample in samples])
    if rows.shape[1] <= MAX_COMPONENTS:
        variances, axes = np.linalg.eigh(rows.T @ rows)
    else:
        count = min(MAX_COMPONENTS // 2, len(rows))
        _, singular, transposed = randomized_svd(rows, count, n_iter=1, random_state=0)
        variances, axes = singular**2, transposed.T
    return axes[:, variances > least * variances.max()]


def quantile(values: Floats, weights: Floats, level: float) -> Floats:
    """The weighted quantile of each column."""
    order = np.argsort(values, axis=0)
    # An irrational offset keeps the level off the borders between equal weights.
    ranks = (np.cumsum(weights[order], axis=0) < (level + 1e-9 * 2**0.5) * weights.sum()).sum(0)
    columns = np.arange(values.shape[1])
    return values[order[ranks, columns], columns]
