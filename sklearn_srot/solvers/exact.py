"""Balanced transport without regularisation."""

from collections.abc import Callable
from functools import partial
from typing import Unpack

from numpy.typing import ArrayLike

from ..algorithms.admm.driver import solve_by_admm
from ..algorithms.highs.driver import solve_by_highs
from ..algorithms.simplex.driver import solve_by_simplex
from ..algorithms.sorting import solve_by_sorting
from ..geometry import Cost
from ..problem.balanced import balanced_problem, solve_balanced
from ..problem.problem import Solution
from ..problem.result import TransportResult
from ..utils.checks import check_choice
from .inputs import check_init, check_transport, should_sort
from .options import Options, monitor_for

# Each solver, with its default tolerance.
_SOLVERS: dict[str, tuple[Callable[..., Solution], float]] = {
    "auto": (solve_by_simplex, 1e-9),
    "simplex": (solve_by_simplex, 1e-9),
    "sorting": (solve_by_simplex, 1e-9),  # which takes over if the gap misses tol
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

    Minimise ``<T, C>`` over ``T >= 0`` with row sums ``a`` and column sums ``b`` [1]_. The dual is
    ``a.alpha + b.beta``, where ``alpha[i] + beta[j] <= C[i, j]``.

    Read more in the :doc:`User Guide </solvers>`.

    Parameters
    ----------
    a, b : array-like of shapes (m,) and (n,), or None
        The weights, whose totals must agree: to 5e-6, or to the rounding of many weights in
        single or half precision. None is uniform with mass 1.
    cost : {array-like, sparse matrix} of shape (m, n) or PointCloud
        The costs, as in :func:`solve_semi_relaxed`.
    solver : {"auto", "simplex", "sorting", "highs", "admm_primal", "admm_dual"}, default="auto"
        The algorithm. The last three are baselines that store dense arrays.

        - ``"auto"``: the network simplex, or sorting for points with one feature.
        - ``"simplex"``: a network simplex, started from coarser problems as in [2]_.
        - ``"sorting"``: for a :class:`PointCloud` with one feature. If rounding keeps its gap above
          ``tol``, the simplex takes over.
        - ``"highs"``: SciPy's linear programming solver. It takes no ``init``, and runs long solves
          in a second process, so that Ctrl-C can stop it.
        - ``"admm_primal"``, ``"admm_dual"``: ADMM on the primal or on the dual [3]_. An iterate is
          only nearly feasible, so it is corrected before it is valued and returned.
    **options
        ``init``, ``tol``, ``max_iter``, ``random_state``, ``callback`` and ``verbose``, as in
        :func:`solve_semi_relaxed`. The default ``tol`` is 1e-9 for the simplex, 1e-6 for HiGHS
        and 1e-4 for ADMM.

    Returns
    -------
    TransportResult
        The plan and its certificate.

    See Also
    --------
    solve_semi_relaxed : Transport with one exact marginal, from weights and costs.
    solve_assignment : The cheapest one-to-one pairing.
    wasserstein_distance : The distance between two sets of points.

    References
    ----------
    .. [1] G. Peyré and M. Cuturi. Computational optimal transport. *Foundations and Trends in
       Machine Learning* 11(5-6), 2019.
    .. [2] B. Schmitzer. A sparse multiscale algorithm for dense optimal transport. *Journal of
       Mathematical Imaging and Vision* 56, 2016.
    .. [3] Yifan Zhang. Large-scale optimal transport. Report, Peking University, 2020.

    Examples
    --------
    >>> from sklearn_srot import solve_exact
    >>> solve_exact([0.25, 0.75], None, [[0, 1], [1, 0]]).plan.toarray()
    array([[0.25, 0.  ],
           [0.25, 0.5 ]])
    """
    check_choice(solver, "solver", _SOLVERS)
    run, tol = _SOLVERS[solver]
    monitor = monitor_for(options, tol)
    problem = balanced_problem(*check_transport(a, b, cost, is_balanced=True))
    start = check_init(options.get("init"), problem.shape)
    monitor.watch(problem)
    is_sorted = should_sort(solver, problem.geometry)
    solution = solve_by_sorting(problem, start, monitor) if is_sorted else None
    return monitor.result(solution or solve_balanced(problem, partial(run, monitor=monitor), start))
