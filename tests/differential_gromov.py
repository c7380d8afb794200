"""Random Gromov-Wasserstein problems, checked against the four-index sum and POT's simplex.

``python tests/differential_gromov.py [count [first seed]]`` runs many.
"""

import sys
import time
import warnings
from collections import Counter
from itertools import product, starmap
from typing import Any, NamedTuple

import numpy as np
import ot
from scipy.sparse import coo_array, csr_array
from scipy.spatial.distance import cdist

from sklearn_srot import PointCloud, solve_gromov_wasserstein

METRICS = ["sqeuclidean", "euclidean", "cityblock", "chebyshev", "cosine"]


class Case(NamedTuple):
    """The arrays that a call means. ``C`` is infinite where forbidden.

    If some distances are far, ``near`` is the size of the others, and sets what counts as rounding.
    """

    a: np.ndarray
    b: np.ndarray
    A: np.ndarray
    B: np.ndarray
    lam: float = 0.0
    C: Any = None
    alpha: float = 0.5
    relax: str = "source"
    near: float | None = None


def quadratic_gradient(A, B, T):
    """From the four-index array, one pair of the plan at a time. ``<G, T> / 2`` is the sum."""
    G = np.zeros(T.shape, np.result_type(A, B, T))
    for row, column in zip(*T.nonzero(), strict=True):
        to, back = A[:, row, None] - B[:, column], A[row, :, None] - B[column]
        G += T[row, column] * (to**2 + back**2)
    return G


def recomputed(case, result):
    """The value, the gradient, and the gap at the result's potentials, once they are feasible."""
    a, b, A, B, lam, C, share, relax, _ = case
    T, (alpha, beta) = result.plan.toarray().astype(A.dtype), result.potentials
    G, used = quadratic_gradient(A, B, T), T > 0
    value = (G * T).sum() / 2
    if C is not None:
        value = share * value + (1 - share) * (C[used] @ T[used])
        G = np.where(np.isfinite(C), share * G + (1 - share) * np.where(np.isinf(C), 0, C), np.inf)
    gradient = G
    if relax == "target":
        a, b, T, G, used, alpha, beta = b, a, T.T, G.T, used.T, beta, alpha
    beta = np.minimum(beta, (G - alpha[:, None]).min(axis=0))
    gap, excess = (G - alpha[:, None] - beta)[used] @ T[used], T.sum(axis=1) - a
    if lam == np.inf:
        assert not alpha.any(), "a free side has potentials"
    elif lam:
        value += excess @ excess / 2 / lam
        gap += ((excess + lam * alpha.astype(A.dtype)) ** 2).sum() / 2 / lam
    return value, gradient, gap


def check(case, result, tol=1e-6):
    a, b, A, B, lam, C, share, relax, near = case
    T = result.plan.toarray()
    assert isinstance(result.plan, csr_array) and (result.plan.data > 0).all()
    for axis, weights, side in (1, a, "source"), (0, b, "target"):
        if lam == 0 or side != relax:
            np.testing.assert_allclose(T.sum(axis), weights, rtol=0, atol=1e-11 * weights.sum())
    value, G, gap = recomputed(case, result)
    size = (A**2).max() + (B**2).max() if near is None else near**2
    rounding = 1e-12 * T.sum() ** 2 * (size or 1e-16)
    if C is not None:
        assert np.isfinite(C[T > 0]).all(), "the plan uses a forbidden pair"
        rounding += 1e-12 * T.sum() * np.abs(C[np.isfinite(C)]).max()
    linear = 0 if C is None else C[T > 0] @ T[T > 0]
    assert abs(result.value_linear - linear) <= rounding, "value_linear is off"
    rounding += (1e-11 if near is None else 1e-9) * abs(value)
    assert abs(result.value - value) <= rounding, f"the value is {value}, not {result.value}"
    assert abs(result.gap - gap) <= rounding, f"the gap is {gap:.3g}, not {result.gap:.3g}"
    alpha, beta = result.potentials
    limits = G if near is None else G + 1e-11 * np.abs(G)  # far entries have their own rounding
    slack = (limits - alpha[:, None] - beta).min() * T.sum()
    assert slack >= -10 * rounding, "the potentials are not feasible"
    if not result.converged:
        return
    assert gap <= tol * abs(value) + rounding, f"the gap is {gap:.3g}, at {value:.9g}"
    # Whatever its marginals are, no plan that has them is cheaper under its own gradient.
    if near is None and np.isfinite(G).all() and np.ptp(G) > 0:
        rows, columns = T.sum(axis=1) / T.sum(), T.sum(axis=0) / T.sum()
        peer = T.sum() * ot.emd(rows, columns, (G - G.min()) / np.ptp(G))
        assert (G * (T - peer)).sum() <= tol * abs(value) + 10 * rounding, "a peer finds a descent"


