"""The map of ``n_neighbors="class"``, which shifts each class as a whole."""

from dataclasses import dataclass
from operator import getitem
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ...geometry import member_shares
from ...geometry.sparse_points import alike, canonical, densified
from ...utils.typing import Floats, Indices
from ..plan.fitted import FittedPlan, mass_shares, plan_on_samples, with_mass
from ..samples.domains import Domains
from ..samples.moments import weighted_mean
from ..samples.prototypes import Members
from ..samples.sparse_rows import take_rows
from ..samples.support import Support
from .barycentric import BarycentricMap
from .base import TransportMap
from .displacements import DisplacementField

NO_ANCHOR = -2
_PURPOSE = "n_neighbors='class'"


@dataclass(frozen=True, eq=False)
class ClassMembers:
    """The points with mass that make up each anchor's class, for ``transfer`` to average."""

    group_of: Indices  # each anchor's row of the weights
    weights: csr_array  # with a column for each point of this side of ``result_``

    @classmethod
    def of(
        cls, support: Support, anchors: Indices, members: Indices, classes: Indices, weights: Floats
    ) -> "ClassMembers":
        """``anchors`` has the anchors' classes. ``members`` are the samples that carry mass.

        ``classes`` and ``weights`` are the members' own. A class without any gets all of them.
        """
        points = support.appearance_ranks[support.point_of[members]]
        everyone = anchors.max() + 1
        groups = np.concatenate([classes, np.full(len(members), everyone)])
        entries = np.tile(weights, 2), (groups, np.tile(points, 2))
        matrix = csr_array(entries, shape=(everyone + 1, len(support.weights)))
        return cls(np.where(np.isin(anchors, classes), anchors, everyone), matrix)


@dataclass(frozen=True, eq=False)
class ClassShiftMap(TransportMap):
    """A sample takes the shift of its nearest anchor's class.

    The anchors are the fitted samples of positive weight, or their prototypes for a Dask array.
    """

    forward: DisplacementField
    backward: DisplacementField
    # Older pickles lack these, and so does a map under which no mass moves.
    source_members: ClassMembers | None = None
    target_members: ClassMembers | None = None

    @classmethod
    def fit(
        cls, fitted: FittedPlan, barycentric: BarycentricMap, domains: Domains, classes: Indices
    ) -> "ClassShiftMap":
        """Average the barycentric displacements over each class's samples that carry mass.

        A class with none of them takes the common shift. A target sample goes back with the class
        that gives it most.
        """
        assert domains.Y is not None
        source, target = fitted.source, fitted.target
        X, weights, classes = domains.X.representatives(source, domains.a, classes)
        X, Y = alike(X, domains.Y.representatives(target, domains.b, None).rows)
        held = with_mass(fitted.sent)
        if not len(senders := np.flatnonzero(np.isin(source.point_of, held))):
            return cls(DisplacementField.zero(X), DisplacementField.zero(Y))
        moves = barycentric.forward.displacements[np.searchsorted(held, source.point_of[senders])]
        weights = weights / weights.max()
        shifts = np.tile(weighted_mean(moves, weights[senders]), (classes.max() + 1, 1))
        present = np.unique(classes[senders])
        means = member_shares(classes[senders], weights[senders]) @ moves
        shifts[present] = densified(means, _PURPOSE)[present]

        plan = plan_on_samples(fitted.plan, source, target)
        received = plan.sum(axis=0)
        rows, columns = np.flatnonzero(weights), with_mass(received)
        main_class = mass_shares(plan, classes)[columns].argmax(axis=1)
        take = take_rows if issparse(X) else getitem
        return cls(
            DisplacementField(X[rows], np.ones(len(rows)), take(shifts, classes[rows])),
            DisplacementField(Y[columns], np.ones(len(columns)), take(-shifts, main_class)),
            ClassMembers.of(source, classes[rows], senders, classes[senders], weights[senders]),
            ClassMembers.of(target, main_class, columns, main_class, received[columns]),
        )

    def apply(self, X: Any) -> Any:
        return self.forward.move(X, 1)

    def invert(self, X: Any) -> Any:
        return self.backward.move(X, 1)

    def sample_anchors(self, weights: Floats) -> Indices:
        """Each fitted sample's own anchor, for a source in memory. One without weight has none."""
        is_anchor = weights / weights.max() > 0
        if np.count_nonzero(is_anchor) != len(self.forward.weights):  # no mass moves
            return np.full(len(weights), NO_ANCHOR)
        return np.where(is_anchor, np.cumsum(is_anchor) - 1, NO_ANCHOR)

    def prototype_anchors(self, members: Members) -> Indices:
        """An anchor of each fitted sample's class, for a source in chunks, if the class has one."""
        assert members.labels is not None
        anchors = np.full(members.labels.max() + 1, NO_ANCHOR)
        classes, first = np.unique(members.classes, return_index=True)
        # If no mass moves, there is a single anchor for all classes.
        anchors[classes] = np.minimum(first, len(self.forward.weights) - 1)
        return anchors[members.labels]

    def follow(self, X: Any, anchors: Indices) -> Any:
        """Move each sample of a block as the given anchor does, and not as the nearest."""
        moves = self.forward.displacements[anchors]
        if issparse(X):
            return canonical(X + canonical(moves), X.dtype)
        return (X + densified(moves, _PURPOSE)).astype(X.dtype, copy=False)
