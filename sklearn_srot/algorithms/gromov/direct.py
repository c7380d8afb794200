"""The objective from differences of distances, where its expanded form would cancel.

The gradient at a pair ``(i, j)`` is twice the sum of ``(A[i, k] - B[j, l])^2 T[k, l]``. That is a
squared distance between a profile of the row and a profile of the column. Taken as such, it keeps
its digits beside far points, and where the two domains nearly agree.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from ...geometry.sparse import SparseCosts
from ...problem.plans import Arcs
from ...utils.typing import Floats, Indices
from .domains import Domain, is_directed
from .low_rank import squared_distances
from .objective import (
    DenseObjective,
    FactoredObjective,
    Gradient,
    Linearised,
    Objective,
    cost_points,
    needs_stored_gradient,
)
from .tuning import (
    BLOCK_ENTRIES,
    CANCELLED,
    DIRECT_ROUNDING,
    FEW_PER_POINT,
    FEW_TERMS,
    STORED_UP_TO,
    TRUSTED,
)


class StoredGradient(Objective):
    """``cross`` is half the gradient. Entries that cancel in the expanded form are summed anew."""

    def gradient(self, plan: csr_array, near: Gradient | None = None) -> Gradient:
        arcs, (m, n) = Arcs.of(plan), self.shape
        if m * n * len(arcs.flows) <= FEW_TERMS:
            halves = np.zeros(self.shape)
            for U, V, flows in _profiles(self.A, self.B, np.arange(m), np.arange(n), arcs):
                halves += cdist(U, V, "sqeuclidean", w=flows)
            return Gradient(plan, np.zeros(m), halves)
        _, row_term, halves, _ = self.restated(DenseObjective).gradient(plan)
        halves *= -2
        halves += row_term[:, None]
        halves += self.column_term
        sizes = self.A.squared_bound(plan.sum(axis=1))[:, None] + self.column_bound
        has_cancelled = halves < CANCELLED * sizes
        if np.count_nonzero(has_cancelled) <= FEW_PER_POINT * (m + n):
            rows, columns = has_cancelled.nonzero()
            halves[rows, columns] = _summed_halves(self, rows, columns, arcs)
        else:
            self._repair(halves, has_cancelled, arcs)
        return Gradient(plan, np.zeros(m), halves)

    def linearised(self, gradient: Gradient) -> Linearised:
        return self._stored(2 * self.alpha * gradient.cross)

    def quadratic_slopes(self, gradient: Gradient, rows: Indices, columns: Indices) -> Floats:
        return 2 * self.alpha * gradient.cross[rows, columns]

    def rounding(self, gradient: Gradient, value: float) -> float:
        """None beyond that of the gradient's own entries, as for any stored cost."""
        return 0.0

    def _repair(self, halves: Floats, has_cancelled: Floats, plan: Arcs) -> None:
        """Expand around one column's profile at a time, which settles those near it as well."""
        for column in np.flatnonzero(has_cancelled.any(axis=0)):
            if not len(rows := np.flatnonzero(has_cancelled[:, column])):
                continue
            columns = np.flatnonzero(has_cancelled[rows].any(axis=0))
            block, centre = np.ix_(rows, columns), np.searchsorted(columns, column)
            sizes, products = np.zeros((2, len(rows), len(columns)))
            for U, V, flows in _profiles(self.A, self.B, rows, columns, plan):
                U, V = U - V[centre], V - V[centre]
                sizes += (U**2 @ flows)[:, None] + V**2 @ flows
                products += U * flows @ V.T
            sums = sizes - 2 * products
            is_settled = has_cancelled[block] & (sums >= CANCELLED * sizes)
            halves[block] = np.where(is_settled, sums, halves[block])
            has_cancelled[block] &= ~is_settled


