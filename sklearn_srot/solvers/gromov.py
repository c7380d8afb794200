"""Gromov-Wasserstein transport, between domains that share no features."""

from numbers import Real
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from ..algorithms.gromov.domains import Domain, MatrixDomain, PointDomain
from ..algorithms.gromov.driver import solve_by_conditional_gradient
from ..algorithms.gromov.objective import needs_stored_gradient, objective_of
from ..algorithms.gromov.orientation import is_reversed
from ..geometry import Cost, Geometry, PointCloud, as_geometry, point_set
from ..geometry.sparse_points import check_points, densified
from ..problem.balanced import check_equal_mass
from ..problem.marginals import Marginal
from ..problem.problem import Start
from ..problem.result import TransportResult
from ..runtime.memory import check_memory
from ..utils.checks import (
    as_floats,
    check_choice,
    check_count,
    check_finite,
    check_number,
    draw_seed,
)
from ..utils.exceptions import Infeasible
from ..utils.typing import Floats
from .inputs import check_both_weights, check_init, check_plan
from .options import Options, monitor_for

# Points with more features than this, and than half their number, cost less as a matrix.
_FEW_FEATURES = 64
# Arrays of shape (m, n) at the peak: A T B at several plans, the gradients of the best plan, of the
# last one and of the next, and the operands of a product.
_PLAN_ARRAYS = 12
_MATRIX_ARRAYS = 2  # a matrix of distances, and the rows that a product reads
# The objective is of the second degree in both the distances and the masses.
_LEAST_SIZE, _GREATEST_SIZE = 1e-60, 1e60
# Totals that differ by less are matched once the rows are chosen, so that a and b may swap places.
_SUM_ROUNDING = 1e-13
_INSTEAD = "PointCloud(X, X) for A and B, and a PointCloud or none for cost, all 'sqeuclidean'"


