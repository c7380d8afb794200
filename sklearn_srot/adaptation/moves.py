"""The moves that could undo a batch's drift, each with a weight.

A weight falls with the *discrepancy* that a move leaves. That is the design effect of weighting
the training samples to match the moved batch, times the distance ratio, which shows what no
weights can match. Both factors are 1 for a batch like the training set. The design effect is the
factor by which the weights divide the effective sample size. The distance ratio is the batch's
squared distance to its nearest training samples, over that of held-out training samples.

A drift is rarer than a new population, so a move's discrepancy is multiplied by a penalty, from
``tuning.py``. The penalty is lower if the classes form clear clusters. It is higher if the move
stretches the batch, or if the categorical columns changed too, which no instrument explains.

A shift for each component is a candidate if one common shift does not fit, if it brings the batch
clearly nearer, if the classes overlap, or if labels were given.
"""

from collections.abc import Callable

import numpy as np

from ..utils.typing import Floats, Indices
from . import tuning
from .alignment import LocationScale
from .comparison import Comparison, Move
from .detection import MixtureTest, NeighborDistance, log_design_effect
from .mixture import Discriminant, Mixture, common_shift_posterior, mixing_of
from .multistart import Transport, fit_mixture

Classify = Callable[[Floats], Floats]  # from new features of the inliers to class probabilities


def possible_moves(
    comparison: Comparison,
    drift: str,
    transport: Transport,
    classify: Classify | None = None,
    is_contradicted: bool = False,
) -> list[Move]:
    """The first leaves the batch alone, unless ``drift`` rules that out."""
    training, reference = comparison.training, comparison.training.reference
    unmoved = Move(None, comparison.samples, 0.0, reference.by_class(reference.proportions))
    if drift in ("proportions", "none") or comparison.is_constant:
        return [unmoved]
    # Without classes, new proportions of the clusters are as good as the old.
    prior = reference.proportions if reference.labels.any() else None
    # Those of classes that are not clusters could be a shift, so they do not pass for no drift.
    p_value = comparison.test.p_value(None if training.has_clusters else prior)
    is_forced, movable = drift == "features" or is_contradicted, comparison.movable()
    if not (movable.any() and (is_forced or p_value < tuning.DRIFT_ALPHA)):
        return [unmoved]

    search = _Search(comparison, movable)
    before = search.test.log_discrepancy(prior) + search.distance.log_ratio(search.batch)
    penalty = tuning.CLUSTER_PENALTY if training.has_clusters else tuning.MOVE_PENALTY
    if not movable.all() and comparison.test_on(~movable).p_value() < tuning.DRIFT_ALPHA:
        penalty *= tuning.CATEGORY_PENALTY
    moves, nuisance = [], movable & ~training.informative
    if is_forced or before > np.log(penalty / tuning.RIVAL_DISCREPANCY):  # or none is plausible
        cost = np.log(penalty + search.error)
        moves = [move.penalised(cost) for move in search.moves(transport, classify)]
    has_both = not is_forced and nuisance.any() and training.informative.any()
    if has_both and comparison.test_on(training.informative).p_value() >= tuning.ALPHA:
        move = search.common_shift(reference.proportions, nuisance)
        moves.append(move.penalised(np.log(tuning.CLUSTER_PENALTY + search.error)))
    unmoved = unmoved.penalised(before)
    if prior is None:  # no classifier says what is at stake, so distance has to do
        far = unmoved.penalised(-np.log(tuning.FAR_DISCREPANCY)).log_weight
        moves = [move._replace(is_confirmed=move.log_weight > far) for move in moves]
    return moves if drift == "features" else [unmoved, *moves]


