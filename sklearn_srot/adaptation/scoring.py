"""Choosing the settings of a transport without the target's labels."""

import sys
from collections.abc import Callable
from pickle import PicklingError
from typing import Any, NamedTuple, cast

import numpy as np
from joblib import hash as digest
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted

from ..estimators.base import BaseTransport
from ..estimators.samples import tables
from ..estimators.samples.pitfalls import without_pitfall_warnings
from ..geometry import distinct_rows
from ..utils.checks import check_same_columns
from ..utils.typing import Floats
from . import tuning
from .aligner import BatchAligner
from .classifier import TransportClassifier, last_step
from .wrapped import default_classifier


class _Task(NamedTuple):
    classifier: Any
    X: Any
    y: Any
    weights: Any
    Xt: Any
    categorical_features: Any = "auto"


def target_scorer(Xt: Any) -> "TargetScorer":
    """Make a scorer that estimates a model's accuracy on an unlabelled target.

    ``TransportClassifier(transport="auto")``, around the model's own classifier, gives each target
    sample class probabilities, which serve as soft pseudo-labels. The score is their mean for the
    classes that the model predicts: its expected accuracy, if those probabilities are right.

    So it compares transports for one classifier. It cannot tune the classifier itself, whose
    settings change the probabilities too, and it favours ``transport="auto"`` over any other.
    For regression it stops a search at its first score, with an error that says what to use.

    Read more in the :doc:`User Guide </choosing_lam>` and in :doc:`/pipelines`.

    Parameters
    ----------
    Xt : array-like of shape (n, n_features)
        The target, as one batch, in the form that the model takes. The scorer holds it, so
        cross-validation cannot slice it.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``, from 0 to 1, for ``scoring=``. It pickles. It scores a
        :class:`TransportClassifier`, a pipeline from a transport estimator or
        :class:`BatchAligner` to a classifier, or one of those transformers alone, followed by
        scaling and logistic regression. The first keeps its training samples, so it is scored with
        the held-out ``X`` and ``y`` put back, and ``cv=2`` is enough. For the others the
        probabilities are learnt from the held-out samples alone, so ``cv=2`` is best.

    See Also
    --------
    TransportClassifier : Gives the pseudo-labels, and cites its methods.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_srot import SemiRelaxedOTTransport, TransportClassifier, target_scorer
    >>> X, y = make_blobs(150, centers=[[0, 0], [8, 0], [0, 8]], random_state=0)
    >>> Xt = X[y < 2] + 1  # a class is missing, so balanced transport does harm
    >>> model = TransportClassifier(transport=SemiRelaxedOTTransport())
    >>> search = GridSearchCV(model, {"transport__lam": [0, 10]}, scoring=target_scorer(Xt))
    >>> search.fit(X, y).best_params_
    {'transport__lam': 10}
    """
    return TargetScorer(Xt)