def solve_gromov_wasserstein(
    a: ArrayLike | None,
    b: ArrayLike | None,
    A: ArrayLike | PointCloud,
    B: ArrayLike | PointCloud,
    lam: float = 0.0,
    *,
    cost: Cost | None = None,
    alpha: float = 0.5,
    relax: str = "source",
    n_init: int | str = "auto",
    **options: Unpack[Options],
) -> TransportResult:
    """Match two domains that share no features, by the distances within each.

    The Gromov-Wasserstein problem [1]_, fused [2]_ and semi-relaxed [3]_, is::

        minimise    alpha sum_ijkl (A[i, k] - B[j, l])^2 T[i, j] T[k, l]
                    + (1 - alpha) <T, cost> + |T 1 - a|^2 / (2 lam)
        subject to  T >= 0,  T' 1 = b

    Without ``cost``, the first term has a factor of 1. The solver is Frank-Wolfe with an exact line
    search, and its oracle is the problem of :func:`solve_semi_relaxed` with the gradient as the
    cost. The problem is not convex: a small ``gap`` shows that the plan is stationary, not that it
    is the best one. Exchanging the domains, and the relaxed side with them, transposes the plan.

    Read more in the :doc:`User Guide </gromov>`.

    Parameters
    ----------
    a, b : array-like of shapes (m,) and (n,), or None
        The source and target weights, used as given. None is uniform with mass 1.
    A, B : {array-like, sparse matrix} of shapes (m, m) and (n, n), or PointCloud
        The distances, or any other finite relation, within the source and within the target. They
        need not be symmetric. Entries that a sparse matrix leaves out are 0. Points are given as
        ``PointCloud(X, X)``. If both have the metric ``"sqeuclidean"`` or ``"cosine"``, memory is
        linear in the points. Otherwise the solver stores arrays of shape (m, n).
    lam : float, default=0.0
        The absolute relaxation. 0 holds both marginals, and ``inf`` frees the relaxed one.
    cost : {array-like, sparse matrix} of shape (m, n) or PointCloud, default=None
        Costs between the domains, for the fused problem. As in :func:`solve_semi_relaxed`, ``+inf``
        forbids a pair, and a sparse matrix allows only its stored pairs, even at ``alpha=1``.
        Memory stays linear with a sparse matrix, or a ``"sqeuclidean"`` or ``"cosine"`` PointCloud.
    alpha : float, default=0.5
        The weight of the distances against ``cost``, from 0 to 1. Without ``cost`` it has no part.
    relax : {"source", "target"}, default="source"
        The side whose marginal is only penalised.

        - ``"source"``: the problem above.
        - ``"target"``: the row sums are exactly ``a``, and the column sums are penalised.
    n_init : int or "auto", default="auto"
        The number of starts. The first is ``init``, or else the product of the marginals. The
        others align the principal axes of the domains, in each reflection and then in random
        rotations, or those of a random part of the relaxed side. They are compared on groups of
        points, and the best are solved in full.

        - An integer: the first start is always solved in full, so more starts are never worse
          than one.
        - ``"auto"``: 16, or 1 with ``init`` or on a large problem with forbidden pairs. From 1,500
          points a side in linear memory, at a finite ``lam``, the first start too is only solved
          in full if it promises the least value.

        Unless there is only one start, outliers and far clusters add some, from the same problem
        without its far distances.
    **options
        ``init``, ``tol``, ``max_iter``, ``random_state``, ``callback`` and ``verbose``, as in
        :func:`solve_semi_relaxed`. ``max_iter`` (None is 10,000) bounds the steps of all starts on
        the whole problem together, and separately those that prepare each start. ``random_state``
        seeds the groups and the rotations, and is 0 by default.

    Returns
    -------
    TransportResult
        ``value`` is the objective above, and ``value_linear`` is ``<T, cost>``, or 0.
        ``potentials`` belong to the oracle's problem at the plan, whose cost ``G`` is the gradient
        of the first two terms. ``gap`` is the Frank-Wolfe gap: ``<T, G>`` plus the penalty, minus
        the dual value at ``potentials``. ``history`` follows the best plan so far.

    See Also
    --------
    solve_semi_relaxed : Transport between domains with a cost between them.

    References
    ----------
    .. [1] G. Peyré, M. Cuturi and J. Solomon. Gromov-Wasserstein averaging of kernel and distance
       matrices. *International Conference on Machine Learning*, 2016.
    .. [2] T. Vayer, L. Chapel, R. Flamary, R. Tavenard and N. Courty. Optimal transport for
       structured data with application on graphs. *International Conference on Machine Learning*,
       2019.
    .. [3] C. Vincent-Cuaz, R. Flamary, M. Corneli, T. Vayer and N. Courty. Semi-relaxed
       Gromov-Wasserstein divergence and applications on graphs. *International Conference on
       Learning Representations*, 2022.

    Examples
    --------
    >>> from sklearn_srot import PointCloud, solve_gromov_wasserstein
    >>> X, Y = [[0], [1], [3]], [[5, 3], [5, 0], [5, 1]]
    >>> result = solve_gromov_wasserstein(None, None, PointCloud(X, X), PointCloud(Y, Y))
    >>> result.plan.toarray().argmax(axis=1).tolist(), round(result.value, 9)
    ([1, 2, 0], 0.0)
    """
    monitor = monitor_for(options)
    lam = check_number(lam, "lam", infinite=True)
    check_choice(relax, "relax", ("source", "target"))
    alpha, starts = _check_alpha(alpha), _check_n_init(n_init)
    seed = draw_seed(options.get("random_state", 0))
    A, B = _check_square(A, "A"), _check_square(B, "B")
    shape = A.shape[0], B.shape[0]
    a, b = check_both_weights(a, b, shape, lam == 0)
    if lam == 0 and abs((ratio := check_equal_mass(a, b)) - 1) > _SUM_ROUNDING:
        a = a * ratio
    geometry = None if cost is None else _check_cost(cost, shape)
    first, second = _domains(A, B, a, b, geometry)
    _check_range(first, second, a if relax == "target" else b)

    transpose = relax == "target" if lam else is_reversed(a, b, first, second, geometry)
    start = _check_start(options.get("init"), shape, transpose)
    if transpose:
        a, b, first, second, geometry = b, a, second, first, geometry and geometry.T
    if lam == 0:
        rows = Marginal(a * check_equal_mass(a, b))
    else:
        rows = Marginal(a, "l2", lam) if lam < np.inf else Marginal(a, "none")
    objective = objective_of(rows, b, first, second, geometry, 1.0 if cost is None else alpha)
    try:
        solution = solve_by_conditional_gradient(objective, start, starts, seed, monitor)
    except Infeasible as error:
        if not transpose:
            raise
        raise Infeasible(error.point, error.share, "target") from None
    return monitor.result(solution, transpose=transpose)


def _check_alpha(alpha: Any) -> float:
    if isinstance(alpha, bool) or not (isinstance(alpha, Real) and 0 <= float(alpha) <= 1):
        raise ValueError(f"alpha must be a number from 0 to 1, got {alpha!r}.")
    return float(alpha)


