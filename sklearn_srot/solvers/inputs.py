"""The arguments that the solver functions share: weights, costs and starting points."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..geometry import Geometry, PointCosts, geometry_to_solve
from ..problem.balanced import matched, total_rounding
from ..problem.implicit import ImplicitPlan
from ..problem.plans import Arcs
from ..problem.problem import Start
from ..problem.result import TransportResult, decay_epochs_of, plan_of
from ..utils.checks import as_floats, check_finite, check_matrix, check_weights
from ..utils.typing import Floats


def check_transport(
    a: Any, b: Any, cost: Any, *, is_balanced: bool = False
) -> tuple[Floats, Floats, Geometry]:
    geometry = geometry_to_solve(cost)
    a, b = check_both_weights(a, b, geometry.shape, is_balanced)
    return a, b, geometry


def should_sort(solver: str, geometry: Geometry) -> bool:
    """Whether this solver sorts the points, which it can only if they lie on a line."""
    is_line = isinstance(geometry, PointCosts) and geometry.dim == 1
    if solver == "sorting" and not is_line:
        raise ValueError(
            "solver='sorting' needs a PointCloud with one feature, under 'sqeuclidean', "
            "'euclidean' or 'manhattan'. For any other cost, use solver='auto'."
        )
    return is_line and solver in ("auto", "sorting")


def check_both_weights(
    a: Any, b: Any, shape: tuple[int, int], is_balanced: bool
) -> tuple[Floats, Floats]:
    """In a balanced problem, ``a`` takes up what weights of few digits make the totals differ."""
    m, n = shape
    rounding = is_balanced and _total_rounding(a, m) + _total_rounding(b, n)
    a, b = check_weights(a, m, "a"), check_weights(b, n, "b")
    return matched(a, b, rounding) if rounding else a, b


def _total_rounding(weights: Any, count: int) -> float:
    if getattr(getattr(weights, "dtype", None), "itemsize", 8) >= 8:
        return 0.0
    dtype = np.asarray(weights).dtype
    return total_rounding(count, np.finfo(dtype)) if dtype.kind == "f" else 0.0


def check_plan(plan: Any, name: str) -> csr_array:
    """A finite plan, from a result, a sparse array or a dense one."""
    if hasattr(plan, "fit"):
        raise ValueError(f"{name} is an estimator. Its plan is the attribute coupling_.")
    plan = plan.plan if isinstance(plan, TransportResult) else plan
    plan = csr_array(plan if issparse(plan) else check_matrix(plan, name), dtype=np.float64)
    check_finite(plan.data, name)
    return plan


def check_potentials(init: TransportResult, shape: tuple[int, int]) -> list[Floats]:
    potentials = [as_floats(side, "Each of init.potentials") for side in init.potentials]
    if (found := [side.shape for side in potentials]) != (needed := [(size,) for size in shape]):
        raise ValueError(f"init has potentials of shapes {found}, but cost needs {needed}.")
    for side in potentials:
        check_finite(side, "init")
    return potentials


def start_potentials(init: Any, shape: tuple[int, int]) -> list[Floats] | None:
    """Check a warm start for a solver that reads only potentials, and return them if it has any."""
    is_implicit = isinstance(init, TransportResult) and isinstance(plan_of(init), ImplicitPlan)
    if is_implicit or check_init(init, shape).alpha is not None:
        return check_potentials(init, shape)
    return None


def check_init(init: Any, shape: tuple[int, int], *, transpose: bool = False) -> Start:
    """Read a result or a plan, for a problem that is solved as given or transposed."""
    if init is None:
        return Start()
    if isinstance(init, str):
        raise ValueError(f"init={init!r} is not valid here; give a TransportResult or a plan.")
    plan = check_plan(init, "init")
    if plan.shape != shape:
        raise ValueError(f"init has a plan of shape {plan.shape}, but cost has shape {shape}.")
    arcs = Arcs.of(plan)
    if (arcs.flows < 0).any():
        raise ValueError(f"init has a negative entry: {arcs.flows.min():g}.")
    arcs = arcs.T if transpose else arcs
    if not isinstance(init, TransportResult):
        return Start(arcs)
    return Start(arcs, check_potentials(init, shape)[transpose], decay_epochs_of(init), init.value)
