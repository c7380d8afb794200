"""One batch beside the training set: its inliers, its outliers and its tests."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..utils.typing import Floats, Indices
from ..utils.warnings import warn
from . import tuning
from .alignment import Alignment, LocationScale
from .detection import MixtureTest, log_design_effect
from .outliers import donors_among, imputed
from .reference import subsample_batch
from .training import Training

DRIFTS = ("auto", "features", "proportions", "none")


class Move(NamedTuple):
    """One way to undo a drift, and what the tests say of the batch after it."""

    alignment: Alignment | None  # None leaves the batch where it is
    samples: Floats  # the inliers, as it moves them
    log_weight: float
    proportions: Floats  # of the classes, as it takes them to be
    log_ratio: float = 0.0  # of the distance ratio that it leaves
    fits: bool = False  # whether the test accepts the moved batch as some mixture
    is_confirmed: bool = False  # whether it fits so well that a new population is ruled out
    disagreement: float = 0.0  # between the EM runs that it rests on

    @property
    def is_by_component(self) -> bool:
        return self.alignment is not None and len(self.alignment.membership) > 1

    def penalised(self, log_discrepancy: float) -> Self:
        return self._replace(log_weight=self.log_weight - tuning.SHARPNESS * log_discrepancy)


class Comparison:
    """The tests use a subsample of the inliers. ``known`` has their classes, or -1 if unknown."""

    def __init__(self, training: Training, batch: Floats, known: Indices | None = None) -> None:
        batch = batch if batch.shape[1] else np.zeros((len(batch), 1))
        known = np.full(len(batch), -1) if known is None else known
        chosen = subsample_batch(batch, training.seed)
        if len(labelled := np.flatnonzero(known >= 0)):
            labelled = labelled[subsample_batch(batch[labelled], training.seed)]
            chosen = np.r_[labelled, chosen[known[chosen] < 0]]
        is_missing = np.isnan(batch[chosen][:, training.continuous]).all(axis=1)
        chosen, centre = chosen if is_missing.all() else chosen[~is_missing], training.region.centre
        subsample = imputed(batch[chosen], donors_among(batch[chosen]), centre)
        self._region = training.region.widened_for(subsample, training.continuous)
        self.inliers = chosen[~self._region.excludes(subsample)]
        self.training, self._batch, self.known = training, batch, known[self.inliers]
        self._donors = donors_among(batch[self.inliers])
        self.samples = imputed(batch[self.inliers], self._donors, centre)
        self.is_constant = bool((self.samples == self.samples[0]).all())

    @cached_property
    def outliers(self) -> Indices:
        """A mask over the whole batch, for the case that it is not aligned."""
        return self._region.excludes(imputed(self._batch, self._donors, self._region.centre))

    @cached_property
    def test(self) -> MixtureTest:
        return MixtureTest(self.training.reference, self.samples)

    def test_on(self, columns: Indices) -> MixtureTest:
        if columns.all():
            return self.test
        return MixtureTest(self.training.reference.on_columns(columns), self.samples[:, columns])

    @cached_property
    def p_value(self) -> float:
        """Of the null hypothesis that the batch is some mixture of the training components."""
        return 1.0 if self.is_constant else self.test.p_value()

    def label_shift_odds(self, move: Move, proportions: Floats, prior: Floats) -> float:
        """Log-odds of these class proportions against a new population, by the features."""
        reference, mixing = self.training.reference, self.training.reference.by_component
        gain = 0.0
        if np.ptp(reference.samples, axis=0).any():  # documents, for one, have no features
            test = MixtureTest(reference, move.samples) if move.alignment else self.test
            if self.is_constant or test.p_value(mixing(proportions)) < tuning.DRIFT_ALPHA:
                return -np.inf
            gain = test.log_discrepancy(mixing(prior)) - test.log_discrepancy(mixing(proportions))
        gain -= log_design_effect(proportions, prior)
        return float(tuning.SHARPNESS * gain + np.log(tuning.LABEL_SHIFT_ODDS))

    def movable(self) -> Indices:
        return self.training.movable(self._batch[self.inliers])

    def alignment(self, mapping: LocationScale, columns: Indices, membership: Floats) -> Alignment:
        return Alignment(mapping, columns, self._region, self._donors, self._floor, membership)

    def clipped(self, moved: Floats) -> Floats:
        """The moved inliers, no lower than an alignment would leave them, and NaN where missing."""
        return np.maximum(moved, np.minimum(self._batch[self.inliers], self._floor))

    @cached_property
    def _floor(self) -> Floats:
        lowest = np.minimum(self.training.reference.samples.min(axis=0), self.samples.min(axis=0))
        return np.where(lowest >= 0, 0, -np.inf)

    def warn(self, move: Move, outliers: Indices | None) -> None:
        """Of many outliers, and of a move that is ambiguous."""
        outliers = self.outliers if outliers is None else outliers
        count = outliers.sum()
        if count >= max(tuning.OUTLIER_COUNT, tuning.OUTLIER_SHARE * len(outliers)):
            warn(
                f"{count} of this batch's {len(outliers)} samples are far from every training "
                "class: they may be outliers, or of a new class. They are left out of the estimate "
                "of the drift, and not moved. See adapt(X).outliers_ or BatchAligner.describe."
            )
        if move.disagreement > tuning.MAX_DISAGREEMENT:
            warn(
                "The plausible alignments of this batch disagree on the class of "
                f"{move.disagreement:.0%} of its samples, so do not trust the result. A few "
                "labels, given to TransportClassifier.adapt as yt, can decide between them."
            )
