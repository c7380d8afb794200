"""Aligning each batch with the training data, inside a plain pipeline."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn import get_config
from sklearn.utils import Bunch, Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ..estimators.maps.displacements import check_neighbors
from ..estimators.samples import tables
from ..estimators.samples.labels import source_classes
from ..estimators.samples.row_order import in_step
from ..estimators.samples.sparse_rows import in_kind_of
from ..estimators.samples.validation import validate_samples
from ..estimators.semi_relaxed import SemiRelaxedOTTransport
from ..estimators.transformer import FLOATS, SampleTransformer
from ..geometry import Metric, PointCloud, as_geometry, point_geometry
from ..runtime.threads import serial_blas
from ..utils.checks import check_choice, draw_seed
from ..utils.typing import Floats, Indices, Seed
from . import tuning
from .alignment import class_shifts, summarise_shifts
from .columns import Columns, stated_mask
from .comparison import DRIFTS, Comparison
from .fixed_lam import barycentric_map
from .mixture import mixture_posterior
from .moves import possible_moves
from .outliers import completed, imputed
from .plans import Plans
from .regret import Explanation, least_regret, warn_of_regret
from .training import Training


class BatchAligner(SampleTransformer):
    """Transport each batch onto the training data. A sample's result depends on its whole batch.

    So call ``transform``, or a pipeline's ``predict``, on one whole batch at a time: one
    session, site or device. ``fit`` keeps its samples as the reference, and ``fit_transform``
    returns them unchanged. The reference side is relaxed, so a batch may lack classes or have
    them in other proportions. A batch of one distinct sample shows no shift, and is left as it is.

    By default a batch stays where it is unless a drift explains it better than a new population
    does. Then its continuous columns are moved back: all samples alike, or if that does not fit,
    each class of ``y`` by its own shift. It warns where the choice could be costly and wrong.
    Categories, missing values and outliers stay as they are.

    Read more in the :doc:`User Guide </adaptation>`, which gives the warnings and the limits, and
    in :doc:`/pipelines` and :doc:`/choosing_lam`.

    Parameters
    ----------
    lam : float or "auto", default="auto"
        - ``"auto"``: the method above.
        - A number: the scale-free relaxation of :class:`SemiRelaxedOTTransport`. The batch takes
          the barycentric map of that one plan, outliers included, with no test of whether it
          should.
    n_neighbors : int, "all" or "auto", default="auto"
        A sample moves by the mean displacement of this many nearest samples of its batch.

        - ``"all"``: one common shift.
        - ``"auto"``: with ``lam="auto"``, each sample keeps its own displacement. With a number
          for ``lam``, it is half the square root of the batch size for a far batch of 30 samples
          or more, and otherwise one common shift, shrunk by its sampling error.
    drift : {"auto", "features", "proportions", "none"}, default="auto"
        What may have changed between the reference and a batch.

        - ``"auto"``: with ``lam="auto"``, tests on each batch decide.
        - ``"features"``: the instrument drifted, so every batch is aligned.
        - ``"proportions"`` or ``"none"``: no sample moves.
    categorical_features : "auto" or array-like of str, int or bool, default="auto"
        The columns that never move: their names, their indices or a mask. ``"auto"`` finds them
        from dtypes, and with ``lam="auto"`` also from values. Text, category dtypes and sparse
        columns of mostly zeros never move.
    metric : str or callable, default="sqeuclidean"
        The cost from a sample of the batch to one of the reference, on the columns that move: see
        :class:`PointCloud` for the choices. With ``lam="auto"``, the plans only start EM, and the
        default stands for ``"manhattan"`` on standardised columns; others see the columns' units.
    n_prototypes : int, default=None
        If given, each side of a plan is reduced to at most this many weighted k-means centroids.
    tol : float, default=1e-6
        The duality gap that each plan reaches, relative to the value.
    random_state : int, RandomState or Generator, default=0
        Seeds the prototypes, so that a batch always gets the same result.
    metric_params : dict, default=None
        Keywords for the metric, such as ``{"p": 3}`` for ``"minkowski"``.

    Attributes
    ----------
    reference_ : ndarray of shape (m, n_features)
        The training samples. A sparse matrix stays one, and a column that is not numbers is NaN.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had any.

    See Also
    --------
    TransportClassifier : The same with a classifier, also for label shift. It cites the methods.
    SemiRelaxedOTTransport : A map to one target, which does not depend on the batch.

    Examples
    --------
    >>> from sklearn_srot import BatchAligner
    >>> aligner = BatchAligner().fit([[0.0], [1.0], [10.0], [11.0]], ["a", "a", "b", "b"])
    >>> aligner.transform([[20.0], [21.0], [30.0], [31.0]]).round().ravel()
    array([ 0.,  1., 10., 11.])
    """

    _columns: tuple[Any, ...]
    _matrix: Floats
    _training: tuple[Any, ...] | None  # once it is needed

    def __init__(
        self,
        lam: float | str = "auto",
        *,
        n_neighbors: int | str = "auto",
        drift: str = "auto",
        categorical_features: Any = "auto",
        metric: Metric = "sqeuclidean",
        n_prototypes: int | None = None,
        tol: float = 1e-6,
        random_state: Seed = 0,
        metric_params: dict[str, Any] | None = None,
    ) -> None:
        self.lam = lam
        self.n_neighbors = n_neighbors
        self.drift = drift
        self.categorical_features = categorical_features
        self.metric = metric
        self.n_prototypes = n_prototypes
        self.tol = tol
        self.random_state = random_state
        self.metric_params = metric_params

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"drift": "auto", "categorical_features": "auto", **state}
        if "reference_" in state and "_columns" not in state:  # format 1
            samples = state["reference_"]
            state = {"_classes": None, **state, "_training": None, "_is_regression": False}
            state |= {"_columns": tuple(Columns.of(samples)), "_matrix": samples}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Keep ``X`` as the reference.

        Parameters
        ----------
        X : array-like of shape (m, n_features)
            The training samples.
        y : array-like of shape (m,), default=None
            Their classes. Fractions, or more distinct numbers than both 10 and the square root
            of ``m`` (or than 100), are taken for a regression target.

        Returns
        -------
        self
            The fitted aligner.
        """
        X, y = in_step(X=X, y=y).values()
        with self._all_or_nothing():
            table = self._checked(X := tables.in_memory(X), reset=True)
            given = X if tables.is_frame(X) else table
            columns = Columns.of(given, stated_mask(self.categorical_features, given))
            self._columns, self._matrix = tuple(columns), columns.read(table)
            if _has_categories(table):
                self.reference_ = np.full(table.shape, np.nan)
                self.reference_[:, columns.numeric] = tables.numbers(table, columns.numeric)
            else:
                is_same = not (issparse(table) or columns.categories)
                self.reference_ = self._matrix if is_same else table.astype(np.float64)
            self._check_parameters()
            self._classes, self._training = _classes_in(y, table.shape[0]), None
            self._is_regression = y is not None and self._classes is None
            if self.lam == "auto":
                self._trained()
        return self

    def fit_transform(self, X: ArrayLike, y: Any = None) -> Any:
        """Call :meth:`fit`, and return a copy of ``X`` in the form that :meth:`transform` gives."""
        self.fit(X, y)
        return self._output(X := tables.in_memory(X), self._checked(X), None)

    def transform(self, X: ArrayLike) -> Any:
        """Move one batch onto the reference.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The whole batch. Dask input is computed, since each sample depends on all the others.

        Returns
        -------
        array-like of shape (n, n_features)
            The aligned samples: float32 for float32 input, and otherwise float64. Sparse input
            stays sparse. A data frame with categories or text stays a data frame, as does any
            under ``set_output``, and its columns that do not move keep their dtypes.
        """
        check_is_fitted(self)
        check_neighbors(self.n_neighbors, ("all", "auto"))
        check_choice(self.drift, "drift", DRIFTS)
        table = self._checked(X := tables.in_memory(X))
        batch = Columns(*self._columns).read(table)
        if self.drift in ("proportions", "none"):
            return self._output(X, table, None)
        moved = self._aligned(batch) if self.lam == "auto" else self._transported(batch)
        return self._output(X, table, moved)

    def describe(self, X: ArrayLike) -> Bunch:
        """Say how the whole batch ``X`` differs from the reference, as ``lam="auto"`` sees it.

        Returns
        -------
        Bunch
            ``drift`` is ``"features"`` if the samples move, and otherwise ``"none"``.
            ``proportions`` and ``class_shifts`` are in the sorted order of the classes; without
            classes, all samples count as one. For those, and ``outliers``, ``shift``, ``distance``,
            ``p_value`` and ``disagreement``, see :class:`AdaptedClassifier`.
        """
        check_is_fitted(self)
        columns, training = Columns(*self._columns), self._trained()
        batch, reference = columns.read(self._checked(tables.in_memory(X))), training.reference
        comparison, explanations, index = self._explained(batch)
        alignment = (move := explanations[index].move).alignment
        moved, outliers = alignment.apply(batch)[::2] if alignment else (batch, comparison.outliers)
        batch, moved, source = batch[~outliers], moved[~outliers], reference.samples
        filled = imputed(moved, source, 0.0) if moved.shape[1] else np.zeros((len(moved), 1))
        posterior, variance = mixture_posterior(reference, filled), reference.moments()[1]
        proportions, shifts = posterior.mean(axis=0), class_shifts(batch, moved, posterior)
        width = self.n_features_in_
        shifts, distance = summarise_shifts(shifts, variance, proportions, columns, width)
        return Bunch(
            drift="none" if alignment is None else "features",
            proportions=proportions,
            outliers=outliers,
            class_shifts=shifts,
            shift=proportions @ shifts,
            distance=distance,
            p_value=comparison.p_value,
            disagreement=move.disagreement,
        )

    def _checked(self, X: Any, *, reset: bool = False) -> Any:
        """An array of floats or a CSR matrix, unless some column does not hold numbers."""
        table = tables.as_table(X)
        if not _has_categories(table):
            options = {"accept_sparse": "csr", "ensure_all_finite": "allow-nan"}
            return validate_samples(self, X, dtype=FLOATS, reset=reset, **options)
        validate_data(self, X, reset=reset, skip_check_array=True)
        if not table.shape[0]:
            raise ValueError(f"X is empty: its shape is {table.shape}.")
        if np.isinf(tables.numbers(table, np.flatnonzero(tables.holds_numbers(table)))).any():
            raise ValueError("X contains infinity.")
        return table

    def _output(self, X: Any, table: Any, moved: Floats | None) -> Any:
        config = getattr(self, "_sklearn_output_config", {})
        is_framed = config.get("transform", get_config()["transform_output"]) != "default"
        if is_framed and tables.is_frame(X):
            table = X
        columns = Columns(*self._columns)
        if moved is None:
            moved = np.full((table.shape[0], len(columns.numeric)), np.nan)
        return in_kind_of(X, result) if issparse(result := columns.write(table, moved)) else result

    def _trained(self) -> Training:
        if self._training is None:
            X, fixed = self._matrix, Columns(*self._columns).fixed_in_matrix
            y = np.zeros(len(X), np.intp) if self._classes is None else self._classes
            stated = not isinstance(self.categorical_features, str)
            with serial_blas():
                training = Training.of(X, y, np.ones(len(X)), None, fixed, stated=stated, seed=0)
            if self._classes is None and not self._is_regression:
                training = replace(training, separability="unknown")
            self._training = training.stored()
        return Training.restored(self._training)

    def _explained(self, batch: Floats) -> tuple[Comparison, list[Explanation], int]:
        """Where Gaussians tell the classes apart, they stand in for the classifier to come."""
        metric = None if self.metric == "sqeuclidean" and not self.metric_params else self.metric
        seed = 0 if self.n_prototypes is None else draw_seed(self.random_state)
        transport = Plans(metric, self.metric_params, self.n_prototypes, self.tol, seed).masses
        training, explanations = self._trained(), []
        with serial_blas():
            moves = possible_moves(comparison := Comparison(training, batch), self.drift, transport)
            for move in moves:
                name, proba, predicted = "features" if move.alignment else "none", None, None
                if training.aligns_by_class and len(moves) > 1:
                    proba = mixture_posterior(training.reference, move.samples)
                    predicted = proba.argmax(axis=1)
                explanations.append(Explanation(name, move, move.log_weight, proba, predicted))
        return comparison, explanations, least_regret(explanations)

    def _aligned(self, batch: Floats) -> Floats | None:
        comparison, explanations, index = self._explained(batch)
        if self.drift == "auto":
            warn_of_regret(explanations, index)
        move = explanations[index].move
        if (alignment := move.alignment) is None:
            comparison.warn(move, None)
            return None
        moved, _, outliers = alignment.apply(batch)
        comparison.warn(move, outliers)
        if self.n_neighbors != "auto":
            samples = imputed(batch[~outliers], alignment.donors, alignment.region.centre)
            shifts = alignment.apply(samples)[0] - samples
            moved[~outliers] = batch[~outliers] + _smoothed(shifts, samples, self.n_neighbors)
        return moved

    def _transported(self, matrix: Floats) -> Floats | None:
        movable = ~Columns(*self._columns).fixed_in_matrix
        batch, reference = (completed(side[:, movable]) for side in (matrix, self._matrix))
        if (batch == batch[0]).all():
            return None
        moved, transport = matrix.copy(), self._transport(self.lam)
        moved[:, movable] = barycentric_map(transport, batch, reference, self.n_neighbors)
        return np.where(np.isnan(matrix), np.nan, moved)

    def _check_parameters(self) -> None:
        """Solve a tiny problem, so that a wrong parameter is not first noticed by transform."""
        check_neighbors(self.n_neighbors, ("all", "auto"))
        check_choice(self.drift, "drift", DRIFTS)
        if isinstance(self.lam, str) and self.lam != "auto":
            raise ValueError(f"lam must be a non-negative number or 'auto', got {self.lam!r}.")
        transport = self._transport(1.0 if self.lam == "auto" else self.lam)
        if self.metric_params:  # they may have an entry for each feature
            pair = np.nan_to_num(self._matrix[[0, -1]][:, ~Columns(*self._columns).fixed_in_matrix])
            as_geometry(PointCloud(pair[:1], pair[1:], self.metric, self.metric_params))
        if callable(self.metric) or self.metric_params:  # the tiny problem may not suit these
            transport.set_params(metric="sqeuclidean", metric_params=None)
        transport.fit([[0.1, 0.2], [0.3, 0.1]], Xt=[[0.2, 0.5]])

    def _transport(self, lam: Any) -> SemiRelaxedOTTransport:
        shared = "metric", "metric_params", "n_prototypes", "tol", "random_state"
        settings = {name: getattr(self, name) for name in shared}
        return SemiRelaxedOTTransport(lam, relax="target", **settings)


