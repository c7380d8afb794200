"""Transport as a loss for PyTorch. Importing this module needs the extra ``torch``."""

from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from ..geometry.slopes import SLOPES
from ..utils.checks import as_floats, check_choice, check_number, check_same_columns
from ..utils.optional import require

require("torch", "torch")
import torch  # noqa: E402

from ._divergence import divergence  # noqa: E402
from ._operators import solve  # noqa: E402

__all__ = ["sinkhorn_divergence", "transport_loss", "transport_loss_from_cost"]

_Values: TypeAlias = torch.Tensor | ArrayLike
_AXES = {
    "X": ("m", "n_features"),
    "Y": ("n", "n_features"),
    "cost": ("m", "n"),
    "a": ("m",),
    "b": ("n",),
    "source_mask": ("m",),
    "target_mask": ("n",),
}


def transport_loss(
    X: _Values,
    Y: _Values,
    a: _Values | None = None,
    b: _Values | None = None,
    *,
    lam: float = 0.0,
    metric: str = "sqeuclidean",
    source_mask: _Values | None = None,
    target_mask: _Values | None = None,
) -> torch.Tensor:
    """Compute the cost of transport between two sets of points, as a differentiable tensor.

    It is the ``value`` of :func:`~sklearn_srot.solve_semi_relaxed`, solved on the CPU in float64
    with memory linear in the points. Second derivatives raise an error.

    Read more in the :doc:`User Guide </losses>`.

    Parameters
    ----------
    X, Y : tensors of shapes (..., m, n_features) and (..., n, n_features)
        The source and target points. The leading axes of all arguments are a batch, and broadcast.
    a, b : tensors of shapes (..., m) and (..., n), default=None
        Their weights, used as given. None is uniform with mass 1. At ``lam=0`` the totals must
        agree, so only the derivatives along changes that keep them equal have a meaning.
    lam : float, default=0.0
        The absolute relaxation of the marginal of ``X`` [1]_. At 0 transport is balanced. Above it,
        a point of ``X`` may send less mass than its weight, so pass data with outliers as ``X``.
    metric : {"sqeuclidean", "euclidean", "manhattan", "cosine"}, default="sqeuclidean"
        The cost of a pair. Where it has no derivative, as between equal points, zero is taken.

        - ``"sqeuclidean"``: the squared Euclidean distance.
        - ``"euclidean"``: the Euclidean distance.
        - ``"manhattan"``: the sum of the absolute differences.
        - ``"cosine"``: one minus the cosine of the angle between the points.
    source_mask, target_mask : Boolean tensors of shapes (..., m) and (..., n), default=None
        To batch clouds of unequal sizes, pad them and mark the real points with True. The others
        are left out, whatever they hold, and default weights are uniform on the real ones. A zero
        weight is no padding: with ``lam > 0``, such a point of ``X`` may still send mass.

    Returns
    -------
    torch.Tensor of shape (...)
        On the device of the first tensor, in the common dtype of the floating-point ones. Under
        autocast, that is at least float32.

    See Also
    --------
    transport_loss_from_cost : The same loss under any matrix of costs.

    References
    ----------
    .. [1] M. Blondel, V. Seguy and A. Rolet. "Smooth and Sparse Optimal Transport." Proceedings of
       the 21st International Conference on Artificial Intelligence and Statistics (AISTATS), 2018.

    Examples
    --------
    >>> import torch
    >>> from sklearn_srot.torch import transport_loss
    >>> Y = torch.tensor([[1.0], [5.0]], requires_grad=True)
    >>> transport_loss(torch.tensor([[3.0], [0.0]]), Y).backward()
    >>> Y.grad.tolist()
    [[1.0], [2.0]]
    """
    check_choice(metric, "metric", SLOPES, " here (transport_loss_from_cost takes any costs)")
    if not (torch.is_tensor(X) or torch.is_tensor(Y)):
        check_same_columns(X, Y, "X", "Y")
    return _loss(lam, metric, X=X, Y=Y, a=a, b=b, source_mask=source_mask, target_mask=target_mask)


