"""The smooth transport estimator."""

from itertools import compress
from typing import Any

import numpy as np

from ..algorithms.sinkhorn.driver import N_ARRAYS, needs_stored_kernel
from ..geometry import Geometry, Metric
from ..problem.monitor import Monitor
from ..problem.result import TransportResult
from ..runtime.memory import check_memory
from ..solvers.smooth import run_smooth
from ..utils.checks import check_labels, check_number, is_lazy, unmasked
from ..utils.typing import Seed
from .base import BaseTransport
from .plan.scaling import cost_spread, robust_unit
from .samples.domains import Domains
from .samples.labels import Labels
from .samples.support import Sides, Support


class SmoothOTTransport(BaseTransport):
    """Map source samples to a target by balanced transport with a penalty that spreads the plan.

    :meth:`fit` finds the plan ``T`` of the smooth problem [1]_::

        minimise    <T, C> + gamma_ R(T)
        subject to  T >= 0,  T 1 = a,  T' 1 = b

    The notation and the methods are those of :class:`SemiRelaxedOTTransport`.

    Read more in the :doc:`User Guide </problem>`.

    Parameters
    ----------
    gamma : float, default=1.0
        The strength of the penalty. The greater it is, the denser the plan.
    mapping : {"smooth", "affine"} or None, default=None
        The map of :meth:`transform`. See :doc:`/maps`.

        - ``"smooth"``: a shift, a gain and a curve for each feature, a linear mixing of the
          features and a nonlinear correction, each kept as far as the data supports it. It is the
          most accurate on new samples, and is invertible.
        - ``"affine"``: only the shift, the gains and the mixing.
        - None: the barycentric map of the plan.

        The first two are fitted under the squared Euclidean cost, on at most 10,000 samples a
        side. The plan, the masses and the gap are then those between the *moved* source and the
        target, and the penalty, ``metric`` and the solver's settings shape that
        plan alone.
    clip : bool, default=False
        Whether :meth:`transform` keeps each feature within the range of the target samples of
        positive weight, and :meth:`inverse_transform` within the source's. :meth:`score` then
        scores the clipped map. It may be set after :meth:`fit`, and does nothing without a target.
    regularizer : {"l2", "entropy", "group_lasso"}, default="l2"
        The penalty ``R(T)``.

        - ``"l2"``: ``|T|^2 / 2``. The plan is sparse.
        - ``"entropy"``: ``sum T log T``. The plan is dense. A large one is not stored, unless the
          costs are: see :ref:`entropic`.
        - ``"group_lasso"``: ``"l2"`` plus ``mu`` times the norm of each class's part of each
          column. It takes the classes from ``y``, and steers each target sample to one [2]_.
    mu : float, default=1.0
        The weight of the group lasso.
    scale_gamma : bool, default=True
        Whether ``gamma`` and ``mu`` are free of the data's unit and size. Then ``gamma_`` is
        ``gamma * spread / 10`` for the entropy and ``n`` times that otherwise, and ``mu`` is
        divided by ``n``, the number of target points. ``spread`` is the standard deviation of the
        cost across the source, averaged over the target. Gross outliers do not count in it: see
        :ref:`gross_outliers`.
    metric : str or callable, default="sqeuclidean"
        The cost from a source point to a target point. ``"sqeuclidean"``, ``"euclidean"``,
        ``"manhattan"`` and ``"cosine"`` are compiled; see :class:`PointCloud` for the others. It
        shapes the plan only: neighbours and :meth:`score` are Euclidean.
    solver : {"auto", "newton", "anderson", "semi_dual", "dual", "alternating"}, default="auto"
        The algorithm. The group lasso has ``"auto"``, ``"newton"`` and ``"dual"`` only.

        - ``"auto"``: ``"newton"``, a semi-smooth Newton method, or for the entropy
          ``"anderson"``, an accelerated Sinkhorn.
        - ``"semi_dual"``: L-BFGS on one side's potentials, with the other's maximised out.
        - ``"dual"``: L-BFGS on both sides' potentials.
        - ``"alternating"``: exact maximisation over each side's potentials in turn.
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
        The duality gap to reach, relative to the value. Up to 1,000 points in all, ``"auto"``
        goes on to 1e-11 unless ``max_iter`` is set, so that the plan itself is accurate. Only
        missing ``tol`` itself gives a warning.
    max_iter : int, default=None
        The most iterations. None is 1,000 for Newton, 20,000 for L-BFGS, and otherwise 100,000.
    warm_start : bool, default=False
        Whether to start from the previous fit, if it had as many points.
    random_state : int, RandomState or Generator, default=None
        Seeds the prototypes, and a smooth or affine map.
    verbose : bool, default=False
        Whether to print progress and the gap.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for ``"minkowski"``.

    Attributes
    ----------
    coupling_ : scipy.sparse.csr_array or ndarray of shape (m, n)
        The plan between the source and target samples as given. A large dense one is built when
        it is first read.
    gamma_ : float
        The absolute strength, as :func:`solve_smooth` takes it.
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
    solve_smooth : Balanced transport with a strongly convex penalty on the plan.
    SemiRelaxedOTTransport : The estimator with one exact marginal, and a scale-free ``lam``.

    References
    ----------
    .. [1] M. Blondel, V. Seguy and A. Rolet. Smooth and sparse optimal transport. *International
       Conference on Artificial Intelligence and Statistics (AISTATS)*, 2018.
    .. [2] N. Courty, R. Flamary, D. Tuia and A. Rakotomamonjy. Optimal transport for domain
       adaptation. *IEEE Transactions on Pattern Analysis and Machine Intelligence*, 2016.

    Examples
    --------
    >>> from sklearn_srot import SmoothOTTransport
    >>> model = SmoothOTTransport(gamma=40).fit([[0.0], [1.0]], Xt=[[0.0], [1.0]])
    >>> model.transform([[0.0], [1.0]]).round(2).ravel()
    array([0.25, 0.75])
    """

    def __init__(
        self,
        gamma: float = 1.0,
        *,
        mapping: str | None = None,
        clip: bool = False,
        regularizer: str = "l2",
        mu: float = 1.0,
        scale_gamma: bool = True,
        metric: Metric = "sqeuclidean",
        solver: str = "auto",
        n_neighbors: int | str = 1,
        n_prototypes: int | None = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        random_state: Seed = None,
        verbose: bool = False,
        metric_params: dict[str, Any] | None = None,
    ) -> None:
        self.gamma = gamma
        self.mapping = mapping
        self.clip = clip
        self.regularizer = regularizer
        self.mu = mu
        self.scale_gamma = scale_gamma
        self.metric = metric
        self.solver = solver
        self.n_neighbors = n_neighbors
        self.n_prototypes = n_prototypes
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose
        self.metric_params = metric_params

    def _reads_y(self, yt: Any) -> bool:
        return self.regularizer == "group_lasso" or super()._reads_y(yt)

    def _source_support(
        self, domains: Domains, y: Any, classes: Labels | None, seed: int
    ) -> tuple[Support, Labels | None]:
        if self.regularizer != "group_lasso":
            return super()._source_support(domains, y, classes, seed)
        y = y.compute() if is_lazy(y) else y
        if isinstance(y, np.ma.MaskedArray) and y.shape == domains.is_source.shape:
            unmasked(y[domains.is_source], "y")  # the target's labels are not read
        elif isinstance(y, list | tuple):
            unmasked(list(compress(y, domains.is_source)), "y")
        labels = check_labels(y, len(domains.is_source), "y", domains.is_source)
        source, groups = domains.X.support(domains.a, labels, self.n_prototypes, seed)
        return source, Labels(groups)

    def _solve(
        self, geometry: Geometry, sides: Sides, labels: Any, init: Any, seed: int
    ) -> TransportResult:
        a, b = (side.weights for side in sides)
        self.gamma_, mu = check_number(self.gamma, "gamma", zero=False), check_number(self.mu, "mu")
        if self.scale_gamma:
            spread = robust_unit(cost_spread, geometry, *sides)
            size = 1 if self.regularizer == "entropy" else len(b)
            self.gamma_, mu = self.gamma_ * size * spread / 10, mu / len(b)
            if not 0 < self.gamma_ < np.inf:
                raise ValueError(
                    f"gamma={self.gamma} leaves the range of floating point once it is scaled "
                    "to these costs. Choose a gamma nearer to 1."
                )
        if self.regularizer == "entropy" and needs_stored_kernel(geometry, self.solver):
            method = "With this solver or metric, regularizer='entropy'"
            check_memory(geometry.shape, N_ARRAYS, method, "regularizer='l2' or n_prototypes")
        groups, weight = (labels.source, mu) if self.regularizer == "group_lasso" else (None, None)

        def solver(cost: Geometry, monitor: Monitor) -> TransportResult:
            gamma, penalty, method = self.gamma_, self.regularizer, self.solver
            return run_smooth(a, b, cost, gamma, monitor, penalty, method, groups, weight, init)

        return self._run(solver, geometry, labels)