def draw_domain(rng, size, scale, kind):
    """The argument, and the matrix that it means."""
    if kind in ("sqeuclidean", "cosine", "euclidean", "ties"):
        shape = size, rng.integers(1, 5)
        X = rng.integers(3, size=shape) if kind == "ties" else rng.normal(size=shape)
        metric = "sqeuclidean" if kind == "ties" else kind
        if metric != "cosine":
            X = (X + rng.choice([0, 0, 1e6])) * scale ** (1 if metric == "euclidean" else 0.5)
        return PointCloud(X, X, metric), cdist(X, X, metric)
    if kind == "directed":
        return 2 * [scale * rng.normal(size=(size, size))]
    edges = scale * (rng.random((size, size)) < rng.choice([0.01, 0.1, 0.4]))
    edges = np.maximum(edges, edges.T) if kind == "graph" else edges
    return csr_array(edges) if rng.random() < 0.5 else edges, edges


def draw_cost(rng, shape, scale, a, b):
    if (kind := rng.integers(8)) < 3:
        return None, None
    if kind < 5:
        X, Y = (np.sqrt(scale) * rng.normal(size=(size, 3)) for size in shape)
        metric = "sqeuclidean" if rng.random() < 0.8 else "euclidean"
        return PointCloud(X, Y, metric), cdist(X, Y, metric)
    C = scale * rng.normal(size=shape)
    if kind > 5:
        feasible = ot.emd(a / a.sum(), b / b.sum(), rng.random(shape)) > 0
        C[~feasible & (rng.random(shape) < 0.5)] = np.inf
    pairs = np.isfinite(C).nonzero()
    return coo_array((C[pairs], pairs), shape) if kind == 7 else C, C


def draw(seed):
    """A case, the arguments of its call, and a label."""
    rng = np.random.default_rng([22, seed])
    shape = tuple(rng.integers(1, rng.choice([5, 15, 40]), size=2))
    if seed % 40 == 0:  # with a coarse level
        shape = tuple(rng.permutation([rng.integers(200, 230), rng.integers(5, 90)]))
    scale, mass = 10.0 ** rng.choice([0, 0, -8, 8]), 10.0 ** rng.choice([0, 0, -3, 3])
    kinds = ["sqeuclidean", "ties", "euclidean", "directed", "graph", "digraph"]
    kinds = rng.choice(kinds + ["cosine"] * int(scale == 1), 2)
    kinds = rng.choice(["sqeuclidean", "ties"], 2) if rng.random() < 0.3 else kinds
    (first, A), (second, B) = map(draw_domain, 2 * [rng], shape, 2 * [scale], kinds.tolist())
    a, b = (
        [np.ones(size), rng.random(size), np.append(1.0, rng.integers(3, size=size - 1))][kind]
        for size, kind in zip(shape, rng.integers(3, size=2), strict=True)
    )
    lam = rng.choice([0, 0, np.inf, 10 ** rng.uniform(-4, 3) / scale**2])
    a, b = mass * a / a.sum() * (rng.choice([1, 2]) if lam else 1), mass * b / b.sum()
    cost, C = draw_cost(rng, shape, mass * scale**2, a, b)
    alpha, relax = rng.choice([0, 1, 0.5, rng.random()]), str(rng.choice(["source", "target"]))
    options = {"cost": cost, "alpha": alpha, "relax": relax, "n_init": [1, 3, "auto"][seed % 3]}
    label = f"{shape[0]} by {shape[1]}, {' and '.join(kinds)}, lam={lam:.3g}"
    return Case(a, b, A, B, lam, C, alpha, relax), (a, b, first, second, lam), options, label


