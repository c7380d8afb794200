"""Weighted k-means on samples that are never in memory together, in two passes.

The first pass draws a subsample, on which Lloyd's iterations run. The second gives every sample to
its nearest centre, and finds the clusters' centroids and masses and the features' bounds.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ...geometry import distinct_rows, member_shares
from ...geometry.sparse_points import canonical
from ...utils.typing import Floats, Indices, Mask
from .base import Samples
from .moments import feature_bounds
from .subsample import inclusion_probability, log_keys
from .support import (
    DRAWS_PER_PROTOTYPE,
    Support,
    lloyd_iterations,
    nearest_points,
    quota_of,
    stacked,
)


class _Subsample(NamedTuple):
    samples: Floats
    weights: Floats
    labels: Indices
    keys: Floats  # their logarithms

    def take(self, index: Indices) -> "_Subsample":
        return _Subsample(*(field[index] for field in self))


class _Clusters(NamedTuple):
    centers: Indices  # those that have samples
    centroids: Floats
    masses: Floats
    firsts: Indices
    bounds: Any  # of the features, over all the clusters' samples


class _Centers(NamedTuple):
    points: Floats
    labels: Indices

    def nearest(self, X: Floats, weights: Floats, labels: Indices | None = None) -> Indices:
        """Each sample's nearest centre of its own label, or -1 if it has no weight."""
        found = np.full(len(weights), -1)
        for label, members in _by_label(weights, labels):
            own = np.flatnonzero(self.labels == label)
            part = X if len(members) == len(weights) else X[members]
            found[members] = own[nearest_points(self.points[own], part)[1][:, 0]]
        return found


class Members(NamedTuple):
    """The samples behind some prototypes, which can be given to them again."""

    samples: Samples
    weights: Any
    labels: Indices | None
    centers: _Centers
    used: Indices  # each prototype's centre
    masses: Floats

    @property
    def classes(self) -> Indices:
        """Each prototype's label."""
        return self.centers.labels[self.used]

    def assign(self) -> tuple[Indices, Floats]:
        """Each sample's prototype or -1, and its share of that one's weight. It takes a pass."""
        vectors = _vectors(self.weights, self.labels)
        parts: Any = self.samples.fold(partial(_assign, self.centers), _chained, *vectors)
        center, share = map(np.concatenate, zip(*parts, strict=True))
        prototype = np.full(len(self.centers.labels) + 1, -1)
        prototype[self.used] = np.arange(len(self.used))
        point_of = prototype[center]
        masses = np.bincount(point_of + 1, share, len(self.used) + 1)
        if not np.allclose(masses, np.append(0, self.masses), rtol=1e-7, atol=0):
            raise ValueError(
                "The Dask array gives other samples than it did in fit, so the attributes with an "
                "entry for each sample cannot be computed. Fit again, on data that does not change."
            )
        return point_of, share / self.masses[point_of]


def find_prototypes(
    X: Samples, weights: Any, labels: Indices | None, n_prototypes: int, seed: int
) -> tuple[Support, Any]:
    """The support of the prototypes, and their labels if there are any."""
    quotas, vectors = _quotas(weights, labels, n_prototypes), _vectors(weights, labels)
    drawn: Any = X.fold(partial(_draw, quotas, seed), partial(_merge_subsamples, quotas), *vectors)
    centers, is_exact = _find_centers(drawn, quotas)
    found: Any = X.fold(partial(_cluster, centers), _merge_clusters, *vectors)
    # Where a centre's samples are all equal to it, their mean could only add rounding.
    both = stacked([found.centroids, centers.points[found.centers]])
    points = both[np.arange(len(found.centers)) + len(found.centers) * is_exact[found.centers]]
    order = np.argsort(found.firsts)
    members = Members(X, weights, labels, centers, found.centers[order], found.masses[order])
    shares = found.masses / found.masses.sum()
    support = Support(points, shares, order, np.ones(len(order)), members, found.bounds)
    support = support._replace(are_prototypes=not is_exact.all())
    return support, None if labels is None else centers.labels[found.centers]


def _vectors(weights: Any, labels: Indices | None) -> list[Any]:
    return [weights] if labels is None else [weights, labels]


def _by_label(weights: Floats, labels: Indices | None) -> Iterator[tuple[int, Indices]]:
    """The samples of positive weight under each label. Without labels, all are under 0."""
    held = np.flatnonzero(weights)
    if not len(held):
        return
    if labels is None:
        yield 0, held
        return
    held = held[np.argsort(labels[held], kind="stable")]
    names, starts = np.unique(labels[held], return_index=True)
    yield from zip(names.tolist(), np.split(held, starts[1:]), strict=True)


