"""EM for a Gaussian mixture with a tied covariance, whose components are the training ones."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.special import xlogy
from sklearn.utils.extmath import randomized_svd

from ..utils.typing import Floats
from . import tuning
from .reference import Reference, common_scale


class Discriminant(NamedTuple):
    """A linear discriminant: the softmax of an affine function of the sample."""

    centre: Floats
    slopes: Floats
    intercepts: Floats

    @classmethod
    def of(cls, reference: Reference) -> Self:
        """Linear discriminant analysis of the reference's components."""
        mixture = Mixture(reference, reference.moments()[0][None])
        intercepts = np.log(reference.proportions) - (mixture.source_means**2).sum(axis=1) / 2
        return cls(mixture.centre, mixture.whitening @ mixture.source_means.T, intercepts)

    def proba(self, samples: Floats) -> Floats:
        return softmax((samples - self.centre) @ self.slopes + self.intercepts)


class Mixture:
    """Fits and scores ``resp``, the responsibilities of the components for a batch's samples.

    Samples are whitened once, by the scatter within the training components plus the batch's total
    scatter, shrunk towards a multiple of the identity with a pseudo-count of one for each feature.
    An EM iteration subtracts the batch's scatter between components. Its rank is the number of
    components, so Woodbury's identity makes the iteration cheap.

    Leading axes of ``resp`` hold separate initialisations.
    """

    def __init__(self, reference: Reference, batch: Floats) -> None:
        scale, self.centre = common_scale(reference, batch), batch.mean(axis=0)
        centred, count = (batch - self.centre) / scale, reference.sizes.sum()
        varying = max(np.isfinite(scale).sum(), 1)
        total = (reference.proportions @ reference.variances / scale**2).sum()
        variance = max(total / varying, 1e-6)
        if batch.shape[1] <= tuning.MAX_FEATURES:
            axes, within = None, reference.scatter / scale / scale[:, None]
        else:
            residuals = reference.residuals / scale
            between = (reference.means - self.centre) / scale * np.sqrt(reference.sizes)[:, None]
            axes = principal_axes(np.vstack([residuals, centred, between]))
            assert axes is not None
            residuals, centred = residuals @ axes, centred @ axes
            within = residuals.T @ residuals
        identity, pseudo_count = np.eye(len(within)), min(varying, len(within))
        variance *= varying / pseudo_count  # each principal axis stands for several features
        self._count = count + len(batch) + pseudo_count
        scatter = within + centred.T @ centred + pseudo_count * variance * identity
        whitening = solve_triangular(cholesky(scatter / self._count), identity)
        self.whitening = (whitening if axes is None else axes @ whitening) / scale[:, None]
        self.source_means = (reference.means - self.centre) @ self.whitening
        self._samples, self._prior = centred @ whitening, reference.proportions
        self._spread = np.sqrt(max((within @ whitening * whitening).sum(), 0) / count)

    def fit(self, initial: Floats, exponents: ArrayLike, evidence: Floats | float = 0.0) -> Floats:
        """Tempered EM iterations, with the initial responsibilities as a prior for each sample.

        The last axis of ``exponents`` holds those of that prior and of the Gaussian likelihood.
        ``evidence`` is the log-likelihood of any given labels. Distances are leave-one-out: a
        sample is compared with the means that the other samples give.
        """
        initial_exponent, exponent = np.asarray(exponents).T[..., None, None]
        # The training proportions are divided out, since the batch's own replace them.
        log_prior = initial_exponent * np.log((initial + tuning.FLOOR) / self._prior) + evidence
        resp = normalised((initial + 1e-12) * np.exp(evidence))
        squared_norms = (self._samples**2).sum(axis=1)
        for _ in range(tuning.EM_ITERATIONS):
            sizes, sums, low_rank = self._statistics(resp)
            means = shrunk_means(sums, sizes, self.source_means)
            samples, centres = self._samples @ low_rank, means @ low_rank
            distances = (
                (squared_norms + (samples**2).sum(axis=-1))[..., None]
                - 2 * (self._samples @ _transposed(means) + samples @ _transposed(centres))
                + ((means**2).sum(axis=-1) + (centres**2).sum(axis=-1))[..., None, :]
            )
            sizes = sizes[..., None, :]
            distances /= (1 - resp / (sizes + tuning.PSEUDO_COUNT)) ** 2  # leave-one-out
            resp = softmax(log_prior - exponent * distances / 2 + np.log(sizes + self._prior))
        return resp

    def log_likelihood(self, resp: Floats) -> float:
        """Its variational lower bound for each sample, relative to that of a single Gaussian."""
        (sizes, _, low_rank), count = self._statistics(resp), len(resp)
        log_det = np.linalg.slogdet(np.eye(len(sizes)) + low_rank.T @ low_rank)[1]
        entropy = xlogy(sizes, sizes / count).sum() - xlogy(resp, resp).sum()
        return float((self._count * log_det / 2 + entropy) / count)

    def transport_cost(self, resp: Floats) -> float:
        """The squared Wasserstein distance from the training components, if all are spherical."""
        sizes, sums, _ = self._statistics(resp)
        proportions, means = sizes / len(resp), sums / sizes[:, None]
        common = proportions @ (means - self.source_means)
        specific = proportions @ ((means - self.source_means - common) ** 2).sum(axis=1)
        variance = (self._samples**2).sum() / len(resp) - proportions @ (means**2).sum(axis=1)
        spread_change = np.sqrt(max(variance, 0)) - self._spread
        return float(tuning.COMMON_SHIFT_COST * common @ common + specific + spread_change**2)

    def discriminant(self, resp: Floats) -> Discriminant:
        """The rule that extends the responsibilities to any sample."""
        sizes, sums, low_rank = self._statistics(resp)
        means = shrunk_means(sums, sizes, self.source_means)
        slopes = means + means @ low_rank @ low_rank.T
        proportions = (sizes + self._prior) / (len(resp) + 1)
        intercepts = np.log(proportions) - (slopes * means).sum(axis=1) / 2
        return Discriminant(self.centre, self.whitening @ slopes.T, intercepts)

    def _statistics(self, resp: Floats) -> tuple[Floats, Floats, Floats]:
        """Sizes and sums, and S such that the precision within components is I + S S'."""
        sizes, sums = resp.sum(axis=-2) + 1e-9, _transposed(resp) @ self._samples
        between = sums / np.sqrt(sizes * self._count)[..., None]
        factor = np.linalg.cholesky(np.eye(len(self._prior)) - between @ _transposed(between))
        return sizes, sums, _transposed(np.linalg.solve(factor, between))