def draw_far_domain(rng, size, far, count, kind):
    """The argument and its matrix, of which ``count`` points are about ``far`` from the rest."""
    X = rng.normal(size=(size, rng.integers(1, 4)))
    if kind in METRICS:
        directions = rng.normal(size=(rng.choice([1, 1, count]), X.shape[1]))
        X[:count] += (np.sqrt(far) if kind == "sqeuclidean" else far) * directions
        A = cdist(X, X, kind)
        return rng.choice([PointCloud(X, X, kind), None], p=[0.7, 0.3]) or A, A
    A = cdist(X, X) if kind == "components" else 1.0 * (rng.random((size, size)) < 0.2)
    A[:count, count:] = far
    if kind != "one way":
        A[count:, :count] = far
    return csr_array(A) if rng.random() < 0.5 else A, A


def draw_far(seed):
    """The same with outliers or far clusters, on one side or on both."""
    rng = np.random.default_rng([23, seed])
    shape = tuple(rng.integers(2, rng.choice([6, 15, 30]), size=2))
    if seed % 40 == 0:  # with a coarse level, and a gradient between points that is not stored
        shape = tuple(rng.permutation([rng.integers(1500, 1600), rng.integers(45, 60)]))
    far, sides = 10 ** rng.uniform(2, rng.choice([10, 24])), rng.choice(["A", "B", "AB"])
    kinds = rng.choice([*METRICS, "components", "graph", "one way"], rng.integers(1, 3))
    kinds = np.resize("sqeuclidean" if rng.random() < 0.3 or seed % 40 == 0 else kinds, 2).tolist()
    counts = [rng.choice([1, rng.integers(1, size)]) for size in shape]
    (first, A), (second, B) = (
        draw_far_domain(rng, size, far if side in sides else 1, count, kind)
        for side, size, count, kind in zip("AB", shape, counts, kinds, strict=True)
    )
    a, b = (rng.random(size) if rng.random() < 0.5 else np.ones(size) for size in shape)
    if rng.random() < 0.6:  # the far points of both sides have one mass, so they can be matched
        for weights, count in zip((a, b), counts, strict=True):
            weights[:count] *= weights[count:].sum() / weights[:count].sum() / 3
    elif rng.random() < 0.3:
        a[: counts[0]] = b[: counts[1]] = 0
    a, b, lam = a / a.sum(), b / b.sum(), rng.choice([0, np.inf, 10 ** rng.uniform(-4, 3)])
    cost, C = draw_cost(rng, shape, 1.0, a, b) if rng.random() < 0.5 else (None, None)
    alpha, relax = rng.choice([0.5, rng.random()]), str(rng.choice(["source", "target"]))
    options = {"cost": cost, "alpha": alpha, "relax": relax, "n_init": [1, 3, "auto"][seed % 3]}
    label = f"{shape[0]} by {shape[1]}, {' and '.join(kinds)}, {far:.0e} in {sides}, lam={lam:.3g}"
    return Case(a, b, A, B, lam, C, alpha, relax, 1.0), (a, b, first, second, lam), options, label


def verdict(seed, drawing=draw):
    (case, arguments, options, label), started = drawing(seed), time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = solve_gromov_wasserstein(*arguments, **options)
            again = solve_gromov_wasserstein(*arguments, **options | {"n_init": 1}, init=result)
            seconds = time.perf_counter() - started
            for answer in result, again:
                check(case, answer)
                if not answer.converged:
                    return "unconverged", seconds, f"{seed} {label}: {answer}"
            size = (case.A**2).max() if case.near is None else case.near**2
            allowed = 1e-9 * (abs(result.value) + result.plan.sum() ** 2 * size)
            assert again.value <= result.value + result.gap + allowed, "a warm start is worse"
    except Exception as error:
        return "wrong", time.perf_counter() - started, f"{seed} {label}: {error!r}"
    return "right", seconds, f"{seed} {label}"


def soak(count=400, first=0):
    tally = Counter(right=0, wrong=0, unconverged=0)
    jobs = list(product(range(first, first + count), (draw, draw_far)))
    for outcome, seconds, text in starmap(verdict, jobs):
        tally[outcome] += 1
        if outcome != "right" or seconds > 5:
            print(f"{outcome}, {seconds:.1f} s: {text}", flush=True)
    print(", ".join(f"{number} {outcome}" for outcome, number in tally.items()))
    return tally["right"] == len(jobs)


if __name__ == "__main__":
    sys.exit(not soak(*map(int, sys.argv[1:])))
