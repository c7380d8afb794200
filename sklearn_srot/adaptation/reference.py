"""The labelled samples that batches are compared with, and the subsampling that bounds the cost."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..geometry import distinct_rows
from ..utils.typing import Floats, Indices
from . import tuning


@dataclass(frozen=True)
class Reference:
    """Training samples, each in one component of a mixture. A class has one or more components."""

    samples: Floats
    components: Indices  # each sample's, from 0 and with none left out
    counts: Floats  # frequency weights
    component_class: Indices  # each component's class, in ascending order

    def stored(self) -> tuple[Any, ...]:
        return self.samples, self.components, self.counts, self.component_class

    def on_columns(self, mask: Any) -> Self:
        return self if mask.all() else replace(self, samples=self.samples[:, mask])

    def on_samples(self, kept: Indices) -> Self:
        """``kept`` must leave a sample in every component."""
        samples, components, counts = self.samples[kept], self.components[kept], self.counts[kept]
        return replace(self, samples=samples, components=components, counts=counts)

    @cached_property
    def labels(self) -> Indices:
        return self.component_class[self.components]

    @cached_property
    def sizes(self) -> Floats:
        return np.bincount(self.components, self.counts)

    @cached_property
    def proportions(self) -> Floats:
        return self.sizes / self.sizes.sum()

    @cached_property
    def membership(self) -> Floats:
        """Each sample's share of its component, in that component's column."""
        shares = np.eye(len(self.component_class)) / self.sizes
        return shares[self.components] * self.counts[:, None]

    @cached_property
    def means(self) -> Floats:
        first = self.samples[0]  # the means of a constant are then exact
        return first + self.membership.T @ (self.samples - first)

    @cached_property
    def residuals(self) -> Floats:
        """The samples less their components' means, weighted so that their squares add up."""
        return (self.samples - self.means[self.components]) * np.sqrt(self.counts)[:, None]

    @cached_property
    def scatter(self) -> Floats:
        """The scatter matrix within components."""
        return self.residuals.T @ self.residuals

    @cached_property
    def variances(self) -> Floats:
        """Each feature's, within each component."""
        return self.membership.T @ (self.samples - self.means[self.components]) ** 2

    def moments(self, proportions: Floats | None = None) -> tuple[Floats, Floats]:
        """Each feature's mean and variance, if the components came in these proportions."""
        proportions = self.proportions if proportions is None else proportions
        mean = self.means[0] + proportions @ (self.means - self.means[0])
        return mean, proportions @ (self.variances + (self.means - mean) ** 2)

    def by_class(self, of_components: Floats) -> Floats:
        """Sum the last axis over each class's components."""
        starts = np.flatnonzero(np.diff(self.component_class, prepend=-1))
        return np.add.reduceat(of_components, starts, axis=-1)

    def by_component(self, of_classes: Floats) -> Floats:
        """Divide the last axis among the components, in their training proportions."""
        return (of_classes / self.by_class(self.sizes))[..., self.component_class] * self.sizes


def effective_counts(weights: Floats) -> Floats:
    """Weights as numbers of observations, which sum to Kish's effective sample size."""
    weights = weights / weights.max()
    return weights * (weights.sum() / (weights @ weights))


def stratified_subsample(
    labels: Indices, weights: Floats, size: int, min_per_class: int, seed: int
) -> tuple[Indices, Floats]:
    """About ``size`` indices, with more of a rare class, and weights that keep each class's total.

    The indices come class by class, in random order within each.
    """
    order = np.random.default_rng(seed).permutation(len(labels))
    order = order[np.argsort(labels[order], kind="stable")]
    sizes = np.bincount(labels)
    rank = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    kept = order[rank < np.maximum(sizes * size / len(labels), min_per_class)[labels[order]]]
    scale = np.bincount(labels, weights) / np.bincount(labels[kept], weights[kept])
    return kept, weights[kept] * scale[labels[kept]]


def subsample_batch(batch: Floats, seed: int) -> Indices:
    """Those from which the drift is estimated. The choice does not depend on their order."""
    if not batch.size:
        return np.arange(len(batch))
    order = np.argsort(distinct_rows(np.nan_to_num(batch))[1], kind="stable")
    return order[np.sort(np.random.default_rng(seed).permutation(len(batch))[: tuning.MAX_SAMPLES])]


def common_scale(reference: Reference, batch: Floats) -> Floats:
    """Each feature's standard deviation, pooled over both sides. Infinite if it never varies."""
    variance = reference.moments()[1] + (batch - batch[0]).var(axis=0)
    return np.where(variance > 0, np.sqrt(variance / 2), np.inf)