class _Search:
    """Fits maps, and judges them on the columns that can move."""

    def __init__(self, comparison: Comparison, movable: Indices) -> None:
        self._comparison, self._training, self._movable = comparison, comparison.training, movable
        self._reference = comparison.training.reference.on_columns(movable)
        self.batch = comparison.samples[:, movable]
        self.distance = NeighborDistance(self._reference, self.batch)
        self.test = comparison.test_on(movable)
        self.error = self.test.sampling_error(self._reference.proportions)  # a move adds it

    def moves(self, transport: Transport, classify: Classify | None) -> list[Move]:
        """A common shift; one with new proportions; and if those fail, one for each component.

        A move under which the classes fit the batch worse than under another loses weight.
        """
        comparison, reference, batch = self._comparison, self._reference, self.batch
        lda, common = Discriminant.of(reference), self.common_shift(reference.proportions)

        def classified(moved: Floats) -> Floats:
            assert classify is not None
            return classify(comparison.clipped(self._with_columns(self._movable, moved)))

        resp, discriminant, disagreement = fit_mixture(
            reference, lda, batch, classify and classified, comparison.known, transport
        )
        shifted = common_shift_posterior(reference, lda, batch, resp)
        fitted = [self.common_shift(mixing_of(reference, shifted))]
        resps = [lda.proba(common.samples[:, self._movable]), shifted]
        if (separability := self._training.separability) != "mixed":
            mapping = LocationScale.by_component(reference, batch, resp, discriminant)
            move = self._move(mapping, mixing_of(reference, resp), self._movable)
            # More shifts add more error, which counts if one shift fits. EM runs share the weight.
            move = move.penalised(common.fits * np.log1p(self.error) - np.log1p(-disagreement))
            simple = fitted[0] if fitted[0].fits else common
            is_nearer = move.log_ratio + np.log(tuning.DETAIL_PENALTY) < simple.log_ratio
            # The test cannot see classes that changed places, nor much of those that overlap.
            is_unseen = (comparison.known >= 0).any() or separability == "overlapping"
            if is_nearer or is_unseen or not simple.fits:
                fitted.append(move._replace(is_confirmed=move.is_confirmed and simple.is_confirmed))
                resps.append(resp)
        fitted = [move._replace(disagreement=disagreement) for move in fitted]
        if not reference.labels.any():  # clusters that are not classes would fit any batch
            return [common, *(move.penalised(np.log(tuning.DETAIL_PENALTY)) for move in fitted)]
        fit = np.array(list(map(Mixture(reference, batch).log_likelihood, resps)))
        losses = tuning.MIXTURE_EXPONENT * (fit.max() - fit)
        return list(map(Move.penalised, [common, *fitted], losses))

    def common_shift(self, mixing: Floats, columns: Indices | None = None) -> Move:
        columns = self._movable if columns is None else columns
        reference = self._training.reference.on_columns(columns)
        mapping = LocationScale.common(reference, self._comparison.samples[:, columns], mixing)
        return self._move(mapping, mixing, columns)

    def _move(self, mapping: LocationScale, mixing: Floats, columns: Indices) -> Move:
        """The map with its scale factors, or without them if that leaves as little discrepancy."""
        reference, count = self._reference, len(mapping.means)
        proportions, fits = reference.by_class(mixing), []
        unscaled = mapping._replace(scale=np.ones_like(mapping.scale))
        for option, penalty in (unscaled, 1.0), (mapping, tuning.DETAIL_PENALTY):
            moved = option.inverse(self._comparison.samples[:, columns])
            samples = self._with_columns(columns, moved)
            moved, centred = samples[:, self._movable], columns is self._movable
            test = MixtureTest(reference, moved, centred=centred)
            log_ratio = max(self.distance.log_ratio(moved), 0.0)  # or shrinking would pay
            left = test.log_discrepancy(mixing) + log_ratio + np.log(penalty)
            fits.append((left, option, samples, test, log_ratio))
        left, option, samples, test, log_ratio = min(fits, key=lambda fit: fit[0])
        left += log_design_effect(mixing, reference.proportions)
        # Stretching costs more, since a narrow batch may be a part of the old population.
        left += np.sqrt(np.mean(np.log(np.maximum(option.scale, 1)) ** 2))
        membership = reference.by_class(np.eye(count)) if count > 1 else proportions[None]
        alignment = self._comparison.alignment(option, columns, membership)
        is_accepted = test.p_value(mixing) >= tuning.DRIFT_ALPHA
        is_mixture = is_accepted or test.p_value() >= tuning.DRIFT_ALPHA
        # Clusters that a shift brings back are more than a new population could do by chance.
        findings = log_ratio, is_mixture, is_accepted and self._training.has_clusters
        return Move(alignment, samples, 0.0, proportions, *findings).penalised(left)

    def _with_columns(self, columns: Indices, values: Floats) -> Floats:
        result = self._comparison.samples.copy()
        result[:, columns] = values
        return result
