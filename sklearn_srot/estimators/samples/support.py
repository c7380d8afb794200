"""The points on which transport is solved, and the samples that each one stands for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse, vstack

from ...geometry import distinct_rows, member_shares, point_geometry
from ...geometry.sparse_points import alike, canonical, nearest_sparse
from ...problem.plans import inverse_order
from ...utils.typing import Floats, Indices, Mask

_LLOYD_STEPS = 10
DRAWS_PER_PROTOTYPE = 32


class Support(NamedTuple):
    """Distinct points of positive weight and total mass 1, in an order set by their values.

    For samples in chunks, ``point_of`` and ``share`` have one placeholder for each point, in
    order of appearance, and ``members`` leads to the samples themselves.
    """

    points: Floats
    weights: Floats
    point_of: Indices  # each given sample's point, or -1
    share: Floats  # each given sample's part of that point's weight
    members: Any = None
    bounds: Any = None  # the feature_bounds of the samples of positive weight, if they were taken
    are_prototypes: bool = False

    def expanded(self) -> "Support":
        """The same, with the samples themselves in place of any placeholders."""
        if self.members is None:
            return self
        prototype, share = self.members.assign()
        point_of = np.append(self.point_of, -1)[prototype]
        return self._replace(point_of=point_of, share=share, members=None)

    @property
    def by_appearance(self) -> Indices:
        """The points, in the order of their first samples."""
        if len(self.point_of) == len(self.weights):  # each sample is a point of its own
            return self.point_of
        kept = (self.point_of >= 0).nonzero()[0][::-1]
        first = np.empty(len(self.weights), dtype=np.intp)
        first[self.point_of[kept]] = kept
        return first.argsort()

    @property
    def appearance_ranks(self) -> Indices:
        """Each point's place in that order, which is its row or column in ``result_``."""
        return inverse_order(self.by_appearance)

    def without(self, dropped: Mask) -> "Support":
        """The other points with weights of mass 1, each as a sample of its own."""
        weights = self.weights[~dropped]
        index = np.arange(len(weights))
        return Support(self.points[~dropped], weights / weights.sum(), index, np.ones(len(index)))

    def on_samples(self, mass: Floats) -> Floats:
        """Divide each point's mass among its samples."""
        return mass[self.point_of] * self.share


Sides = tuple[Support, Support]  # the source and the target


def find_support(X: Floats, weights: Floats, n_prototypes: int | None, seed: int) -> Support:
    """Merge identical samples, drop weightless ones, and reduce to prototypes if there are more."""
    weights = weights / weights.max()
    if not weights.all():
        kept = np.flatnonzero(weights)
        support = find_support(X[kept], weights[kept], n_prototypes, seed)
        point_of, share = np.full(len(weights), -1), np.zeros(len(weights))
        point_of[kept], share[kept] = support.point_of, support.share
        return support._replace(point_of=point_of, share=share)
    distinct, labels = distinct_rows(X)
    points = X[distinct]
    is_reduced = n_prototypes is not None and len(distinct) > n_prototypes
    if n_prototypes is not None and is_reduced:
        points, clusters = k_means(points, np.bincount(labels, weights), n_prototypes, seed)
        labels = clusters[labels]
    merged = np.bincount(labels, weights)
    share = weights / merged[labels]
    return Support(points, merged / merged.sum(), labels, share, are_prototypes=is_reduced)


def find_labelled_support(
    X: Floats, weights: Floats, labels: Indices, n_prototypes: int | None, seed: int
) -> tuple[Support, Indices]:
    """A support that never merges across labels, and its points' labels."""
    weights = weights / weights.max()
    point_of, share = np.full(len(weights), -1), np.zeros(len(weights))
    parts, count, is_reduced = [], 0, False
    for label in np.unique(labels[weights > 0]):
        kept = np.flatnonzero((labels == label) & (weights > 0))
        mass = weights[kept].sum() / weights.sum()
        quota = None if n_prototypes is None else quota_of(mass, n_prototypes)
        part = find_support(X[kept], weights[kept], quota, seed)
        point_of[kept], share[kept] = count + part.point_of, part.share
        parts.append((part.points, mass * part.weights, np.full(len(part.weights), label)))
        count += len(part.weights)
        is_reduced |= part.are_prototypes
    blocks, merged, point_labels = zip(*parts, strict=True)
    support = Support(stacked(blocks), stacked(merged), point_of, share, are_prototypes=is_reduced)
    return support, stacked(point_labels)


def quota_of(mass: float, n_prototypes: int) -> int:
    """The prototypes of a label that has this share of the mass."""
    return max(1, int(mass * n_prototypes))


def stacked(blocks: Sequence[Any]) -> Any:
    """Dense or sparse blocks of samples, one below the other."""
    if len(blocks) == 1 and not issparse(blocks[0]):
        return blocks[0]
    return canonical(vstack(blocks)) if issparse(blocks[0]) else np.concatenate(blocks)


def in_order_of_value(support: Support, labels: Indices) -> tuple[Support, Indices]:
    """Order labelled points as unlabelled ones are, so that no subsample depends on the labels."""
    order = np.argsort(distinct_rows(support.points)[1], kind="stable")
    point_of = np.where(support.point_of >= 0, np.argsort(order)[support.point_of], -1)
    points, weights = support.points[order], support.weights[order]
    return support._replace(points=points, weights=weights, point_of=point_of), labels[order]


def k_means(points: Floats, weights: Floats, count: int, seed: int) -> tuple[Floats, Indices]:
    """At most ``count`` weighted centroids of distinct points, and each point's cluster.

    Unlike scikit-learn's, it gives the same clusters at any thread count.
    """
    rng = np.random.default_rng(seed)
    # Sorting exponential keys draws by weight without replacement.
    centers = points[np.argsort(rng.exponential(size=len(weights)) / weights)[:count]]
    subsample, counts = points, weights
    if len(weights) > (size := DRAWS_PER_PROTOTYPE * count):
        drawn = rng.choice(len(weights), size, p=weights / weights.sum())
        drawn, times = np.unique(drawn, return_counts=True)
        subsample, counts = points[drawn], times.astype(float)
    return _lloyd_step(points, weights, lloyd_iterations(subsample, counts, centers))


def lloyd_iterations(points: Floats, weights: Floats, centers: Floats) -> Floats:
    for _ in range(_LLOYD_STEPS):
        centers, _ = _lloyd_step(points, weights, centers)
    return centers


def _lloyd_step(points: Floats, weights: Floats, centers: Floats) -> tuple[Floats, Indices]:
    labels = nearest_points(centers, points)[1][:, 0]
    labels = (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
    centers = member_shares(labels, weights) @ points
    return canonical(centers) if issparse(centers) else centers, labels


def nearest_points(X: Floats, Y: Floats, k: int = 1) -> tuple[Floats, Indices]:
    """For each point of Y, the squared distances to the k nearest points of X, and those."""
    if issparse(X) or issparse(Y):
        return nearest_sparse(*alike(X, Y), k)
    nearest = point_geometry(X, Y, "sqeuclidean").nearest(k)
    return nearest.values, nearest.rows