class TargetScorer:
    """What :func:`target_scorer` returns."""

    def __init__(self, Xt: Any) -> None:
        Xt = tables.in_memory(Xt, "Xt")
        shape = np.shape(Xt)
        if not shape or not shape[0] or len(shape) > 2:
            raise ValueError(f"Xt must hold the target's samples, got shape {shape}.")
        self.Xt = Xt
        self._cache: dict[str, Any] = {}

    def __repr__(self) -> str:
        return f"target_scorer(<{np.shape(self.Xt)[0]} samples>)"

    def __reduce__(self) -> tuple[Callable[[Any], "TargetScorer"], tuple[Any]]:
        """By the public function, so that no pickle names this class or holds the cache."""
        return target_scorer, (self.Xt,)

    def _accept_sample_weight(self) -> bool:
        """scikit-learn asks this of each scorer among several."""
        return True

    def __call__(self, estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        steps, X = _steps(estimator), tables.in_memory(X)
        kinds = TransportClassifier, BaseTransport, BatchAligner
        is_continuous = y is not None and type_of_target(y).startswith("continuous")
        if is_continuous or not (isinstance(steps[-1], kinds) or is_classifier(steps[-1])):
            error = TypeError(
                "target_scorer needs a classifier and classes in y, but this ends in "
                f"{type(steps[-1]).__name__}. For regression, hold out batches with GroupKFold and "
                "score by 'r2', or tune a transport estimator alone by its own score."
            )
            # A search records an exception as NaN and goes on, but stops at any other non-number.
            if sys._getframe(1).f_globals.get("__name__", "").startswith("sklearn."):
                return cast(float, error)
            raise error
        indices = [index for index, step in enumerate(steps) if isinstance(step, kinds)]
        if len(indices) != 1:
            raise TypeError(
                "target_scorer needs one TransportClassifier, transport estimator or BatchAligner, "
                f"alone or in a pipeline, but this {type(estimator).__name__} has {len(indices)}. "
                "Wrap a classifier as TransportClassifier(classifier, transport=...)."
            )
        if y is None:
            raise ValueError("target_scorer needs the source's classes: pass y to the search.")
        check_same_columns(X, self.Xt, "X", "Xt")
        adapter, later, Xt = steps[indices[0]], steps[indices[0] + 1 :], self.Xt
        check_is_fitted(adapter)
        for step in steps[: indices[0]]:
            X, Xt = step.transform(X), step.transform(Xt)
        if isinstance(adapter, TransportClassifier):
            task = _whole_task(adapter, X, y, sample_weight, Xt)
            model = clone(adapter).set_params(
                estimator=task.classifier, categorical_features=task.categorical_features
            )
            predicted = self._cached(_refit_and_predict, model, task)
        else:
            classifier, predicted = _predict_after(adapter, later, X, y, Xt)
            task = _Task(clone(classifier), X, y, None, Xt)
        classes, probabilities = self._cached(_pseudo_labels, task)
        return float(probabilities[predicted[:, None] == classes].sum() / len(predicted))

    def _cached(self, function: Callable[..., Any], *inputs: Any) -> Any:
        """``function(*inputs)``, computed once for equal inputs."""
        try:
            key = digest(inputs)
        except (PicklingError, AttributeError, TypeError):  # such as a lambda among the settings
            return function(*inputs)
        # Taking an entry out and putting it back leaves the least recently used one first.
        result = self._cache.pop(key, None)
        self._cache[key] = result = function(*inputs) if result is None else result
        for stale in list(self._cache)[: -tuning.SCORER_CACHE_SIZE]:
            self._cache.pop(stale, None)
        return result


def _pseudo_labels(task: _Task) -> tuple[Any, Floats]:
    """The classes, and the automatic method's probabilities of them on the target."""
    model = TransportClassifier(task.classifier, categorical_features=task.categorical_features)
    model.fit(task.X, task.y, sample_weight=task.weights)
    if hasattr(model, "predict_proba"):
        return model.classes_, model.predict_proba(task.Xt)
    return model.classes_, 1.0 * (model.predict(task.Xt)[:, None] == model.classes_)


def _refit_and_predict(model: Any, task: _Task) -> Any:
    return clone(model).fit(task.X, task.y, sample_weight=task.weights).predict(task.Xt)


def _whole_task(model: TransportClassifier, X: Any, y: Any, weights: Any, Xt: Any) -> _Task:
    """What the model's last step sees, with the held-out samples put back.

    The score is taken on the target, so holding source samples out would only make the model differ
    from the one that the search refits. Sorting makes the task the same in every fold.
    """
    encoding, classifier, stored, labels, all_weights, *_ = last = last_step(model)
    held_out, target = (tables.as_table(encoding.features(side)) for side in (X, Xt))
    table = tables.restored(tables.stacked(stored, tables.stored(held_out)), target)
    matrix = np.nan_to_num(encoding.columns.read(table))
    ranks = distinct_rows(matrix)[1] if matrix.shape[1] else np.arange(len(matrix))
    is_new = not np.isin(ranks[len(labels) :], ranks[: len(labels)]).all()
    if is_new and (all_weights is None or weights is not None):
        labels = np.concatenate([labels, np.ravel(y)])
        all_weights = None if all_weights is None else np.concatenate([all_weights, weights])
    order = np.lexsort([np.unique(labels, return_inverse=True)[1], ranks[: len(labels)]])
    all_weights = None if all_weights is None else all_weights[order]
    stated = encoding.columns.numeric[encoding.columns.fixed] if last.stated else "auto"
    table, labels = tables.take(table, order), labels[order]
    return _Task(clone(classifier), table, labels, all_weights, target, stated)


def _steps(estimator: Any) -> list[Any]:
    if isinstance(estimator, Pipeline):
        return [part for _, step in estimator.steps for part in _steps(step)]
    return [] if estimator is None or isinstance(estimator, str) else [estimator]


@without_pitfall_warnings()
def _predict_after(adapter: Any, later: list[Any], X: Any, y: Any, Xt: Any) -> tuple[Any, Any]:
    """The classifier that follows a transformer, and its classes for the target."""
    moves_source = isinstance(adapter, BaseTransport)
    if moves_source and adapter.result_ is None:
        raise ValueError(
            f"This {type(adapter).__name__} was fitted without a target, so its settings do "
            "nothing. Pass Xt=(target,) to the search's fit too, or use TransportClassifier."
        )
    classifier = make_pipeline(*later) if later else default_classifier()
    if not later:
        classifier.fit(adapter.transform(X) if moves_source else X, y)
    return classifier, classifier.predict(Xt if moves_source else adapter.transform(Xt))
