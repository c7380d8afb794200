"""The PyTorch loss, against finite differences, POT and worked examples."""

import doctest
import subprocess
import sys
import tracemalloc

import numpy as np
import ot
import pytest

from sklearn_srot import PointCloud, solve_semi_relaxed

torch = pytest.importorskip("torch")

from torch.fx.experimental.proxy_tensor import make_fx  # noqa: E402
from torch.multiprocessing.reductions import StorageWeakRef  # noqa: E402

from sklearn_srot.geometry.point_cloud import _COMPILED  # noqa: E402
from sklearn_srot.torch import transport_loss, transport_loss_from_cost  # noqa: E402

gradcheck = torch.autograd.gradcheck


def leaf(values, dtype=torch.float64):
    return torch.tensor(values, dtype=dtype, requires_grad=True)


def draw(*shapes):
    rng = np.random.default_rng(0)
    return [leaf(rng.uniform(0.2, 1, shape)) for shape in shapes]


def shares(weights):
    return weights / weights.sum(-1, keepdim=True)


@pytest.mark.parametrize("lam", [0, 0.3, np.inf])
@pytest.mark.parametrize("metric", _COMPILED)
def test_points_and_weights(metric, lam):
    def loss(X, Y, a, b):
        a, b = (a, b) if lam else (shares(a), shares(b))
        return transport_loss(X, Y, a, b, lam=lam, metric=metric)

    # Manhattan costs of few features tie between plans, where there is no derivative.
    inputs = draw((4, 12), (3, 12), 4, 3)
    assert gradcheck(loss, inputs)
    X, Y, a, b = (x.detach().numpy() for x in inputs)
    a, b = (a, b) if lam else (a / a.sum(), b / b.sum())
    expected = solve_semi_relaxed(a, b, PointCloud(X, Y, metric), lam).value
    assert loss(*inputs).item() == pytest.approx(expected)


@pytest.mark.parametrize("lam", [0, 0.3])
def test_one_feature_and_one_tensor_on_both_sides(lam):
    def loss(X, a, b):
        return transport_loss(X, X, shares(a), shares(b), lam=lam)

    assert gradcheck(loss, draw((6, 1), 6, 6))


@pytest.mark.parametrize("lam", [0, 0.3, np.inf])
def test_costs_with_forbidden_pairs_in_a_batch(lam):
    def loss(cost, a, b):
        cost = (cost - 0.5).masked_fill(torch.eye(5, 4, dtype=bool), np.inf)
        return transport_loss_from_cost(cost, shares(a), shares(b), lam=lam)

    assert gradcheck(loss, draw((2, 1, 5, 4), (3, 5), 4))


def test_agrees_with_pot():
    X, Y, a, b = inputs = draw((300, 3), (200, 3), 300, 200)
    ours = transport_loss(X, Y, shares(a), shares(b))
    theirs = ot.emd2(shares(a), shares(b), ot.dist(X, Y))
    torch.testing.assert_close(ours, theirs, rtol=1e-10, atol=0)
    gradients = (torch.autograd.grad(loss, inputs) for loss in (ours, theirs))
    torch.testing.assert_close(*gradients, rtol=1e-7, atol=1e-12)


def test_batches_broadcast():
    X, Y, a = inputs = draw((2, 1, 4, 2), (3, 3, 2), (1, 4))
    expected = [[transport_loss(x[0], y, a[0], lam=0.5).item() for y in Y] for x in X]
    assert transport_loss(X, Y, a, lam=0.5).tolist() == expected
    assert gradcheck(lambda *inputs: transport_loss(*inputs, lam=0.5), inputs)
    empty = transport_loss(X[:0], Y)
    assert empty.shape == (0, 3)
    assert not torch.autograd.grad(empty.sum(), Y)[0].any()


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "manhattan", "cosine"])
def test_coincident_points_and_the_origin_stay_put(metric):
    X, Y = leaf([[0, 0], [1, 2], [1, 2]]), leaf([[1, 2], [0, 0], [1, 2]])
    loss = transport_loss(X, Y, metric=metric)
    if metric == "cosine":  # the origin is at distance 1 from everything
        assert loss.item() == pytest.approx(1 / 3)
    for gradient in torch.autograd.grad(loss, (X, Y)):
        assert gradient.abs().max() < 1e-15


