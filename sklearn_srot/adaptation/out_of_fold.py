"""Out-of-fold scores: the classifier's on samples that it was not trained on."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.frozen import FrozenEstimator

from ..estimators.samples import tables
from ..utils.typing import Floats, Indices
from ..utils.warnings import warn
from . import tuning
from .labels import observation_counts
from .reference import stratified_subsample
from .response import Response
from .wrapped import FitParams


class Folds(NamedTuple):
    """The training samples that are held out, class by class."""

    indices: Indices
    labels: Indices  # numbered among the classes that have weight
    weights: Floats
    other_prior: Floats  # the class proportions by the other interpretation of the sample weights
    fold_of: Indices  # -1 for the only sample of a class


def draw_folds(labels: Indices, weights: Floats | None, seed: int) -> Folds:
    """``labels`` is -1 on samples with no class or no weight. Many samples need fewer folds."""
    used, (weights, other) = np.flatnonzero(labels >= 0), observation_counts(labels, weights)
    other = np.bincount(labels[used], other[used])
    size = tuning.MAX_SCORED
    minimum = min(tuning.MIN_SCORED_PER_CLASS, 2 * size // (labels.max() + 1) + 1)
    kept, weights = stratified_subsample(labels[used], weights[used], size, minimum, seed)
    sizes, labels = np.bincount(labels[used]), labels[used[kept]]
    count = int(np.ceil(tuning.FOLDS * (np.bincount(labels) / sizes).max()))
    fold_of = np.where(sizes[labels] > 1, np.arange(len(kept)) % count, -1)
    return Folds(used[kept], labels, weights, other / other.sum(), fold_of)


def out_of_fold_scores(
    fitted: Any, response: Response, X: Any, y: Any, params: FitParams, folds: Folds
) -> Floats:
    """The scores of each fold, from a clone that was fitted without it, or else with a warning."""
    scores, cause = np.empty((len(folds.indices), len(fitted.classes_))), None
    for fold in np.unique(folds.fold_of):
        test = folds.indices[held_out := folds.fold_of == fold]
        train = np.setdiff1d(np.arange(len(y)), test)
        try:
            with warnings.catch_warnings(action="ignore"):  # the fit on all samples has warned
                model = params.fit_clone(fitted, X, y, train)[0] if fold >= 0 else None
                if model is None or not np.array_equal(model.classes_, fitted.classes_):
                    raise ValueError("A class has too few samples to hold any out.")
                scores[held_out] = response.scores(model, tables.take(X, test))
        except Exception as error:  # any estimator may fail on fewer samples, in its own way
            scores[held_out], cause = response.scores(fitted, tables.take(X, test)), error
    if cause is not None and not isinstance(fitted, FrozenEstimator):
        warn(
            "Some training samples could not be held out, so their calibration is in-sample, and "
            f"corrections for new class proportions may be wrong. The cause was {cause!r}."
        )
    return scores