def transport_loss_from_cost(
    cost: _Values,
    a: _Values | None = None,
    b: _Values | None = None,
    *,
    lam: float = 0.0,
    source_mask: _Values | None = None,
    target_mask: _Values | None = None,
) -> torch.Tensor:
    """Compute the cost of transport under a matrix of costs, as a differentiable tensor.

    Read more in the :doc:`User Guide </losses>`.

    Parameters
    ----------
    cost : tensor of shape (..., m, n)
        The costs, whose gradient is the plan. An entry of ``+inf`` forbids its pair.
    a, b : tensors of shapes (..., m) and (..., n), default=None
        The weights of the rows and the columns, as in :func:`transport_loss`.
    lam : float, default=0.0
        The absolute relaxation of the rows' marginal [1]_. At 0 transport is balanced.
    source_mask, target_mask : Boolean tensors of shapes (..., m) and (..., n), default=None
        The rows and the columns that are not padding, as in :func:`transport_loss`.

    Returns
    -------
    torch.Tensor of shape (...)
        On the device of the first tensor, in the common dtype of the floating-point ones. Under
        autocast, that is at least float32.

    See Also
    --------
    transport_loss : The same loss between points, with memory linear in their number.

    References
    ----------
    .. [1] M. Blondel, V. Seguy and A. Rolet. "Smooth and Sparse Optimal Transport." Proceedings of
       the 21st International Conference on Artificial Intelligence and Statistics (AISTATS), 2018.

    Examples
    --------
    >>> import torch
    >>> from sklearn_srot.torch import transport_loss_from_cost
    >>> cost = torch.tensor([[4.0, 1.0], [2.0, 3.0]], requires_grad=True)
    >>> transport_loss_from_cost(cost).backward()
    >>> cost.grad.tolist()
    [[0.0, 0.5], [0.5, 0.0]]
    """
    return _loss(lam, "", cost=cost, a=a, b=b, source_mask=source_mask, target_mask=target_mask)


def sinkhorn_divergence(
    X: _Values,
    Y: _Values,
    a: _Values | None = None,
    b: _Values | None = None,
    *,
    epsilon: float,
    lam: float = 0.0,
    metric: str = "sqeuclidean",
) -> torch.Tensor:
    """Compute the Sinkhorn divergence between two sets of points, as a differentiable tensor.

    With ``W`` the optimal value of :func:`~sklearn_srot.solve_entropic`, it is [1]_ [2]_::

        W(X, Y) - W(X, X) / 2 - W(Y, Y) / 2 + epsilon (sum(a) - sum(b))^2 / 2

    Unlike ``W``, it is zero between equal clouds and, up to rounding, never negative. So a model
    that is trained on it does not shrink. It is solved on the CPU in float64, with memory linear in
    the points. Second derivatives raise an error.

    Read more in the :doc:`User Guide </losses>`.

    Parameters
    ----------
    X, Y : tensors of shapes (..., m, n_features) and (..., n, n_features)
        The points. The leading axes of all arguments are a batch, and broadcast.
    a, b : tensors of shapes (..., m) and (..., n), default=None
        Their weights, as in :func:`transport_loss`. A point of zero weight has no effect at any
        ``lam``, so it can pad a batch.
    epsilon : float
        The strength of the entropic penalty, in the unit of the costs. It is not learnt.
    lam : float, default=0.0
        The relaxation of both marginals, by ``KL / lam``. At 0 transport is balanced.
    metric : {"sqeuclidean", "euclidean", "manhattan", "cosine"}, default="sqeuclidean"
        The cost of a pair, as in :func:`transport_loss`.

    Returns
    -------
    torch.Tensor of shape (...)
        With the device and the dtype that :func:`transport_loss` would give.

    See Also
    --------
    transport_loss : The cost of transport without the entropy.

    References
    ----------
    .. [1] J. Feydy, T. Séjourné, F.-X. Vialard, S. Amari, A. Trouvé and G. Peyré. Interpolating
       between optimal transport and MMD using Sinkhorn divergences. *International Conference on
       Artificial Intelligence and Statistics (AISTATS)*, 2019.
    .. [2] T. Séjourné, J. Feydy, F.-X. Vialard, A. Trouvé and G. Peyré. Sinkhorn divergences for
       unbalanced optimal transport. arXiv:1910.12958, 2019.

    Examples
    --------
    >>> import torch
    >>> from sklearn_srot.torch import sinkhorn_divergence
    >>> X = torch.tensor([[0.0], [1.0]])
    >>> sinkhorn_divergence(X, X, epsilon=1.0), sinkhorn_divergence(X, X + 3, epsilon=1.0)
    (tensor(0.), tensor(9.))
    """
    check_choice(metric, "metric", SLOPES)
    epsilon = check_number(epsilon, "epsilon", zero=False)
    lam = check_number(lam, "lam", infinite=True)
    if not (torch.is_tensor(X) or torch.is_tensor(Y)):
        check_same_columns(X, Y, "X", "Y")
    tensors, dtype, device = _checked(X=X, Y=Y, a=a, b=b)
    given = [tensors.get(name) for name in ("X", "Y", "a", "b")]
    return divergence(*given, epsilon, lam, metric, dtype)[0].to(device)


