"""Multi-start EM on a drifted batch: of the mixtures that fit, those that move least prevail.

EM starts from the classifier's predictions, and from three semi-relaxed transport plans between
the training samples and the batch.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import rel_entr

from ..geometry import point_geometry
from ..utils.typing import Floats, Indices
from . import tuning
from .alignment import shrunk_scale
from .mixture import Discriminant, Mixture, normalised, softmax
from .reference import Reference, common_scale

# From the reference, a batch and values of lam, to each sample's mass from each component.
Transport = Callable[[Reference, Floats, tuple[float, ...]], list[Floats]]


def fit_mixture(
    reference: Reference,
    lda: Discriminant,
    batch: Floats,
    classify: Callable[[Floats], Floats] | None,
    known: Indices,
    transport: Transport,
) -> tuple[Floats, Discriminant, float]:
    """Run EM from initialisations that suit different drifts, and take their weighted average.

    ``lda`` discriminates the reference's components, and ``classify`` gives a classifier's
    probabilities. ``known`` has the class of each labelled sample, and -1 on the others.

    Returns the responsibilities, the discriminant that extends them to any sample, and the expected
    share of samples on which two runs, drawn by weight, predict different classes.
    """
    mean, variance = reference.moments()
    scale = shrunk_scale(variance, batch.var(axis=0), batch)
    standardised = mean + (batch - batch.mean(axis=0)) * scale
    mixture, of_labels = Mixture(reference, batch), _log_likelihood_of_labels(reference, known)
    evidence = of_labels[:, reference.component_class]

    def classified(samples: Floats) -> Floats:
        resp = lda.proba(samples)
        if classify is None:
            return resp
        return resp * (classify(samples) / reference.by_class(resp))[:, reference.component_class]

    def run_em(mixture: Mixture, initial: Floats, masses: list[Floats]) -> list[Floats]:
        plans = [0.9 * normalised(mass + 1e-300) + 0.1 / mass.shape[1] for mass in masses]
        exponents = [tuning.CLASSIFIER_EXPONENTS] + [tuning.PLAN_EXPONENTS] * len(plans)
        return list(mixture.fit(np.array([initial, *plans]), exponents, evidence))

    unmoved = classified(batch)
    candidates = run_em(mixture, unmoved, transport(reference, batch, tuning.RAW_LAMS))
    masses = transport(reference, standardised, (tuning.STANDARDISED_LAM,))
    candidates += run_em(Mixture(reference, standardised), classified(standardised), masses)
    # With few features, a missing class changes their spread, which misleads standardising.
    n_classes = reference.component_class[-1] + 1
    is_low_dimensional = batch.shape[1] <= tuning.FEATURES_PER_CLASS * n_classes
    if is_low_dimensional:
        candidates += run_em(mixture, lda.proba(mean + batch - batch.mean(axis=0)), [])
    if (known >= 0).any():
        best = max(candidates, key=lambda resp: _log_weight(reference, mixture, resp))
        nearest = np.exp(of_labels[_nearest_labelled(reference, batch, known)])
        masses = [reference.by_component(nearest * (reference.by_class(unmoved) + 1e-3))]
        candidates += run_em(mixture, _relabelled(reference, best, known), masses)

    weights = softmax(np.array([_log_weight(reference, mixture, resp) for resp in candidates]))
    if (labelled := known >= 0).any():
        rules = map(mixture.discriminant, candidates)
        proba = np.array([reference.by_class(rule.proba(batch[labelled])) for rule in rules])
        agreement = np.log((proba * np.exp(of_labels[labelled])).sum(axis=2)).sum(axis=1)
        weights = softmax(np.log(weights + tuning.MIN_RUN_WEIGHT) + agreement)
    resp = np.tensordot(weights, candidates, 1)
    if is_low_dimensional:  # more iterations would only mix up overlapping classes
        resp = mixture.discriminant(resp).proba(batch)
    else:
        resp = mixture.fit(resp, tuning.CLASSIFIER_EXPONENTS, evidence)
    predictions = reference.by_class(np.array(candidates)).argmax(axis=2)
    disagreement = weights @ (predictions[:, None] != predictions).mean(axis=2) @ weights
    return resp, mixture.discriminant(resp), float(disagreement)


def _log_weight(reference: Reference, mixture: Mixture, resp: Floats) -> float:
    """The log-likelihood, penalised by the transport cost and by the change of proportions."""
    divergence = rel_entr(resp.mean(axis=0), reference.proportions).sum()
    cost = tuning.COST_WEIGHT * np.log(mixture.transport_cost(resp) + 1e-12)
    return float(tuning.LIKELIHOOD_WEIGHT * mixture.log_likelihood(resp) - cost - divergence)


def _log_likelihood_of_labels(reference: Reference, known: Indices) -> Floats:
    """For each sample and class. It is 0 on unlabelled samples."""
    count = reference.component_class[-1] + 1
    wrong = np.log(tuning.LABEL_NOISE / (1 - tuning.LABEL_NOISE) / max(count - 1, 1))
    return wrong * ((known[:, None] >= 0) & (known[:, None] != np.arange(count)))


def _nearest_labelled(reference: Reference, batch: Floats, known: Indices) -> Indices:
    points = (batch - batch[0]) / common_scale(reference, batch)
    labelled = np.flatnonzero(known >= 0)
    return labelled[point_geometry(points[labelled], points, "sqeuclidean").nearest().rows[:, 0]]


def _relabelled(reference: Reference, resp: Floats, known: Indices) -> Floats:
    """The same groups of samples, with their classes permuted to agree best with the labels."""
    proba = reference.by_class(resp)
    identity = np.eye(proba.shape[1])
    agreement = identity[known[known >= 0]].T @ proba[known >= 0] + 0.25 * identity
    return reference.by_component(proba[:, linear_sum_assignment(agreement, maximize=True)[1]])
