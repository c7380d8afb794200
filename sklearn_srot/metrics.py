"""Measures of a transport plan, and of its distance from exact transport."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.special import entr

from ._checks import check_choice, check_number, check_weights
from .geometry import Cost, as_geometry
from .solvers.inputs import check_balanced, check_plan, check_transport
from .solvers.problem import Arcs

__all__ = ["approximation_bounds", "marginal_error", "plan_error", "sparsity", "value_error"]


def marginal_error(plan: Any, a: ArrayLike | None, b: ArrayLike | None) -> float:
    """Measure ``|T 1 - a| + |T' 1 - b|``, in the Euclidean norm.

    Parameters
    ----------
    plan : TransportResult, sparse array or array-like of shape (m, n)
        The plan.
    a, b : array-like of shapes (m,) and (n,), or None
        The weights. None is uniform with mass 1.

    Returns
    -------
    float
        The error.
    """
    T = check_plan(plan, "plan")
    a, b = check_weights(a, T.shape[0], "a"), check_weights(b, T.shape[1], "b")
    return float(np.linalg.norm(T.sum(axis=1) - a) + np.linalg.norm(T.sum(axis=0) - b))


def sparsity(plan: Any) -> float:
    """Measure the share of a plan's entries that are exactly zero.

    Parameters
    ----------
    plan : TransportResult, sparse array or array-like of shape (m, n)
        The plan.

    Returns
    -------
    float
        From 0 to 1.
    """
    T = check_plan(plan, "plan")
    return float(1 - T.count_nonzero() / (T.shape[0] * T.shape[1]))


def plan_error(plan: Any, reference: Any) -> float:
    """Measure ``|T - R| / |R|``, in the Frobenius norm.

    Parameters
    ----------
    plan, reference : TransportResult, sparse array or array-like of shape (m, n)
        The plan, and the one to compare it with: usually that of exact transport.

    Returns
    -------
    float
        The error.
    """
    T, R = _both(plan, reference)
    return _ratio(np.linalg.norm((T - R).data), np.linalg.norm(R.data))


def value_error(plan: Any, reference: Any, cost: Cost) -> float:
    """Measure ``|<T - R, C>| / |<R, C>|``.

    Parameters
    ----------
    plan, reference : TransportResult, sparse array or array-like of shape (m, n)
        The plan, and the one to compare it with: usually that of exact transport.
    cost : array-like of shape (m, n) or PointCloud
        The costs.

    Returns
    -------
    float
        The error.
    """
    plans, geometry = _both(plan, reference), as_geometry(cost)
    if plans[0].shape != geometry.shape:
        raise ValueError(f"plan has shape {plans[0].shape}, but cost has shape {geometry.shape}.")
    ours, theirs = (
        flows @ geometry.pair_costs(rows, columns) for rows, columns, flows in map(Arcs.of, plans)
    )
    return _ratio(abs(ours - theirs), abs(theirs))


def _both(plan: Any, reference: Any) -> tuple[csr_array, csr_array]:
    T, R = check_plan(plan, "plan"), check_plan(reference, "reference")
    if T.shape != R.shape:
        raise ValueError(f"plan has shape {T.shape}, but reference has shape {R.shape}.")
    return T, R


def _ratio(error: Any, size: Any) -> float:
    return float(error / size) if size else float("inf") if error else 0.0
