"""A classifier that is fixed on one target."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NoReturn

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from ..estimators.samples import tables
from ..estimators.state import StoredEstimator
from ..utils.typing import Floats, Indices
from . import format1
from .alignment import summarise_shifts
from .correction import Batch, Correction, Predictor
from .encoding import Encoding
from .response import Response


def _offers(method: str) -> Callable[["AdaptedClassifier"], bool]:
    def check(self: "AdaptedClassifier") -> bool:
        is_new = self._format1 is None or method == "predict_proba"
        return not hasattr(self, "classes_") or (is_new and hasattr(self._classifier, method))

    return check


class AdaptedClassifier(ClassifierMixin, StoredEstimator):
    """What :meth:`TransportClassifier.adapt` returns. A sample's result depends on it alone.

    So this is the model to explain with SHAP or partial dependence, and to serve sample by sample.
    Read more in the :doc:`User Guide </adaptation>` and in :doc:`/pipelines`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    drift_ : {"none", "proportions", "features"}
        The correction that was chosen.

        - ``"none"``: every method returns the wrapped estimator's own output.
        - ``"proportions"``: the scores are corrected for label shift, and no sample moves.
        - ``"features"``: the continuous features are aligned.
    proportions_ : ndarray of shape (n_classes,)
        The estimated class proportions of the target, outliers aside.
    outliers_ : ndarray of bool of shape (n,)
        The target's samples that are far from every training class. They were left out of the
        estimate of the drift.
    shift_ : ndarray of shape (n_features,)
        The mean displacement from the training samples to the target, apart from label shift.
        Features are those that the last step of a pipeline sees.
    class_shifts_ : ndarray of shape (n_classes, n_features)
        The same for each class.
    distance_ : float
        The root mean square of the class shifts over the target's samples and the features, in
        standard deviations of the training features. It is 0 if no sample moves.
    p_value_ : float
        Of the null hypothesis that the target is a mixture of the training classes, in any
        proportions.
    disagreement_ : float
        The share of samples on whose class two EM runs, drawn by their weights, disagree.
    transport_ : estimator or None
        The fitted transport, if one was given. ``p_value_`` and ``disagreement_`` are then NaN,
        and no outliers are sought.
    n_features_in_ : int
        The number of features, if the training data had columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if it had any.

    See Also
    --------
    TransportClassifier : Makes this classifier, and cites the methods.
    """

    classes_: Any
    drift_: str
    proportions_: Floats
    outliers_: Indices
    shift_: Floats
    class_shifts_: Floats
    distance_: float
    p_value_: float
    disagreement_: float
    transport_: Any = None
    _steps: list[Any]
    _classifier: Any
    _encoding: tuple[Any, ...]
    _correction: tuple[Any, ...] | None = None  # the response, the classes and the correction
    _format1: tuple[Any, ...] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_frame" in state:
            state = dict(state)
            state["_format1"] = tuple(state.pop(k, None) for k in ("_frame", "_present", "_found"))
            found = state["_format1"][2]
            state["drift_"] = "proportions" if found and found[1][1] is None else "features"
        super().__setstate__(state)

    def fit(self, X: Any, y: Any) -> NoReturn:
        """Raise ``TypeError``: fit the :class:`TransportClassifier` and adapt it again."""
        raise TypeError(
            "An adapted classifier cannot be refitted. Fit the TransportClassifier and call adapt, "
            "or wrap this one in sklearn.frozen.FrozenEstimator."
        )

    def predict(self, X: Any) -> Any:
        """Classify any number of samples from the domain that this classifier was adapted to."""
        return self._output("predict", X)

    @available_if(_offers("predict_proba"))
    def predict_proba(self, X: Any) -> Floats:
        """The probabilities of ``classes_``, for ``X`` as in :meth:`predict`."""
        return self._output("predict_proba", X)

    @available_if(_offers("predict_log_proba"))
    def predict_log_proba(self, X: Any) -> Floats:
        """The logarithms of :meth:`predict_proba`."""
        return self._output("predict_log_proba", X)

    @available_if(_offers("decision_function"))
    def decision_function(self, X: Any) -> Floats:
        """The margins in the estimator's shape and scale, for ``X`` as in :meth:`predict`."""
        return self._output("decision_function", X)

    def _output(self, method: str, X: Any) -> Any:
        check_is_fitted(self, msg="This %(name)s is not fitted. Call TransportClassifier.adapt.")
        X = tables.in_memory(X)
        if self._format1 is not None:
            features = reduce(lambda samples, step: step.transform(samples), self._steps, X)
            check_input(self, X)
            return format1.output(method, self._classifier, features, *self._format1)
        encoding = Encoding.restored(self._steps, self._encoding)
        features = encoding.features(X)
        check_input(self, X)
        if self._correction is None:
            return getattr(self._classifier, method)(features)
        response, present, stored = self._correction
        predictor = Predictor(self._classifier, encoding.columns, Response(*response), present)
        correction = Correction.restored(stored)
        scores = predictor.response.scores(self._classifier, features)
        batch = Batch(features, encoding.matrix(X, features), scores)
        return correction.output(method, predictor, correction.apply(predictor, batch))


def adapted_classifier(
    last: Any, features: Any, proportions: Floats, shifts: Floats, variance: Floats
) -> AdaptedClassifier:
    """Around a ``LastStep``. The shifts are of its present classes, in its matrix's columns."""
    adapted, width = AdaptedClassifier(), tables.width(tables.as_table(features))
    adapted._steps, adapted._encoding = last.encoding.steps, last.encoding.stored()
    adapted._classifier, adapted.proportions_ = last.classifier, proportions
    adapted.class_shifts_, columns = np.zeros((len(proportions), width)), last.encoding.columns
    summary = summarise_shifts(shifts, variance, proportions[last.present], columns, width)
    adapted.class_shifts_[last.present], adapted.distance_ = summary
    adapted.shift_ = proportions @ adapted.class_shifts_
    return adapted


def check_input(model: Any, X: Any) -> None:
    """Raise unless ``X`` has the columns that ``fit`` saw."""
    if hasattr(model, "n_features_in_") and len(shape := tables.as_table(X).shape) == 1:
        raise ValueError(
            f"Expected 2D array, got 1D array of shape {shape}. Reshape your data with "
            "array.reshape(-1, 1) for one feature, or array.reshape(1, -1) for one sample."
        )
    validate_data(model, X, reset=False, skip_check_array=True)
