"""The model of the training set, which is fitted once and compared with every batch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import fdtrc

from ..utils.typing import Floats, Indices
from . import tuning
from .columns import is_categorical, possible_levels
from .components import cross_validate_mixture, fit_components
from .mixture import Mixture
from .outliers import InlierRegion, completed, donors_among, gross_outliers, imputed
from .reference import Reference, effective_counts, stratified_subsample


@dataclass(frozen=True)
class Training:
    reference: Reference
    region: InlierRegion
    fixed: Indices  # the columns that never move
    levels: list[Floats | None]  # the values of each column that may be categorical
    separability: str  # "separated", "overlapping" or "mixed", by cross-validation; or "unknown"
    pool_weight: float  # of the mixture's posterior, when it is pooled with the classifier's
    seed: int

    @classmethod
    def of(
        cls,
        samples: Floats,
        labels: Indices,
        weights: Floats,
        proba: Floats | None,
        fixed: Indices,
        *,
        stated: bool,
        seed: int,
    ) -> Self:
        """``proba`` is a classifier's, out of fold.

        If the categorical columns were ``stated``, only indicators are added to them.
        """
        if not samples.shape[1]:  # a constant stands in for input that has no columns
            samples, fixed = np.zeros((len(samples), 1)), np.ones(1, dtype=bool)
        clean = np.flatnonzero(~gross_outliers(samples, labels))
        kept, counts = stratified_subsample(
            labels[clean], weights[clean], tuning.MAX_SAMPLES, tuning.MIN_PER_CLASS, seed
        )
        kept, max_levels = clean[kept], 2 if stated else tuning.MAX_LEVELS
        levels = [possible_levels(column, max_levels) for column in samples[clean].T]
        fixed = fixed | np.isnan(samples[kept]).all(axis=0)
        samples, labels = samples[kept], labels[kept]
        default = completed(samples).mean(axis=0)
        for in_class in (labels == label for label in range(labels.max() + 1)):
            samples[in_class] = imputed(samples[in_class], donors_among(samples[in_class]), default)
        continuous = _continuous(fixed, levels)
        classes = Reference(samples, labels, effective_counts(counts), np.arange(labels.max() + 1))
        reference, separability, weight = fit_components(classes, continuous, seed), "mixed", 0.0
        if labels.any() and continuous.any():
            proba = None if proba is None else proba[kept]
            separability, weight = cross_validate_mixture(reference.on_columns(continuous), proba)
        region = InlierRegion.of(samples, continuous)
        return cls(reference, region, fixed, levels, separability, weight, seed)

    def stored(self) -> tuple[Any, ...]:
        rest = self.fixed, self.levels, self.separability, self.pool_weight, self.seed
        return self.reference.stored(), tuple(self.region), *rest

    @classmethod
    def restored(cls, state: tuple[Any, ...]) -> Self:
        return cls(Reference(*state[0]), InlierRegion(*state[1]), *state[2:])

    @property
    def aligns_by_class(self) -> bool:
        return self.separability in ("separated", "overlapping")

    @cached_property
    def continuous(self) -> Indices:
        return _continuous(self.fixed, self.levels)

    @cached_property
    def has_clusters(self) -> bool:
        """Whether the classes are separated, and as a mixture likelier than a single Gaussian."""
        if self.separability != "separated" or not self.continuous.any():
            return False
        reference = self.reference.on_columns(self.continuous)
        mixture = Mixture(reference, reference.samples)
        return mixture.log_likelihood(np.sign(reference.membership)) > 0

    def movable(self, batch: Floats) -> Indices:
        movable = ~self.fixed & ~np.isnan(batch).all(axis=0)
        for j, levels in enumerate(self.levels):
            if movable[j] and levels is not None:
                movable[j] = not is_categorical(levels, batch[:, j])
        return movable

    @cached_property
    def informative(self) -> Indices:
        """The columns whose mean differs between classes, by an F-test at the level 0.01."""
        labels, counts = self.reference.labels, self.reference.counts
        classes = Reference(self.reference.samples, labels, counts, np.arange(labels.max() + 1))
        within, total = classes.proportions @ classes.variances, classes.moments()[1]
        dfn, dfd = max(labels.max(), 1), max(counts.sum() - labels.max() - 1, 1)
        ratio = np.maximum(total - within, 0) / (np.maximum(within, total / 1e12) + 1e-300)
        return fdtrc(dfn, dfd, ratio * dfd / dfn) < 0.01


def _continuous(fixed: Indices, levels: list[Floats | None]) -> Indices:
    has_many = [seen is None or len(seen) > tuning.MAX_LEVELS for seen in levels]
    return ~fixed & np.array(has_many, bool)
