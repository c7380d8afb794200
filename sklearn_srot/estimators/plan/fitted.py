"""A plan between two supports, and the way from it back to the samples as given."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...geometry import member_shares
from ...problem.implicit import ImplicitPlan
from ...problem.plans import Arcs, inverse_order
from ...problem.repair import share_points, split_points
from ...problem.result import TransportResult, arcs_or_dense
from ...utils.typing import Floats, Indices
from ..samples.support import Support

_SHARED_ENTRIES = 2**22
_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class FittedSide:
    """What an estimator keeps of the source or the target, whatever its map."""

    points: Any  # those that carry mass, or one point if none does
    weights: Floats
    bounds: Any = None  # the feature_bounds of the samples, which older pickles lack
    in_result: Indices | None = None  # the points' rows or columns in result_, likewise

    @classmethod
    def of(cls, support: Support, mass: Floats) -> "FittedSide":
        ranks = support.appearance_ranks
        if not len(held := with_mass(mass)):
            return cls(support.points[:1].copy(), np.ones(1), support.bounds, ranks[:1])
        if len(held) == len(mass):
            return cls(support.points, support.weights, support.bounds, ranks)
        return cls(support.points[held], support.weights[held], support.bounds, ranks[held])


class FittedPlan(NamedTuple):
    """A plan between two supports, with the mass that each point sends and receives."""

    result: TransportResult  # in the order of the supports' points
    plan: Arcs | Floats | ImplicitPlan
    source: Support
    target: Support
    sent: Floats
    received: Floats
    senders: FittedSide
    receivers: FittedSide

    @classmethod
    def of(cls, result: TransportResult, source: Support, target: Support) -> "FittedPlan":
        plan = arcs_or_dense(result)
        if isinstance(plan, Arcs):
            sent, received = plan.sums((len(source.weights), len(target.weights)))
        else:
            sent, received = plan.sum(axis=1), plan.T.sum(axis=1)
        sides = FittedSide.of(source, sent), FittedSide.of(target, received)
        return cls(result, plan, source, target, sent, received, *sides)


def with_mass(mass: Floats) -> Indices:
    """The points whose mass is enough to divide by."""
    return (mass > _TINY).nonzero()[0]


def mass_shares(plan: Any, classes: Indices) -> Floats:
    """For each column, the share of its mass that each class of rows gives."""
    members = csr_array((np.ones(len(classes)), (np.arange(len(classes)), classes)))
    mass = plan.T @ members
    mass = mass if isinstance(mass, np.ndarray) else mass.toarray()
    totals = mass.sum(axis=1, keepdims=True)
    return mass / np.where(totals > 0, totals, 1)


def plan_on_samples(plan: Arcs | Floats | ImplicitPlan, source: Support, target: Support) -> Any:
    """Spread a plan between points over the samples that the points stand for.

    Samples share their point's entries in proportion. Where that would not be sparse, the
    north-west corner rule splits them, which gives the same row and column sums. A large dense plan
    is left implicit.
    """
    shape = len(source.point_of), len(target.point_of)
    if isinstance(plan, np.ndarray):
        if shape[0] * shape[1] <= _SHARED_ENTRIES:
            shares = np.outer(source.share, target.share)
            return plan[np.ix_(source.point_of, target.point_of)] * shares
        plan = ImplicitPlan.of(plan, plan.sum(axis=1), plan.sum(axis=0))
    if isinstance(plan, ImplicitPlan):
        return plan.split(source.point_of, target.point_of, source.share, target.share)
    if (len(source.weights), len(target.weights)) == shape:  # each sample is a point of its own
        rows, columns = inverse_order(source.point_of), inverse_order(target.point_of)
        return plan.renumbered(rows, columns).to_sparse(shape)
    of_rows, of_columns = (_samples_per_point(side) for side in (source, target))
    entries = of_rows[plan.rows] @ of_columns[plan.columns]
    if entries > max(_SHARED_ENTRIES, len(plan.flows) + 4 * sum(shape)):
        left, right = (member_shares(side.point_of, side.share) for side in (source, target))
        in_order = Arcs.of(plan.to_sparse((left.shape[0], right.shape[0])))
        return split_points(in_order, left, right).to_sparse(shape)
    plan = share_points(plan.T, target.point_of, target.share, len(target.weights)).T
    return share_points(plan, source.point_of, source.share, len(source.weights)).to_sparse(shape)


def _samples_per_point(side: Support) -> Indices:
    return np.bincount(side.point_of[side.share > 0], minlength=len(side.weights))
