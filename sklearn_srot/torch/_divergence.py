"""The Sinkhorn divergence and its gradient as PyTorch operators. Only potentials are kept."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..algorithms.sinkhorn.derivatives import source_derivatives
from ..algorithms.sinkhorn.dual import Side
from ..geometry import PointCloud
from ..problem.monitor import Monitor
from ..problem.result import TransportResult
from ..solvers.entropic import run_entropic
from ..utils.checks import check_weights
from ..utils.typing import Floats
from ._batches import (
    Arrays,
    as_arrays,
    as_floats,
    as_loss,
    balanced,
    batch_shape,
    items,
    naming_item,
    set_gradients,
    wanted_tensors,
)

_TOL, _ANY_TOL = 1e-6, 1e300
# Small problems in double precision take some more steps, for the sake of the gradient's digits.
_FEW_POINTS, _FURTHER_STEPS, _TARGET_TOL = 1000, 200, 1e-11
# PyTorch 2.4 cannot read it from annotations with `list`.
_GRADIENTS_SCHEMA = (
    "(Tensor X, Tensor Y, Tensor? a, Tensor? b, bool[] needed, Tensor factors, "
    "Tensor[] solution, float epsilon, float lam, str metric) -> Tensor[]"
)


@torch.library.custom_op("sklearn_srot::divergence", mutates_args=())
def divergence(
    X: Tensor,
    Y: Tensor,
    a: Tensor | None,
    b: Tensor | None,
    epsilon: float,
    lam: float,
    metric: str,
    dtype: torch.dtype,
) -> tuple[Tensor, Tensor, Tensor]:
    """The values in this dtype, and each side's potentials against the other and against itself."""
    shapes = _shapes((X, Y, a, b), np.broadcast_shapes)
    values, alpha, beta = map(np.zeros, shapes)
    is_fine = dtype == torch.float64 and X.shape[-2] + Y.shape[-2] <= _FEW_POINTS
    for index, item in items(as_arrays((X, Y, a, b)), values.shape):
        with naming_item(index):
            P, Q = item["X"], item["Y"]
            clouds = [PointCloud(*pair, metric) for pair in ((P, Q), (P, P), (Q, Q))]
            p, q = _weights(item)
            p = p if lam else balanced((p, q), (a, b))
            cross, first, second = (
                _solve(*pair, cloud, epsilon, lam, is_fine)
                for pair, cloud in zip(((p, q), (p, p), (q, q)), clouds, strict=True)
            )
        # The dual objective errs only by the square of the marginals' error.
        duals = [result.value - result.gap for result in (cross, first, second)]
        values[index] = (
            duals[0] - (duals[1] + duals[2]) / 2 + epsilon * (p.sum() - q.sum()) ** 2 / 2
        )
        alpha[index] = cross.potentials[0], np.mean(first.potentials, axis=0)
        beta[index] = cross.potentials[1], np.mean(second.potentials, axis=0)
    return as_loss(values, dtype), torch.from_numpy(alpha), torch.from_numpy(beta)


def _solve(
    a: Floats, b: Floats, cloud: PointCloud, epsilon: float, lam: float, is_fine: bool
) -> TransportResult:
    result = run_entropic(a, b, cloud, epsilon, lam, Monitor(_TOL))
    if not (is_fine and result.converged):
        return result
    further = Monitor(_ANY_TOL, _FURTHER_STEPS, target_tol=_TARGET_TOL)
    finer = run_entropic(a, b, cloud, epsilon, lam, further, init=result)
    return finer if finer.gap < result.gap else result


@divergence.register_fake
def _solution_shapes(*arguments: Any) -> tuple[Tensor, ...]:
    shapes = _shapes(arguments[:4], torch.broadcast_shapes)
    first, *rest = (torch.empty(shape, dtype=torch.float64, device="cpu") for shape in shapes)
    return first.to(arguments[-1]), *rest


def _shapes(tensors: Any, broadcast: Any) -> list[tuple[int, ...]]:
    batch = batch_shape(tensors, broadcast)
    return [batch, *((*batch, 2, points.shape[-2]) for points in tensors[:2])]


def _weights(item: Arrays) -> list[Floats]:
    return [check_weights(item.get(name), len(item[points]), name) for points, name in ("Xa", "Yb")]


@torch.library.custom_op(
    "sklearn_srot::divergence_gradients", mutates_args=(), schema=_GRADIENTS_SCHEMA
)
def _gradients(
    X: Tensor,
    Y: Tensor,
    a: Tensor | None,
    b: Tensor | None,
    needed: list[bool],
    factors: Tensor,
    solution: list[Tensor],
    epsilon: float,
    lam: float,
    metric: str,
) -> list[Tensor]:
    """Of the sum of the values times their factors.

    A cloud stands on both sides of its own term, which cancels the half in front of that.
    """
    wanted = wanted_tensors((X, Y, a, b), needed)
    totals = {name: np.zeros(tensor.shape) for name, tensor in wanted.items()}
    scales, potentials = as_floats(factors), [as_floats(side) for side in solution]
    parts = zip(
        items(as_arrays((X, Y, a, b)), scales.shape), items(totals, scales.shape), strict=True
    )
    for (index, item), (_, into) in parts:
        points, weights = (item["X"], item["Y"]), _weights(item)
        for own, names in enumerate(("Xa", "Yb")):
            if into.keys().isdisjoint(names):
                continue
            side = Side(weights[own], lam, epsilon)
            for other, term, sign in (1 - own, 0, 1), (own, 1, -1):
                target = points[other], weights[other], potentials[other][index][term]
                found = source_derivatives(points[own], side, *target, metric)
                for name, derivative in zip(names, found, strict=True):
                    if name in into:
                        into[name] += sign * scales[index] * derivative
    return [torch.from_numpy(totals[name]).to(like) for name, like in wanted.items()]


set_gradients(divergence, _gradients, slice(4, 7))
