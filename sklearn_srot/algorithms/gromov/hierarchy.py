"""Smaller problems between groups of points, on which starts are cheap to compare."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...geometry import Choices, Geometry, PointCosts, member_shares
from ...geometry.matrix import CostMatrix
from ...utils.typing import Floats
from .low_rank import squared_distances
from .objective import ExpandedObjective, Gradient, has_factors, objective_of
from .tuning import COARSEST, GROWTH, LEAST_GROWTH, LLOYD_STEPS


class Level(NamedTuple):
    """Each row of ``P`` and of ``Q`` holds the shares of one group's members."""

    objective: ExpandedObjective
    P: csr_array
    Q: csr_array

    def gradient_from(self, other: "Level", plan: csr_array) -> Gradient:
        """At another level's plan, with each group's mass spread over its members."""
        if other is self:
            return self.objective.gradient(plan)
        left, right = other.P @ self.P.sign().T, plan @ (other.Q @ self.Q.sign().T)
        return self.objective.gradient_of_product(left, right)


def has_levels(objective: ExpandedObjective) -> bool:
    """Not if the problem is small, or forbids pairs, which a pair of groups cannot express."""
    forbids = objective.cost is not None and objective.cost.has_forbidden
    return not forbids and max(objective.shape) >= LEAST_GROWTH * COARSEST


def finest_level(objective: ExpandedObjective) -> Level:
    P, Q = (_members(np.arange(size), np.ones(size)) for size in objective.shape)
    return Level(objective, P, Q)


def coarse_levels(
    objective: ExpandedObjective,
    X: Floats,
    p: Floats,
    Y: Floats,
    q: Floats,
    rng: np.random.Generator,
) -> list[Level]:
    """From the coarsest up, given each side's coordinates and positive weights of mass 1."""
    levels, count = [], COARSEST
    while has_levels(objective) and LEAST_GROWTH * count <= max(objective.shape):
        P, Q = _groups(X, p, count, rng), _groups(Y, q, count, rng)
        levels.append(Level(_merged(objective, P, Q), P, Q))
        count *= GROWTH
    return levels


def _groups(points: Floats, shares: Floats, count: int, rng: np.random.Generator) -> csr_array:
    """By k-means. Seeds go by the fourth power of distance, as the objective of points does."""
    if len(points) <= count:
        return _members(np.arange(len(points)), shares)
    centres = points[rng.choice(len(points), count // 4, replace=False, p=shares)]
    for _ in range(3):
        squares = _nearest(centres, points).values[:, 0]
        # The first of exponential clocks are draws without replacement, in proportion to the rates.
        rates = shares * squares**2
        drawn = np.argsort(-rates / rng.exponential(size=len(points)))[: count // 4]
        centres = np.vstack([centres, points[drawn]])
    for _ in range(LLOYD_STEPS):
        labels = np.unique(_nearest(centres, points).rows[:, 0], return_inverse=True)[1]
        members = _members(labels, shares)
        centres = members @ points
    return members


def _members(labels: Floats, shares: Floats) -> csr_array:
    return csr_array(member_shares(labels, shares))


def _nearest(centres: Floats, points: Floats) -> Choices:
    return squared_distances(centres, points).nearest()


def _merged(objective: ExpandedObjective, P: csr_array, Q: csr_array) -> ExpandedObjective:
    """A group of the mean size has the penalty of its members, if they share its excess evenly."""
    rows = objective.rows
    rows = rows._replace(weights=P.sign() @ rows.weights, lam=rows.lam * P.shape[1] / P.shape[0])
    cost = None if objective.cost is None else _mean_costs(objective.cost, P, Q)
    A, B = objective.A.merged(P), objective.B.merged(Q)
    return objective_of(rows, Q.sign() @ objective.b, A, B, cost, objective.alpha)


def _mean_costs(cost: Geometry, P: csr_array, Q: csr_array) -> Geometry:
    if isinstance(cost, PointCosts) and has_factors(cost):
        return squared_distances(P @ cost.rows.points, Q @ cost.columns.points)
    return CostMatrix(P @ cost.dense() @ Q.T)