def _check_n_init(n_init: Any) -> int | None:
    if not isinstance(n_init, str):
        return check_count(n_init, "n_init")
    if n_init != "auto":
        raise ValueError(f"n_init must be 'auto' or a positive integer, got {n_init!r}.")
    return None


def _check_square(distances: Any, name: str) -> Any:
    """A PointCloud of one set of points, or a finite matrix, dense or sparse."""
    if isinstance(distances, PointCloud):
        X, Y = distances.X, distances.Y
        if X.shape != Y.shape or (X != Y).sum():
            raise ValueError(
                f"{name} holds the distances within one domain, so it must be PointCloud(X, X), "
                "but its two sets of points differ."
            )
        return distances
    if not issparse(distances):
        distances = as_floats(distances, name)
    _refuse_infinity(distances.tocoo().data if issparse(distances) else distances, name)
    matrix = check_points(distances, name)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"{name} must be a square matrix of the distances within one domain, got shape "
            f"{matrix.shape}. For points, give PointCloud(X, X)."
        )
    return matrix


def _refuse_infinity(entries: Any, name: str) -> None:
    if np.isinf(entries).any():
        raise ValueError(
            f"{name} contains infinity, for which the objective has no value. Between points that "
            "no path joins, use a finite distance, such as twice the largest finite one, and the "
            "same in A and B."
        )


def _check_cost(cost: Any, shape: tuple[int, int]) -> Geometry:
    geometry = as_geometry(cost)
    if geometry.shape != shape:
        raise ValueError(f"cost has shape {geometry.shape}, but A and B need {shape}.")
    return geometry


def _check_start(init: Any, shape: tuple[int, int], transpose: bool) -> Start:
    is_plan = not (init is None or isinstance(init, str))
    if is_plan and (found := check_plan(init, "init").shape) != shape:
        raise ValueError(f"init has a plan of shape {found}, but A and B need {shape}.")
    return check_init(init, shape, transpose=transpose)


def _domains(A: Any, B: Any, a: Floats, b: Floats, cost: Geometry | None) -> tuple[Domain, Domain]:
    """Refuse what would not fit in memory, before any of it is computed."""
    sides = [_points_of(A), _points_of(B)]
    if any(points is None for points in sides) or needs_stored_gradient(cost):
        method = "Gromov-Wasserstein with a stored gradient"
        check_memory((len(a), len(b)), _PLAN_ARRAYS + 2 * (cost is not None), method, _INSTEAD)
    A, B = (
        _matrix_of(distances, name) if points is None else None
        for distances, points, name in zip((A, B), sides, "AB", strict=True)
    )
    offset = 0.0
    if isinstance(A, np.ndarray) and isinstance(B, np.ndarray):
        # Only differences count, and a common offset would round them away.
        offset = np.clip(0, min(A.min(), B.min()), max(A.max(), B.max()))
    first, second = (
        MatrixDomain.of(matrix, offset) if points is None else PointDomain.of(points, weights)
        for matrix, points, weights in zip((A, B), sides, (a, b), strict=True)
    )
    return first, second


def _points_of(distances: Any) -> Floats | None:
    """Points with these squared Euclidean distances, if they are known and have few features."""
    if not isinstance(distances, PointCloud) or distances.metric_params:
        return None
    (size, dim), metric = distances.X.shape, distances.metric
    if metric not in ("sqeuclidean", "cosine") or dim > max(_FEW_FEATURES, size // 2):
        return None
    X = densified(distances.X, "A domain of sparse points")
    if metric == "cosine" and not X.any(axis=1).all():  # a zero vector is not at 0 from itself
        return None
    return point_set(X, metric, 0).points


def _matrix_of(distances: Any, name: str) -> Any:
    if not isinstance(distances, PointCloud):
        return distances
    method = f"{name} under metric={distances.metric!r}"
    check_memory(distances.shape, _MATRIX_ARRAYS, method, _INSTEAD)
    matrix = as_geometry(distances).dense()
    check_finite(matrix, name)
    return matrix


def _check_range(A: Domain, B: Domain, weights: Floats) -> None:
    largest = max(A.largest, B.largest)
    for what, size in ("The distances in A and B", largest), ("The weights", weights.sum()):
        if size and not _LEAST_SIZE < size < _GREATEST_SIZE:
            raise ValueError(
                f"{what} are of size {size:.3g}, so the objective, which squares them, would leave "
                "the range of floating point. Rescale them."
            )
