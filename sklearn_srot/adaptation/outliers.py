"""Detecting outliers, and imputing missing values from the nearest neighbour."""

from typing import NamedTuple, Self

import numpy as np
from sklearn.impute import KNNImputer

from ..geometry import point_geometry, spaced
from ..utils.typing import Floats, Indices
from . import tuning


def gross_outliers(samples: Floats, labels: Indices) -> Indices:
    """Which training samples have an extreme value, unless most of their class has one."""
    low, median, high = _quantiles(samples, [0.05, 0.5, 0.95])
    is_extreme = np.abs(samples - median) > tuning.GROSS_OUTLIER * (high - low)
    is_gross = (is_extreme & (high > low)).any(axis=1)
    return is_gross & (np.bincount(labels, is_gross) < np.bincount(labels) / 2)[labels]


def donors_among(samples: Floats) -> Floats:
    return samples[spaced(len(samples), tuning.DONORS)]


def completed(samples: Floats) -> Floats:
    """With each missing value taken from a similar sample."""
    return imputed(samples, donors_among(samples), 0.0)


def imputed(samples: Floats, donors: Floats, default: Floats | float) -> Floats:
    """Fill each missing value from the nearest donor, or by default if no donor has that column."""
    incomplete = np.isnan(samples).any(axis=1)
    if not incomplete.any():
        return samples
    low, median, high = _quantiles(donors, [0.05, 0.5, 0.95])
    median = np.where(np.isnan(donors).all(axis=0), default, median)
    scale = np.where(high > low, high - low, 1.0)
    imputer = KNNImputer(n_neighbors=1, keep_empty_features=True).set_output(transform="default")
    imputer.fit(_standardised(donors, median, scale))
    found = median + scale * imputer.transform(_standardised(samples[incomplete], median, scale))
    filled = samples.copy()
    filled[incomplete] = np.where(np.isnan(samples[incomplete]), found, samples[incomplete])
    return filled


class InlierRegion(NamedTuple):
    """A union of balls that covers the training set with a margin. Outside it lie the outliers."""

    ball_centres: Floats
    centre: Floats
    scale: Floats  # 0 for a feature that is ignored
    radius: float
    offset: Floats | float = 0.0  # the shift of the batch's median, which is allowed for

    @classmethod
    def of(cls, samples: Floats, continuous: Indices) -> Self:
        """By farthest-first traversal (Gonzalez, 1985), which leaves no rare class out."""
        centre = np.median(samples, axis=0)
        scale = np.where(continuous, (samples - centre).std(axis=0), np.ptp(samples, axis=0))
        points, chosen = _standardised(samples, centre, scale), []
        costs, squares = np.full(len(samples), np.inf), (points**2).sum(axis=1)
        for _ in range(min(tuning.BALLS, len(samples))):
            chosen.append(last := costs.argmax())
            costs = np.minimum(costs, squares + squares[last] - 2 * points @ points[last])
        # A ball's centre counts with its leave-one-out distance, to the other centres.
        nearest = point_geometry(points[chosen], points[chosen], "sqeuclidean").nearest(2)
        costs[chosen] = nearest.values[:, -1]
        radius = tuning.MARGIN * np.sqrt(max(np.quantile(costs, 0.99, method="higher"), 0))
        return cls(samples[chosen], centre, scale, max(float(radius), tuning.MIN_RADIUS))

    def widened_for(self, batch: Floats, continuous: Indices) -> Self:
        """The region at the batch's own location and scale. It holds most of the batch."""
        lowest, low, median, high, highest = _quantiles(batch, [0.025, 0.25, 0.5, 0.75, 0.975])
        # The interquartile range of a normal distribution is 1.35 standard deviations.
        spread = np.where(continuous, (high - low) / 1.35, highest - lowest)
        region = self._replace(scale=np.maximum(self.scale, spread), offset=median - self.centre)
        distances = np.minimum(region._distances(batch), region._distances(batch - region.offset))
        typical = np.quantile(distances, 1 - tuning.MAX_CONTAMINATION, method="lower")
        return region._replace(radius=max(self.radius, tuning.BATCH_MARGIN * float(typical)))

    def excludes(self, samples: Floats, moved: Floats | None = None) -> Indices:
        """Which samples are outside as they are, less the offset, and as moved."""
        outside = np.ones(len(samples), dtype=bool)
        for version in moved, samples - self.offset, samples:
            if version is not None and outside.any():
                outside[outside] = self._distances(version[outside]) > self.radius
        return outside

    def _distances(self, samples: Floats) -> Floats:
        centres = _standardised(self.ball_centres, self.centre, self.scale)
        points = _standardised(samples, self.centre, self.scale)
        return np.sqrt(point_geometry(centres, points, "sqeuclidean").nearest().values[:, 0])


def _standardised(samples: Floats, centre: Floats, scale: Floats) -> Floats:
    with np.errstate(over="ignore"):
        scores = (samples - centre) / np.where(scale > 0, scale, np.inf)
    return np.clip(scores, -tuning.MAX_Z, tuning.MAX_Z)


def _quantiles(samples: Floats, levels: list[float]) -> Floats:
    """Of each column's observed values, or 0. Order statistics, so no outlier is averaged in."""
    observed = (~np.isnan(samples)).sum(axis=0)
    indices = np.rint(np.multiply.outer(levels, np.maximum(observed - 1, 0))).astype(np.intp)
    return np.nan_to_num(np.take_along_axis(np.sort(samples, axis=0), indices, axis=0))
