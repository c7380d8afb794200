"""What the transport estimators share: everything but the problem that they solve."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..geometry.sparse_points import alike
from ..utils.checks import check_weights, column_labels, draw_seed, is_dask, is_lazy
from ..utils.typing import Indices, Seed
from ..utils.warnings import warn
from .conversion import up_to_date
from .maps.barycentric import BarycentricMap
from .maps.class_shifts import ClassShiftMap
from .maps.codec import decode, encode
from .maps.displacements import DisplacementField
from .maps.moving import STAYS, move_source_rows, move_with_anchors
from .maps.noise import warn_once_if_noisy
from .maps.smooth.sample import Sample
from .maps.smooth.score import score_held_out
from .maps.smooth.tuning import LAMS
from .plan.fitted import FittedPlan, FittedSide
from .plan.potential import TargetPotential
from .sample_scores import SampleScores
from .samples.blocks import with_sizes
from .samples.domains import Domains, FitArguments, has_source, read_domains, source_weights
from .samples.labels import Labels, read_labels
from .samples.pitfalls import warn_if_target, warn_if_unscaled, without_pitfall_warnings
from .samples.row_labels import fitted_row_labels
from .samples.row_order import in_step
from .samples.sparse_rows import in_kind_of
from .samples.support import Support, in_order_of_value
from .samples.validation import read_samples, validate_samples, validate_unnamed
from .score import MapScorer
from .transfer import ValueTransfer
from .transformer import FLOATS, SampleTransformer, keep_dask_lazy

_ENCODED = (  # stored by the codec
    *("_map", "_class_map", "_source", "_target", "_score_target"),
    *("_memberships", "_potential", "_row_labels"),
)


@keep_dask_lazy
class BaseTransport(SampleTransformer, ValueTransfer, SampleScores):
    """Reads a source and a target, solves a plan between them, and fits a map to the plan."""

    __metadata_request__fit = {"Xt": True, "yt": True, "target_weight": True, "sample_domain": True}
    __metadata_request__transform = {"sample_domain": True}
    __metadata_request__score = {"sample_domain": True}

    n_prototypes: int | None
    random_state: Seed

    _score_target: Sample | None  # only for a smooth or affine map

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.mapping is None
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {name: encode(state[name]) for name in _ENCODED if name in state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(up_to_date(type(self), state))  # which refuses a later format
        for name in vars(self).keys() & _ENCODED:
            setattr(self, name, decode(getattr(self, name)))

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        *,
        Xt: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        target_weight: ArrayLike | None = None,
        sample_domain: ArrayLike | None = None,
        yt: ArrayLike | None = None,
    ) -> Self:
        """Learn the transport from the source to the target.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (m, n_features)
            The source samples, or both domains stacked if ``sample_domain`` is given. If either
            side is sparse, the map is kept sparse, and the costs may be stored: see
            :class:`PointCloud`. With ``n_prototypes``, a Dask array or DataFrame is read block by
            block, on either side. ``coupling_`` and the masses are then computed when they are
            first read, and a pickle has only those that were. Without ``n_prototypes``, the samples
            are read into memory. Only ``mapping=None`` takes sparse samples.
        y : array-like of shape (m,), default=None
            Classes. They are read only with ``n_neighbors="class"``, with ``yt``, and by the group
            lasso of :class:`SmoothOTTransport`.
        Xt : array-like or sparse matrix of shape (n, n_features), default=None
            The target samples. Cross-validation slices any argument that is as long as ``X``;
            ``Xt=(target,)`` prevents that. In a pipeline, ``Xt`` skips the earlier steps unless
            the pipeline has ``transform_input=["Xt"]``. If both sides are data frames, the columns
            of ``X`` are taken from ``Xt`` by name.
        sample_weight : array-like of shape (m,), default=None
            The weights of the samples of ``X``. Each domain is normalised to mass 1.
        target_weight : array-like of shape (n,), default=None
            The weights of the target samples. It may be wrapped in a tuple like ``Xt``.
        sample_domain : array-like of shape (m,), default=None
            Negative on the samples of ``X`` that are the target.
        yt : array-like of shape (n,), default=None
            The target samples' classes, with -1 or None where unknown. A labelled sample receives
            mass only from its own class. It may be wrapped in a tuple like ``Xt``. The costs are
            then stored. The exception is :class:`SemiRelaxedOTTransport` above 2**22 pairs, with
            its default solver and ``"sqeuclidean"``, ``"manhattan"`` or ``"cosine"``. Only
            ``mapping=None`` takes ``yt``.

        Returns
        -------
        self : object
            The fitted estimator. With no target at all, it warns and learns the identity.
        """
        self._check_flags()
        self._check_map_parameters()
        with self._all_or_nothing():
            given = FitArguments(X, y, Xt, sample_weight, target_weight, sample_domain, yt)
            given = given.matched(self._reads_y(yt))
            domains = read_domains(self, given, self.n_prototypes)
            classes = self._read_classes(domains, given.y, given.yt)
            self.__dict__.pop("best_lam_", None)
            self._is_source = domains.is_source if domains.are_stacked else None
            self._row_labels = fitted_row_labels(given, domains)
            self._forget_sample_attributes()
            if domains.Y is None:
                self._fit_identity(domains)
                return self
            seed = draw_seed(self.random_state)
            source, target, labels = self._find_supports(domains, given.y, classes, seed)

            init = self._previous_result(source, target)
            self._class_map = self._score_target = None
            if self.mapping is None:
                fitted = self._solve_plan(source, target, labels, seed, init)
                self._fit_barycentric(fitted, domains, classes)
                self._source = fitted.senders
            else:
                self._map, self._score_target = self._estimate_map(domains, source, target, seed)
                moved = source._replace(points=self._map.apply(source.points), bounds=None)
                fitted = self._solve_plan(moved, target, labels, seed, init)
                self._source = FittedSide.of(source, fitted.sent)
            self._target = fitted.receivers
            self._potential = TargetPotential.of(fitted, labels, self.metric, self.metric_params)
            self._report_plan(fitted)
        return self

    def _reads_y(self, yt: Any) -> bool:
        return yt is not None or self.n_neighbors == "class"

    def _read_classes(self, domains: Domains, y: Any, yt: Any) -> Labels | None:
        """The samples' classes, if the plan or the map needs them."""
        if yt is None and self.n_neighbors != "class":
            return None
        classes = read_labels(domains, y, yt, "n_neighbors='class'" if yt is None else "yt")
        if self.mapping is not None and classes.target is not None:
            raise ValueError(
                f"mapping={self.mapping!r} is fitted without labels, so it cannot keep to yt. "
                "Leave yt out, or use mapping=None."
            )
        return classes

    def _find_supports(
        self, domains: Domains, y: Any, classes: Labels | None, seed: int
    ) -> tuple[Support, Support, Labels | None]:
        """Both sides' points, sparse if either side is, and their labels if the plan uses any."""
        _, X, a, Y, b = domains
        assert Y is not None
        count = self.n_prototypes
        if classes is None or classes.target is None:
            source, labels = self._source_support(domains, y, classes, seed)
            target, _ = Y.support(b, None, count, seed)
        else:
            source, of_source = in_order_of_value(*X.support(a, classes.source, count, seed))
            target, of_target = in_order_of_value(*Y.support(b, classes.target, count, seed))
            labels = Labels(of_source, of_target)
        if not domains.are_stacked:  # only now have samples in chunks been read
            warn_if_unscaled(X, Y)
        P, Q = alike(source.points, target.points)
        self._check_dense(P)
        return source._replace(points=P), target._replace(points=Q), labels

    def _source_support(
        self, domains: Domains, y: Any, classes: Labels | None, seed: int
    ) -> tuple[Support, Labels | None]:
        """The source's points, and their labels if the problem uses any."""
        # For chunks, the class map is built on the prototypes, so each needs a single class.
        labels = None if classes is None or domains.X.is_in_memory else classes.source
        return domains.X.support(domains.a, labels, self.n_prototypes, seed)[0], None

    def _fit_barycentric(
        self, fitted: FittedPlan, domains: Domains, classes: Labels | None
    ) -> None:
        self._map = barycentric = BarycentricMap.fit(fitted)
        if classes is not None and self.n_neighbors == "class":
            self._class_map = ClassShiftMap.fit(fitted, barycentric, domains, classes.source)

    def _fit_identity(self, domains: Domains) -> None:
        zero = DisplacementField.zero(domains.X.first_sample())
        self._check_dense(zero.anchors)
        if self._chooses_lam():
            self.best_lam_ = LAMS[0]
        self._report_identity(zero.anchors, np.asarray(domains.a))
        warn(
            f"{type(self).__name__} was given no target, so it learns the identity. Pass the "
            "target as Xt=, or stack it in X with a negative sample_domain. To align each batch "
            "at transform time instead, use BatchAligner."
        )
        self._source = self._target = FittedSide(zero.anchors, zero.weights)
        self._map, self._score_target = BarycentricMap(zero, zero), None
        self._potential = None
        self._class_map = ClassShiftMap(zero, zero) if self.n_neighbors == "class" else None

    def _map_blocks(
        self,
        function: Callable[[Any, Any], Any],
        X: Any,
        per_sample: Any,
        *,
        checks_for_target: bool = False,
        checks_names: bool = True,
    ) -> Any:
        """``function(block, entries)`` on checked samples, and lazily on a Dask array.

        With ``checks_for_target``, the target's own samples get a warning.
        """
        if is_dask(X):
            from .samples.lazy import map_blocks

            return map_blocks(function, X, self._source.points.shape[1], per_sample)
        if checks_names:
            samples = validate_samples(self, X, accept_sparse="csr", dtype=FLOATS, reset=False)
        else:
            samples = validate_unnamed(self, X, accept_sparse="csr", dtype=FLOATS)
        if checks_for_target:
            warn_if_target(samples, self._source.points, self._target.points)
        return in_kind_of(X, function(samples, per_sample))

    def transform(self, X: ArrayLike, *, sample_domain: ArrayLike | None = None) -> Any:
        """Move source samples to the target, by the map that ``mapping`` names.

        Under ``"smooth"`` and ``"affine"``, fitted and new samples follow the same map.

        Under None it is the barycentric map. A fitted sample ``i`` that carries mass goes to
        ``sum_j T[i, j] Xt[j] / sum_j T[i, j]``, where ``T`` is the plan. Any other sample, new or
        left without mass, moves by the displacement of the nearest such one. ``n_neighbors``
        smooths this map.

        Target samples need no transport: mark them with ``sample_domain``, or they are moved too.
        With ``clip``, each feature of a moved sample is kept within the target's range.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The source samples. A Dask array is mapped lazily, block by block, to a Dask array,
            whatever ``set_output`` says.
        sample_domain : array-like of shape (n_samples,) or int, default=None
            Samples where it is negative are left unchanged.

        Returns
        -------
        ndarray or CSR matrix of shape (n_samples, n_features)
            The moved samples: float32 for float32 input, and otherwise float64. Sparse input gives
            a ``csr_array``, or a ``csr_matrix`` if it was a sparse matrix.

        Warns
        -----
        UserWarning
            Once after each fit of the barycentric map, if ``n_neighbors=1`` and the displacements
            of neighbouring fitted samples differ largely by sampling noise, which new samples would
            inherit. :meth:`fit_transform` does not give this warning.
        """
        check_is_fitted(self)
        move = partial(move_source_rows, self._current_map().apply)
        X, sample_domain = in_step(X=X, sample_domain=sample_domain).values()
        moved = self._map_blocks(move, X, sample_domain, checks_for_target=sample_domain is None)
        takes_nearest = self.n_neighbors == 1 and has_source(sample_domain)
        if takes_nearest and isinstance(self._map, BarycentricMap):
            warn_once_if_noisy(self._map)
        return moved

    def fit_transform(self, X: ArrayLike, y: Any = None, **fit_params: Any) -> Any:
        """Fit, then move the source samples of ``X``.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (m, n_features)
            As in :meth:`fit`.
        y : array-like of shape (m,), default=None
            As in :meth:`fit`.
        **fit_params
            The keywords of :meth:`fit`.

        Returns
        -------
        ndarray or CSR matrix of shape (m, n_features)
            The moved samples. Samples of the target are unchanged. With ``n_neighbors="class"``,
            identical samples of different classes each follow their own class, which
            :meth:`transform` cannot tell apart.
        """
        # The output must be read from the same computation of a Dask collection as the fit.
        known = fit_params.keys() & FitArguments._fields
        given = FitArguments(X, y, **{name: fit_params[name] for name in known})
        if is_lazy(X):
            given = given.matched(self._reads_y(given.yt))
            fit_params |= {name: getattr(given, name) for name in known}
        X, y, domain = given.X, given.y, given.sample_domain
        if is_dask(X) and domain is not None:  # their blocks must be matched
            X, domain = with_sizes(X), with_sizes(domain) if is_lazy(domain) else domain
        self.fit(X, y, **fit_params)
        if (moved := self._move_by_own_class(X, given.sample_weight)) is not None:
            return moved
        with without_pitfall_warnings():  # they concern samples that were not fitted
            return self.transform(X, sample_domain=domain)

    def _move_by_own_class(self, X: Any, sample_weight: Any) -> Any:
        """The samples that were just fitted, each moved with its class, if the map has classes."""
        members = None if self._deferred is None else self._deferred.source.members
        if self._class_map is None or (members is None and is_dask(X)):
            return None
        is_source = self._is_source
        if members is None:
            count = len(self.source_mass_ if is_source is None else is_source)
            weights = check_weights(sample_weight, count, "sample_weight")
            own = self._class_map.sample_anchors(
                weights if is_source is None else weights[is_source]
            )
        else:
            own = self._class_map.prototype_anchors(members)
        anchors: Indices = own
        if is_source is not None:
            anchors = np.full(len(is_source), STAYS)
            anchors[is_source] = own
        bounds = self._target.bounds if self.clip else None
        move = partial(move_with_anchors, self._class_map, bounds)
        if members is None:
            return self._map_blocks(move, X, anchors)
        moved = self._map_blocks(move, with_sizes(X), anchors)
        return moved if is_dask(X) else moved.compute()  # as transform does for a Dask DataFrame

    def inverse_transform(self, X: ArrayLike) -> Any:
        """Move target samples to the source.

        A smooth or affine map is undone exactly. The barycentric map has no inverse, so that of
        the transposed plan stands in, which undoes it only where the plan is one-to-one.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The target samples.

        Returns
        -------
        ndarray or CSR matrix of shape (n_samples, n_features)
            The moved samples. With ``clip``, each feature is kept within the source's range.
        """
        check_is_fitted(self)
        move = partial(move_source_rows, self._current_map().invert)
        # transform gives an array for a frame, or with set_output a frame for an array.
        have_names = hasattr(self, "feature_names_in_") and column_labels(X) is not None
        return self._map_blocks(move, X, None, checks_names=have_names)

    def score(
        self,
        X: ArrayLike,
        y: Any = None,
        *,
        sample_weight: ArrayLike | None = None,
        sample_domain: ArrayLike | None = None,
    ) -> float:
        """Score the map on held-out source samples, without labels. Greater is better.

        The score is minus the sum of two terms. One is the misfit between the moved samples and
        the target. The other measures how unevenly the samples move. Too little relaxation moves
        classes that the target lacks onto others, which raises the second term; too much raises
        the first. Compare scores only between models of the same data and ``relax``, and never
        between the barycentric map and another. No score can see classes that are swapped.

        - For a smooth or affine map, the misfit is the mean logarithm of the squared distance from
          each point of the exact side to its nearest neighbour on the other. It ranks maps by their
          accuracy on new samples: see :ref:`map_score`. At most 2,000 samples are drawn for it.
        - For the barycentric map, the terms are the mean squared distance from each point of the
          exact side to its nearest neighbour on the other, and the variance of the displacements.
          That favours shifts over true stretches. Where the source has classes,
          :func:`target_scorer` chooses better.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Source samples that were not fitted. A Dask array or DataFrame is read block by block.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.
        sample_domain : array-like of shape (n_samples,), default=None
            Samples where it is negative are left out.

        Returns
        -------
        float
            The score. For the barycentric map it is at most 0.
        """
        check_is_fitted(self)
        mapping, free = self._current_map(), self._relaxed_sides()
        X, *per_sample = in_step(
            X=X, sample_weight=sample_weight, sample_domain=sample_domain
        ).values()
        samples = read_samples(self, X, max_in_memory_samples=0, reset=False)
        weights = source_weights(samples, *per_sample)
        if self._score_target is not None:
            return score_held_out(mapping, samples, weights, self._score_target, free)
        scorer = MapScorer(mapping, self._target, source_is_exact=free.target > free.source)
        return scorer.score(samples, weights)
