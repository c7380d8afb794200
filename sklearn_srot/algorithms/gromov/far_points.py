"""Problems without the far distances, whose plans are starts for the whole problem.

Outliers and far clusters take over the principal axes, and round away the gradients of the
alignments. Without these problems, the starts would say nothing about the points that are near.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ...utils.typing import Indices
from .domains import MatrixDomain, sampled_entries
from .objective import ExpandedObjective, objective_of
from .tuning import FAR, JUMP, LEAST_CLUSTER, MOST_CLUSTERS, SEEDS_OF_CLUSTERS


def near_problems(objective: ExpandedObjective) -> Iterator[tuple[ExpandedObjective, Indices]]:
    """Each comes with the rows that it keeps. Ordinary domains give none."""
    rows, b, A, B, cost = objective.rows, objective.b, objective.A, objective.B, objective.cost
    for kept in [] if rows.is_exact else _clusters(objective):
        costs = cost and cost.take(kept, np.arange(len(b)))
        if rows.weights[kept].any():
            yield objective_of(rows.take(kept), b, A.take(kept), B, costs, objective.alpha), kept
    if isinstance(A, MatrixDomain) and isinstance(B, MatrixDomain):
        limit = FAR * _largest_near(A, B)
        if limit < min(A.largest, B.largest):
            first, second = (MatrixDomain.of(_compressed(D.given, limit)) for D in (A, B))
            yield objective_of(rows, b, first, second, cost, objective.alpha), np.arange(A.size)


def _clusters(objective: ExpandedObjective) -> list[Indices]:
    """The largest groups of relaxed rows that are too far apart for one plan to use two."""
    A, (m, n), reach = objective.A, objective.shape, FAR * objective.B.largest
    clusters: list[Indices] = []
    if not 0 < reach < A.largest:
        return clusters
    left = np.random.default_rng(0).permutation(m)
    for _ in range(SEEDS_OF_CLUSTERS):
        distances = A.entries(left[:1], left)[0]
        is_near = np.abs(distances - distances[0]) <= reach
        if max(min(LEAST_CLUSTER * m, n / 2), 2) <= is_near.sum() < m:
            clusters.append(np.sort(left[is_near]))
        if not len(left := left[~is_near]):
            break
    return sorted(clusters, key=len, reverse=True)[:MOST_CLUSTERS]


def _largest_near(A: MatrixDomain, B: MatrixDomain) -> float:
    """The distance below the first jump in size, in a sample of both domains, or else inf."""
    samples = [np.append(sampled_entries(D)[0], D.largest) for D in (A, B)]
    sizes = np.sort(np.abs(np.concatenate(samples)))
    sizes = sizes[sizes >= min(A.spacing, B.spacing)]
    return float(sizes[:-1][sizes[1:] > JUMP * sizes[:-1]].min(initial=np.inf))


def _compressed(matrix: Any, limit: float) -> Any:
    """Entries beyond the limit grow only by their logarithm, so they keep their order."""
    matrix = matrix.copy()
    entries = matrix.data if issparse(matrix) else matrix
    is_far = (entries > limit) | (entries < -limit)
    far = entries[is_far]
    entries[is_far] = np.copysign(limit * (1 + np.log(np.abs(far)) - np.log(limit)), far)
    return matrix
