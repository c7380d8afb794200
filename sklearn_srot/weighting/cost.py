"""The points between which transport is solved, and the lam that suits their shift."""

import numpy as np
from scipy.optimize import brentq
from sklearn.utils import gen_batches

from ..geometry import PointCloud
from ..utils.typing import Floats
from . import tuning
from .balance import ks_distances
from .features import Features, moments


def shift_weighted_cost(features: Features) -> tuple[PointCloud, float]:
    """Squared distances in which a feature counts by how much it shifted, and the automatic lam.

    Matching on a feature that did not shift would only make the matches on the others worse. A
    feature's shift is its Kolmogorov-Smirnov distance, or the greatest change of its mean product
    with any feature, which also shows a change of spread or of correlation.
    """
    m, pooled = len(features.a), np.r_[features.a, features.b] / 2
    points, shifts = _varying_columns(features)
    if not len(shifts):
        return PointCloud(np.zeros((m, 1)), np.zeros((len(features.b), 1))), tuning.MIN_LAM
    ranks = np.empty_like(points)
    for column, rank in zip(points.T, ranks.T, strict=True):
        # Ranks keep apart the bulk of a skewed feature, and values keep apart its tail.
        rank[:] = _standard_scores(_mid_ranks(column, pooled), pooled)
        scores = np.clip(
            [_standard_scores(column, pooled), rank], -tuning.COST_CLIP, tuning.COST_CLIP
        )
        column[:] = _standard_scores(scores.sum(axis=0), pooled)
    shifts = np.maximum(shifts, _product_shifts(ranks, np.r_[features.a, -features.b]))
    points *= _scales(shifts)
    return PointCloud(points[:m], points[m:]), _automatic_lam(shifts, features.sizes)


def _varying_columns(features: Features) -> tuple[Floats, Floats]:
    """The features that can tell source rows apart, and their Kolmogorov-Smirnov distances."""
    m, width = len(features.a), features.numbers.shape[1]
    distances, source = ks_distances(features, features.a), features.numbers[:m]
    varies = np.fmax.reduce(source, axis=0) > np.fmin.reduce(source, axis=0)
    numbers = np.flatnonzero(varies & ~np.isnan(distances[:width]))
    counts = features.indicators[:m].sum(axis=0)
    levels = np.flatnonzero((counts > 0) & (counts < m) & ~features.unmatched_gaps)
    if len(levels) > tuning.MAX_COST_INDICATORS:
        # Tied levels are left out together, so that the order of the columns does not matter.
        shifts = distances[width + levels]
        levels = levels[shifts > np.sort(shifts)[-1 - tuning.MAX_COST_INDICATORS] + 1e-12]
    points = np.hstack([features.numbers[:, numbers], features.indicators[:, levels].toarray()])
    return np.asfortranarray(points), distances[np.r_[numbers, width + levels]]


def _mid_ranks(column: Floats, weights: Floats) -> Floats:
    values, index = np.unique(column, return_inverse=True)
    masses = np.bincount(index, weights)
    return np.where(np.isnan(values), np.nan, masses.cumsum() - masses / 2)[index]


def _standard_scores(column: Floats, weights: Floats) -> Floats:
    """A missing value gets the mean, which is 0."""
    mean, variance = moments(column, weights)
    return np.nan_to_num((column - mean) / (np.sqrt(variance) or 1))


def _product_shifts(ranks: Floats, signed_weights: Floats) -> Floats:
    ranks = ranks.clip(-tuning.PRODUCT_CLIP, tuning.PRODUCT_CLIP)
    changes = [
        np.abs((ranks[:, block].T * signed_weights) @ ranks).max(axis=1)
        for block in gen_batches(ranks.shape[1], tuning.PRODUCT_BLOCK)
    ]
    return tuning.PRODUCT_SCALE * np.concatenate(changes)


def _scales(shifts: Floats) -> Floats:
    """Without the power, the noise of many unshifted features would drown a few shifted ones."""
    ratios = (shifts + tuning.MIN_SHIFT) / (shifts.max() + tuning.MIN_SHIFT)

    def excess(power: float) -> float:
        return (ratios ** (2 * power)).sum() - tuning.MAX_DIMENSION

    if excess(1) <= 0:
        return ratios
    power = tuning.MAX_POWER
    return ratios ** (power if excess(power) >= 0 else brentq(excess, 1, power))


def _automatic_lam(shifts: Floats, sizes: tuple[float, float]) -> float:
    """It grows with the excess of the greatest shift over what two equal populations would show."""
    n_tests = len(shifts) * (len(shifts) + 1) / 2
    variance = 1 / sizes[0] + 1 / sizes[1]
    bound = tuning.SHIFT_BOUND_SCALE * np.sqrt(variance * np.log(n_tests / tuning.SHIFT_ALPHA) / 2)
    clarity = np.clip((shifts.max() - bound) / tuning.CLEAR_SHIFT, 0, 1)
    return max(float(tuning.LAM * clarity**2), tuning.MIN_LAM)
