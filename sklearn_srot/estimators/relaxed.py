"""The estimator with both marginals relaxed."""

from typing import Any

import numpy as np

from ..geometry import Geometry, Metric
from ..problem.marginals import check_divergence
from ..problem.monitor import Monitor
from ..problem.result import TransportResult
from ..solvers.relaxed import check_lams, run_relaxed
from ..solvers.semi_relaxed import SIMPLEX
from ..utils.typing import Floats, Seed
from ..utils.warnings import warn
from .base import BaseTransport
from .map_estimation import WeightedCosts
from .maps.smooth.masses import Relaxation
from .plan.repeats import warn_if_repeats_are_held
from .plan.scaling import check_scaled_lam, cost_spread, robust_unit
from .samples.support import Sides


class RelaxedOTTransport(BaseTransport):
    """Map source samples to a target by optimal transport with both marginals relaxed.

    :meth:`fit` finds the plan ``T >= 0`` of the relaxed problem [1]_::

        minimise  <T, C> + (|T 1 - a|^2 + |T' 1 - b|^2) / (4 lam_)

    Both sides may keep mass back. The notation and the methods are those of
    :class:`SemiRelaxedOTTransport`.

    Read more in the :doc:`User Guide </problem>`.

    Parameters
    ----------
    lam : float, (float, float) or "auto", default=1.0
        The relaxation, of both sides or of the source and the target. 0 is balanced transport.
        One so large that no mass moves gives a warning, and the identity. ``"auto"`` needs a
        ``mapping``, and chooses as in :class:`SemiRelaxedOTTransport`. It judges only the map, so
        ``coupling_`` may then carry little or no mass.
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
        Whether ``lam`` is free of the data's unit and size: ``lam_ = lam / (k * unit)``, where
        ``k`` is the mean of both sides' counts. Here moving any mass at all has a cost, so ``unit``
        is the spread of the costs plus a point's mean least cost, averaged over both sides. With
        ``"chi2"`` or ``"kl"``, ``k`` is 1. Gross outliers do not count: see :ref:`gross_outliers`.
    metric : str or callable, default="sqeuclidean"
        The cost from a source point to a target point. ``"sqeuclidean"``, ``"euclidean"``,
        ``"manhattan"`` and ``"cosine"`` are compiled; see :class:`PointCloud` for the others. It
        shapes the plan only: neighbours and :meth:`score` are Euclidean.
    solver : {"auto", "simplex", "lbfgsb"}, default="auto"
        The algorithm.

        - ``"auto"`` or ``"simplex"``: the network simplex.
        - ``"lbfgsb"``: L-BFGS-B on the dense plan. It needs ``"l2"``, and ``0 < lam < inf``.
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
        The most rounds of the simplex (None is 1,000), or iterations of L-BFGS-B (20,000).
    warm_start : bool, default=False
        Whether to start from the previous fit, if it had as many points.
    random_state : int, RandomState or Generator, default=None
        Seeds the prototypes, and a smooth or affine map.
    verbose : bool, default=False
        Whether to print progress and the gap.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for ``"minkowski"``.
    divergence : {"l2", "chi2", "kl"}, default="l2"
        The penalty on each marginal.

        - ``"l2"``: the squared distances above. A sample that is repeated many times, or has a
          large weight, hardly relaxes under them. :meth:`fit` warns if that holds about 15% of the
          mass or more in place.
        - ``"chi2"``: ``sum((T 1 - a)^2 / a) / (2 lam_)`` for the source, and likewise for the
          target. It relaxes repeated samples as it does samples that nearly coincide.
        - ``"kl"``: ``(KL(T 1, a) + KL(T' 1, b)) / lam_``, which is unbalanced transport [2]_.

    Attributes
    ----------
    coupling_ : scipy.sparse.csr_array of shape (m, n)
        The plan between the source and target samples as given.
    lam_ : float or (float, float)
        The absolute relaxation, as :func:`solve_relaxed` takes it. It is a pair if ``lam`` is.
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
    solve_relaxed : Transport with both marginals relaxed.
    SemiRelaxedOTTransport : The estimator with one exact marginal, and a scale-free ``lam``.

    References
    ----------
    .. [1] M. Blondel, V. Seguy and A. Rolet. Smooth and sparse optimal transport. *International
       Conference on Artificial Intelligence and Statistics (AISTATS)*, 2018.
    .. [2] L. Chizat, G. Peyré, B. Schmitzer and F.-X. Vialard. Scaling algorithms for unbalanced
       optimal transport problems. *Mathematics of Computation* 87, 2018.

    Examples
    --------
    >>> from sklearn_srot import RelaxedOTTransport
    >>> model = RelaxedOTTransport().fit([[0.0], [1.0], [-9.0]], Xt=[[0.0], [1.0], [9.0]])
    >>> bool(model.coupling_.sum() < 1)
    True
    """

    def __init__(
        self,
        lam: float | tuple[float, float] | str = 1.0,
        *,
        mapping: str | None = None,
        clip: bool = False,
        scale_lam: bool = True,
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
        divergence: str = "l2",
    ) -> None:
        self.lam = lam
        self.mapping = mapping
        self.clip = clip
        self.scale_lam = scale_lam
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
        self.divergence = divergence

    def _relaxed_sides(self) -> Relaxation:
        return Relaxation(np.inf, np.inf)

    def _scale_free_lams(self, costs: WeightedCosts) -> Relaxation:
        unit = 1.0 if self.scale_lam else self._lam_unit(*costs())
        return Relaxation(*(lam * unit for lam in check_lams(self.lam)))

    def _lam_unit(self, geometry: Geometry, a: Floats, b: Floats) -> float:
        unit = (_unit(geometry, a, b) + _unit(geometry.T, b, a)) / 2
        is_relative = check_divergence(self.divergence).is_relative
        return unit if is_relative else unit * (len(a) + len(b)) / 2

    def _solve(
        self, geometry: Geometry, sides: Sides, labels: Any, init: Any, seed: int
    ) -> TransportResult:
        a, b = (side.weights for side in sides)
        is_chosen = self._chooses_lam()
        stated = self.best_lam_ if is_chosen else self.lam
        source, target = check_lams(stated)
        is_scaled = self.scale_lam or is_chosen
        scale = robust_unit(self._lam_unit, geometry, *sides) if is_scaled else 1.0
        self.lam_ = (source / scale, target / scale) if np.ndim(stated) else source / scale
        check_scaled_lam(stated, self.lam_, self.solver, SIMPLEX)

        def solver(cost: Geometry, monitor: Monitor) -> TransportResult:
            return run_relaxed(a, b, cost, self.lam_, monitor, self.divergence, self.solver, init)

        result = self._run(solver, geometry, labels)
        if not (result.plan.sum() or is_chosen):
            lam = f"({source:g}, {target:g})" if np.ndim(self.lam) else f"{source:g}"
            effect = "the map is the identity" if self.mapping is None else "coupling_ is empty"
            warn(f"At lam={lam} no mass moves, so {effect}. Lower lam.")
        if self.divergence == "l2" and labels is None:
            is_relaxed = 0 < source < np.inf, 0 < target < np.inf
            warn_if_repeats_are_held(geometry, sides, result, is_relaxed)
        return result


def _unit(geometry: Geometry, a: Floats, b: Floats) -> float:
    least = geometry.nearest().values[:, 0]
    least[least == np.inf] = 0  # a point with no allowed partner
    return cost_spread(geometry, a, b) + float((b * np.abs(least)).sum())
