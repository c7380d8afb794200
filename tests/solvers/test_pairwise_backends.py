"""Blocks of pairs on a joblib backend. Those on a cluster are in test_cluster.py."""

import numpy as np
import ot
import pytest
from joblib import Parallel, delayed, parallel_config
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from sklearn_srot import PointCloud, pairwise_emd, pairwise_wasserstein
from sklearn_srot.algorithms.pairwise import driver


@pytest.fixture
def loops(monkeypatch):
    """The pending pairs of each run of the compiled loop."""
    counts = []

    def count(*arguments, solve=driver.solve_pending):
        counts.append(np.count_nonzero(arguments[4] == driver.State.PENDING))
        solve(*arguments)

    monkeypatch.setattr(driver, "solve_pending", count)
    return counts


def in_blocks(function, *arguments, **options):
    with parallel_config(backend="threading", n_jobs=3):
        return function(*arguments, **options)


def test_each_pair_is_solved_once(loops):
    Xs = np.random.default_rng(0).normal(size=(23, 5, 2))
    found = in_blocks(pairwise_wasserstein, Xs)
    assert len(loops) >= 12 and min(loops) > 0 and sum(loops) == 23 * 22 / 2
    expected = [[ot.emd2([], [], cdist(X, Y, "sqeuclidean")) for Y in Xs] for X in Xs]
    np.testing.assert_allclose(found**2, expected, rtol=1e-9)


@pytest.mark.parametrize(
    "config, n_jobs",
    [({}, None), ({}, 2), ({"n_jobs": 2}, None), ({"backend": "threading", "n_jobs": 2}, 1)],
)
def test_one_loop_without_a_backend(loops, config, n_jobs):
    with parallel_config(**config):
        pairwise_emd(np.eye(9), cost=1 - np.eye(9), n_jobs=n_jobs)
    assert loops == [36]


def test_one_loop_inside_a_worker_of_joblib(loops):
    call = delayed(pairwise_emd)(np.eye(9), cost=1 - np.eye(9), n_jobs=2)
    Parallel(2, backend="threading")([call])
    assert loops == [36]


@pytest.mark.parametrize("lam", [0, 0.3, np.inf])
@pytest.mark.parametrize("dim, p", [(1, 2), (2, 3), (20, 1)])
def test_clouds_keep_every_bit(dim, p, lam):
    rng = np.random.default_rng(0)
    Xs = [rng.normal(size=(n, dim)) for n in (1, 150, 4, 9, 130, 2, 7)]
    Xs[2] *= 1e-100  # too small for the common unit
    weights = [np.r_[1, rng.integers(3, size=len(X) - 1)] for X in Xs]
    for Ys in None, Xs[:1]:
        options = {"Ys": Ys, "weights": weights, "p": p, "lam": lam}
        found = in_blocks(pairwise_wasserstein, Xs, **options)
        np.testing.assert_array_equal(found, pairwise_wasserstein(Xs, **options))


@pytest.mark.parametrize("lam", [0, 0.3, np.inf])
@pytest.mark.parametrize("kind", ["rows", "columns", "strided", "forbidden", "sparse", "cosine"])
def test_histograms_keep_every_bit(kind, lam):
    rng = np.random.default_rng(0)
    H = rng.random((9, 200)) * (rng.random((9, 200)) < rng.uniform(0.1, 0.6, (9, 1)))
    words, matrix = rng.normal(size=(200, 16)), rng.integers(40, size=(200, 200)) / 7
    allowed = np.nonzero(rng.random((200, 200)) < 0.9)
    cost = {
        "rows": matrix,
        "columns": matrix.T,
        "strided": np.repeat(matrix, 2, axis=1)[::-1, ::2],
        "forbidden": np.where(matrix > 5.3, 1e32, matrix),
        "sparse": csr_array((matrix[allowed], allowed)),  # with stored zeros
        "cosine": PointCloud(words, words, "cosine"),
    }[kind]
    found = in_blocks(pairwise_emd, H, cost=cost, lam=lam)
    np.testing.assert_array_equal(found, pairwise_emd(H, cost=cost, lam=lam))
