"""Balanced transport without regularisation."""

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from .._checks import check_choice, check_memory, check_number
from .._typing import Floats, Seed
from ..geometry import Cost, Geometry, PointCloud, as_geometry
from .inputs import check_balanced, check_init, check_transport
from .marginals import Marginal
from .monitor import Callback, Monitor
from .problem import Problem, Solution, Start
from .result import TransportResult
from .simplex import solve_by_simplex


def solve_exact(
    a: ArrayLike | None,
    b: ArrayLike | None,
    cost: Cost,
    *,
    solver: str = "auto",
    init: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    random_state: Seed = None,
    callback: Callback | None = None,
    verbose: bool = False,
) -> TransportResult:
    """Solve balanced optimal transport. The options are those of :func:`solve_semi_relaxed`."""
    check_choice(solver, "solver", ("auto", "simplex"))
    monitor = Monitor(1e-9 if tol is None else tol, max_iter, callback, verbose)
    a, b, geometry = check_transport(a, b, cost)
    check_balanced(a, b)
    solution = balanced_by_simplex(a, b, geometry, check_init(init, geometry.shape), monitor)
    return monitor.result(solution.plan.to_sparse(geometry.shape), solution)


def balanced_by_simplex(
    a: Floats, b: Floats, geometry: Geometry, start: Start, monitor: Monitor
) -> Solution:
    """Solve for weights whose totals agree up to rounding, which the rows absorb."""
    problem = Problem(geometry, Marginal(a * (b.sum() / a.sum())), Marginal(b))
    solution = problem.solve(partial(solve_by_simplex, monitor=monitor), start)
    # With a.alpha = 0, the dual value is the same for the weights as they were given.
    shift = problem.rows.dual(solution.alpha) / problem.mass
    return solution._replace(alpha=solution.alpha - shift, beta=solution.beta + shift)


def wasserstein_distance(
    X: ArrayLike,
    Y: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    p: float = 2,
) -> float:
    """Compute the p-Wasserstein distance between two weighted sets of points.

    Parameters
    ----------
    X, Y : array-like of shapes (m, n_features) and (n, n_features)
        The points, under the Euclidean distance.
    a, b : array-like of shapes (m,) and (n,), default=None
        Their weights, of equal total mass. None is uniform with mass 1.
    p : float, default=2
        The order, at least 1. Orders other than 1 and 2 store the cost matrix.

    Returns
    -------
    float
        The p-th root of the least cost of transport at ``distance**p``.

    Examples
    --------
    >>> from sklearn_srot import wasserstein_distance
    >>> wasserstein_distance([[0, 0], [1, 0]], [[3, 4], [4, 4]])
    5.0
    """
    if check_number(p, "p") < 1:
        raise ValueError(f"p must be at least 1, got {p!r}.")
    cloud = PointCloud(X, Y, "sqeuclidean" if p == 2 else "euclidean")
    if p in (1, 2):
        return float(solve_exact(a, b, cloud).value ** (1 / p))
    check_memory(cloud.shape, 2, f"p={p:g}", "p=1 or p=2")
    distances = as_geometry(cloud).dense()
    unit = distances.max() or 1.0  # large powers would overflow, or pass for forbidden pairs
    distances /= unit
    distances **= p
    return float(unit * solve_exact(a, b, distances).value ** (1 / p))
