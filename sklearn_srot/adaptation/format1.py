"""The predictions of an ``AdaptedClassifier`` that was stored in format 1. Never change them."""

from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax

from ..estimators.samples.tables import densified
from ..estimators.samples.validation import check_samples
from ..utils.typing import Floats
from .wrapped import tags_of


def output(
    method: str, classifier: Any, features: Any, frame: Any, present: Any, state: Any
) -> Any:
    samples = check_samples(densified(features), "X", dtype=np.float64)
    if state is None:  # it was trained again, on transported samples
        return getattr(classifier, method)(_as_input(classifier, samples, frame))
    ((_, components, counts), component_class, *_), (proportions, mapping, *_) = state
    moved, to_classes = samples, np.eye(len(present))[component_class]
    if mapping is not None:
        (centre, slopes, intercepts), source_means, means, scale = mapping
        log_resp = log_softmax((samples - centre) @ slopes + intercepts, axis=1)
        moved = np.exp(log_resp) @ source_means + scale * (samples - np.exp(log_resp) @ means)
    proportions = proportions @ to_classes
    prior = np.bincount(components, counts) @ to_classes / counts.sum()
    posterior = _probabilities(classifier, _as_input(classifier, moved, frame))[:, present]
    posterior = posterior * proportions / prior + 1e-300
    posterior /= posterior.sum(axis=1, keepdims=True)
    if mapping is not None:
        starts = np.flatnonzero(np.diff(component_class, prepend=-1))
        gaussian = np.logaddexp.reduceat(log_resp, starts, axis=1)
        posterior = softmax(0.6 * np.log(posterior + 1e-4 * proportions) + 0.4 * gaussian, axis=1)
    proba = np.zeros((len(samples), len(classifier.classes_)))
    proba[:, present] = posterior
    return np.asarray(classifier.classes_)[proba.argmax(axis=1)] if method == "predict" else proba


def _as_input(classifier: Any, X: Floats, frame: Any) -> Any:
    if (tags := tags_of(classifier)) is not None and tags.input_tags.positive_only:
        X = np.maximum(X, 0)
    return X if frame is None else type(frame)(dict(zip(frame.columns, X.T, strict=True)))


def _probabilities(classifier: Any, X: Any) -> Floats:
    if hasattr(classifier, "predict_proba"):
        return np.asarray(classifier.predict_proba(X), dtype=np.float64)
    is_pairwise = getattr(classifier, "decision_function_shape", None) == "ovo"
    if hasattr(classifier, "decision_function") and not is_pairwise:
        scores = np.asarray(classifier.decision_function(X), dtype=np.float64)
        if scores.ndim == 1:
            scores = np.column_stack([np.zeros_like(scores), scores])
        if scores.shape[1] == len(classifier.classes_):
            return softmax(2 * scores, axis=1)
    chosen = np.reshape(classifier.predict(X), (-1, 1)) == classifier.classes_
    return 0.9 * chosen + 0.1 / chosen.shape[1]
