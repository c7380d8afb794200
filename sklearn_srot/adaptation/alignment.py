"""The location-scale model of a drift, and the map that undoes it sample by sample."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..utils.typing import Floats, Indices
from . import tuning
from .columns import Columns
from .mixture import Discriminant, shrunk_means
from .outliers import InlierRegion, imputed
from .reference import Reference


class LocationScale(NamedTuple):
    """A drift in which each component has its own shift, and each feature a scale factor."""

    discriminant: Discriminant
    source_means: Floats  # the components' means in the training samples
    means: Floats  # and in the batch
    scale: Floats

    @classmethod
    def common(cls, reference: Reference, batch: Floats, proportions: Floats) -> Self:
        """The map with one shift, between the batch and the components in these proportions."""
        origin, variance = reference.moments(proportions)
        mean = batch[0] + (batch - batch[0]).mean(axis=0)
        single = Discriminant(mean, np.zeros((len(mean), 1)), np.zeros(1))
        scale = shrunk_scale(variance, ((batch - mean) ** 2).mean(axis=0), batch)
        return cls(single, origin[None], mean[None], scale)

    @classmethod
    def by_component(
        cls, reference: Reference, batch: Floats, resp: Floats, discriminant: Discriminant
    ) -> Self:
        sizes = resp.sum(axis=0)
        means = shrunk_means(resp.T @ batch, sizes, reference.means)
        observed: Any = sum(
            weights @ (batch - mean) ** 2 for weights, mean in zip(resp.T, means, strict=True)
        )
        scale = shrunk_scale(sizes @ reference.variances, observed, batch)
        return cls(discriminant, reference.means, means, scale)

    def stored(self) -> tuple[Any, ...]:
        return tuple(self.discriminant), *self[1:]

    @classmethod
    def restored(cls, state: tuple[Any, ...]) -> Self:
        return cls(Discriminant(*state[0]), *state[1:])

    def inverse(self, samples: Floats) -> Floats:
        resp = self.discriminant.proba(samples)
        return resp @ self.source_means + self.scale * (samples - resp @ self.means)


class Alignment(NamedTuple):
    """A location-scale map of some columns, which changes no missing value and no outlier."""

    mapping: LocationScale
    movable: Indices
    region: InlierRegion
    donors: Floats  # samples of the batch, from which missing values are imputed
    floor: Floats  # 0 for a feature that was never negative
    membership: Floats  # of the map's components in the classes

    def stored(self) -> tuple[Any, ...]:
        return self.mapping.stored(), self.movable, tuple(self.region), *self[3:]

    @classmethod
    def restored(cls, state: tuple[Any, ...]) -> Self:
        return cls(LocationScale.restored(state[0]), state[1], InlierRegion(*state[2]), *state[3:])

    def apply(self, samples: Floats) -> tuple[Floats, Floats, Indices]:
        """The moved samples, the mixture's class probabilities, and a mask of the outliers."""
        filled = imputed(samples, self.donors, self.region.centre)
        moved, before = filled.copy(), np.clip(filled[:, self.movable], -1e200, 1e200)
        moved[:, self.movable] = self.mapping.inverse(before)
        outliers = self.region.excludes(filled, moved)
        moved = np.maximum(moved, np.minimum(samples, self.floor))  # missing values are NaN again
        moved[outliers] = samples[outliers]
        return moved, self.mapping.discriminant.proba(before) @ self.membership, outliers


def shrunk_scale(desired: Floats, observed: Floats, batch: Floats) -> Floats:
    """The scale factors from the observed variances to the desired ones, shrunk towards 1."""
    varies = (np.ptp(batch, axis=0) > 0) & (observed > 0)
    ratio = np.divide(desired, observed, out=np.ones_like(desired), where=varies)
    return ratio ** (len(batch) / (len(batch) + tuning.PSEUDO_COUNT) / 2)


def summarise_shifts(
    shifts: Floats, variance: Floats, proportions: Floats, columns: Columns, width: int
) -> tuple[Floats, float]:
    """Class shifts in the table's columns, and their root mean square in standard deviations."""
    count, in_table = len(columns.numeric), np.zeros((len(shifts), width))
    shifts, variance = shifts[:, :count], variance[:count]
    in_table[:, columns.numeric] = shifts
    squares = (proportions @ shifts**2)[variance > 0] / variance[variance > 0]
    return in_table, float(np.sqrt(squares.sum() / max(len(squares), 1)))


def class_shifts(before: Floats, after: Floats, posterior: Floats) -> Floats:
    """Each class's mean displacement from the training samples, which the map has undone."""
    weights, observed = posterior.T + 1e-12 * posterior.max(), ~np.isnan(before)
    return weights @ np.nan_to_num(before - after) / (weights @ observed + 1e-300)
