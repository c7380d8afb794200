"""The objective, and its gradient as the cost of a linear transport problem.

With row sums ``r`` and column sums ``b``, the sum of ``(A[i, k] - B[j, l])^2 T[i, j] T[k, l]`` is
``r'A²r + b'B²b - 2 <A T B', T>``, where the squares are of each entry. For symmetric matrices its
gradient is ``2 (A²r)[i] + 2 (B²b)[j] - 4 (A T B)[i, j]``. Antisymmetric parts add a term of the
same form. This expanded form is fast, and ``direct.py`` takes over where its terms cancel.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csc_array, csr_array

from ...geometry import Geometry, PointCosts
from ...geometry.matrix import CostMatrix
from ...geometry.sparse import SparseCosts
from ...problem.marginals import Marginal
from ...problem.plans import Arcs
from ...problem.problem import Problem
from ...utils.typing import Floats, Indices
from .domains import Domain, MatrixDomain, PointDomain
from .low_rank import Factor, as_points, squared_distances
from .tuning import FLOOR, MOST_SHRINKING, ROUNDING

_LEAST_COST = 1e-200  # under which the floor of the gap would underflow
_Form = TypeVar("_Form", bound="Objective")


class Gradient(NamedTuple):
    """The gradient of the quadratic term at a plan, which is None if it was never stored.

    ``cross`` stands for ``A T B``, in the form that its objective chose. ``size`` is that of the
    sums of squared distances that went into it, whose rounding it has.
    """

    plan: csr_array | None
    row_term: Floats
    cross: Floats
    size: float = 0.0


class Linearised(NamedTuple):
    """The whole gradient: ``geometry`` plus a term for each row and one for each column."""

    geometry: Geometry
    row_term: Floats
    column_term: Floats


class Objective(ABC):
    """``alpha`` times the quadratic term, ``1 - alpha`` times ``<T, cost>``, and the rows' penalty.

    The columns are exact.
    """

    is_linear = True  # whether the arrays of a gradient are linear in the plan

    def __init__(
        self, rows: Marginal, b: Floats, A: Any, B: Any, cost: Geometry | None, alpha: float
    ) -> None:
        self.rows, self.b, self.A, self.B, self.cost, self.alpha = rows, b, A, B, cost, alpha
        self.shape, self.mass = (A.size, B.size), float(b.sum())
        self.column_term, self.column_bound = B.squared_product(b), B.squared_bound(b)
        shares = rows.weights / rows.weights.max()
        self.row_shares = shares / shares.sum()

    @abstractmethod
    def gradient(self, plan: csr_array, near: Gradient | None = None) -> Gradient:
        """``near`` may save work, if its plan differs in few rows."""

    @abstractmethod
    def linearised(self, gradient: Gradient) -> Linearised:
        """With the linear term. Only exact rows get a ``row_term`` that is not zero."""

    @abstractmethod
    def quadratic_slopes(self, gradient: Gradient, rows: Indices, columns: Indices) -> Floats:
        """Entries of the gradient, times ``alpha``."""

    @abstractmethod
    def rounding(self, gradient: Gradient, value: float) -> float:
        """How far the value and the gap at the gradient's plan may be off."""

    def restated(self, form: type[_Form]) -> _Form:
        """The same objective in another form, which shares its arrays."""
        other = form.__new__(form)
        vars(other).update(vars(self))
        return other

    def costs(self, plan: Arcs) -> Floats:
        if self.cost is None:
            return np.zeros(len(plan.flows))
        return self.cost.pair_costs(plan.rows, plan.columns)

    def paid(self, plan: Arcs) -> float:
        """The linear term."""
        return (1 - self.alpha) * float(self.costs(plan) @ plan.flows)

    def value(self, gradient: Gradient) -> float:
        """At the gradient's plan."""
        plan = Arcs.of(gradient.plan)
        quadratic = float(self.quadratic_slopes(gradient, *plan[:2]) @ plan.flows) / 2
        return max(quadratic, 0) + self.penalty(plan) + self.paid(plan)

    def with_column_sums(self, plan: Arcs) -> csr_array:
        """Scale each column to its weight. An empty one goes to the heaviest row."""
        heaviest = np.full(self.shape[1], self.row_shares.argmax())
        return plan.with_column_sums(self.b, lambda: heaviest).packed().to_sparse(self.shape)

    def residual(self, plan: Arcs) -> Floats:
        """The vector whose squared length is twice the penalty."""
        if self.rows.penalty != "l2":
            return np.zeros(0)
        return (plan.sums(self.shape)[0] - self.rows.weights) / np.sqrt(self.rows.lam)

    def penalty(self, plan: Arcs) -> float:
        residual = self.residual(plan)
        return float(residual @ residual) / 2

    @cached_property
    def small_cost(self) -> float:
        """The gradient between neighbours, or a small cost if that is less. 0 if all are zero."""
        spacing = min(self.A.spacing, self.B.spacing)
        small = (self.alpha or 1) * self.mass * spacing**2
        if self.cost is not None and self.alpha < 1 and (bound := self.cost.cost_bound):
            small = min(small, (1 - self.alpha) * self.cost.compiled.small_cost(bound))
        return max(small, _LEAST_COST) if small < np.inf else 0.0

    @property
    def floor(self) -> float:
        """The gap that counts as none, so that a value of zero can converge."""
        return FLOOR * self.mass * self.small_cost

    @cached_property
    def stopping_problem(self) -> Problem:
        """The marginals, with ``small_cost`` on every pair, to which a monitor holds the result.

        The gradient would not do, since the floor of the gap would then follow its far entries.
        """
        m, n = self.shape
        geometry = squared_distances(np.zeros((m, 1)), np.full((n, 1), np.sqrt(self.small_cost)))
        return Problem(geometry, self.rows, Marginal(self.b))

    def has_converged(self, value: float, gap: float, tol: float) -> bool:
        return self.stopping_problem.compiled.meets_tolerance(value, gap, tol)

    @cached_property
    def _scaled_cost(self) -> Floats:
        assert self.cost is not None
        costs = self.cost.dense()
        return np.multiply(costs, 1 - self.alpha, out=costs.copy(), where=costs < np.inf)

    def _stored(self, slopes: Floats) -> Linearised:
        if self.cost is not None:
            slopes += self._scaled_cost
        return self._without_terms(CostMatrix(slopes))

    def _on_allowed_pairs(self, gradient: Gradient, cost: csc_array) -> Linearised:
        columns = np.arange(self.shape[1]).repeat(np.diff(cost.indptr))
        entries = self.quadratic_slopes(gradient, cost.indices, columns)
        entries += (1 - self.alpha) * cost.data
        return self._without_terms(
            SparseCosts(csc_array((entries, cost.indices, cost.indptr), self.shape))
        )

    def _without_terms(self, geometry: Geometry) -> Linearised:
        return Linearised(geometry, np.zeros(self.shape[0]), np.zeros(self.shape[1]))


