"""The method of ``transport="auto"``: correct each batch, and train nothing again."""

from typing import Any, NamedTuple

import numpy as np

from ..estimators.samples import tables
from ..estimators.samples.labels import target_classes
from ..runtime.threads import serial_blas
from .adapted import AdaptedClassifier, adapted_classifier
from .adapter import Adapter
from .alignment import class_shifts
from .correction import Batch, Predictor
from .encoding import Encoding, response_of, training_features
from .label_shift import Calibration
from .labels import class_indices
from .method import LastStep, Prepared
from .out_of_fold import draw_folds, out_of_fold_scores
from .response import Response
from .training import Training
from .wrapped import FitParams, Split, weights_for


class Correcting(NamedTuple):
    drift: str
    deep: bool = True

    def prepare(self, pieces: Split, X: Any, y: Any, weights: Any, stated: Any) -> Prepared:
        features = tables.as_table(training_features(pieces, X, y, like_new=True))
        fixed = np.zeros(tables.width(tables.as_table(X)), bool) if stated is None else stated
        encoding = Encoding.of(pieces.steps, X, features, fixed, dense=False)
        # The user's other keywords may not pickle, and no batch needs them.
        return features, encoding, weights_for(pieces.classifier, weights)

    def learn(self, last: LastStep, features: Any, fit: tuple[Any, FitParams, Any] | None) -> Any:
        """The response, the calibration and the model of the training set."""
        encoding = last.encoding
        if fit is None:
            features = tables.restored(last.table, features)
            encoding = encoding._replace(steps=[], inputs=None)
        model, params, X = fit or (last.classifier, last.params, features)
        response = response_of(last.classifier, features)
        labels = class_indices(last.y, last.classifier.classes_, last.weights)[1]
        indices, labels, weights, prior, _ = folds = draw_folds(labels, last.weights, last.seed)
        scores = out_of_fold_scores(model, response, X, last.y, params, folds)[:, last.present]
        matrix = encoding.matrix(tables.take(X, indices), tables.take(features, indices))
        fixed = encoding.columns.fixed_in_matrix
        with serial_blas():
            calibration = Calibration.of(response.floored(scores), labels, weights, prior)
            proba = calibration.proba(calibration.scores)
            training = Training.of(
                matrix, labels, weights, proba, fixed, stated=last.stated, seed=last.seed
            )
        return tuple(response), tuple(calibration), training.stored()

    def _read(self, last: LastStep, X: Any, features: Any) -> tuple[Adapter, Batch]:
        response, calibration, training = last.learnt
        response, calibration = Response(*response), Calibration(*calibration)
        predictor = Predictor(last.classifier, last.encoding.columns, response, last.present)
        adapter = Adapter(predictor, calibration, Training.restored(training), self.drift)
        scores = response.scores(last.classifier, features)
        return adapter, Batch(features, last.encoding.matrix(X, features), scores)

    def adapt(self, last: LastStep, X: Any, features: Any, yt: Any) -> AdaptedClassifier:
        adapter, batch = self._read(last, X, features)
        classes = np.asarray(last.classifier.classes_)[last.present]
        known = None if yt is None else target_classes(yt, classes, len(batch.scores))
        with serial_blas():
            chosen, comparison = adapter.adapt(batch, known)
        (correction, result, _, move, _), posterior = chosen, adapter.posterior(chosen)
        outliers = comparison.outliers if result.outliers is None else result.outliers
        posterior, variance = posterior[~outliers], adapter.training.reference.moments()[1]
        shifts = class_shifts(batch.matrix[~outliers], result.batch.matrix[~outliers], posterior)
        proportions = adapter.predictor.padded(posterior.mean(axis=0), 0.0)
        adapted = adapted_classifier(last, features, proportions, shifts, variance)
        adapted.drift_, adapted.outliers_ = correction.name, outliers
        adapted.p_value_, adapted.disagreement_ = comparison.p_value, move.disagreement
        if correction.name != "none":
            adapted._correction = last.learnt[0], last.present, correction.stored()
        return adapted

    def outputs(self, last: LastStep, X: Any, features: Any, name: str, groups: Any) -> list[Any]:
        adapter, whole = self._read(last, X, features)
        parts, unadapted, is_whole = [], None, len(groups) == 1
        for group in groups:
            batch = whole if is_whole else Batch(*(tables.take(side, group) for side in whole))
            with serial_blas():
                correction, result, *_ = adapter.adapt(batch)[0]
            if correction.name != "none":
                parts.append(correction.output(name, adapter.predictor, result))
                continue
            if unadapted is None:  # on all samples at once, since a part may round differently
                unadapted = getattr(last.classifier, name)(features)
            parts.append(unadapted if is_whole else np.asarray(unadapted)[group])
        return parts
