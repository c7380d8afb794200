"""The public description of costs between two sets of points."""

from collections.abc import Callable, Mapping
from functools import partial
from math import isnan
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances

from ..runtime.memory import check_memory
from ..utils.checks import check_matrix, check_number, check_same_columns
from ..utils.typing import Floats
from ._oracle import FORBIDDEN, METRICS
from .base import Geometry
from .matrix import CostMatrix
from .points import PointCosts, PointSet
from .product import is_worth_storing, stored_distances
from .sparse import sparse_costs
from .sparse_points import (
    LEAST_EXTENT,
    alike,
    check_magnitude,
    check_points,
    densified,
    is_better_dense,
    sparse_distances,
)

Metric: TypeAlias = str | Callable[..., float]

ALIASES = {"l2": "euclidean", "l1": "manhattan", "cityblock": "manhattan"}
_PLAIN = (*METRICS, *ALIASES)
_COMPILED = (*_PLAIN, "cosine")
_SQUARING = ("sqeuclidean", "euclidean", "l2")
_ESTIMATED = ("mahalanobis", "seuclidean")  # SciPy takes their parameters from both sides
_NOT_ZERO_ON_ITSELF = ("russellrao",)


class PointCloud:
    """Costs between two sets of points, for the ``cost`` argument of the solvers.

    Under a compiled metric, costs are computed on demand, so the memory of a large problem is
    linear in its points. Small problems are stored whole: the simplex lists all pairs up to about
    100,000 of them. With a dozen features or more, a solver stores the costs if they take no more
    than 0.5 MB, or than twice the points' own memory up to 67 MB; the block Frank-Wolfe solvers
    always do up to that size. Entropic transport stores them up to about 300 MB, and the other
    solvers with a dense plan at any size.

    If either side is sparse, both are kept as CSR copies. With more than 64 features, a solver then
    stores the costs, at 8 bytes a pair, unless the points are few enough to be made dense.

    Read more in the :doc:`User Guide </large_data>`.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (m, n_features)
        The source points: the rows of the cost matrix.
    Y : array-like or sparse matrix of shape (n, n_features)
        The target points: its columns.
    metric : str or callable, default="sqeuclidean"
        ``"sqeuclidean"``, ``"euclidean"``, ``"manhattan"`` and ``"cosine"`` are compiled. Any
        other metric of :func:`sklearn.metrics.pairwise_distances` works through a stored matrix.
        ``"mahalanobis"`` and ``"seuclidean"`` take their covariance from both sides together.
        A callable is called as ``metric(x, y)`` on every source point and target point, so it
        need not be symmetric, nor zero between equal points. Metrics that are not compiled get
        sparse points in their dense form.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for ``"minkowski"``, or ``"VI"`` and ``"V"``
        in place of the estimated covariance. With any, the costs are stored.

    Attributes
    ----------
    shape : tuple of int
        ``(m, n)``.
    X, Y : ndarray or scipy.sparse.csr_array
        The points, in double precision.

    Examples
    --------
    >>> from sklearn_srot import PointCloud
    >>> PointCloud([[0, 0], [1, 1]], [[0, 1], [2, 2], [3, 3]]).shape
    (2, 3)
    """

    metric_params: dict[str, Any] | None = None  # for pickles that lack it

    def __init__(
        self,
        X: ArrayLike,
        Y: ArrayLike,
        metric: Metric = "sqeuclidean",
        metric_params: Mapping[str, Any] | None = None,
    ) -> None:
        check_same_columns(X, Y, "X", "Y")
        self.X, self.Y = alike(check_points(X, "X"), check_points(Y, "Y"))
        if self.X.shape[1] != self.Y.shape[1]:
            raise ValueError(f"X has {self.X.shape[1]} features, but Y has {self.Y.shape[1]}.")
        if not (callable(metric) or isinstance(metric, str)) or metric == "precomputed":
            raise ValueError(
                f"metric must be the name of a distance or a callable, got {metric!r}. "
                "Precomputed costs go to the solvers as a plain array."
            )
        self.metric, self.metric_params = metric, _check_params(metric_params)
        self.shape = (self.X.shape[0], self.Y.shape[0])

    def __repr__(self) -> str:
        return f"PointCloud(shape={self.shape}, {_describe(self.metric, self.metric_params)})"


Cost: TypeAlias = ArrayLike | PointCloud | Geometry


def point_set(points: Floats, metric: Metric, side: int) -> PointSet:
    """Prepare the rows (side 0) or the columns (side 1) for a compiled metric."""
    largest = max(points.max(), -points.min())
    if np.isnan(largest):
        raise ValueError("The points contain NaN.")
    if metric == "cosine" and largest < np.inf:
        return PointSet(_on_sphere(points, side), "sqeuclidean")
    check_magnitude(largest)
    return PointSet(points, ALIASES.get(str(metric), str(metric)))


def is_compiled(metric: Metric, params: dict[str, Any] | None) -> bool:
    """Whether costs between dense points are computed on demand, and not stored."""
    return metric in _COMPILED and not params