class ExpandedObjective(Objective):
    """The gradient is a term for each row and one for each column, less ``A T B``."""

    @abstractmethod
    def gradient_of_product(self, left: Any, right: Any) -> Gradient:
        """At the plan ``left.T @ right``, whose factors are dense or sparse."""

    @abstractmethod
    def _cross_entries(self, cross: Floats, rows: Indices, columns: Indices) -> Floats: ...

    def quadratic_slopes(self, gradient: Gradient, rows: Indices, columns: Indices) -> Floats:
        cross = self._cross_entries(gradient.cross, rows, columns)
        return 2 * self.alpha * (gradient.row_term[rows] + self.column_term[columns] - 2 * cross)

    def rounding(self, gradient: Gradient, value: float) -> float:
        return ROUNDING * self.alpha * gradient.size

    def _measured(self, plan: csr_array, row_term: Floats, cross: Floats) -> Gradient:
        mass = plan.sum(axis=1)
        bound = self.A.squared_bound(mass) if isinstance(self.A, PointDomain) else row_term
        return Gradient(plan, row_term, cross, float(mass @ bound + self.b @ self.column_bound))

    def _all_slopes(self, cross: Floats, gradient: Gradient) -> Floats:
        entries = cross * (-4 * self.alpha)
        entries += 2 * self.alpha * gradient.row_term[:, None]
        entries += 2 * self.alpha * self.column_term
        return entries

    def _row_term_of_product(self, left: Any, right: Any) -> Floats:
        return self.A.squared_product(left.T @ right.sum(axis=1))