def _loss(lam: float, metric: str, **arguments: Any) -> torch.Tensor:
    lam = check_number(lam, "lam", infinite=True)
    tensors, dtype, device = _checked(**arguments)
    first = tensors["X"] if "X" in tensors else tensors["cost"]
    rest = [tensors.get(name) for name in ("Y", "a", "b", "source_mask", "target_mask")]
    return solve(first, *rest, lam, metric, dtype)[0].to(device)


def _checked(**arguments: Any) -> tuple[dict[str, torch.Tensor], torch.dtype, torch.device]:
    """The arguments that were given, and the result's dtype and device.

    ``torch.compile`` traces this, so it keeps to the Python that its older versions know.
    """
    given = {name: x for name, x in arguments.items() if x is not None or len(_AXES[name]) == 2}
    tensors = {name: _as_tensor(values, name) for name, values in given.items()}
    if not torch.jit.is_tracing():  # where a size is a tensor, and a test of it warns
        _check_shapes(tensors)
    own = [values for values in given.values() if torch.is_tensor(values)]
    device = own[0].device if own else torch.device("cpu")
    return tensors, _common_dtype(own, device), device


def _as_tensor(values: Any, name: str) -> torch.Tensor:
    is_mask = name.endswith("mask")
    if not torch.is_tensor(values):  # a copy, since nothing would notice a change before backward
        values = torch.tensor(values if is_mask else as_floats(values, name).copy(), device="cpu")
    if values.is_nested or values.layout != torch.strided:
        raise TypeError(f"{name} is sparse or nested, but a dense tensor is required.")
    if values.is_complex():
        raise ValueError(f"{name} must hold real numbers, got {values.dtype}.")
    if is_mask and values.dtype != torch.bool:
        raise ValueError(f"{name} must be Boolean, with True on real points; got {values.dtype}.")
    if values.ndim < len(axes := _AXES[name]):
        shape = tuple(values.shape)
        raise ValueError(f"{name} must have shape (..., {', '.join(axes)}), got {shape}.")
    # A custom operator would take the tangent for zero.
    if torch.autograd.forward_ad.unpack_dual(values).tangent is not None:
        raise NotImplementedError("Forward-mode derivatives of the loss are not supported.")
    return values


def _check_shapes(tensors: dict[str, torch.Tensor]) -> None:
    leading: dict[str, tuple[int, ...]] = {}
    counts: dict[str, int] = {}
    for name, tensor in tensors.items():
        axes = _AXES[name]
        leading[name] = tuple(tensor.shape[: -len(axes)])
        for at, axis in enumerate(axes):
            size = tensor.shape[at - len(axes)]
            counts[axis] = counts.get(axis, size)
            if counts[axis] != size and axis != "n_features":
                raise ValueError(
                    f"{name} must have shape ({counts[axis]},) after its batch axes, one per "
                    f"point; got {tuple(tensor.shape)}."
                )
    try:
        if sum([len(shape) for shape in leading.values()]):
            torch.broadcast_shapes(*leading.values())
    except RuntimeError:
        raise ValueError(f"The batch axes do not broadcast: {leading}.") from None


def _common_dtype(tensors: list[torch.Tensor], device: torch.device) -> torch.dtype:
    dtypes = [tensor.dtype for tensor in tensors if tensor.is_floating_point()] or [torch.float64]
    common = torch.float32 if _is_autocast(device.type) else dtypes[0]
    for dtype in dtypes:
        common = torch.promote_types(common, dtype)
    return common


def _is_autocast(device_type: str) -> bool:
    """PyTorch raises for a device without autocast, as "mps" is in 2.4.

    Its compiler cannot trace the test for that in 2.4, so the usual devices are spared it.
    """
    if device_type == "meta":
        return False
    has_autocast = device_type in ("cpu", "cuda") or torch.amp.is_autocast_available(device_type)
    return has_autocast and torch.is_autocast_enabled(device_type)
