"""A correction of a classifier: an alignment of the features, offsets to the scores, or both."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from ..estimators.samples import tables
from ..utils.typing import Floats, Indices
from . import tuning
from .alignment import Alignment
from .columns import Columns
from .response import Response


class Batch(NamedTuple):
    features: Any  # as the last step takes them
    matrix: Floats  # their numeric encoding
    scores: Floats


class Predictor(NamedTuple):
    """The last step, with what is needed to read its input and its output."""

    classifier: Any
    columns: Columns
    response: Response
    present: Indices  # the classes that have training samples with weight

    def moved(self, batch: Batch, matrix: Floats) -> Batch:
        features = self.columns.write(tables.as_table(batch.features), matrix)
        return Batch(features, matrix, self.response.scores(self.classifier, features))

    def floored(self, scores: Floats) -> Floats:
        return self.response.floored(scores[:, self.present])

    def padded(self, scores: Floats, absent: float) -> Floats:
        """With the value ``absent`` for each class that is not present."""
        result = np.full((*scores.shape[:-1], len(self.classifier.classes_)), absent)
        result[..., self.present] = scores
        return result


class Corrected(NamedTuple):
    batch: Batch  # after any alignment
    scores: Floats | None = None  # None if the batch's own are not corrected
    outliers: Indices | None = None  # those that the alignment did not move

    @property
    def final_scores(self) -> Floats:
        return self.batch.scores if self.scores is None else self.scores


class LogPool(NamedTuple):
    """A logarithmic opinion pool (weighted geometric mean) of the classifier and the mixture."""

    weight: float
    temperature: float  # with the bias, it turns log-probabilities into the classifier's scores
    bias: Floats


class Correction(NamedTuple):
    """Each of its parts may be absent. A sample's result depends on that sample alone."""

    alignment: Alignment | None = None
    pool: LogPool | None = None
    offsets: Floats | None = None  # added to the scores, for label shift

    @property
    def name(self) -> str:
        return "features" if self.alignment else "none" if self.offsets is None else "proportions"

    def stored(self) -> tuple[Any, ...]:
        alignment, pool, offsets = self
        return alignment and alignment.stored(), pool and tuple(pool), offsets

    @classmethod
    def restored(cls, state: tuple[Any, ...]) -> Self:
        alignment, pool, offsets = state
        return cls(alignment and Alignment.restored(alignment), pool and LogPool(*pool), offsets)

    def apply(self, predictor: Predictor, batch: Batch) -> Corrected:
        if self.alignment is None:
            return self.with_offsets(Corrected(batch))
        matrix, proba, outliers = self.alignment.apply(batch.matrix)
        batch = predictor.moved(batch, matrix)
        if self.pool is None:
            return self.with_offsets(Corrected(batch, None, outliers))
        weight, temperature, bias = self.pool
        floored = predictor.floored(batch.scores)
        pooled = floored + weight * (temperature * (np.log(proba + tuning.FLOOR) - bias) - floored)
        corrected = batch.scores.copy()
        # Classes without training samples keep their share.
        log_mass = logsumexp(corrected[:, predictor.present], axis=1) - logsumexp(pooled, axis=1)
        # The mixture's posterior treats imputed values as observed.
        missing = np.isnan(matrix[:, self.alignment.movable]).mean(axis=1)
        usable = ~outliers & (missing < tuning.MAX_MISSING)
        corrected[np.ix_(usable, predictor.present)] = (pooled + log_mass[:, None])[usable]
        return Corrected(batch, corrected, outliers)

    def with_offsets(self, result: Corrected) -> Corrected:
        if self.offsets is None:
            return result
        return result._replace(scores=result.batch.scores + self.offsets)

    def output(self, method: str, predictor: Predictor, result: Corrected) -> Any:
        (classifier, _, response, _), (features, _, scores) = predictor, result.batch
        if result.scores is None:
            return getattr(classifier, method)(features)
        added = self.pool is None
        return response.output(method, classifier, features, scores, result.scores, added=added)