def _quotas(weights: Any, labels: Indices | None, n_prototypes: int) -> dict[int, int]:
    if labels is None:
        return {0: n_prototypes}
    least = int(labels.min())
    masses = np.bincount(labels - least, np.asarray(weights))
    shares = enumerate((masses / masses.sum()).tolist(), least)
    return {label: quota_of(share, n_prototypes) for label, share in shares}


def _draw(
    quotas: dict[int, int], seed: int, X: Floats, start: int, weights: Floats, labels: Any = None
) -> _Subsample | None:
    if not weights.any():
        return None
    keys = log_keys(seed, start, weights)
    labels = np.zeros(len(weights), np.intp) if labels is None else labels
    return _least_keys(_Subsample(X, weights, labels, keys), quotas)


def _merge_subsamples(quotas: dict[int, int], parts: Sequence[_Subsample]) -> _Subsample:
    return _least_keys(_Subsample(*map(stacked, zip(*parts, strict=True))), quotas)


def _least_keys(drawn: _Subsample, quotas: dict[int, int]) -> _Subsample:
    """What each label needs, in order of the keys: its first samples, and distinct ones.

    One more is kept of both kinds, which tells whether there were more.
    """
    kept = []
    for label, members in _by_label(drawn.weights, drawn.labels):
        order = members[np.argsort(drawn.keys[members])]
        size = DRAWS_PER_PROTOTYPE * quotas[label] + 1
        distinct = _first_distinct(drawn.samples, order, quotas[label] + 1)
        kept += [order[:size], order[distinct[distinct >= size]]]
    return drawn.take(np.concatenate(kept))


def _first_distinct(X: Floats, order: Indices, count: int) -> Indices:
    """The places in ``order`` at which the first ``count`` distinct samples appear."""
    size = 2 * count
    while True:
        places = np.unique(distinct_rows(X[order[:size]])[1], return_index=True)[1]
        if len(places) >= count or size >= len(order):
            return np.sort(places)[:count]
        size *= 8


def _find_centers(drawn: _Subsample, quotas: dict[int, int]) -> tuple[_Centers, Mask]:
    """The centres, and for each whether its label has a centre for every distinct sample."""
    blocks, labels, is_exact = [], [], []
    for label, members in _by_label(drawn.weights, drawn.labels):
        quota, size = quotas[label], DRAWS_PER_PROTOTYPE * quotas[label]
        distinct = drawn.samples[members[_first_distinct(drawn.samples, members, quota + 1)]]
        if has_all := distinct.shape[0] <= quota:
            centers = distinct[distinct_rows(distinct)[0]]
        else:
            own = drawn.take(members)
            cutoff = own.keys[size] if len(members) > size else np.inf
            # A sample with a key below the cutoff stands for its weight over its chance of that.
            # The others stand for themselves, and keep rare samples' centres from emptying.
            chance = inclusion_probability(own.weights, cutoff)
            chance[size:] = 1
            centers = lloyd_iterations(own.samples, own.weights / chance, distinct[:quota])
        blocks.append(centers)
        labels += [label] * centers.shape[0]
        is_exact += [has_all] * centers.shape[0]
    return _Centers(stacked(blocks), np.array(labels)), np.array(is_exact)


def _cluster(
    centers: _Centers, X: Floats, start: int, weights: Floats, labels: Any = None
) -> _Clusters | None:
    if not len(held := np.flatnonzero(weights)):
        return None
    nearest = centers.nearest(X, weights, labels)[held]
    X = X if len(held) == len(weights) else X[held]
    return _merge_clusters([_Clusters(nearest, X, weights[held], start + held, feature_bounds(X))])


def _merge_clusters(parts: Sequence[_Clusters]) -> _Clusters:
    """Pool the clusters of each centre. They come in the order of their first samples' blocks."""
    centers, centroids, masses, firsts, bounds = map(stacked, zip(*parts, strict=True))
    used, first, groups = np.unique(centers, return_index=True, return_inverse=True)
    means = member_shares(groups, masses) @ centroids
    means = canonical(means) if issparse(means) else means
    masses = np.bincount(groups, masses)
    return _Clusters(used, means, masses, firsts[first], feature_bounds(bounds))


def _assign(
    centers: _Centers, X: Floats, start: int, weights: Floats, labels: Any = None
) -> list[tuple[Indices, Floats]]:
    return [(centers.nearest(X, weights, labels), weights)]


def _chained(lists: Sequence[list[Any]]) -> list[Any]:
    return [item for items in lists for item in items]
