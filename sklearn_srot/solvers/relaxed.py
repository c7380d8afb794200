"""Relaxed transport: both marginals are penalised."""

from functools import partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..algorithms.bounded_lbfgs import solve_by_lbfgsb
from ..algorithms.frank_wolfe.driver import Variant
from ..algorithms.simplex.driver import solve_by_simplex
from ..geometry import Cost
from ..problem.marginals import DIVERGENCES, Marginal, check_divergence
from ..problem.monitor import Monitor
from ..problem.plans import Arcs
from ..problem.problem import Problem, Solution
from ..problem.result import TransportResult
from ..utils.checks import check_choice, check_number
from ..utils.exceptions import OutOfRange
from .inputs import check_init, check_transport
from .options import Options, monitor_for
from .semi_relaxed import SIMPLEX, run_semi_relaxed

_NEGLIGIBLE_PRICE = 1e-280  # of a unit of weight, where lam is as good as infinite


def solve_relaxed(
    a: ArrayLike | None,
    b: ArrayLike | None,
    cost: Cost,
    lam: float | tuple[float, float],
    *,
    divergence: str = "l2",
    solver: str = "auto",
    **options: Unpack[Options],
) -> TransportResult:
    """Solve optimal transport with both marginals relaxed.

    Minimise ``<T, C> + (|T 1 - a|^2 + |T' 1 - b|^2) / (4 lam)`` over ``T >= 0`` [1]_. The dual
    is ``a.alpha + b.beta - lam (|alpha|^2 + |beta|^2)``, where ``alpha[i] + beta[j] <= C[i, j]``.

    Read more in the :doc:`User Guide </problem>`.

    Parameters
    ----------
    a, b : array-like of shapes (m,) and (n,), or None
        The source and target weights, used as given. None is uniform with mass 1.
    cost : {array-like, sparse matrix} of shape (m, n) or PointCloud
        The costs, as in :func:`solve_semi_relaxed`.
    lam : float or (float, float)
        The relaxation, of both sides or as ``(lam_source, lam_target)``. 0 keeps a side exact, and
        ``inf`` leaves it free. A large one on both sides leaves the plan empty.
    divergence : {"l2", "chi2", "kl"}, default="l2"
        The penalty on each marginal.

        - ``"l2"``: the squared distances above.
        - ``"chi2"``: the source pays ``sum((T 1 - a)^2 / a) / (2 lam)``, as in
          :func:`solve_semi_relaxed`, and the target likewise.
        - ``"kl"``: unbalanced transport [2]_. The source pays ``KL(T 1, a) / lam``, with the dual
          term ``a.(1 - exp(-lam alpha)) / lam``, and the target likewise. ``KL(r, a)`` is
          ``sum(r log(r / a) - r + a)``, under which a point of zero weight gets no mass.
    solver : {"auto", "simplex", "lbfgsb"}, default="auto"
        The algorithm.

        - ``"auto"``, ``"simplex"``: the network simplex.
        - ``"lbfgsb"``: L-BFGS-B on the dense plan. It needs ``"l2"``, and ``0 < lam < inf``.
    **options
        ``init``, ``tol``, ``max_iter``, ``random_state``, ``callback`` and ``verbose``, as in
        :func:`solve_semi_relaxed`. The default ``tol`` is 1e-6, or 1e-9 if both sides are exact.

    Returns
    -------
    TransportResult
        The plan and its certificate.

    See Also
    --------
    RelaxedOTTransport : The estimator with both marginals relaxed.
    solve_semi_relaxed : Transport with one exact marginal, from weights and costs.
    solve_partial : Transport of a given mass.

    References
    ----------
    .. [1] M. Blondel, V. Seguy and A. Rolet. Smooth and sparse optimal transport. *International
       Conference on Artificial Intelligence and Statistics (AISTATS)*, 2018.
    .. [2] L. Chizat, G. Peyré, B. Schmitzer and F.-X. Vialard. Scaling algorithms for unbalanced
       optimal transport problems. *Mathematics of Computation* 87, 2018.

    Examples
    --------
    >>> from sklearn_srot import solve_relaxed
    >>> solve_relaxed([1.0], [1.0], [[2.0]], lam=0.25).plan.toarray().round(3)
    array([[0.5]])
    """
    monitor = monitor_for(options, 1e-6 if any(check_lams(lam)) else 1e-9)  # as for solve_exact
    return run_relaxed(a, b, cost, lam, monitor, divergence, solver, options.get("init"))


