"""The plans that start EM follow the aligner's settings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs

from sklearn_srot import BatchAligner, solve_semi_relaxed
from sklearn_srot.adaptation import plans

X, Y = make_blobs(90, centers=[[0, 0], [6, 0], [0, 6]], random_state=0)
BATCH = make_blobs(60, centers=[[4, 4], [10, 4], [4, 10]], random_state=1)[0]


def solved(monkeypatch, **settings):
    """The aligned batch, and the costs and the tolerance of its first plan."""
    calls = []

    def solve(a, b, cost, lam, tol):
        calls.append((cost.dense(), tol))
        return solve_semi_relaxed(a, b, cost, lam, tol=tol)

    monkeypatch.setattr(plans, "solve_semi_relaxed", solve)
    return BatchAligner(**settings).fit(X, Y).transform(BATCH), *calls[0]


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "chebyshev"])
def test_the_metric_is_the_documented_one_with_any_number_of_prototypes(monkeypatch, metric):
    aligned, costs, _ = solved(monkeypatch, metric=metric)
    expected = cdist(X, BATCH, metric)
    if metric == "sqeuclidean":
        scale = np.sqrt((X.var(axis=0) + BATCH.var(axis=0)) / 2)
        expected = cdist(X / scale, BATCH / scale, "cityblock")
    assert_allclose(np.sort(costs, axis=None), np.sort(expected, axis=None))
    assert_array_equal(solved(monkeypatch, metric=metric, n_prototypes=10**9)[0], aligned)


def test_prototypes_and_tol_reach_the_solver(monkeypatch):
    aligned, costs, tol = solved(monkeypatch, n_prototypes=12, tol=0.01)
    assert max(costs.shape) <= 12 and tol == 0.01
    assert_allclose(aligned, BATCH - 4, atol=1)
