"""Several starts, compared on ever finer levels of a hierarchy."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, product

import numpy as np
from scipy.sparse import csr_array

from ...problem.problem import Solution
from ...utils.typing import Floats
from .descent import descend, is_hopeless
from .embedding import principal_coordinates
from .hierarchy import Level, coarse_levels, finest_level
from .objective import ExpandedObjective, Gradient
from .tuning import AGREEMENT, COARSE_STEPS, COARSE_TOL, FLIPPED_AXES, PART_SIZES, SAME, THINNING

_LEAST_SHARE = 1e-3  # of a uniform weight, so that every point has coordinates and a group


def best_alignments(
    objective: ExpandedObjective,
    first: csr_array,
    count: int,
    kept: int,
    max_iter: int,
    rng: np.random.Generator,
) -> Iterator[Gradient]:
    """Descend from ``count`` alignments of the principal axes, and yield the ``kept`` best.

    On a coarse level, the plan ``first`` competes too, and none is yielded if all starts agree.
    """
    p, q = (_positive(shares) for shares in (objective.row_shares, objective.b / objective.mass))
    X, Y = principal_coordinates(objective.A, p, rng), principal_coordinates(objective.B, q, rng)
    if not (X.size and Y.size):
        return
    finest = finest_level(objective)
    level, *finer = coarse_levels(objective, X, p, Y, q, rng) or [finest]
    starts = islice(_alignments(level.objective, level.P @ X, level.Q @ Y, rng), count)
    own = [] if level is finest else [level.gradient_from(finest, first)]
    found = _ranked(level, chain(own, starts), max_iter)
    if own and found[-1].value - found[0].value <= AGREEMENT * abs(found[0].value):
        return
    for following in finer:
        count = max(-(-count // THINNING), kept)
        moved = (_moved(solution, level, following) for solution in found[:count])
        found, level = _ranked(following, moved, max_iter), following
    for solution in found[:kept]:
        yield _moved(solution, level, finest)


def _moved(solution: Solution, level: Level, finer: Level) -> Gradient:
    return finer.gradient_from(level, solution.plan.to_sparse(level.objective.shape))


def _ranked(level: Level, starts: Iterable[Gradient], max_iter: int) -> list[Solution]:
    """Where each start leads, from the best, and without repeats."""
    found: list[Solution] = []
    steps = min(max_iter, COARSE_STEPS)
    for start in starts:
        least = min((solution.value for solution in found), default=np.inf)
        for iterate in islice(descend(level.objective, start, COARSE_TOL), steps):
            if is_hopeless(iterate.solution, least):
                break
        found.append(iterate.solution)
    found.sort(key=lambda solution: solution.value)
    rises = np.diff([solution.value for solution in found], prepend=-np.inf)
    return [one for one, rise in zip(found, rises, strict=True) if rise > SAME * abs(one.value)]


def _positive(shares: Floats) -> Floats:
    raised = np.maximum(shares, _LEAST_SHARE / len(shares))
    return raised / raised.sum()


def _alignments(
    objective: ExpandedObjective, X: Floats, Y: Floats, rng: np.random.Generator
) -> Iterator[Gradient]:
    """Plans with negative entries, that correlate the axes of X with those of Y.

    Every reflection of the leading axes comes first, and then random rotations. Relaxed rows may
    match with a part of themselves, so two in three of those starts take a random part instead.
    """
    p, b, dims = objective.row_shares, objective.b, (X.shape[1], Y.shape[1])
    Y = _standardised(Y, b / objective.mass)

    def aligned(shares: Floats, axes: Floats, rotation: Floats) -> Gradient:
        left = np.vstack([shares, _standardised(axes, shares).T * shares])
        return objective.gradient_of_product(left, np.vstack([b, rotation @ Y.T * b]))

    for signs in product([1.0, -1.0], repeat=min(*dims, FLIPPED_AXES)):
        yield aligned(p, X, np.eye(*dims) * np.append(signs[::-1], np.ones(dims[1] - len(signs))))
    while True:
        for _ in range(0 if objective.rows.is_exact else 2):
            yield aligned(*_random_part(X, rng), np.eye(*dims) * rng.choice([1.0, -1.0], dims[1]))
        yield aligned(p, X, _random_rotation(*dims, rng))


def _standardised(X: Floats, shares: Floats) -> Floats:
    centred = X - shares @ X
    spreads = np.sqrt(shares @ centred**2)
    return centred / np.maximum(spreads, 1e-6 * np.abs(X).max() or 1)


def _random_part(X: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Equal shares for the neighbours of some point, and coordinates along their own axes."""
    count = min(max(round(len(X) * rng.uniform(*PART_SIZES)), 2), len(X))
    near = np.argsort(((X - rng.choice(X)) ** 2).sum(axis=1))[:count]
    centred = X[near] - X[near].mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    return np.bincount(near, minlength=len(X)) / count, X @ axes


def _random_rotation(rows: int, columns: int, rng: np.random.Generator) -> Floats:
    """Of a few leading axes. The others are only reflected."""
    size = max(rows, columns)
    turned = min(size, int(rng.integers(2, FLIPPED_AXES + 2)))
    rotation = np.diag(rng.choice([1.0, -1.0], size))
    U, _, Vt = np.linalg.svd(rng.normal(size=(turned, turned)))
    rotation[:turned, :turned] = U @ Vt
    return rotation[:rows, :columns]