def run_relaxed(
    a: Any, b: Any, cost: Cost, lam: Any, monitor: Monitor, divergence: str, solver: str, init: Any
) -> TransportResult:
    """The same, for callers in the package that bring their own stopping rule."""
    lams = check_lams(lam)
    check_choice(solver, "solver", (*SIMPLEX, "lbfgsb"))
    check_divergence(divergence)
    if divergence != "l2":
        check_choice(solver, "solver", SIMPLEX, f" with divergence={divergence!r}")
    for limit in {0, np.inf}.intersection(lams):
        check_choice(solver, "solver", SIMPLEX, f" with lam={limit:g}")
    source, target = (2 * side if divergence == "l2" else side for side in lams)
    if (source, target).count(np.inf) > lams.count(np.inf):  # twice the greatest floats
        a, b, geometry = check_transport(a, b, cost)
        if max(a.max(), b.max()) * _NEGLIGIBLE_PRICE > geometry.median_cost:
            raise OutOfRange
    if source == 0 or target == 0:
        relax = "target" if target else "source"
        lam, variant = source + target, Variant(solver)
        return run_semi_relaxed(a, b, cost, lam, monitor, relax, divergence, variant, init)
    a, b, geometry = check_transport(a, b, cost)
    start = check_init(init, geometry.shape)
    rows, columns = (
        Marginal(weights, "none") if side == np.inf else Marginal(weights, divergence, side)
        for weights, side in [(a, source), (b, target)]
    )
    if source == np.inf:
        return monitor.result(_with_free_rows(monitor.watch(Problem(geometry, rows, columns))))
    if target == np.inf:
        problem = monitor.watch(Problem(geometry.T, columns, rows))
        return monitor.result(_with_free_rows(problem), transpose=True)
    problem = monitor.watch(Problem(geometry, rows, columns))
    run = solve_by_simplex if solver in SIMPLEX else solve_by_lbfgsb
    return monitor.result(problem.solve(partial(run, monitor=monitor), start))


def check_lams(lam: Any) -> tuple[float, float]:
    """The source's and the target's relaxation, from one number or a pair."""
    if not (isinstance(lam, tuple | list) or np.ndim(lam)):
        lam = check_number(lam, "lam", infinite=True)
        return lam, lam
    if len(lam) != 2:
        raise ValueError(f"lam must be a number or a pair (lam_source, lam_target), got {lam!r}.")
    source, target = lam
    source = check_number(source, "lam_source", infinite=True)
    return source, check_number(target, "lam_target", infinite=True)


def _with_free_rows(problem: Problem) -> Solution:
    """Each column takes from its cheapest row the mass that is optimal at that cost."""
    nearest, (weights, penalty, lam) = problem.geometry.nearest(), problem.columns
    least, (m, n) = nearest.values[:, 0], problem.shape
    if penalty == "none":
        if least.min() < 0:
            raise ValueError("With lam=inf and a negative cost, the problem has no minimum.")
        return Solution(Arcs.empty(), np.zeros(m), np.zeros(n), 0.0, 0.0, 0.0, 0.0)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        mass = DIVERGENCES[penalty].demand(weights, -lam * least)
    served = np.flatnonzero(mass > 0)
    plan = Arcs(nearest.rows_of(served)[:, 0], served, mass[served])
    return problem.certify(plan, np.zeros(m), nearest)
