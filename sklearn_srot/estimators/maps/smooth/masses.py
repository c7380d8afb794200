"""Reweighting a relaxed side, so that its classes get the shares that they have on the other."""

from typing import NamedTuple

import numpy as np

from ....geometry import member_shares
from ....solvers.semi_relaxed import solve_semi_relaxed
from ....utils.typing import Floats
from ...plan.scaling import mean_column_deviation
from ...samples.support import k_means
from .sample import Sample, quantile, squared_distances
from .tuning import CELL_TOL, FAINT, MAX_CELLS, MIN_CELLS, REACH, SAMPLES_PER_CELL

_BALANCED, _FREE = 1e-6, 1e6  # beyond these, lam is at its limits


class Relaxation(NamedTuple):
    """The scale-free lam of each side. An exact side has 0."""

    source: float
    target: float

    def at(self, lam: float) -> "Relaxation":
        """The same sides relaxed, by this much."""
        return Relaxation(*(lam if own else 0.0 for own in self))


class Cells:
    """A side's k-means clusters, whose centroids follow the side as it moves.

    A plan between single points favours the central ones even if both sides have one distribution.
    A plan from the centroids does not, if each is weighted by its own side's Voronoi cell.
    """

    def __init__(self, side: Sample, seed: int) -> None:
        count = int(np.clip(side.size / SAMPLES_PER_CELL, MIN_CELLS, MAX_CELLS))
        self._shares = member_shares(
            k_means(side.centered, side.weights, count, seed)[1], side.weights
        ).tocsr()

    def ratios(self, side: Sample, other: Sample, lam: float, other_lam: float) -> Floats:
        """For each point, its cell's mass in the semi-relaxed plan, over that cell's weight.

        If the other side is relaxed too, its points far from every cell send little mass, and no
        cell gains any: both sides are to keep only what they have in common.
        """
        centroids = self._shares @ side.centered
        own_costs = squared_distances(side.centered, centroids)
        used, cell_of = np.unique(own_costs.argmin(axis=1), return_inverse=True)
        weights, demands = np.bincount(cell_of, side.weights), other.weights
        # The columns' own squared norms change no plan, and great ones would swamp the rest.
        points = other.points - side.mean
        costs = centroids[used] @ (-2 * points.T) + (centroids[used] ** 2).sum(axis=1)[:, None]
        costs -= (least := costs.min(axis=0))
        if not (unit := costs.max()):
            return np.ones(len(cell_of))
        costs /= unit
        spread = mean_column_deviation(costs, weights, demands)
        if other_lam > _BALANCED:
            nearest = np.maximum(least + (points * points).sum(axis=1), 0)
            reach = max(REACH * quantile(nearest[:, None], demands, 0.5)[0], own_costs.min(1).max())
            excess = np.maximum(nearest - reach, 0) / unit / spread
            demands = demands * np.exp(-np.minimum(min(other_lam, _FREE) * excess, 30))
            demands /= demands.sum()
        if lam >= _FREE:
            masses = np.bincount(costs.argmin(axis=0), demands, len(used))
        else:
            # The offset gives the relative gap a scale, since the least costs are now zero.
            masses = solve_semi_relaxed(
                weights, demands, costs / spread + 0.1, lam, divergence="kl", tol=CELL_TOL
            ).plan.sum(axis=1)
        # Under KL a cell never quite empties, and the stages would move its remnant to the target.
        ratios = masses / weights
        ratios *= np.minimum(ratios / FAINT, 1)
        return np.minimum(ratios, 1 if other_lam > _BALANCED else np.inf)[cell_of]


class Reweighting:
    """Reweights the relaxed sides of a source and a target, wherever the source has moved."""

    def __init__(self, source: Sample, target: Sample, lams: Relaxation, seed: int) -> None:
        self.source, self.target, self._lams = source, target, lams
        self._cells = [
            Cells(side, seed) if lam > _BALANCED else None
            for side, lam in zip((source, target), lams, strict=True)
        ]
        self.is_balanced = self._cells == [None, None]

    def __call__(self, moved: Floats) -> tuple[Sample, Sample]:
        """The source, unmoved, and the target."""
        sides, found = [self.source.moved_to(moved), self.target], [self.source, self.target]
        for own, cells in enumerate(self._cells):
            if cells is not None:
                lams = self._lams[own], self._lams[1 - own]
                found[own] = found[own].reweighted(cells.ratios(sides[own], sides[1 - own], *lams))
        return found[0], found[1]
