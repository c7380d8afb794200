"""Adapting with a transport of the user's choice: move the training samples, and train there.

Stored classifiers depend on these results, which must not change.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from ..estimators.samples import tables
from ..estimators.samples.pitfalls import without_pitfall_warnings
from ..utils.typing import Floats
from . import tuning
from .adapted import AdaptedClassifier, adapted_classifier
from .alignment import class_shifts
from .encoding import Encoding, training_features
from .labels import class_indices
from .method import LastStep, Prepared
from .outliers import completed
from .response import Response
from .wrapped import FitParams, Split, nested_estimators, seed_all, tags_of


class Retraining(NamedTuple):
    transport: Any
    deep: bool = False

    def prepare(self, pieces: Split, X: Any, y: Any, weights: Any, stated: Any) -> Prepared:
        _check_not_frozen(pieces.classifier)
        features = training_features(pieces, X, y, like_new=False)
        features = tables.as_table(tables.densified(features))
        encoding = Encoding.of(pieces.steps, X, features, stated, dense=True)
        return features, encoding, pieces.params[-1]

    def learn(self, last: LastStep, features: Any, fit: tuple[Any, FitParams, Any] | None) -> None:
        """Nothing is learnt before a batch is known."""

    def adapt(self, last: LastStep, X: Any, features: Any, yt: Any) -> AdaptedClassifier:
        features = tables.as_table(features)
        transport, classifier, samples, moved = self._retrain(last, features, yt)
        labels = class_indices(last.y, classifier.classes_, last.weights)[1]
        one_hot = labels[:, None] == np.arange(labels.max() + 1)
        mass = one_hot * (1.0 if last.weights is None else last.weights[:, None])
        shifts, fractions = class_shifts(moved, samples, mass), mass.sum(axis=1) / mass.sum()
        centred = completed(samples - np.nan_to_num(samples[0]))  # exact for a constant
        variance = fractions @ (centred - fractions @ centred) ** 2
        last, proportions = last._replace(classifier=classifier), _mean_proba(classifier, features)
        adapted = adapted_classifier(last, features, proportions, shifts, variance)
        adapted.drift_, adapted.outliers_ = "features", np.zeros(features.shape[0], dtype=bool)
        adapted.transport_, adapted.p_value_, adapted.disagreement_ = transport, np.nan, np.nan
        return adapted

    def outputs(self, last: LastStep, X: Any, features: Any, name: str, groups: Any) -> list[Any]:
        batches = (tables.take(tables.as_table(features), group) for group in groups)
        return [getattr(self._retrain(last, batch, None)[1], name)(batch) for batch in batches]

    def _retrain(self, last: LastStep, features: Any, yt: Any) -> tuple[Any, Any, Floats, Floats]:
        """Fitted clones of the transport and the last step, and the matrix before and after."""
        _check_not_frozen(last.classifier)
        table, columns = tables.restored(last.table, features), last.encoding.columns
        if not (movable := ~columns.fixed_in_matrix).any():
            raise ValueError(
                "A transport estimator needs continuous features to move, but the last step sees "
                "none. Use transport='auto', which can still follow the class proportions."
            )
        samples, batch = columns.read(table), columns.read(features)
        source, target = completed(samples[:, movable]), completed(batch[:, movable])
        given = {"sample_weight": last.weights, "yt": yt}
        given = {name: value for name, value in given.items() if value is not None}
        transport, classifier = clones = clone([self.transport, last.classifier])
        seed_all(clones, np.random.default_rng(last.seed))
        with without_pitfall_warnings():  # both sides have passed through the same steps
            found = transport.fit_transform(source, last.y, Xt=target, **given)
        moved = samples.copy()
        moved[:, movable] = np.where(np.isnan(samples[:, movable]), np.nan, np.asarray(found))
        is_positive = (tags := tags_of(classifier)) is not None and tags.input_tags.positive_only
        table = columns.write(table, np.maximum(moved, 0) if is_positive else moved)
        last.params.fit(classifier, table, last.y)
        return transport, classifier, samples, moved


def _check_not_frozen(classifier: Any) -> None:
    if any(isinstance(part, FrozenEstimator) for part in nested_estimators(classifier)):
        raise ValueError(
            "A transport estimator adapts by training the classifier again, which a "
            "FrozenEstimator prevents. Use transport='auto', which moves the batch instead."
        )


def _mean_proba(classifier: Any, features: Any) -> Floats:
    """The class proportions, by a classifier that has not been calibrated."""
    if hasattr(classifier, "predict_proba"):
        return np.asarray(classifier.predict_proba(features), dtype=np.float64).mean(axis=0)
    response = Response.of(classifier, features)
    scores = response.scores(classifier, features)
    if response.method == "predict" or response.pairwise:
        chosen = np.eye(scores.shape[1])[response.decide(scores)]
        return 0.9 * chosen.mean(axis=0) + 0.1 / scores.shape[1]
    return softmax(tuning.LOG_ODDS_PER_MARGIN * scores, axis=1).mean(axis=0)
