"""The explanations of a batch that a classifier can weigh, and the correction that it takes."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from ..estimators.samples import tables
from ..utils.typing import Floats, Indices
from ..utils.warnings import warn
from . import tuning
from .comparison import Comparison, Move
from .correction import Batch, Corrected, Correction, LogPool, Predictor
from .label_shift import Calibration
from .mixture import normalised
from .moves import possible_moves
from .plans import Plans
from .regret import Explanation, least_regret, warn_of_regret
from .training import Training


class Adaptation(NamedTuple):
    correction: Correction
    result: Corrected
    prior: Floats  # the class proportions that its posterior is calibrated to
    move: Move
    log_odds: float = 0.0  # against the same move without label shift


class Adapter(NamedTuple):
    """Chooses the correction for a batch, among those that ``drift`` allows."""

    predictor: Predictor
    calibration: Calibration
    training: Training
    drift: str

    def adapt(self, batch: Batch, known: Indices | None = None) -> tuple[Adaptation, Comparison]:
        """``known`` has the class of some samples, and -1 on the others."""

        def classify(matrix: Floats) -> Floats:
            scores = self.predictor.moved(inliers, matrix).scores
            return self.calibration.proba(self.predictor.floored(scores))

        comparison = Comparison(self.training, batch.matrix, known)
        inliers = Batch(*(tables.take(side, comparison.inliers) for side in batch))
        is_contradicted = self._is_contradicted(Corrected(batch), known)
        moves = possible_moves(comparison, self.drift, Plans().masses, classify, is_contradicted)
        options = [option for move in moves for option in self._options(inliers, move, comparison)]
        explanations = [self._explanation(option, comparison) for option in options]
        index = -1 if self.drift == "proportions" else least_regret(explanations)
        chosen = options[index]
        chosen = chosen._replace(result=chosen.correction.apply(self.predictor, batch))
        if self.drift != "none":
            comparison.warn(chosen.move, chosen.result.outliers)
        if self.drift == "auto":
            warn_of_regret(explanations, index)
        if known is not None and self._is_contradicted(chosen.result, known):
            errors = self._errors(chosen.result, known)
            warn(
                f"The adapted classifier disagrees with {errors.sum()} of the {len(errors)} labels "
                "in yt, so do not trust it. Train on labelled samples of the target instead."
            )
        return chosen, comparison

    def posterior(self, adaptation: Adaptation) -> Floats:
        """The calibrated probabilities of the classes that are present."""
        correction, result, prior, *_ = adaptation
        scores = result.final_scores if correction.pool else result.batch.scores
        return self.calibration.proba(self.predictor.floored(scores), prior)

    def _options(self, inliers: Batch, move: Move, comparison: Comparison) -> list[Adaptation]:
        """The move alone, and then with new class proportions if the batch does not reject them."""
        calibration, predictor = self.calibration, self.predictor
        if move.is_by_component and self.training.pool_weight and calibration.temperature < np.inf:
            return [self._pooled(inliers, move)]
        result = (correction := Correction(move.alignment)).apply(predictor, inliers)
        scores = predictor.floored(result.batch.scores)
        proportions, prior = calibration.label_shift(scores)
        alone = Adaptation(correction, result, prior, move)
        if proportions is prior or self.drift == "none":
            return [alone]
        log_odds = 0.0
        if self.drift != "proportions":
            if (log_odds := comparison.label_shift_odds(move, proportions, prior)) == -np.inf:
                return [alone]
            log_odds += calibration.log_likelihood_ratio(scores, proportions)
        offsets = predictor.padded(calibration.temperature * np.log(proportions / prior), 0.0)
        correction = correction._replace(offsets=offsets)
        result = correction.with_offsets(result)
        shifted = Adaptation(correction, result, proportions, move, log_odds)
        if move.alignment and log_odds > 0:  # the move's own weight has counted its proportions
            return [alone._replace(log_odds=-log_odds), shifted._replace(log_odds=0.0)]
        return [alone, shifted]

    def _pooled(self, inliers: Batch, move: Move) -> Adaptation:
        calibration, weight = self.calibration, self.training.pool_weight
        prior = calibration.nearest_prior(move.proportions)
        pool = LogPool(weight, calibration.temperature, calibration.bias_for(prior))
        result = (correction := Correction(move.alignment, pool)).apply(self.predictor, inliers)
        # The mixture has applied the ratio of proportions to the power of its weight.
        rest = normalised(prior * (move.proportions / prior) ** (1 - weight))
        return Adaptation(correction, result, rest, move)

    def _explanation(self, option: Adaptation, comparison: Comparison) -> Explanation:
        """Any given labels add their log-likelihood to its weight."""
        proba, known = self.posterior(option), comparison.known
        of_labels = (1 - tuning.LABEL_NOISE) * proba[known >= 0, known[known >= 0]]
        evidence = np.log(of_labels + tuning.LABEL_NOISE / proba.shape[1]).sum()
        log_weight = option.move.log_weight + option.log_odds + evidence
        predicted = self._decide(option.result.final_scores)
        return Explanation(option.correction.name, option.move, log_weight, proba, predicted)

    def _decide(self, scores: Floats) -> Indices:
        """Indices among the classes that are present, and -1 for any other."""
        is_class = self.predictor.response.decide(scores)[:, None] == self.predictor.present
        return np.where(is_class.any(axis=1), is_class.argmax(axis=1), -1)

    def _errors(self, result: Corrected, known: Indices) -> Indices:
        return self._decide(result.final_scores[known >= 0]) != known[known >= 0]

    def _is_contradicted(self, result: Corrected, known: Indices | None) -> bool:
        """Whether given labels show more errors than the out-of-fold rate and label noise would."""
        if known is None or not (errors := self._errors(result, known)).any():
            return False
        *_, scores, labels, counts = self.calibration
        is_right = self._decide(self.predictor.padded(scores, -1e100)) == labels
        recalls = np.bincount(labels, counts * is_right) / np.bincount(labels, counts)
        rate = 1 - (1 - tuning.LABEL_NOISE) * recalls[known[known >= 0]].mean()
        return bool(bdtrc(errors.sum() - 1, len(errors), rate) < tuning.LABEL_ALPHA)