@pytest.mark.parametrize("lam", [0, 0.3])
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("n_features", [1, 2])
def test_a_zero_weight_has_its_one_sided_derivative(side, lam, n_features):
    X, Y, *weights = draw((5, n_features), (4, n_features), 5, 4)

    def loss(first):
        changed = list(weights)
        changed[side] = torch.cat([first, weights[side][1:]])
        return transport_loss(X, Y, *map(shares, changed), lam=lam)

    zero = leaf([0])
    slope, *of_points = torch.autograd.grad(loss(zero), (zero, X, Y))
    assert slope.item() == pytest.approx((loss(zero + 1e-7) - loss(zero)).item() / 1e-7, abs=1e-5)
    if side or not lam:
        assert not of_points[side][0].any()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_dtype_is_kept(dtype):
    X, Y, a = leaf([[0], [1], [2]], dtype), leaf([[4]], dtype), leaf([1 / 3] * 3, dtype)
    loss = transport_loss(X, Y, a)
    loss.backward()
    torch.testing.assert_close(loss, torch.tensor(29 / 3, dtype=dtype))
    torch.testing.assert_close(Y.grad, torch.tensor([[6]], dtype=dtype))
    assert X.grad.dtype == a.grad.dtype == dtype
    with pytest.raises(ValueError, match="equal total mass"):
        transport_loss(X, Y, a * 1.05)


def test_constants_may_be_arrays_lists_or_integers():
    data, Y = np.array([[0.0], [1.0]]), leaf([[3]], torch.float32)
    assert transport_loss(torch.tensor([[0], [1]]), Y).dtype == torch.float32
    assert transport_loss(data, [[3]]).item() == 6.5
    loss = transport_loss(data, Y, [0.25, 0.75])
    data += 100
    loss.backward()
    assert (loss.dtype, Y.grad.item()) == (torch.float32, 4.5)


def test_an_integer_tensor_has_a_direction():
    X = leaf([[1, 0]])
    transport_loss(X, torch.tensor([[0, 3]], dtype=torch.uint8), metric="cosine").backward()
    assert X.grad.tolist() == [[0, -1]]


def test_a_change_in_place_is_refused():
    X, Y = draw((3, 2), (3, 2))
    loss = transport_loss(X, Y)
    X.detach().add_(1)
    with pytest.raises(RuntimeError, match="inplace"):
        loss.backward()


def test_second_derivatives_are_refused():
    X, Y = draw((3, 2), (4, 2))
    loss = transport_loss(X, Y)
    (gradient,) = torch.autograd.grad(loss, X, create_graph=True)
    assert torch.equal(gradient, torch.autograd.grad(loss, X, retain_graph=True)[0])
    with pytest.raises(NotImplementedError, match="Second derivatives"):
        (loss + gradient.square().sum()).backward()
    with pytest.raises(NotImplementedError, match="Second derivatives"):
        torch.autograd.functional.hessian(lambda X: transport_loss(X, Y), X)


def test_no_matrix_is_formed():
    X, Y = draw((2000, 2), (2000, 2))
    tracemalloc.start()
    transport_loss(X, Y).backward()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000**2