def point_geometry(
    X: Any, Y: Any, metric: Metric, params: dict[str, Any] | None = None
) -> Geometry:
    """The costs between two checked sets of points, both dense or both sparse."""
    if issparse(X):
        if is_compiled(metric, params) and not is_better_dense(X, Y):
            return sparse_distances(X, Y, ALIASES.get(str(metric), str(metric)))
        X, Y = (densified(side, _describe(metric, params)) for side in (X, Y))
    if is_compiled(metric, params):
        return PointCosts(point_set(X, metric, 0), point_set(Y, metric, 1))
    setting, instead = _describe(metric, params), "sqeuclidean, euclidean, manhattan or cosine"
    check_memory((len(X), len(Y)), 2, setting, instead + (" alone" if params else ""))
    name = f"The cost under {setting}"
    try:
        costs = _all_costs(X, Y, metric, params or {})
    except np.linalg.LinAlgError as error:
        if metric not in _ESTIMATED:
            raise
        raise ValueError(f"{name} is undefined: the points' covariance is singular.") from error
    except (TypeError, ValueError) as error:
        if not params:
            raise
        reason = str(error).partition("\n")[0]  # SciPy goes on to print the points
        raise ValueError(f"{name} cannot be computed: {reason}") from error
    return _stored(costs, name)


def _all_costs(X: Floats, Y: Floats, metric: Metric, params: dict[str, Any]) -> Floats:
    if metric == "mahalanobis" and params.get("VI") is not None:
        shape, needed = np.shape(params["VI"]), (X.shape[1], X.shape[1])
        if shape != needed:  # SciPy would read past its end
            raise ValueError(f"VI must have shape {needed}, got {shape}.")
    if metric == "minkowski" and "p" in params:  # SciPy takes any number
        check_number(params["p"], "p", zero=False, infinite=True)
    if metric in _ESTIMATED:
        return cdist(X, Y, metric, **params)
    if callable(metric) or metric in _NOT_ZERO_ON_ITSELF:
        # Given one array twice, scikit-learn mirrors a triangle and may leave the diagonal zero.
        Y = Y.view()
    if callable(metric):
        return pairwise_distances(X, Y, metric=partial(metric, **params))
    return pairwise_distances(X, Y, metric=metric, **params)


def _check_params(params: Any) -> dict[str, Any] | None:
    if params is None:
        return None
    if not isinstance(params, Mapping) or not all(isinstance(key, str) for key in params):
        raise ValueError(f"metric_params must be a dict of keywords or None, got {params!r}.")
    for key, value in params.items():
        if np.ma.is_masked(value):
            raise ValueError(f"metric_params[{key!r}] has masked entries; fill them first.")
    return dict(params)


def _describe(metric: Metric, params: dict[str, Any] | None) -> str:
    return f"metric={metric!r}" + (f", metric_params={params!r}" if params else "")


def as_geometry(cost: Any) -> Geometry:
    """Check the ``cost`` argument of a solver."""
    if isinstance(cost, Geometry):
        return cost
    if isinstance(cost, PointCloud):
        geometry = point_geometry(cost.X, cost.Y, cost.metric, cost.metric_params)
        if cost.metric in _SQUARING and not cost.metric_params:
            _check_extent(cost, geometry)
        return geometry
    return sparse_costs(cost) if issparse(cost) else _stored(cost, "cost")


def _check_extent(cloud: PointCloud, geometry: Geometry) -> None:
    """Refuse points whose squared differences all underflow: any plan would seem to be free."""
    if geometry.cost_bound < LEAST_EXTENT ** (2 if cloud.metric == "sqeuclidean" else 1):
        ends = [end(0) for points in (cloud.X, cloud.Y) for end in (points.min, points.max)]
        if np.ptp([end.toarray() if issparse(end) else end for end in ends], axis=0).any():
            raise ValueError(
                f"Points within {LEAST_EXTENT:g} of each other underflow the costs; rescale them."
            )


def geometry_to_solve(cost: Any) -> Geometry:
    """The same, for a solver that reads every cost many times."""
    is_dense_cloud = isinstance(cost, PointCloud) and not issparse(cost.X)
    if is_dense_cloud and cost.metric in _PLAIN and not cost.metric_params:
        # The matrix shows whether the coordinates are in range, which saves passes over them.
        X, Y, metric = cost.X, cost.Y, ALIASES.get(str(cost.metric), str(cost.metric))
    elif isinstance(cost := as_geometry(cost), PointCosts):
        X, Y, metric = cost.rows.points, cost.columns.points, cost.metric
    else:
        return cost
    return (is_worth_storing(X, Y) and stored_distances(X, Y, metric)) or as_geometry(cost)


def _stored(cost: Any, name: str) -> CostMatrix:
    matrix = CostMatrix(check_matrix(cost, name, finite=False), FORBIDDEN)
    least = matrix.range.lowest
    if isnan(least):
        raise ValueError(f"{name} contains NaN. Use +inf to forbid a pair.")
    if least <= -FORBIDDEN:
        raise ValueError(f"{name} contains {least:g}; costs must be above {-FORBIDDEN:g}.")
    return matrix


def _on_sphere(points: Floats, side: int) -> Floats:
    """Embed points so that squared distance is cosine distance.

    As in scikit-learn, a zero vector is at distance 1 from everything: each side has a spare
    axis for its own.
    """
    largest = np.abs(points).max(axis=1, keepdims=True)
    zero = largest[:, 0] == 0
    out = np.zeros((len(points), points.shape[1] + 2))
    np.divide(points, largest, out=out[:, :-2], where=largest > 0)
    out[zero, -1 - side] = 1
    out /= np.sqrt(2 * np.einsum("ij,ij->i", out, out))[:, None]
    return out
