"""The Sinkhorn divergence, against finite differences, POT and closed forms."""

import doctest
import tracemalloc

import numpy as np
import ot
import pytest
from modes import lowered_thresholds
from scipy.special import kl_div

torch = pytest.importorskip("torch")

from sklearn_srot.torch import sinkhorn_divergence  # noqa: E402

METRICS = ["sqeuclidean", "euclidean", "manhattan", "cosine"]


def draw(*shapes):
    rng = np.random.default_rng(0)
    return [torch.tensor(rng.random(shape) + 0.1, requires_grad=True) for shape in shapes]


@pytest.mark.parametrize("lam", [0, 0.7, np.inf])
@pytest.mark.parametrize("metric", METRICS)
def test_gradcheck(metric, lam):
    def loss(X, Y, a, b):
        a, b = (a, b) if lam else (a / a.sum(), b / b.sum())
        return sinkhorn_divergence(X, Y, a, b, epsilon=0.2, lam=lam, metric=metric)

    assert torch.autograd.gradcheck(loss, draw((4, 2), (3, 2), 4, 3))


def test_gradcheck_on_demand_and_in_a_batch_that_broadcasts():
    def loss(X, Y, a):
        return sinkhorn_divergence(X, Y, a, epsilon=0.3, lam=0.5)

    with lowered_thresholds(256):
        assert torch.autograd.gradcheck(loss, draw((2, 12, 7), (13, 7), 12), fast_mode=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("lam", [0, 0.5])
def test_agrees_with_pot(lam):
    X, Y, a, b = (x.detach().numpy() for x in draw((9, 2), (7, 2), 9, 7))
    a, b = (a, b) if lam else (a / a.sum(), b / b.sum())

    def value(P, Q, p, q):
        reg_m, C = 1 / lam if lam else np.inf, ot.dist(P, Q)
        T = ot.sinkhorn_unbalanced(p, q, C, 0.1, reg_m, stopThr=1e-14, numItermax=10**5)
        penalty = (kl_div(T.sum(1), p).sum() + kl_div(T.sum(0), q).sum()) / lam if lam else 0
        return (T * C + 0.1 * kl_div(T, np.outer(p, q))).sum() + penalty

    expected = value(X, Y, a, b) - (value(X, X, a, a) + value(Y, Y, b, b)) / 2
    expected += 0.1 * (a.sum() - b.sum()) ** 2 / 2
    found = sinkhorn_divergence(X, Y, a, b, epsilon=0.1, lam=lam)
    assert found.item() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("lam", [0, 2])
@pytest.mark.parametrize("epsilon", [1e-3, 0.1, 10])
@pytest.mark.parametrize("metric", METRICS)
def test_equal_clouds_are_a_minimum_at_zero(metric, epsilon, lam):
    (X,), options = draw((30, 3)), {"epsilon": epsilon, "lam": lam, "metric": metric}
    assert sinkhorn_divergence(X, X.detach(), **options).item() == 0
    shuffled = sinkhorn_divergence(X, X.detach().flip(0), **options)
    assert abs(shuffled.item()) < 1e-9 and torch.autograd.grad(shuffled, X)[0].abs().max() < 1e-6
    assert sinkhorn_divergence(X, X + 0.05, **options) > 0


def test_a_shift_costs_its_square_in_linear_memory():
    (X,) = draw((4000, 3))
    tracemalloc.start()
    loss = sinkhorn_divergence(X, X.detach() + 2, epsilon=0.1)
    (gradient,) = torch.autograd.grad(loss, X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert loss.item() == pytest.approx(12, rel=1e-9) and peak < 8 * 4000**2 / 3
    np.testing.assert_allclose(gradient, -4 / 4000, rtol=1e-4)


@pytest.mark.parametrize("lam", [0, 0.5])
def test_a_point_without_weight_pads_and_has_a_derivative(lam):
    X, Y = (x.detach() for x in draw((4, 2), (3, 2)))

    def loss(share):
        a = torch.cat([(1 - share).expand(3) / 3, share[None]])
        return sinkhorn_divergence(X, Y, a, epsilon=0.2, lam=lam)

    share = torch.zeros((), dtype=torch.float64, requires_grad=True)
    torch.testing.assert_close(loss(share), sinkhorn_divergence(X[:3], Y, epsilon=0.2, lam=lam))
    slope = (loss(share + 1e-7) - loss(share)) / 1e-7
    torch.testing.assert_close(torch.autograd.grad(loss(share), share)[0], slope, rtol=1e-4, atol=0)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_single_precision_compiles_and_has_no_second_derivative():
    def loss(X, Y):
        return sinkhorn_divergence(X, Y, epsilon=0.1).sum()

    X, Y = (x.float() for x in draw((2, 5, 3), (4, 3)))
    values = torch.compile(loss, backend="aot_eager", fullgraph=True)(X, Y), loss(X, Y)
    assert values[0].dtype == torch.float32
    torch.testing.assert_close(*(torch.autograd.grad(value, X) for value in values))
    with pytest.raises(NotImplementedError, match="Second"):
        torch.autograd.grad(loss(X, Y), X, create_graph=True)[0].sum().backward()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"epsilon": 0}, "epsilon must be"),
        ({"lam": (1, 2)}, "lam must be"),
        ({"metric": "chebyshev"}, "choose from"),
        ({"Y": torch.ones(4, 3)}, "X has 2 features, but Y has 3"),
        ({"X": torch.ones(0, 2)}, "X is empty"),
        ({"Y": torch.ones(2, 0, 2), "b": torch.ones(0)}, "Y is empty"),
        ({"a": torch.ones(3)}, "equal total mass"),
        ({"Y": torch.full((2, 4, 2), np.nan)}, r"In item \[0\] of the batch: Y contains NaN"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        sinkhorn_divergence(**{"X": torch.ones(3, 2), "Y": torch.ones(4, 2), "epsilon": 1} | change)


def test_docstring():
    (test,) = doctest.DocTestFinder().find(sinkhorn_divergence, globs={})
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted and not outcome.failed