@pytest.mark.parametrize(
    "change, message",
    [
        ({"X": torch.full((3, 2), np.nan)}, "X contains NaN"),
        ({"Y": torch.tensor([[[0, 0]], [[0, np.inf]]])}, r"item \[1\].*Y contains infinity"),
        ({"a": torch.tensor([1, np.nan, 0])}, "a contains NaN"),
        ({"b": torch.tensor([2, -1, 0, 0])}, "b has a negative weight"),
        ({"a": torch.ones(3)}, "equal total mass"),
        ({"a": torch.ones(1)}, r"a must have shape \(3,\)"),
        ({"a": torch.tensor(1.0)}, r"a must have shape \(..., m\)"),
        ({"X": torch.ones(3)}, r"X must have shape \(..., m, n_features\)"),
        ({"X": torch.ones(0, 2)}, "X is empty"),
        ({"Y": torch.ones(4, 3)}, "X has 2 features, but Y has 3"),
        ({"X": torch.ones(2, 3, 2), "b": torch.ones(3, 4)}, "do not broadcast"),
        ({"X": torch.ones(3, 2) * 1j}, "real numbers"),
        ({"X": torch.ones(3, 2).to_sparse()}, "X is sparse"),
        ({"X": torch.full((3, 2), 300.0).half(), "Y": [[0, 0]]}, "overflows torch.float16"),
        ({"metric": "chebyshev"}, "transport_loss_from_cost"),
        ({"source_mask": torch.ones(3)}, "source_mask must be Boolean"),
        ({"target_mask": [True]}, r"target_mask must have shape \(4,\)"),
        ({"source_mask": [[True] * 3, [False] * 3]}, r"item \[1\].*X is empty"),
        ({"lam": -1}, "lam must be"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        transport_loss(**{"X": torch.ones(3, 2), "Y": torch.ones(4, 2)} | change)


def test_nan_cost():
    with pytest.raises(ValueError, match="cost contains NaN"):
        transport_loss_from_cost(torch.tensor([[0, np.nan]]))


@pytest.mark.parametrize("function", [transport_loss, transport_loss_from_cost])
def test_docstrings(function):
    (test,) = doctest.DocTestFinder().find(function, globs={})
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize(
    "first", ["import torch", "import sys, sklearn_srot; assert 'torch' not in sys.modules"]
)
def test_a_plain_import_leaves_torch_out_and_either_may_load_openmp(first):
    program = f"""{first}
import torch
from sklearn_srot.torch import transport_loss
torch.manual_seed(0)
X = (torch.rand(1000, 300) @ torch.rand(300, 2)).double()
assert abs(transport_loss(X, X + 1).item() - 2) < 1e-6
"""
    subprocess.run([sys.executable, "-P", "-c", program], check=True, timeout=120)


def test_without_torch_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "sklearn_srot.torch")
    with pytest.raises(ImportError, match=r"sklearn-srot\[torch\]"):
        import sklearn_srot.torch  # noqa: F401


def test_a_running_total_keeps_nothing_after_backward():
    total, held = torch.zeros(()), []
    cost = torch.rand(300, 300, requires_grad=True)
    tracemalloc.start()
    for _ in range(10):
        scaled = 2 * cost
        held.append(StorageWeakRef(scaled.untyped_storage()))
        loss = transport_loss_from_cost(scaled)
        loss.backward()
        total += loss
    del scaled
    in_numpy = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert total.grad_fn is not None and all(storage.expired() for storage in held)
    assert in_numpy < 2 * 8 * 300**2


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("seed", range(3))
def test_softmax_weights_on_many_points(dtype, seed):
    logits = torch.randn(100_000, 2, generator=torch.Generator().manual_seed(seed))
    a = logits.to(dtype).softmax(0)[:, 0]  # along a stride, the sum loses the most digits
    X = torch.linspace(0, 1, len(a), dtype=torch.float64)[:, None]
    expected = (a.double() @ X[:, 0] ** 2 / a.double().sum()).item()
    assert transport_loss(X, [[0]], a).item() == pytest.approx(expected, rel=1e-9)
    with pytest.raises(ValueError, match="equal total mass"):
        transport_loss(X, [[0]], a * 1.03)


@pytest.mark.parametrize("device", ["mps", "lazy", "meta", "cuda"])
def test_a_device_need_not_have_autocast(device):
    """No such device is needed to choose the dtype. Autocast came to "mps" in PyTorch 2.5."""
    from sklearn_srot.torch import _common_dtype

    assert _common_dtype([torch.ones(1).half()], torch.device(device)) == torch.float16


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_autocast_gives_single_precision(dtype):
    weight, X = leaf([[1, 0], [0, 1]], torch.float32), torch.tensor([[512.0, 2.0]])
    with torch.autocast("cpu", dtype):
        moved = X @ weight
        loss = transport_loss(moved, 0 * moved.detach())
        of_cost = transport_loss_from_cost(moved)
        assert loss.dtype == of_cost.dtype == torch.nn.functional.mse_loss(moved, moved).dtype
        assert transport_loss(moved, X.double()).dtype == torch.float64
    assert (moved.dtype, loss.item(), of_cost.item()) == (dtype, 512**2 + 4, 257)
    of_cost.backward()
    assert weight.grad.tolist() == [[256, 256], [1, 1]]


TRACERS = {
    "compile": lambda f, *inputs: torch.compile(f, backend="aot_eager", fullgraph=True),
    "dynamic": lambda f, *inputs: torch.compile(f, backend="aot_eager", dynamic=True),
    "trace": lambda f, *inputs: torch.jit.trace(f, inputs),
    "make_fx": lambda f, *inputs: make_fx(f)(*inputs),
    "make_fx symbolic": lambda f, *inputs: make_fx(f, tracing_mode="symbolic")(*inputs),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "error::torch.jit.TracerWarning")
@pytest.mark.parametrize("tracer", TRACERS)
def test_a_traced_loss_follows_its_inputs(tracer):
    def loss(X, Y, a):
        of_cost = transport_loss_from_cost(X @ Y.T, shares(a))
        return (transport_loss(X, Y, a, lam=0.5, metric="cosine") + of_cost).sum()

    shapes = (2, 5, 3), (4, 3), 5
    *inputs, X, Y, a = draw(*shapes, *shapes)
    traced = TRACERS[tracer](loss, *inputs)
    for arguments in inputs, (X, Y, a):
        values = traced(*arguments), loss(*arguments)
        torch.testing.assert_close(*values)
        torch.testing.assert_close(*(torch.autograd.grad(value, arguments) for value in values))


def test_forward_mode_is_refused():
    X, Y = (x.detach() for x in draw((3, 2), (4, 2)))
    with pytest.raises(NotImplementedError, match="Forward-mode"):
        torch.func.jvp(lambda X: transport_loss(X, Y), (X,), (X,))


def test_padding_sends_no_mass():
    X, Y, real = [[3.0], [0.0]], torch.zeros(1, 1), [True, False]
    assert transport_loss(X[:1], Y, lam=1).item() == 9
    assert transport_loss(X, Y, lam=1, source_mask=real).item() == 9
    assert transport_loss(X, Y, [1, 0], lam=1).item() == 1


@pytest.mark.parametrize("lam", [0, 0.3, np.inf])
@pytest.mark.parametrize("from_cost", [False, True])
def test_a_padded_batch_equals_its_items(lam, from_cost):
    def loss(X, Y, **masks):
        if from_cost:
            return transport_loss_from_cost(X[..., :1] * Y[..., 0][..., None, :], lam=lam, **masks)
        return transport_loss(X, Y, lam=lam, **masks)

    clouds = draw((5, 2), (2, 2), (1, 2), (3, 2), (4, 2), (6, 2))
    filler = 7.0 if from_cost else np.nan
    pad = torch.nn.utils.rnn.pad_sequence
    X, Y = (pad(side, True, filler).flip(1) for side in (clouds[:3], clouds[3:]))
    source, target = (side[..., 0] <= 1 for side in (X, Y))
    together = loss(X, Y, source_mask=source, target_mask=target)
    apart = torch.stack([loss(x, y) for x, y in zip(clouds[:3], clouds[3:], strict=True)])
    torch.testing.assert_close(together, apart)
    torch.testing.assert_close(*(torch.autograd.grad(v.sum(), clouds) for v in (together, apart)))
