"""One batch beside the training rows: whether it demands a move, and which."""

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np

from .._typing import Floats, Indices
from .._warnings import warn
from .detection import MixtureTest, Support
from .labelling import Labelling, Transport, find_labelling
from .mixture import normalised
from .motion import Motion, Move
from .outliers import donors_among, imputed
from .reference import Reference, sample_batch
from .training import Training

DRIFTS = ("auto", "features", "proportions", "none")
# doc/adaptation.rst gives the reason for each.
_DRIFT_LEVEL, _FIT_LEVEL, _EXPLAINED = 1e-3, 0.02, 0.75
_STANDARD_ERRORS, _MOST_IGNORED = 3.0, 0.1
_STILL_REMOTE, _REMOTE, _VERY_REMOTE = 1.5, 2.0, 4.0
_MUCH_NEARER, _NEARER, _SLIGHTLY_NEARER, _NO_FURTHER = 2 / 3, 0.8, 0.9, 1.05
_LARGE_MISFIT, _STRICT_LEVEL = 0.75, 1e-6
_DOUBTFUL = 0.25
_MANY_OUTLIERS, _LEAST_OUTLIERS = 0.02, 5

# From some of the batch's rows, and new numbers for them or None, to class probabilities.
Classify = Callable[[Indices, Floats | None], Floats]


