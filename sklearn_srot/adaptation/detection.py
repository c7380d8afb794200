"""Two tests of drift: against every mixture of the training classes, and against their support."""

from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls
from scipy.special import chdtrc

from ..geometry import point_geometry, spaced
from ..utils.typing import Floats, Indices
from . import tuning
from .mixture import principal_axes
from .reference import Reference, common_scale


class MixtureTest:
    """A chi-squared goodness-of-fit test of the batch to a mixture of the training components.

    It compares the means of whitened linear and kernel features. ``mixing`` holds the proportions
    of the components, and None stands for those that fit best. A batch that was ``centred``
    matches any mean, so only the kernel features count, apart from what the linear ones explain.
    """

    def __init__(self, reference: Reference, batch: Floats, *, centred: bool = False) -> None:
        stacked = np.vstack([reference.samples, batch])
        counts = np.r_[reference.counts, np.ones(len(batch))]
        points = (stacked - stacked[0]) / common_scale(reference, batch)
        landmarks = spaced(len(points), tuning.LANDMARKS + len(reference.sizes))
        features = _features(points, counts, len(batch), landmarks)
        features = features[:, -len(landmarks) :] if centred else features
        source, target = np.split(features, [len(reference.samples)])
        means = reference.membership.T @ source
        self._differences = means - target.mean(axis=0)
        self._residuals = source - means[reference.components]
        self._reference, self._count = reference, len(batch)

    @cached_property
    def _best_mixing(self) -> Floats:
        """The minimum-norm point of the differences' convex hull, by non-negative least squares."""
        count, width = self._differences.shape
        system = np.vstack([self._differences.T, np.ones(count)])
        mixing = nnls(system, np.r_[np.zeros(width), 1], maxiter=100 * count)[0]
        return mixing / mixing.sum()

    def log_discrepancy(self, mixing: Floats | None = None) -> float:
        """The log of the design effect of linear weights that match the mixture to the batch.

        That is 1 plus their squared Mahalanobis distance, here less its mean under the null.
        """
        mixing = self._best_mixing if mixing is None else mixing
        distance = ((mixing @ self._differences) ** 2).sum()
        return float(np.log1p(max(distance - self.sampling_error(mixing), 0)))

    def sampling_error(self, mixing: Floats) -> float:
        """The mean of that squared distance under the null."""
        return float(self._variance_weights(mixing) @ (self._residuals**2).sum(axis=1))

    def p_value(self, mixing: Floats | None = None) -> float:
        """Of the null hypothesis that the batch was drawn from the mixture.

        The squared distance is a quadratic form in normal errors. It is referred to the scaled
        chi-squared distribution that has its mean and variance (Satterthwaite's approximation).
        """
        fitted, mixing = mixing is None, self._best_mixing if mixing is None else mixing
        distance = ((mixing @ self._differences) ** 2).sum()
        covariance = (self._residuals.T * self._variance_weights(mixing)) @ self._residuals
        if fitted:  # the proportions have absorbed the errors along their own directions
            used = self._differences[mixing > 0]
            axes = np.linalg.qr((used[1:] - used[0]).T)[0]
            projection = np.eye(len(covariance)) - axes @ axes.T
            covariance = projection @ covariance @ projection
        mean, half_variance = np.trace(covariance), (covariance**2).sum()
        if mean < 1e-20:  # with no variance within components, only repeats can show a drift
            return float(distance < 1e-20 or self._reference.sizes.max() <= 1)
        return float(chdtrc(mean**2 / half_variance, distance * mean / half_variance))

    def _variance_weights(self, mixing: Floats) -> Floats:
        """Of each sample's squared residual, in the sampling error of the distance."""
        reference, sizes = self._reference, self._reference.sizes
        error = mixing * (1 / self._count + mixing / sizes) / sizes
        # Each component gets a pseudo-count of one of the pooled variance: a singleton has none.
        pooled = error.sum() / max(sizes.sum() - len(sizes), 1)
        return reference.counts * (error[reference.components] + pooled)


def log_design_effect(proportions: Floats, prior: Floats) -> float:
    """Of weights that turn the prior into these proportions. It divides the effective size."""
    return float(np.log((proportions**2 / prior).sum()))


def _features(samples: Floats, counts: Floats, n_batch: int, landmarks: Indices) -> Floats:
    """The samples and their Gaussian kernel with some landmarks, whitened within the two sides.

    With few columns, a mixture can match any mean. The kernel features reflect the shape too.
    """
    weights, ridge = (
        counts / counts.sum(),
        (samples.shape[1] + len(landmarks)) / counts.sum() + 1e-6,
    )
    samples = samples - weights @ samples
    if (axes := principal_axes(samples)) is not None:
        samples = samples @ axes
    norms = np.einsum("ij,ij->i", samples, samples)
    distances = norms[:, None] + norms[landmarks] - 2 * samples @ samples[landmarks].T
    kernel = np.exp(-4 * distances / ((weights @ distances).mean() or 1))
    features = np.hstack([samples, 4 * (kernel - weights @ kernel)])
    sides = zip(np.split(features, [-n_batch]), np.split(weights, [-n_batch]), strict=True)
    within = np.vstack([side - np.average(side, axis=0, weights=mass) for side, mass in sides])
    covariance = (within.T * weights) @ within
    identity = np.eye(len(covariance))
    return features @ solve_triangular(cholesky(covariance + ridge * identity), identity)


class NeighborDistance:
    """How far samples lie from the support of the training set, which no reweighting changes.

    A sample's distance is its mean squared distance to a few nearest training samples: its cost of
    semi-relaxed transport as ``lam`` grows without bound.
    """

    def __init__(self, reference: Reference, batch: Floats) -> None:
        self._origin, self._scale = reference.samples[0], common_scale(reference, batch)
        self._points = (reference.samples - self._origin) / self._scale
        self._count = max(min(tuning.NEIGHBORS, len(self._points) // 20), 1)
        subsample = reference.samples[spaced(len(reference.samples), tuning.DISTANCE_SAMPLES)]
        self._baseline = self._mean_log_distance(subsample, min(1, len(self._points) - 1))

    def log_ratio(self, samples: Floats) -> float:
        """The log of the distance ratio: the geometric mean over its leave-one-out value."""
        subsample = samples[spaced(len(samples), 2 * tuning.DISTANCE_SAMPLES)]
        return self._mean_log_distance(subsample, 0) - self._baseline

    def _mean_log_distance(self, samples: Floats, skipped: int) -> float:
        points = (samples - self._origin) / self._scale
        geometry = point_geometry(self._points, points, "sqeuclidean")
        costs = geometry.nearest(self._count + skipped).values[:, skipped:].mean(axis=1)
        return float(np.log(costs + tuning.DISTANCE_FLOOR).mean())
