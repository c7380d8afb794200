"""Balanced transport without regularisation."""

from collections.abc import Callable
from functools import partial
from typing import Unpack

from numpy.typing import ArrayLike

from ..._checks import check_choice, check_memory, check_number
from ...geometry import Cost, PointCloud, as_geometry
from ..balanced import balanced_problem, solve_balanced
from ..inputs import check_init, check_transport
from ..options import Options, monitor_for
from ..problem import Solution
from ..result import TransportResult
from ..simplex import solve_by_simplex
from .admm import solve_by_admm
from .highs import solve_by_highs

# Each solver, with its default tolerance.
_SOLVERS: dict[str, tuple[Callable[..., Solution], float]] = {
    "auto": (solve_by_simplex, 1e-9),
    "simplex": (solve_by_simplex, 1e-9),
    "highs": (solve_by_highs, 1e-6),
    "admm_primal": (partial(solve_by_admm, primal=True), 1e-4),
    "admm_dual": (partial(solve_by_admm, primal=False), 1e-4),
}


def solve_exact(
    a: ArrayLike | None,
    b: ArrayLike | None,
    cost: Cost,
    *,
    solver: str = "auto",
    **options: Unpack[Options],
) -> TransportResult:
    """Solve balanced optimal transport.

    Minimise ``<T, C>`` over ``T >= 0`` with row sums ``a`` and column sums ``b``. The dual is
    ``a.alpha + b.beta``, where ``alpha[i] + beta[j] <= C[i, j]``.

    Parameters
    ----------
    a, b : array-like of shapes (m,) and (n,), or None
        The weights, whose totals must agree to 5e-6. None is uniform with mass 1.
    cost : array-like of shape (m, n) or PointCloud
        As in :func:`solve_semi_relaxed`.
    solver : {"auto", "simplex", "highs", "admm_primal", "admm_dual"}, default="auto"
        ``"auto"`` is the network simplex. The others are dense baselines. An iterate of ADMM is
        only nearly feasible, so it is corrected before it is valued and returned. HiGHS takes no
        ``init``, and Ctrl-C waits for it.
    **options
        ``init``, ``tol``, ``max_iter``, ``random_state``, ``callback`` and ``verbose``, as in
        :func:`solve_semi_relaxed`. The default ``tol`` is 1e-9 for the simplex, 1e-6 for HiGHS
        and 1e-4 for ADMM.

    Returns
    -------
    TransportResult
        The plan and its certificate.

    Examples
    --------
    >>> from sklearn_srot import solve_exact
    >>> solve_exact([0.25, 0.75], None, [[0, 1], [1, 0]]).plan.toarray()
    array([[0.25, 0.  ],
           [0.25, 0.5 ]])
    """
    check_choice(solver, "solver", _SOLVERS)
    run, tol = _SOLVERS[solver]
    monitor, problem = monitor_for(options, tol), balanced_problem(*check_transport(a, b, cost))
    start = check_init(options.get("init"), problem.shape)
    solution = solve_balanced(problem, partial(run, monitor=monitor), start)
    return monitor.result(solution.plan.to_sparse(problem.shape), solution)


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
