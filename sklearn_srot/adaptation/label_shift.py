"""Label shift: new class proportions by EM, from scores that were calibrated out of fold."""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtrc, expit, log_expit, log_softmax, rel_entr

from ..utils.typing import Floats, Indices
from . import tuning
from .mixture import normalised, softmax
from .reference import effective_counts


class Calibration(NamedTuple):
    """Bias-corrected temperature scaling (Alexandari, Kundaje and Shrikumar, 2020).

    ``priors`` has the class proportions that it is calibrated to, then those under the other
    interpretation of the sample weights, which may be frequencies or misclassification costs.
    """

    temperature: float  # infinite unless the scores are significantly better than chance
    bias: Floats
    priors: Floats
    scores: Floats  # out of fold
    labels: Indices
    counts: Floats

    @classmethod
    def of(cls, scores: Floats, labels: Indices, weights: Floats, other: Floats) -> Self:
        counts = effective_counts(weights)
        fractions, prior = counts / counts.sum(), normalised(np.bincount(labels, counts))
        centred = scores - scores.mean(axis=1, keepdims=True)
        mean = fractions @ centred
        unit = float(np.sqrt(fractions @ (centred - mean) ** 2).mean()) or 1.0
        standardised = (centred - mean) / unit
        # Soft targets, as Platt's, keep the temperature of separable classes above 0.
        targets = (counts.sum() * np.eye(len(prior))[labels] + prior) / (counts.sum() + 1)

        def loss(theta: Floats) -> tuple[float, Floats]:
            log_proba = log_softmax(theta[0] * standardised + theta[1:], axis=1)
            errors = (np.exp(log_proba) - targets) * counts[:, None]
            gradient = np.r_[(errors * standardised).sum(), errors.sum(axis=0)]
            return -counts @ (targets * log_proba).sum(axis=1), gradient

        start, bounds = np.r_[0, np.log(prior)], [(0, None)] + [(None, None)] * len(prior)
        best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds)
        priors = np.array([prior, other])
        if chdtrc(1, max(2 * (loss(start)[0] - best.fun), 0)) >= tuning.ALPHA:
            return cls(np.inf, np.log(prior), priors, scores, labels, counts)
        temperature = float(unit / best.x[0])
        return cls(temperature, best.x[1:] - mean / temperature, priors, scores, labels, counts)

    def bias_for(self, proportions: Floats) -> Floats:
        return self.bias + np.log(proportions / self.priors[0])

    def proba(self, scores: Floats, proportions: Floats | None = None) -> Floats:
        bias = self.bias if proportions is None else self.bias_for(proportions)
        return softmax(scores / self.temperature + bias)

    def nearest_prior(self, proportions: Floats) -> Floats:
        return self.priors[rel_entr(proportions, self.priors).sum(axis=1).argmin()]

    def label_shift(self, scores: Floats) -> tuple[Floats, Floats]:
        """The maximum-likelihood proportions by EM (Saerens, Latinne and Decaestecker, 2002).

        They come with the prior that the classifier's decisions suit, and are that very array
        unless a likelihood-ratio test rejects it. The deviance is divided by a dispersion, for the
        sampling error of the calibration. The estimate is shrunk towards the prior by the share of
        the deviance that chance would explain, as in the James-Stein rule.
        """
        likelihoods, estimate = self.proba(scores) / self.priors[0], self.priors[0]
        for _ in range(tuning.PRIOR_ITERATIONS):
            sizes = estimate * (1 / (likelihoods @ estimate) @ likelihoods)
            last, estimate = estimate, normalised(sizes + tuning.PRIOR_COUNT * self.priors[0])
            if np.abs(estimate - last).max() < tuning.PRIOR_TOL:
                break
        prior = self.nearest_prior(estimate)
        dispersion, dof = 1 + len(scores) / self.counts.sum(), len(estimate) - 1
        deviance = 2 * np.log(likelihoods @ estimate / (likelihoods @ prior)).sum() / dispersion
        if not dof or chdtrc(dof, max(deviance, 0)) >= tuning.ALPHA:
            return prior, prior
        return estimate + (prior - estimate) * (dof + 1) / deviance, prior

    def log_likelihood_ratio(self, scores: Floats, proportions: Floats) -> float:
        """Of label shift against a new population, by the shape of the scores' distribution.

        Each is a model of the density ratio between the batch and the out-of-fold samples, and is
        judged by how well it tells them apart. The population's is log-linear in the log-odds.
        """
        proba = self.proba(np.vstack([self.scores, scores]))
        sign = np.repeat([-1.0, 1.0], [len(self.scores), len(scores)])
        counts, offset = (
            np.r_[self.counts, np.ones(len(scores))],
            np.log(len(scores) / self.counts.sum()),
        )
        design = np.log(proba + tuning.FLOOR)
        design -= design.mean(axis=1, keepdims=True)
        design = np.column_stack([design - design.mean(axis=0), np.ones(len(design))])

        def loss(theta: Floats) -> tuple[float, Floats]:
            margins = sign * (design @ theta + offset)
            return -counts @ log_expit(margins), -(counts * sign * expit(-margins)) @ design

        start = np.zeros(design.shape[1])
        population = minimize(loss, start, jac=True, method="L-BFGS-B").fun
        population = min(population, loss(start)[0] - tuning.NO_CHANGE_LOG_ODDS)
        margins = sign * (np.log(proba @ (proportions / self.priors[0])) + offset)
        return float(population + counts @ log_expit(margins))
