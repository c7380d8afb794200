"""Mixture discriminant analysis: each class as Gaussian components, and its cross-validation."""

import numpy as np

from ..estimators.samples.support import k_means
from ..geometry import point_geometry
from ..utils.typing import Floats, Indices
from . import tuning
from .mixture import Discriminant, Mixture
from .reference import Reference, common_scale


def fit_components(classes: Reference, continuous: Indices, seed: int) -> Reference:
    """Split the classes by k-means, until LDA is within two standard errors of the 1-NN error.

    With one class there is no error to go by, and its clusters stand in for classes.
    """
    if not continuous.any():
        return classes
    samples = classes.samples[:, continuous]
    points = (samples - samples[0]) / common_scale(classes.on_columns(continuous), samples)
    if len(classes.component_class) == 1:
        return _clustered(classes, points, tuning.COMPONENT_COUNTS[-1], seed)
    nearest = point_geometry(points, points, "sqeuclidean").nearest(2).rows[:, -1]
    error = ((classes.labels[nearest] != classes.labels).sum() + 1) / (len(points) + 2)
    tolerated = error + 2 * np.sqrt(2 * error * (1 - error) / len(points))
    for count in tuning.COMPONENT_COUNTS:
        reference = _clustered(classes, points, count, seed)
        lda = Discriminant.of(reference.on_columns(continuous))
        is_wrong = reference.by_class(lda.proba(samples)).argmax(axis=1) != classes.labels
        if np.average(is_wrong, weights=classes.counts) <= tolerated:
            break
    return reference


def _clustered(classes: Reference, points: Floats, count: int, seed: int) -> Reference:
    components = np.empty_like(classes.labels)
    component_class: list[int] = []
    for label in classes.component_class:
        in_class = classes.labels == label
        n_clusters = min(count, int(np.sqrt(in_class.sum())))
        clusters = k_means(points[in_class], classes.counts[in_class], n_clusters, seed)[1]
        components[in_class] = len(component_class) + clusters
        component_class += [label] * (clusters.max() + 1)
    return Reference(classes.samples, components, classes.counts, np.array(component_class))


def cross_validate_mixture(reference: Reference, proba: Floats | None) -> tuple[str, float]:
    """How well EM recovers the classes of held-out samples, and the mixture's weight in a pool.

    By Cohen's kappa, the classes are "separated", "overlapping" or "mixed". ``proba`` is the
    classifier's, out of fold, and the weight is the largest that costs it no accuracy.

    EM mistakes a shift of two overlapping classes for label shift. That risk is worth taking only
    where the classifier has too few samples for its features, so elsewhere they count as mixed.
    """
    order = np.argsort(reference.components, kind="stable")
    is_first = np.diff(reference.components[order], prepend=-1) > 0
    stride = max(tuning.FOLDS, tuning.FOLDS * len(order) // tuning.MAX_HELD_OUT)
    folds = [order[k::stride][~is_first[k::stride]] for k in range(tuning.FOLDS)]
    if not all(map(len, folds)):  # too few samples to cross-validate
        return "separated", 0.0
    posterior = np.vstack([_held_out_posterior(reference, fold) for fold in folds])
    held_out = np.concatenate(folds)
    labels, counts = reference.labels[held_out], reference.counts[held_out]
    min_kappa = (
        tuning.MIN_BINARY_KAPPA if (is_binary := posterior.shape[1] == 2) else tuning.MIN_KAPPA
    )
    if is_binary and reference.samples.shape[1] < tuning.HIGH_DIMENSIONAL * len(order):
        min_kappa = tuning.SEPARATED_KAPPA
    if proba is not None:
        min_kappa = max(min_kappa, tuning.MIN_KAPPA_RATIO * _kappa(proba[held_out], labels, counts))
    if (kappa := _kappa(posterior, labels, counts)) < min_kappa:
        return "mixed", 0.0
    weight = 0.0 if proba is None else _pool_weight(proba[held_out], posterior, labels)
    return "separated" if kappa >= tuning.SEPARATED_KAPPA else "overlapping", weight


def _pool_weight(proba: Floats, posterior: Floats, labels: Indices) -> float:
    for weight in tuning.POOL_WEIGHTS:
        pooled = (proba + tuning.FLOOR) ** (1 - weight) * (posterior + tuning.FLOOR) ** weight
        losses = 1.0 * (proba.argmax(axis=1) == labels) - (pooled.argmax(axis=1) == labels)
        if losses.mean() - losses.std() / np.sqrt(len(losses)) <= tuning.POOL_LOSS:
            return weight
    return 0.0


def _held_out_posterior(reference: Reference, held_out: Indices) -> Floats:
    rest = reference.on_samples(np.setdiff1d(np.arange(len(reference.samples)), held_out))
    batch = reference.samples[held_out]
    initial = Discriminant.of(rest).proba(batch)
    return rest.by_class(Mixture(rest, batch).fit(initial, tuning.CLASSIFIER_EXPONENTS))


def _kappa(proba: Floats, labels: Indices, counts: Floats) -> float:
    """Cohen's kappa: accuracy, rescaled so that chance agreement is 0."""
    predicted, weights = proba.argmax(axis=1), counts / counts.sum()
    chance = np.bincount(labels, weights, proba.shape[1])[predicted] @ weights
    return float((weights @ (predicted == labels) - chance) / max(1 - chance, 1e-9))