def _has_categories(table: Any) -> bool:
    """Whether a column holds categories, or text that does not spell numbers."""
    if tables.is_frame(table):
        is_bool = np.array([str(dtype).lower().startswith("bool") for dtype in table.dtypes], bool)
        return not (tables.holds_numbers(table) | is_bool).all()
    if not issparse(table) and table.dtype.kind in "OSU" and table.ndim == 2:
        try:
            np.array([float(entry) for entry in table.flat if isinstance(entry, str)])
        except ValueError:
            return True
    return False


def _smoothed(displacements: Floats, samples: Floats, n_neighbors: int | str) -> Floats:
    if n_neighbors == "all" or int(n_neighbors) >= len(samples):
        return displacements.mean(axis=0)
    nearest = point_geometry(samples, samples, "sqeuclidean").nearest(int(n_neighbors)).rows
    return np.asarray(sum(displacements[others] for others in nearest.T)) / nearest.shape[1]


def _classes_in(y: Any, count: int) -> Indices | None:
    """Each sample's class, numbered from 0. None if ``y`` is anything else, which is no error."""
    try:
        flat = np.ravel(y) if np.shape(y) == (count, 1) else y
        classes, numbers = source_classes(flat, np.ones(count, dtype=bool), "BatchAligner")
    except (ValueError, TypeError):
        return None
    are_names = isinstance(classes[0], str | bytes)
    limit = count / 2 if are_names else min(count**0.5, tuning.MAX_CLASSES)
    return numbers if len(classes) <= max(limit, tuning.FEW_CLASSES) else None
