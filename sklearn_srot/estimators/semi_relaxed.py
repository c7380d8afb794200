"""The semi-relaxed transport estimator."""

from math import inf
from typing import Any

from ..algorithms.frank_wolfe.driver import Variant
from ..geometry import Geometry, Metric, geometry_to_solve
from ..problem.marginals import check_divergence
from ..problem.monitor import Monitor
from ..problem.result import TransportResult
from ..solvers.semi_relaxed import SIMPLEX, run_semi_relaxed
from ..utils.checks import check_choice, check_number
from ..utils.typing import Floats, Seed
from .base import BaseTransport
from .map_estimation import WeightedCosts
from .maps.smooth.masses import Relaxation
from .plan.repeats import warn_if_repeats_are_held
from .plan.scaling import check_scaled_lam, cost_spread, robust_unit
from .samples.support import Sides


class SemiRelaxedOTTransport(BaseTransport):
    """Map source samples to a target by semi-relaxed optimal transport.

    :meth:`fit` finds the plan ``T`` of the semi-relaxed problem [1]_::

        minimise    <T, C> + |T 1 - a|^2 / (2 lam_)
        subject to  T >= 0,  T' 1 = b

    ``C`` holds the costs between the m source and the n target samples, and ``a`` and ``b`` are
    their weights, each of total 1. Every target sample receives exactly its weight, while a source
    sample may send more or less than its own, so outliers and surplus classes can be left out.

    By default :meth:`transform` is the barycentric map [5]_: it moves a source sample to the
    weighted mean of the target samples that it sends mass to. To move new samples, use
    ``mapping="smooth"`` with ``lam="auto"``, which is far more accurate on them.

    Identical samples are merged and those of zero weight left out before solving, so a weight of 2
    equals a repeated sample.

    In a pipeline, ``predict`` moves whatever it is given, so target samples must be marked with
    ``sample_domain=-1``, which ``GridSearchCV.predict`` does not take. See ``Xt`` in :meth:`fit`
    for two more pitfalls. :class:`TransportClassifier` and :class:`BatchAligner` have none of them.

    Read more in the :doc:`User Guide </getting_started>`.

    Parameters
    ----------
    lam : float or "auto", default=1.0
        The relaxation. 0 is balanced transport, and at ``inf`` each point of the exact side takes
        all its mass from its cheapest partner. ``"auto"`` needs a ``mapping``, and takes the one of
        0.1, 1, 10 and 100 whose smooth map has the best :meth:`score` on held-out source samples.
    mapping : {"smooth", "affine"} or None, default=None
        The map of :meth:`transform`. See :doc:`/maps`.

        - ``"smooth"``: a shift, a gain and a curve for each feature, a linear mixing of the
          features and a nonlinear correction, each kept as far as the data supports it. It is the
          most accurate on new samples, and is invertible.
        - ``"affine"``: only the shift, the gains and the mixing.
        - None: the barycentric map of the plan.

        The first two are fitted under the squared Euclidean cost, on at most 10,000 samples a
        side. The plan, the masses and the gap are then those between the *moved* source and the
        target, and ``metric``, ``divergence`` and the solver's settings shape that
        plan alone.
    clip : bool, default=False
        Whether :meth:`transform` keeps each feature within the range of the target samples of
        positive weight, and :meth:`inverse_transform` within the source's. :meth:`score` then
        scores the clipped map. It may be set after :meth:`fit`, and does nothing without a target.
    scale_lam : bool, default=True
        Whether ``lam`` is free of the data's unit and size: ``lam_ = lam / (k * spread)``, where
        ``k`` counts the relaxed side's points, and ``spread`` is the standard deviation of the
        cost across them, averaged over the exact side. Gross outliers, such as samples with a
        mistyped value, do not count: see :ref:`gross_outliers`. If False, ``lam_`` is ``lam``.
    relax : {"source", "target"}, default="source"
        The side whose marginal is only penalised. Relax the side that has what the other lacks.

        - ``"source"``: the problem above.
        - ``"target"``: the row sums are exactly ``a``, and the column sums are penalised.
    metric : str or callable, default="sqeuclidean"
        The cost from a source point to a target point. ``"sqeuclidean"``, ``"euclidean"``,
        ``"manhattan"`` and ``"cosine"`` are compiled; see :class:`PointCloud` for the others. It
        shapes the plan only: neighbours and :meth:`score` are Euclidean.
    divergence : {"l2", "chi2", "kl"}, default="l2"
        The penalty on the relaxed marginal.

        - ``"l2"``: the squared distance above. A sample that is repeated many times, or has a
          large weight, hardly relaxes under it. :meth:`fit` warns if that holds about 15% of the
          mass or more in place.
        - ``"chi2"``: ``sum((T 1 - a)^2 / a) / (2 lam_)``. It relaxes repeated samples as it does
          samples that nearly coincide. On distinct samples of equal weight, the same ``lam`` gives
          the same plan as under ``"l2"``.
        - ``"kl"``: ``KL(T 1, a) / lam_``. It too is indifferent to repeats, but it leaves every
          sample some mass.

        The last two do not shrink with the number of points, so ``scale_lam`` gives
        ``lam_ = lam / spread``.
    solver : {"auto", "simplex", "sorting", "fw", "bcfw", "bcafw", "bcpfw", "pgd", "fista"}, \
            default="auto"
        The algorithm. All of them minimise the same objective, and report its duality gap.

        - ``"auto"``: the network simplex. For points with one feature it is ``"sorting"``: a sort
          at ``lam=0``, and otherwise, except for ``"kl"``, dynamic programming over the sorted
          points.
        - ``"simplex"``: a multiscale network simplex. Only it and ``"auto"`` take ``"kl"``,
          ``lam=0`` and ``lam=inf``.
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
        With gap sampling, the epochs between refreshes of all columns' gaps. Under any other
        ``sampling``, and for solvers that are not block-coordinate, it has no effect.
    local_steps : int or "auto", default="auto"
        The sweeps that end each epoch of a block-coordinate solver. They take over-relaxed steps
        among each column's active rows and its best of the last check, without the oracle. At 0,
        the algorithm is that of [2]_, and far slower. ``"auto"`` is 0 under ``tol=0`` or
        ``step="decay"``, and otherwise 256, or 16 for ``"bcfw"``. With local steps, a line search
        and ``tol > 0``, ``"bcafw"`` and ``"bcpfw"`` also use the method of multipliers, which
        keeps them fast at a small ``lam``.
    n_neighbors : int or {"all", "class"}, default=1
        How :meth:`transform` extends the barycentric map. Other maps need it to be 1.

        - An integer: a sample moves by the weighted mean displacement of this many nearest fitted
          samples with mass, by Euclidean distance.
        - ``"all"``: every sample moves by the mean displacement.
        - ``"class"``: each class of ``y`` moves by the mean displacement of its samples with mass,
          or by the overall mean if it has none. A new sample takes the class of its nearest
          fitted one.
    n_prototypes : int, default=None
        If given, each side is reduced to at most this many weighted k-means centroids. Dask arrays
        are then read block by block, and the attributes with an entry for each sample are computed
        when they are read.
    tol : float, default=1e-6
        The duality gap to reach, relative to the value. Up to 1,000 points in all, the simplex
        goes on to 1e-11 unless ``max_iter`` is set, so that the plan itself is accurate. Only
        missing ``tol`` itself gives a warning.
    max_iter : int, default=None
        The most rounds of the simplex (None is 1,000), or epochs of the other solvers (10,000).
    warm_start : bool, default=False
        Whether to start from the previous fit, if it had as many points.
    random_state : int, RandomState or Generator, default=None
        Seeds the prototypes, a smooth or affine map, and the block-coordinate solvers.
    verbose : bool, default=False
        Whether to print progress and the gap.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for ``"minkowski"``.

    Attributes
    ----------
    coupling_ : scipy.sparse.csr_array of shape (m, n)
        The plan between the source and target samples as given.
    lam_ : float
        The absolute relaxation, as :func:`solve_semi_relaxed` takes it.
    best_lam_ : float
        The scale-free ``lam`` that ``"auto"`` chose. It exists only under ``lam="auto"``.
    source_mass_ : ndarray of shape (m,)
        The mass that each source sample sends: the row sums of ``coupling_``.
    target_mass_ : ndarray of shape (n,)
        The mass that each target sample receives: the column sums of ``coupling_``.
    dual_gap_ : float
        The duality gap, which bounds how far the objective is above its minimum.
    n_iter_ : int
        The solver's iterations.
    result_ : TransportResult or None
        The solver's result, between the merged points in order of first appearance. It is None
        if there was no target.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had any.

    See Also
    --------
    solve_semi_relaxed : Transport with one exact marginal, from weights and costs.
    RelaxedOTTransport : The estimator with both marginals relaxed.
    SmoothOTTransport : The estimator with exact marginals and a penalty on the plan.
    TransportClassifier : A classifier that adapts to each batch that it predicts.
    BatchAligner : A transformer that moves each batch onto the training data.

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
    .. [5] N. Courty, R. Flamary, D. Tuia and A. Rakotomamonjy. Optimal transport for domain
       adaptation. *IEEE Transactions on Pattern Analysis and Machine Intelligence*, 2016.

    Examples
    --------
    >>> from sklearn_srot import SemiRelaxedOTTransport
    >>> source, target = [[0.0], [1.0], [50.0]], [[0.5], [1.5]]
    >>> model = SemiRelaxedOTTransport(lam=10).fit(source, Xt=target)
    >>> model.source_mass_.round(2)  # the outlier is left out
    array([0.5, 0.5, 0. ])
    >>> model.transform([[0.0], [0.9]]).round(2)
    array([[0.5],
           [1.4]])

    Block-coordinate Frank-Wolfe, with pairwise steps and gap sampling, finds the same plan:

    >>> model.set_params(solver="bcpfw", sampling="gap", random_state=0).fit(source, Xt=target)
    SemiRelaxedOTTransport(lam=10, random_state=0, sampling='gap', solver='bcpfw')
    >>> model.coupling_.toarray().round(2)
    array([[0.5, 0. ],
           [0. , 0.5],
           [0. , 0. ]])

    A smooth map recovers a gain and an offset from two independent samples:

    >>> import numpy as np
    >>> source, target = np.random.default_rng(0).normal(size=(2, 2000, 3))
    >>> model = SemiRelaxedOTTransport("auto", mapping="smooth", random_state=0)
    >>> model.fit(source, Xt=2 * target + 5).transform([[0.0, 1.0, -1.0]]).round()
    array([[5., 7., 3.]])
    """

    def __init__(
        self,
        lam: float | str = 1.0,
        *,
        mapping: str | None = None,
        clip: bool = False,
        scale_lam: bool = True,
        relax: str = "source",
        metric: Metric = "sqeuclidean",
        divergence: str = "l2",
        solver: str = "auto",
        step: str = "line_search",
        sampling: str = "uniform",
        gap_refresh: int = 1,
        local_steps: int | str = "auto",
        n_neighbors: int | str = 1,
        n_prototypes: int | None = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        random_state: Seed = None,
        verbose: bool = False,
        metric_params: dict[str, Any] | None = None,
    ) -> None:
        self.lam = lam
        self.mapping = mapping
        self.clip = clip
        self.scale_lam = scale_lam
        self.relax = relax
        self.metric = metric
        self.divergence = divergence
        self.solver = solver
        self.step = step
        self.sampling = sampling
        self.gap_refresh = gap_refresh
        self.local_steps = local_steps
        self.n_neighbors = n_neighbors
        self.n_prototypes = n_prototypes
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose
        self.metric_params = metric_params

    def _relaxed_sides(self) -> Relaxation:
        check_choice(self.relax, "relax", ("source", "target"))
        return Relaxation(0.0, inf) if self.relax == "target" else Relaxation(inf, 0.0)

    def _scale_free_lams(self, costs: WeightedCosts) -> Relaxation:
        lam = check_number(self.lam, "lam", infinite=True)
        return self._relaxed_sides().at(lam if self.scale_lam else lam * self._lam_unit(*costs()))

    def _lam_unit(self, geometry: Geometry, a: Floats, b: Floats) -> float:
        sides = (geometry.T, b, a) if self.relax == "target" else (geometry, a, b)
        count = 1 if check_divergence(self.divergence).is_relative else len(sides[1])
        return cost_spread(*sides) * count

    def _solve(
        self, geometry: Geometry, sides: Sides, labels: Any, init: Any, seed: int
    ) -> TransportResult:
        a, b = (side.weights for side in sides)
        is_chosen = self._chooses_lam()
        stated = self.best_lam_ if is_chosen else self.lam
        self.lam_ = check_number(stated, "lam", infinite=True)
        if labels is None:  # if the solver would store the costs, the spread can read them too
            geometry = geometry_to_solve(geometry)
        if self.scale_lam or is_chosen:
            self.lam_ /= robust_unit(self._lam_unit, geometry, *sides)
            check_scaled_lam(stated, self.lam_, self.solver, SIMPLEX)
        variant = Variant(self.solver, self.step, self.sampling, self.gap_refresh)
        variant = variant._replace(local_steps=self.local_steps, seed=seed)

        def solver(cost: Geometry, monitor: Monitor) -> TransportResult:
            lam, relax = self.lam_, self.relax
            return run_semi_relaxed(a, b, cost, lam, monitor, relax, self.divergence, variant, init)

        exact_side = int(self.relax != "target") if self.solver in SIMPLEX else None
        result = self._run(solver, geometry, labels, exact_side)
        if self.divergence == "l2" and labels is None and 0 < self.lam_ < inf:
            is_relaxed = self.relax == "source", self.relax == "target"
            warn_if_repeats_are_held(geometry, sides, result, is_relaxed)
        return result
