"""A cost matrix of low rank, as squared distances between two sets of points."""

import numpy as np

from ...geometry import PointCosts
from ...geometry.points import PointSet
from ...utils.exceptions import OutOfRange
from ...utils.typing import Floats

_NEGLIGIBLE = 8 * np.finfo(float).eps  # of the greatest singular value


class Factor:
    """``columns = mean + basis @ triangle``, where the basis has the identity as its covariance."""

    def __init__(self, columns: Floats) -> None:
        self.columns, self.mean, root = columns, columns.mean(axis=0), np.sqrt(len(columns))
        self.centred = columns - self.mean
        basis, triangle = np.linalg.qr(self.centred)
        self.basis, self.triangle = basis * root, triangle / root


def as_points(
    left: Factor,
    core: Floats,
    right: Factor,
    row_term: Floats,
    column_term: Floats,
    are_rows_exact: bool,
) -> tuple[PointCosts, Floats, Floats]:
    """Restate ``left @ core @ right.T`` plus two terms as squared distances plus two terms.

    Both sets of points get the same mean and covariance, so that the pairs of a good plan lie near
    each other, which suits the multiscale hierarchy. The row term changes the plan unless the rows
    are exact, so it then becomes one more coordinate.
    """
    whitened = left.triangle @ core @ right.triangle.T / -2
    if not np.isfinite(whitened).all():
        raise OutOfRange
    U, sizes, Vt = np.linalg.svd(whitened, full_matrices=False)
    rank = max(np.count_nonzero(sizes > _NEGLIGIBLE * sizes[0]), 1)
    roots = np.sqrt(sizes[:rank])
    X, Y = left.basis @ (U[:, :rank] * roots), right.basis @ (Vt[:rank].T * roots)
    row_term = row_term + left.centred @ (core @ right.mean) - (X**2).sum(axis=1)
    column_term = column_term + right.columns @ (left.mean @ core) - (Y**2).sum(axis=1)
    if not are_rows_exact:
        least = row_term.min()
        X, Y = np.column_stack([X, np.sqrt(row_term - least)]), np.column_stack([Y, 0 * Y[:, 0]])
        row_term, column_term = np.zeros(len(X)), column_term + least
    return squared_distances(X, Y), row_term, column_term


def squared_distances(X: Floats, Y: Floats) -> PointCosts:
    return PointCosts(PointSet(X, "sqeuclidean"), PointSet(Y, "sqeuclidean"))