class DenseObjective(ExpandedObjective):
    """Stores ``A T B``, and updates it by the rows of the plan that change."""

    def gradient(self, plan: csr_array, near: Gradient | None = None) -> Gradient:
        if near is not None and near.plan is not None:
            change = plan - near.plan
            if _count_rows(change) < _count_rows(plan):
                cross = self._cross(change)
                cross += near.cross
                row_term = near.row_term
                if not self.rows.is_exact:
                    row_term = row_term + self.A.squared_product(change.sum(axis=1))
                updated = self._measured(plan, row_term, cross)
                if near.size <= MOST_SHRINKING * updated.size:
                    return updated._replace(size=max(near.size, updated.size))
            elif self.rows.is_exact:
                return self._measured(plan, near.row_term, self._cross(plan))
        return self._measured(plan, self.A.squared_product(plan.sum(axis=1)), self._cross(plan))

    def gradient_of_product(self, left: Any, right: Any) -> Gradient:
        terms = (A.left_product(left).T @ B.left_product(right) for A, B in self._parts)
        return Gradient(None, self._row_term_of_product(left, right), _total(*terms))

    def linearised(self, gradient: Gradient) -> Linearised:
        return self._stored(self._all_slopes(gradient.cross, gradient))

    def _cross_entries(self, cross: Floats, rows: Indices, columns: Indices) -> Floats:
        return cross[rows, columns]

    def _cross(self, plan: csr_array) -> Floats:
        held = np.flatnonzero(np.diff(plan.indptr))
        plan = plan if len(held) == self.shape[0] else plan[held]
        return _total(*(A.column_product(held, B.left_product(plan)) for A, B in self._parts))

    @cached_property
    def _parts(self) -> list[tuple[Domain, Domain]]:
        """The symmetric parts, and the antisymmetric ones if both domains have one."""
        A, B = self.A, self.B
        if isinstance(A, MatrixDomain) and isinstance(B, MatrixDomain) and A.skew and B.skew:
            return [(A, B), (A.skew, B.skew)]
        return [(A, B)]


class FactoredObjective(ExpandedObjective):
    """Between two sets of points, ``A T B`` is ``A.partners @ moments @ B.partners.T``."""

    def gradient(self, plan: csr_array, near: Gradient | None = None) -> Gradient:
        moments = self.A.features.T @ (plan @ self.B.features)
        return self._measured(plan, self.A.squared_product(plan.sum(axis=1)), moments)

    def gradient_of_product(self, left: Any, right: Any) -> Gradient:
        moments = (left @ self.A.features).T @ (right @ self.B.features)
        return Gradient(None, self._row_term_of_product(left, right), moments)

    def linearised(self, gradient: Gradient) -> Linearised:
        if isinstance(self.cost, SparseCosts):
            return self._on_allowed_pairs(gradient, self.cost.matrix)
        if needs_stored_gradient(self.cost):
            cross = self.A.partners @ gradient.cross @ self.B.partners.T
            return self._stored(self._all_slopes(cross, gradient))
        (left, right), (p, q) = self._factors, gradient.cross.shape
        core = -2 * (1 - self.alpha) * np.eye(len(left.mean), len(right.mean), q - p)
        core[:p, :q] = -4 * self.alpha * gradient.cross
        row_term, column_term = (
            2 * self.alpha * gradient.row_term,
            2 * self.alpha * self.column_term,
        )
        row_term += (1 - self.alpha) * (left.columns[:, p:] ** 2).sum(axis=1)
        column_term += (1 - self.alpha) * (right.columns[:, q:] ** 2).sum(axis=1)
        return Linearised(*as_points(left, core, right, row_term, column_term, self.rows.is_exact))

    def _cross_entries(self, cross: Floats, rows: Indices, columns: Indices) -> Floats:
        entries = np.zeros(len(rows))
        for left, right in zip((self.A.partners @ cross).T, self.B.partners.T, strict=True):
            entries += left[rows] * right[columns]
        return entries

    @cached_property
    def _factors(self) -> tuple[Factor, Factor]:
        X, Y = cost_points(self)
        centre = np.median(Y[self.b > 0], axis=0)
        left, right = (self.A.partners, X - centre), (self.B.partners, Y - centre)
        return Factor(np.hstack(left)), Factor(np.hstack(right))


def cost_points(objective: Objective) -> tuple[Floats, Floats]:
    """The points whose squared distances are the cost. They have no features if it is not such."""
    cost, (m, n) = objective.cost, objective.shape
    if isinstance(cost, PointCosts) and has_factors(cost):
        return cost.rows.points, cost.columns.points
    return np.zeros((m, 0)), np.zeros((n, 0))


def has_factors(cost: Geometry) -> bool:
    return isinstance(cost, PointCosts) and cost.metric == "sqeuclidean"


def needs_stored_gradient(cost: Geometry | None) -> bool:
    """Whether this cost makes the gradient dense even between two sets of points."""
    return not (cost is None or has_factors(cost) or isinstance(cost, SparseCosts))


def objective_of(
    rows: Marginal, b: Floats, A: Domain, B: Domain, cost: Geometry | None, alpha: float
) -> ExpandedObjective:
    are_points = isinstance(A, PointDomain) and isinstance(B, PointDomain)
    return (FactoredObjective if are_points else DenseObjective)(rows, b, A, B, cost, alpha)


def _count_rows(plan: csr_array) -> int:
    return int(np.count_nonzero(np.diff(plan.indptr)))


def _total(first: Floats, *others: Floats) -> Floats:
    for other in others:
        first += other
    return first