class PointGradient(Objective):
    """Between two sets of points, the profiles span few dimensions, so memory stays linear.

    ``cross`` holds the coordinates of the rows' profiles, and then those of the columns'.
    """

    is_linear = False

    def gradient(self, plan: csr_array, near: Gradient | None = None) -> Gradient:
        rows, columns, flows = Arcs.of(plan)
        A, B = self.A.centred_on(rows, flows), self.B.centred_on(columns, flows)
        features = np.hstack([B.features[columns], A.features[rows]]) * np.sqrt(flows)[:, None]
        triangle, count = np.asarray(np.linalg.qr(features, mode="r")), B.features.shape[1]
        U, V = A.partners @ triangle[:, count:].T, B.partners @ triangle[:count, :count].T
        # The columns' profiles are zero on the later axes, so one axis can stand for them all.
        U = np.column_stack([U[:, :count], np.linalg.norm(U[:, count:], axis=1)])
        profiles = np.vstack([U, np.column_stack([V, np.zeros(len(V))])])
        size = self.mass * float(np.vdot(features[:, [0, count]], features[:, [0, count]]))
        return Gradient(plan, np.zeros(len(U)), np.sqrt(2 * self.alpha) * profiles, size)

    def linearised(self, gradient: Gradient) -> Linearised:
        if isinstance(self.cost, SparseCosts):
            return self._on_allowed_pairs(gradient, self.cost.matrix)
        U, V = np.split(gradient.cross, [self.shape[0]])
        if needs_stored_gradient(self.cost):
            return self._stored(cdist(U, V, "sqeuclidean"))
        X, Y = (np.sqrt(1 - self.alpha) * points for points in cost_points(self))
        return self._without_terms(squared_distances(np.hstack([U, X]), np.hstack([V, Y])))

    def quadratic_slopes(self, gradient: Gradient, rows: Indices, columns: Indices) -> Floats:
        slopes = np.zeros(len(rows))
        for axis in gradient.cross.T:
            slopes += (axis[rows] - axis[self.shape[0] :][columns]) ** 2
        return slopes

    def rounding(self, gradient: Gradient, value: float) -> float:
        """The profiles have the rounding of the distances, and the value is their square."""
        plan, error = Arcs.of(gradient.plan), DIRECT_ROUNDING * np.sqrt(self.alpha * gradient.size)
        quadratic = self.quadratic_slopes(gradient, plan.rows, plan.columns) @ plan.flows
        return float(error * (error + np.sqrt(quadratic))) + DIRECT_ROUNDING * abs(value)


def direct_form(objective: Objective) -> Objective:
    m, n = objective.shape
    is_large = isinstance(objective, FactoredObjective) and m * n * (m + n) > STORED_UP_TO
    return objective.restated(PointGradient if is_large else StoredGradient)


def is_trusted(rounding: float, value: float) -> bool:
    return rounding <= TRUSTED * abs(value)


def true_value(objective: Objective, gradient: Gradient) -> float:
    """At the gradient's plan, in the expanded form if that is precise enough."""
    value = objective.value(gradient)
    if is_trusted(objective.rounding(gradient, value), value):
        return value
    direct = direct_form(objective)
    return direct.value(direct.gradient(gradient.plan))


def summed_value(objective: Objective, plan: Arcs) -> float:
    """Term by term, in time that is quadratic in the pairs of the plan."""
    quadratic = float(_summed_halves(objective, plan.rows, plan.columns, plan) @ plan.flows)
    return objective.alpha * quadratic + objective.penalty(plan) + objective.paid(plan)


def _summed_halves(objective: Objective, rows: Indices, columns: Indices, plan: Arcs) -> Floats:
    """Half the gradient at the pairs ``(rows[p], columns[p])``, term by term."""
    halves = np.zeros(len(rows))
    if len(rows):
        for U, V, flows in _profiles(objective.A, objective.B, rows, columns, plan):
            halves += (U - V) ** 2 @ flows
    return halves


def _profiles(
    A: Domain, B: Domain, rows: Indices, columns: Indices, plan: Arcs
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The distances of these rows and columns to a block of the plan's pairs, and its flows.

    If a matrix is not symmetric, each direction has half of the flows.
    """
    step = max(BLOCK_ENTRIES // (len(rows) + len(columns)), 1)
    share = 0.5 if is_directed(A) or is_directed(B) else 1.0
    for begin in range(0, len(plan.flows), step):
        sources, targets, flows = plan.where(slice(begin, begin + step))
        yield A.entries(rows, sources), B.entries(columns, targets), share * flows
        if share < 1:
            yield A.entries(sources, rows).T, B.entries(targets, columns).T, share * flows
