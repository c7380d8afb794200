"""Balanced transport with a strongly convex penalty on the plan."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..algorithms.sinkhorn.driver import entropic_solution
from ..algorithms.smooth.ascent import Ascent
from ..algorithms.smooth.dual import SmoothDual
from ..geometry import Cost
from ..problem.balanced import balanced_problem, centred
from ..problem.monitor import Monitor
from ..problem.plans import Arcs
from ..problem.result import TransportResult
from ..utils.checks import check_choice, check_labels, check_number
from .inputs import check_transport, start_potentials
from .options import Options, monitor_for

_SHARED = ("auto", "semi_dual", "dual", "alternating")
_SOLVERS = {
    "l2": (*_SHARED, "newton"),
    "entropy": (*_SHARED, "anderson"),
    "group_lasso": ("auto", "dual", "newton"),
}


def solve_smooth(
    a: ArrayLike | None,
    b: ArrayLike | None,
    cost: Cost,
    gamma: float,
    *,
    regularizer: str = "l2",
    solver: str = "auto",
    groups: ArrayLike | None = None,
    mu: float | None = None,
    **options: Unpack[Options],
) -> TransportResult:
    """Solve smooth optimal transport.

    Minimise ``<T, C> + gamma R(T)`` over plans with both marginals exact [1]_. With
    ``S = alpha[i] + beta[j] - C[i, j]``, the dual is ``a.alpha + b.beta - gamma Q(S / gamma)``:

    ===================  ===================================  ===================================
    ``regularizer``      ``R(T)``                             ``Q(x)``
    ===================  ===================================  ===================================
    ``"l2"``             ``|T|^2 / 2``                        ``|x+|^2 / 2``
    ``"entropy"``        ``sum T log T``                      ``sum exp(x - 1)``
    ``"group_lasso"``    ``|T|^2 / 2 + mu sum |T[G, j]|``     ``sum (|x+[G, j]| - mu)+^2 / 2``
    ===================  ===================================  ===================================

    An iterate is only nearly feasible, so it is corrected, within its own support where
    possible. That plan is returned and ``value`` is its objective, which keeps ``gap`` a true
    bound.

    Read more in the :doc:`User Guide </solvers>`.

    Parameters
    ----------
    a, b : array-like of shapes (m,) and (n,), or None
        The weights, of equal totals as in :func:`solve_exact`. None is uniform with mass 1.
    cost : {array-like, sparse matrix} of shape (m, n) or PointCloud
        The costs, as in :func:`solve_semi_relaxed`. Those of a :class:`PointCloud` are stored
        only where that class says so, and for the entropy under ``solver="dual"``.
    gamma : float
        The strength of the penalty. The greater it is, the denser the plan.
    regularizer : {"l2", "entropy", "group_lasso"}, default="l2"
        The penalty of the table above. The plan is sparse under ``"l2"``, dense under
        ``"entropy"``, and under ``"group_lasso"`` each column draws on few groups ``G``.
    solver : {"auto", "newton", "anderson", "semi_dual", "dual", "alternating"}, default="auto"
        The algorithm. The group lasso has ``"auto"``, ``"newton"`` and ``"dual"`` only.

        - ``"auto"``: ``"newton"``, or ``"anderson"`` for the entropy.
        - ``"newton"``: a semi-smooth Newton method. It does not take the entropy.
        - ``"anderson"``: Sinkhorn with Anderson acceleration, for the entropy only.
        - ``"semi_dual"``: L-BFGS on one side's potentials, with the other's maximised out.
        - ``"dual"``: L-BFGS on both sides' potentials.
        - ``"alternating"``: exact maximisation over each side's potentials in turn.
    groups : array-like of shape (m,), default=None
        For the group lasso, each source point's label.
    mu : float, default=None
        The weight of the group lasso, in the unit of mass. None is the mean of ``b``.
    **options
        ``init``, ``tol``, ``max_iter``, ``random_state``, ``callback`` and ``verbose``, as in
        :func:`solve_semi_relaxed`. ``max_iter=None`` is 1,000 for Newton, 20,000 for L-BFGS, and
        otherwise 100,000.

    Returns
    -------
    TransportResult
        Its plan is a dense array for the entropy, and sparse otherwise.

    See Also
    --------
    SmoothOTTransport : The estimator with exact marginals and a penalty on the plan.
    solve_entropic : Transport with an entropic penalty.

    References
    ----------
    .. [1] M. Blondel, V. Seguy and A. Rolet. Smooth and sparse optimal transport. *International
       Conference on Artificial Intelligence and Statistics (AISTATS)*, 2018.

    Examples
    --------
    >>> from sklearn_srot import solve_smooth
    >>> solve_smooth(None, None, [[0, 1], [1, 0]], gamma=4.0).plan.toarray().round(3)
    array([[0.375, 0.125],
           [0.125, 0.375]])
    """
    monitor, init = monitor_for(options), options.get("init")
    return run_smooth(a, b, cost, gamma, monitor, regularizer, solver, groups, mu, init)


def run_smooth(
    a: Any,
    b: Any,
    cost: Cost,
    gamma: float,
    monitor: Monitor,
    regularizer: str,
    solver: str,
    groups: Any,
    mu: float | None,
    init: Any,
) -> TransportResult:
    """The same, for callers in the package that bring their own stopping rule."""
    gamma = check_number(gamma, "gamma", zero=False)
    check_choice(regularizer, "regularizer", _SOLVERS)
    check_choice(solver, "solver", _SOLVERS[regularizer], f" with regularizer={regularizer!r}")
    problem = balanced_problem(*check_transport(a, b, cost, is_balanced=True))
    labels = None
    if regularizer == "group_lasso":
        labels = check_labels(groups, problem.shape[0], "groups")
    elif groups is not None or mu is not None:
        raise ValueError(f"groups and mu need regularizer='group_lasso', not {regularizer!r}.")
    potentials = start_potentials(init, problem.shape)
    if regularizer == "entropy":
        form = {"alternating": "log", "anderson": "auto"}.get(solver, solver)
        return monitor.result(
            entropic_solution(problem, gamma, form, potentials, monitor, plain=True)
        )
    mu = problem.mass / problem.shape[1] if mu is None else check_number(mu, "mu")
    inner, rows, columns = monitor.watch(problem).carried()
    start = None if potentials is None else np.r_[potentials[0][rows], potentials[1][columns]]
    groups = labels[rows] if labels is not None and mu else None
    ascent = Ascent(SmoothDual(inner, gamma, groups, mu), monitor)
    if solver in ("auto", "newton"):
        ascent.newton(start)
    elif solver == "alternating":
        ascent.alternating(start)
    else:
        ascent.lbfgs(start, semi=solver == "semi_dual")
    solution = ascent.outcome()
    plan, alpha, beta = solution[:3]
    alpha, beta = centred(problem, *problem.extend(rows, columns, alpha, beta))
    plan = Arcs(rows[plan.rows], columns[plan.columns], plan.flows)
    return monitor.result(solution._replace(plan=plan, alpha=alpha, beta=beta))