def mixture_posterior(reference: Reference, samples: Floats) -> Floats:
    """Class probabilities under the training mixture, with its proportions refitted by EM."""
    resp = proba = Discriminant.of(reference).proba(samples)
    for _ in range(2 * tuning.EM_ITERATIONS):
        resp = normalised(proba * (resp.sum(axis=0) / reference.proportions + 1))
    return reference.by_class(resp)


def common_shift_posterior(
    reference: Reference, lda: Discriminant, batch: Floats, resp: Floats
) -> Floats:
    """Responsibilities by EM from ``resp``, if the components share one shift."""
    centred = batch - batch.mean(axis=0)
    for _ in range(tuning.EM_ITERATIONS):
        mixing = mixing_of(reference, resp)
        proba = lda.proba(centred + mixing @ reference.means)
        resp = normalised(proba * mixing / reference.proportions)
    return resp


def mixing_of(reference: Reference, resp: Floats) -> Floats:
    """The components' proportions, with a pseudo-count of one for those of the training set."""
    return normalised(resp.sum(axis=0) + reference.proportions)


def shrunk_means(sums: Floats, sizes: Floats, source_means: Floats) -> Floats:
    """Component means, whose shifts from the source means are shrunk towards the common shift."""
    sizes = sizes[..., None]
    shifts, precision = sums - sizes * source_means, 1 / (sizes + tuning.PSEUDO_COUNT)
    common = (_transposed(precision) @ shifts) / (_transposed(precision) @ sizes)
    return source_means + (shifts + tuning.PSEUDO_COUNT * common) * precision


def normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True)


def softmax(scores: Floats) -> Floats:
    """Over the last axis. The floor keeps denormal numbers, which are slow, out of products."""
    return normalised(np.exp(np.maximum(scores - scores.max(axis=-1, keepdims=True), -200)))


def principal_axes(samples: Floats) -> Floats | None:
    """The principal axes of samples with too many features for a covariance matrix."""
    if samples.shape[1] <= tuning.MAX_FEATURES:
        return None
    count = min(tuning.PRINCIPAL_AXES, len(samples))
    return randomized_svd(samples, count, n_iter=2, random_state=0)[2].T


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)
