"""Semi-relaxed transport: one marginal is exact, and the other is penalised."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..algorithms.chain.driver import solve_by_chain
from ..algorithms.frank_wolfe._epochs import BLOCK_SOLVERS
from ..algorithms.frank_wolfe.driver import (
    AUTO_LOCAL_STEPS,
    SAMPLINGS,
    STEPS,
    Variant,
    solve_by_frank_wolfe,
)
from ..algorithms.projected_gradient import solve_by_projected_gradient
from ..algorithms.simplex.driver import solve_by_simplex
from ..algorithms.sorting import solve_by_sorting
from ..geometry import Cost, Geometry
from ..problem.balanced import balanced_problem, check_equal_mass, solve_balanced
from ..problem.marginals import Marginal, check_divergence
from ..problem.monitor import Callback, Monitor
from ..problem.plans import Arcs
from ..problem.problem import Problem, Solution, Start
from ..problem.result import TransportResult
from ..utils.checks import check_choice, check_count, check_number, check_truth, draw_seed
from ..utils.exceptions import Infeasible
from ..utils.typing import Floats, Seed
from .inputs import check_init, check_transport, should_sort

SIMPLEX = ("auto", "simplex")
_FRANK_WOLFE = ("fw", *BLOCK_SOLVERS)
SOLVERS = (*SIMPLEX, "sorting", *_FRANK_WOLFE, "pgd", "fista")
_DEFAULT = Variant()


def solve_semi_relaxed(
    a: ArrayLike | None,
    b: ArrayLike | None,
    cost: Cost,
    lam: float,
    *,
    relax: str = "source",
    divergence: str = "l2",
    solver: str = "auto",
    step: str = "line_search",
    sampling: str = "uniform",
    gap_refresh: int = 1,
    inner_gap_update: bool = True,
    local_steps: int | str = "auto",
    init: Any = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    random_state: Seed = None,
    callback: Callback | None = None,
    verbose: bool = False,
) -> TransportResult:
    """Solve semi-relaxed optimal transport.

    With the source relaxed, the problem [1]_ and its dual are::

        minimise    <T, C> + |T 1 - a|^2 / (2 lam)
        subject to  T >= 0,  T' 1 = b

        maximise    a.alpha - lam |alpha|^2 / 2 + b.beta
        subject to  alpha[i] + beta[j] <= C[i, j]

    The plan ``T`` has a row for each source point and a column for each target point. The
    difference of the two objectives is the duality gap, by which every solver stops.

    Read more in the :doc:`User Guide </frank_wolfe>`.

    Parameters
    ----------
    a, b : array-like of shapes (m,) and (n,), or None
        The source and target weights, used as given. None is uniform with mass 1.
    cost : {array-like, sparse matrix} of shape (m, n) or PointCloud
        The costs. An entry of ``+inf``, or from 1e30 up, forbids its pair. A SciPy sparse
        matrix allows only its stored pairs: a stored zero is a free pair, and duplicates add up.
    lam : float
        The absolute relaxation. 0 is balanced transport, and ``inf`` sends each point of the exact
        side to its cheapest partner. Both limits need the simplex.
    relax : {"source", "target"}, default="source"
        The side whose marginal is only penalised.

        - ``"source"``: the problem above.
        - ``"target"``: the row sums are exactly ``a``, and the column sums are penalised. The
          solvers then work on the transposed plan.
    divergence : {"l2", "chi2", "kl"}, default="l2"
        The penalty on the relaxed marginal.

        - ``"l2"``: the squared distance above. It charges the same for moving a given mass on or
          off any point, so one heavy point relaxes less than many light ones in its place.
        - ``"chi2"``: ``sum((T 1 - a)^2 / a) / (2 lam)``, with the dual term
          ``a.(alpha - lam alpha^2 / 2)``. Splitting a point changes nothing, and a point of zero
          weight gets no mass.
        - ``"kl"``: ``KL(T 1, a) / lam``, generalised to any mass, with the dual term
          ``a.(1 - exp(-lam alpha)) / lam``.
    solver : {"auto", "simplex", "sorting", "fw", "bcfw", "bcafw", "bcpfw", "pgd", "fista"}, \
            default="auto"
        The algorithm. All of them minimise the same objective, and report its duality gap.

        - ``"auto"``: ``"sorting"`` where it applies, and otherwise ``"simplex"``.
        - ``"simplex"``: a multiscale network simplex. Only it and ``"auto"`` take ``"kl"``, and
          only they and ``"sorting"`` take ``lam=0`` and ``lam=inf``.
        - ``"sorting"``: for a :class:`PointCloud` with one feature. Above ``lam=0`` it is dynamic
          programming over the sorted points. If its gap misses ``tol``, the simplex takes over.
        - ``"fw"``: Frank-Wolfe, which moves all columns of the plan in each step.
        - ``"bcfw"``: block-coordinate Frank-Wolfe [2]_, which moves one column at a time towards
          its best row.
        - ``"bcafw"``: the same with away steps [3]_, which can also move mass off the worst row
          of a column's active set.
        - ``"bcpfw"``: the same with pairwise steps, which move mass from that row straight to the
          best one.
        - ``"pgd"``, ``"fista"``: projected gradient descent, plain or accelerated. Both store
          dense (m, n) arrays.
    step : {"line_search", "decay"}, default="line_search"
        The step size of the Frank-Wolfe solvers.

        - ``"line_search"``: the exact minimiser along the step's direction.
        - ``"decay"``: ``2 / (k + 2)`` at step ``k`` of ``"fw"``, and ``2 n / (k + 2 n)`` for the
          block-coordinate solvers. After a warm start, the decay goes on where it ended, or else
          from about the size of a line search's step.
    sampling : {"uniform", "permutation", "gap"}, default="uniform"
        How the block-coordinate solvers choose columns, which are the points of the exact side.

        - ``"uniform"``: independently, all with the same probability.
        - ``"permutation"``: each once in an epoch, in random order.
        - ``"gap"``: in proportion to each column's last known part of the duality gap [4]_.
    gap_refresh : int, default=1
        With gap sampling, the epochs between refreshes of all columns' gaps.
    inner_gap_update : bool, default=True
        With gap sampling, whether a visit also stores that column's gap.
    local_steps : int or "auto", default="auto"
        The sweeps that end each epoch of a block-coordinate solver. They take over-relaxed steps
        among each column's active rows and its best of the last check, without the oracle. At 0,
        the algorithm is that of [2]_, and far slower. ``"auto"`` is 0 under ``tol=0`` or
        ``step="decay"``, and otherwise 256, or 16 for ``"bcfw"``. With local steps, a line search
        and ``tol > 0``, ``"bcafw"`` and ``"bcpfw"`` also use the method of multipliers, which
        keeps them fast at a small ``lam``.
    init : TransportResult, array-like of shape (m, n) or "first_row", default=None
        A warm start, from an earlier result or a plan. ``"first_row"`` puts all mass on the first
        point of the relaxed side, as in [2]_. With None, the first-order solvers start with each
        point of the exact side on its cheapest partner.
    tol : float, default=1e-6
        Stop when ``gap <= tol * |value|``, or when the gap is down to rounding. With 0, every
        solver but the simplex runs all of ``max_iter``.
    max_iter : int, default=None
        The most rounds of the simplex (None is 1,000), or epochs of the other solvers (10,000).
        An epoch of a block-coordinate solver is one step for each column.
    random_state : int, RandomState or Generator, default=None
        Seeds the block-coordinate solvers. The others are deterministic.
    callback : callable, default=None
        Called at each check with a named tuple of ``iteration``, ``time``, ``value``, ``gap``.
    verbose : bool, default=False
        Whether to print progress.

    Returns
    -------
    TransportResult
        The plan is feasible, and its gap true, even if the solver stopped short.

    See Also
    --------
    SemiRelaxedOTTransport : The estimator with one exact marginal, and a scale-free ``lam``.
    semi_relaxed_path : Semi-relaxed transport for several ``lam``.
    solve_relaxed : Transport with both marginals relaxed.
    solve_exact : Balanced transport without regularisation.

    References
    ----------
    .. [1] M. Blondel, V. Seguy and A. Rolet. Smooth and sparse optimal transport. *International
       Conference on Artificial Intelligence and Statistics (AISTATS)*, 2018.
    .. [2] T. Fukunaga and H. Kasai. Fast block-coordinate Frank-Wolfe algorithm for semi-relaxed
       optimal transport. arXiv:2103.05857, 2021.
    .. [3] S. Lacoste-Julien and M. Jaggi. On the global linear convergence of Frank-Wolfe
       optimization variants. *Advances in Neural Information Processing Systems*, 2015.
    .. [4] A. Osokin, J.-B. Alayrac, I. Lukasewitz, P. Dokania and S. Lacoste-Julien. Minding the
       gaps for block Frank-Wolfe optimization of structured SVMs. *International Conference on
       Machine Learning*, 2016.

    Examples
    --------
    >>> from sklearn_srot import solve_semi_relaxed
    >>> result = solve_semi_relaxed([0.5, 0.5], [1.0], [[0.0], [1.0]], lam=0.5)
    >>> result.plan.toarray().round(3)
    array([[0.75],
           [0.25]])
    """
    monitor = Monitor(tol, max_iter, callback, verbose)
    variant = Variant(
        solver, step, sampling, gap_refresh, inner_gap_update, local_steps, random_state
    )
    return run_semi_relaxed(a, b, cost, lam, monitor, relax, divergence, variant, init)


def run_semi_relaxed(
    a: Any,
    b: Any,
    cost: Cost,
    lam: float,
    monitor: Monitor,
    relax: str = "source",
    divergence: str = "l2",
    variant: Variant = _DEFAULT,
    init: Any = None,
) -> TransportResult:
    """The same, for callers in the package that bring their own stopping rule."""
    lam = check_number(lam, "lam", infinite=True)
    check_choice(relax, "relax", ("source", "target"))
    solver, variant = variant.solver, _checked(variant, lam, divergence, monitor.tol)
    a, b, geometry = check_transport(a, b, cost, is_balanced=lam == 0)
    if lam == 0:
        check_equal_mass(a, b)  # before the sides may change places, and so names

    shape, transpose = geometry.shape, relax == "target"
    if transpose:
        a, b, geometry = b, a, geometry.T
    if isinstance(init, str):
        check_choice(init, "init", ["first_row"])
        start = Start(Arcs(np.zeros(len(b), dtype=int), np.arange(len(b)), b), decay_epochs=0)
    else:
        start = check_init(init, shape, transpose=transpose)

    run, is_sorted = partial(solve_by_simplex, monitor=monitor), should_sort(solver, geometry)
    if lam == 0:
        problem = monitor.watch(balanced_problem(a, b, geometry))
        by_sorting = solve_by_sorting(problem, start, monitor) if is_sorted else None
        try:
            solution = by_sorting or solve_balanced(problem, run, start)
        except Infeasible as error:
            raise Infeasible(error.point, error.share, relax) from None
    elif lam == np.inf:
        solution = _nearest_partners(a, b, geometry, monitor)
    else:
        if solver in _FRANK_WOLFE:
            run = partial(solve_by_frank_wolfe, monitor=monitor, variant=variant)
        elif solver in ("pgd", "fista"):
            run = partial(solve_by_projected_gradient, monitor=monitor, solver=solver)
        problem = monitor.watch(Problem(geometry, Marginal(a, divergence, lam), Marginal(b)))
        by_chain = solve_by_chain(problem, start, monitor) if is_sorted else None
        solution = by_chain or problem.solve(run, start)
    return monitor.result(solution, transpose=transpose)


def _checked(variant: Variant, lam: float, divergence: str, tol: float) -> Variant:
    """Refuse settings that the solver does not have, and resolve ``"auto"`` and the seed."""
    solver, step, sampling, gap_refresh, inner_gap_update, local_steps, seed = variant
    check_choice(solver, "solver", SOLVERS)
    penalty = check_divergence(divergence)
    check_choice(step, "step", STEPS)
    check_choice(sampling, "sampling", SAMPLINGS)
    if lam in (0, np.inf):
        check_choice(solver, "solver", (*SIMPLEX, "sorting"), f" with lam={lam:g}")
    if not penalty.is_quadratic:
        check_choice(solver, "solver", SIMPLEX, f" with divergence={divergence!r}")
    if step != "line_search":
        check_choice(solver, "solver", _FRANK_WOLFE, f" with step={step!r}")
    if sampling != "uniform":
        check_choice(solver, "solver", BLOCK_SOLVERS, f" with sampling={sampling!r}")
    gap_refresh = check_count(gap_refresh, "gap_refresh")
    if isinstance(local_steps, str):
        if local_steps != "auto":
            raise ValueError(f"local_steps must be 'auto' or an integer, got {local_steps!r}.")
        local_steps = AUTO_LOCAL_STEPS.get(solver, 0) if tol > 0 and step != "decay" else 0
    elif local_steps := check_count(local_steps, "local_steps", zero=True):
        check_choice(solver, "solver", BLOCK_SOLVERS, f" with local_steps={local_steps}")
    seed = draw_seed(seed) if solver in BLOCK_SOLVERS else 0
    inner_gap_update = check_truth(inner_gap_update, "inner_gap_update")
    return Variant(solver, step, sampling, gap_refresh, inner_gap_update, local_steps, seed)


def _nearest_partners(a: Floats, b: Floats, geometry: Geometry, monitor: Monitor) -> Solution:
    def assign(problem: Problem, start: Start) -> Solution:
        m, n = problem.shape
        cheapest = problem.geometry.nearest()
        plan = Arcs(cheapest.rows[:, 0], np.arange(n), problem.columns.weights)
        return problem.certify(plan, np.zeros(m), cheapest)

    problem = monitor.watch(Problem(geometry, Marginal(a, "none"), Marginal(b)))
    solution = problem.solve(assign, Start())
    monitor.record(1, solution)
    return solution
