"""The score of a map on held-out samples, in a form that merges across blocks of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..utils.typing import Floats
from .maps.base import TransportMap
from .plan.fitted import FittedSide
from .samples.base import Samples
from .samples.moments import pooled, total_variance, weighted_mean
from .samples.support import nearest_points


class ScoreTerms(NamedTuple):
    mass: float
    shift: Floats  # the mean displacement
    variance: float  # of the displacements
    distance: Any  # squared, to the nearest partner: the mean, or each target point's if exact


class MapScorer(NamedTuple):
    """Scores any map against the fitted target's points."""

    mapping: TransportMap
    target: FittedSide
    source_is_exact: bool

    def score(self, samples: Samples, weights: Any) -> float:
        terms = samples.fold(self._terms, self._merge, weights)
        assert terms is not None  # checked weights have some mass
        if self.source_is_exact:
            return -float(terms.distance + terms.variance)
        return -float(np.average(terms.distance, weights=self.target.weights) + terms.variance)

    def _terms(self, X: Any, start: int, weights: Floats) -> ScoreTerms | None:
        """The terms for some samples, wherever they start, or None if none of them counts."""
        counted = weights > 0
        if not counted.any():
            return None
        X, weights = X[counted], weights[counted]
        moved = self.mapping.apply(X)
        moves = moved - X
        shift, variance = weighted_mean(moves, weights), total_variance(moves, weights)
        if self.source_is_exact:
            to_target = nearest_points(self.target.points, moved)[0][:, 0]
            distance = np.average(to_target, weights=weights)
        else:
            distance = nearest_points(moved, self.target.points)[0][:, 0]
        return ScoreTerms(weights.sum(), shift, variance, distance)

    def _merge(self, parts: Sequence[ScoreTerms]) -> ScoreTerms:
        masses, shifts, variances, each = map(np.array, zip(*parts, strict=True))
        shift, between = pooled(masses, shifts, np.zeros_like(shifts))
        variance = np.average(variances, weights=masses) + between.sum()
        distance = np.average(each, weights=masses) if self.source_is_exact else each.min(axis=0)
        return ScoreTerms(masses.sum(), shift, variance, distance)