class Comparison:
    """Only a sample of the batch's inliers has a say."""

    proportions: Floats  # of the classes, once a move has been sought
    disagreement = 0.0
    _is_decisive = True  # whether the evidence for the move is

    def __init__(self, training: Training, batch: Floats, known: Indices | None = None) -> None:
        batch = batch if batch.shape[1] else np.zeros((len(batch), 1))
        known = np.full(len(batch), -1) if known is None else known
        chosen = sample_batch(batch, training.seed)
        if len(labelled := np.flatnonzero(known >= 0)):
            labelled = labelled[sample_batch(batch[labelled], training.seed)]
            chosen = np.r_[labelled, chosen[known[chosen] < 0]]
        centre = training.cover.centre
        sample = imputed(batch[chosen], donors_among(batch[chosen]), centre)
        self._cover = training.cover.widened(sample, training.continuous)
        self.inliers = chosen[~self._cover.excludes(sample)]
        self._training, self._batch, self._known = training, batch, known[self.inliers]
        self._donors = donors_among(batch[self.inliers])
        self._rows = imputed(batch[self.inliers], self._donors, centre)
        self._is_one_row = bool((self._rows == self._rows[0]).all())

    @cached_property
    def outliers(self) -> Indices:
        """Among all rows of the batch, if they stay where they are."""
        return self._cover.excludes(imputed(self._batch, self._donors, self._cover.centre))

    @cached_property
    def _test(self) -> MixtureTest:
        return MixtureTest(self._training.reference, self._rows)

    @cached_property
    def _nearest(self) -> Floats:
        return self._test.nearest_mixture()

    @cached_property
    def p_value(self) -> float:
        """How often a mixture of the training classes would look this unlike any such mixture."""
        return 1.0 if self._is_one_row else self._test.p_value(self._nearest, fitted=True)

    def confirms(self, proportions: Floats, usual: Floats) -> bool:
        """Whether these class proportions explain the features too, and better than the usual.

        A few columns that drifted have no say if they tell nothing about the classes.
        """
        training, reference, rows = self._training, self._training.reference, self._rows
        if not np.ptp(reference.rows, axis=0).any():  # there are no features to ask
            return not self._is_one_row or not self._batch.any()
        shares = reference.by_component(proportions)
        mean, variance = reference.moments(shares)
        error = np.sqrt(variance * (1 / len(rows) + 1 / reference.counts.sum()))
        is_far = np.abs(rows.mean(axis=0) - mean) > _STANDARD_ERRORS * error
        ignored, test = is_far & training.continuous & ~training.informative, self._test
        if 0 < ignored.sum() <= _MOST_IGNORED * len(ignored) + 1 and training.informative.any():
            test = MixtureTest(reference.on_columns(~ignored), rows[:, ~ignored])
        before, after = test.misfit(reference.by_component(usual)), test.misfit(shares)
        fits = after <= (1 - _EXPLAINED) * before or test.p_value(shares) >= _FIT_LEVEL
        return after < before and fits and not self._is_one_row

    def find_move(
        self,
        transport: Transport,
        certain: bool,
        classify: Classify | None = None,
        proportions: Floats | None = None,
    ) -> Move | None:
        """The move that the batch demands. If a drift is ``certain``, it need not demand one.

        ``proportions`` are the classes', if they are known to have changed.
        """
        training, rows = self._training, self._rows
        if self._is_one_row or not (certain or self.p_value < _DRIFT_LEVEL):
            return None
        if not (movable := training.movable(self._batch[self.inliers])).any():
            return None
        support, by_class = Support(training.reference, rows, movable), training.moves_by_class
        before = support.remoteness(rows)
        is_remote = before >= _VERY_REMOTE or (
            before >= _REMOTE and self._keeps_categories(movable)
        )
        if not (certain or by_class or is_remote):
            return None

        (reference, own), batch = training.on_columns(movable), rows[:, movable]
        never_negative = np.minimum(training.reference.rows.min(axis=0), rows.min(axis=0)) >= 0
        floor = np.where(never_negative, 0, -np.inf)

        def placed(moved: Floats) -> Floats:
            matrix = rows.copy()
            matrix[:, movable] = moved
            return matrix

        def classified(moved: Floats) -> Floats:
            assert classify is not None
            if moved is batch:
                return classify(self.inliers, None)
            lowest = np.minimum(self._batch[self.inliers], floor)  # NaN where a cell is missing
            return classify(self.inliers, np.maximum(placed(moved), lowest))

        labelling = find_labelling(
            reference, own, batch, classify and classified, self._known, transport
        )
        motion, after = _simplest(
            self._motions(reference, batch, labelling, proportions),
            lambda motion: support.remoteness(placed(motion.undo(batch))),
        )
        is_separated = training.classes == "separated"
        is_demanded = is_remote and after <= _NEARER * before
        if by_class:  # their clusters show where the rows belong, so less evidence will do
            is_demanded |= self.p_value < _STRICT_LEVEL and after <= _SLIGHTLY_NEARER * before
            if is_separated or after <= _NO_FURTHER * before:
                is_demanded |= self._test.misfit(self._nearest) >= _LARGE_MISFIT
        if not (certain or is_demanded):
            return None

        sizes = labelling.shares.sum(axis=0) + reference.proportions
        self.proportions = normalised(reference.by_class(sizes))
        self._is_decisive = after <= _STILL_REMOTE and (is_separated or before >= _VERY_REMOTE)
        self.disagreement = labelling.disagreement if by_class else 0.0
        membership = reference.by_class(np.eye(len(sizes)))
        if len(motion.origins) < len(sizes):
            membership = self.proportions[None]
        return Move(motion, movable, self._cover, self._donors, floor, membership)

    def _keeps_categories(self, movable: Indices) -> bool:
        """An instrument's drift leaves the other columns alone; a new population seldom does."""
        if movable.all():
            return True
        test = MixtureTest(self._training.reference.on_columns(~movable), self._rows[:, ~movable])
        return test.p_value(test.nearest_mixture(), fitted=True) >= _DRIFT_LEVEL

    def _motions(
        self, reference: Reference, batch: Floats, labelling: Labelling, proportions: Floats | None
    ) -> list[list[Motion]]:
        """In groups by what they assume about the classes, the least first."""
        motions = []
        if not self._training.moves_by_class:
            usual = None if proportions is None else reference.by_component(proportions)
            found = normalised(labelling.shares.sum(axis=0))
            motions += [Motion.common(reference, batch, shares) for shares in (usual, found)]
        if self._training.classes != "mixed":
            motions.append([Motion.by_component(reference, batch, *labelling[:2])])
        return motions

    def warn(self, move: Move | None, outliers: Indices | None, drift: str) -> None:
        """Of what the user should know about this batch and its move."""
        outliers = self.outliers if outliers is None else outliers
        if (count := outliers.sum()) >= max(_LEAST_OUTLIERS, _MANY_OUTLIERS * len(outliers)):
            warn(
                f"{count} of this batch's {len(outliers)} rows are far from every training class: "
                "they may be outliers, or of a new class. They had no say in the drift and stay as "
                "they are. adapt(X).outliers_, or BatchAligner.describe, marks them."
            )
        if move is not None and self.disagreement > _DOUBTFUL:
            warn(
                "The plausible alignments of this batch disagree on the class of "
                f"{self.disagreement:.0%} of its rows, so do not trust the result. A few labelled "
                "rows, given to TransportClassifier.adapt as yt, can decide between them."
            )
        elif move is not None and drift == "auto" and not self._is_decisive:
            warn(
                "This batch was moved towards the training rows, but it could also be a new "
                "population, which a move harms. Pass drift='features' if the instrument drifted, "
                "or drift='proportions' if the population changed."
            )


def _simplest(
    motions: list[list[Motion]], remoteness: Callable[[Motion], float]
) -> tuple[Motion, float]:
    """A later motion must leave the batch clearly nearer to the training rows."""

    def best(rated: list[tuple[Motion, float]], factor: float) -> tuple[Motion, float]:
        return reduce(lambda kept, other: other if other[1] < factor * kept[1] else kept, rated)

    rated = [[(motion, remoteness(motion)) for motion in kind] for kind in motions]
    return best([best(kind, _SLIGHTLY_NEARER) for kind in rated], _MUCH_NEARER)


def distance_moved(variance: Floats, shifts: Floats, proportions: Floats) -> float:
    """The root mean square of the class shifts, in standard deviations of the training features."""
    squares = (proportions @ shifts**2)[variance > 0] / variance[variance > 0]
    return float(np.sqrt(squares.sum() / max(len(squares), 1)))


def class_shifts(before: Floats, after: Floats, posterior: Floats) -> Floats:
    """Each class's mean displacement from the training rows, which the move has undone."""
    weights = posterior + 1e-9
    return weights.T @ np.nan_to_num(before - after) / weights.sum(axis=0)[:, None]
