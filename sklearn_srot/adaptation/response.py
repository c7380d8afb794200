"""From any classifier's output to a score for each class, and from corrected scores back."""

from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logit, softmax

from ..utils.typing import Floats, Indices
from . import tuning
from .wrapped import nested_estimators

_TINY = 1e-300  # the least probability whose logarithm is taken


class Response(NamedTuple):
    """Scores are in the classifier's own scale, so its weights and threshold keep their meaning."""

    method: str  # the one whose scores its predictions follow
    pairwise: bool  # whether decision_function has a column for each pair of classes
    threshold: float = 0.0  # on the second class's margin, if there are two
    reproduces_predict: bool = True  # whether the scores gave every training prediction
    slope: float = 1.0  # from these scores to those of its other method
    intercepts: Floats | float = 0.0

    @classmethod
    def of(cls, classifier: Any, X: Any) -> Self:
        """Found by comparing its methods on some training samples."""
        nested, count = nested_estimators(classifier), len(classifier.classes_)
        pairwise = count > 2 and any(
            getattr(part, "decision_function_shape", None) == "ovo" for part in nested
        )
        predicted = _predicted_indices(classifier, X)
        options = []
        for method in "predict_proba", "decision_function":
            if hasattr(classifier, method):
                output = np.asarray(getattr(classifier, method)(X), dtype=np.float64)
                has_pairs = pairwise and method == "decision_function"
                for response in [cls(method, False), cls(method, True)][: 1 + has_pairs]:
                    if (scores := response._read(output, method, count)) is not None:
                        response = response._with_threshold(scores, predicted, nested)
                        agreement = np.mean(response.decide(scores) == predicted)
                        options.append((round(agreement, 2), response, scores))
        if not options:
            return cls("predict", False)
        _, best, scores = max(options, key=lambda option: option[0])
        best = best._replace(reproduces_predict=bool((best.decide(scores) == predicted).all()))
        if others := [option for option in options if option[1].method != best.method]:
            _, other, theirs = max(others, key=lambda option: option[0])
            best = best._replace(pairwise=best.pairwise or other.pairwise)._regress(scores, theirs)
        return best

    def _with_threshold(self, scores: Floats, predicted: Indices, nested: list[Any]) -> Self:
        """A threshold that the classifier declares, or else the one that fits its predictions."""
        if scores.shape[1] != 2:
            return self
        margin, candidates = scores[:, 1] - scores[:, 0], []
        for part in nested:
            declared = getattr(part, "best_threshold_", getattr(part, "threshold", None))
            if isinstance(declared, float | int) and hasattr(part, "predict"):
                value = logit(declared) if self.method == "predict_proba" else declared
                candidates += [value - 1e-9, 1e-9 - value, logit(declared)]
        order = np.argsort(margin)
        cut = np.argmin(np.cumsum(np.r_[0, 2 * predicted[order] - 1]))
        edges = np.r_[margin[order[0]] - 1, margin[order], margin[order[-1]] + 1]
        candidates = [c for c in candidates if np.isfinite(c)] + [0, edges[cut : cut + 2].mean()]
        errors = [((margin > candidate) != predicted).sum() for candidate in candidates]
        return self._replace(threshold=float(candidates[np.argmin(errors)]))

    def _regress(self, scores: Floats, others: Floats) -> Self:
        """With the slope and the intercepts of a least-squares fit of ``others`` on ``scores``."""
        # A probability near 0 or 1 has lost the digits that would show the relation.
        exact = (np.ptp(scores, axis=1) < 20) & (np.ptp(others, axis=1) < 20)
        if exact.sum() < 3:
            return self
        x, y = (side[exact] - side[exact].mean(axis=1, keepdims=True) for side in (scores, others))
        variance = x.var(axis=0).sum()
        slope = ((x - x.mean(axis=0)) * y).mean(axis=0).sum() / variance if variance else 0
        if slope <= 0:
            return self
        return self._replace(slope=float(slope), intercepts=(y - slope * x).mean(axis=0))

    def scores(self, classifier: Any, X: Any, method: str | None = None) -> Floats:
        method, count = method or self.method, len(classifier.classes_)
        if method == "predict":
            return np.eye(count)[_predicted_indices(classifier, X)]
        output = np.asarray(getattr(classifier, method)(X), dtype=np.float64)
        if (scores := self._read(output, method, count)) is None:
            raise ValueError(f"{method} gave shape {output.shape} for {count} classes.")
        return scores

    def _read(self, output: Floats, method: str, count: int) -> Floats | None:
        if method == "predict_proba":
            output = np.log(np.maximum(np.nan_to_num(output), _TINY))
        elif count == 2 and output.size == len(output):
            output = np.outer(output, [-0.5, 0.5])
        elif self.pairwise and output.shape[1:] == (len(pairs := _pairs(count)),):
            output = (np.sign(output) / 2 + np.tanh(output) / count) @ pairs  # margins break ties
        is_valid = output.shape[1:] == (count,)
        return np.clip(np.nan_to_num(output), -1e100, 1e100) if is_valid else None

    def floored(self, scores: Floats) -> Floats:
        """Log-probabilities get a floor, so that no class is ruled out."""
        return (
            np.logaddexp(scores, np.log(tuning.FLOOR)) if self.method == "predict_proba" else scores
        )

    def decide(self, scores: Floats) -> Indices:
        if scores.shape[1] == 2:
            return (scores[:, 1] - scores[:, 0] > self.threshold).astype(np.intp)
        return scores.argmax(axis=1)

    def output(
        self,
        method: str,
        classifier: Any,
        X: Any,
        scores: Floats,
        corrected: Floats,
        *,
        added: bool,
    ) -> Any:
        """What ``method`` gives once the scores of ``X`` are corrected.

        If ``added``, each class's correction is a constant, added to the classifier's output.
        """
        if method == "predict":
            indices = self.decide(corrected)
            if not self.reproduces_predict:
                unchanged = indices == self.decide(scores)
                indices = np.where(unchanged, _predicted_indices(classifier, X), indices)
            return np.asarray(classifier.classes_)[indices]
        if method == "predict_log_proba":
            proba = self.output("predict_proba", classifier, X, scores, corrected, added=added)
            return np.log(np.maximum(proba, _TINY))
        slope, intercepts = (1.0, 0.0) if method == self.method else (self.slope, self.intercepts)
        if method == "decision_function":
            if added:
                return classifier.decision_function(X) + self._margins(slope * (corrected - scores))
            return self._margins(slope * (corrected - corrected.mean(axis=1)[:, None]) + intercepts)
        if added and method != self.method:
            original = self.scores(classifier, X, method)
            return softmax(original + slope * (corrected - scores), axis=1)
        return softmax(slope * corrected + intercepts, axis=1)

    def _margins(self, scores: Floats) -> Floats:
        if scores.shape[1] == 2:
            return scores[:, 1] - scores[:, 0]
        return scores @ _pairs(scores.shape[1]).T if self.pairwise else scores


def _predicted_indices(classifier: Any, X: Any) -> Indices:
    """Its predictions, as indices into ``classes_``."""
    return (np.reshape(classifier.predict(X), (-1, 1)) == classifier.classes_).argmax(axis=1)


def _pairs(count: int) -> Floats:
    """A row for each pair of classes, in the order of libsvm, with 1 for the first and -1."""
    first, second = np.array(list(combinations(range(count), 2))).T
    return np.eye(count)[first] - np.eye(count)[second]
