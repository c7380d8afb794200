"""Shapes on which a coarse level's prices are far off must not take many rounds or sweeps."""

import numpy as np
import pytest
from reference import check_certificate
from scipy.spatial.distance import cdist

from sklearn_srot import PointCloud, solve_semi_relaxed

SIZE = 2500


def counters(X, Y, lam):
    weights, C = np.full(SIZE, 1 / SIZE), cdist(X, Y, "sqeuclidean")
    lam /= SIZE * C.std(axis=0).mean()
    result = solve_semi_relaxed(weights, weights, PointCloud(X, Y), lam)
    check_certificate(result, weights, weights, C, lam, tol=1e-6)
    return result._counters


@pytest.mark.parametrize("lam", [1e-4, 0.01])
@pytest.mark.parametrize("dim", [3, 10])
def test_far_clusters_take_few_passes(dim, lam):
    rng = np.random.default_rng(0)
    centres = 1000 * rng.normal(size=(8, dim))
    X, Y = (
        rng.choice(centres, SIZE, p=rng.dirichlet(np.full(8, 2))) + rng.normal(size=(SIZE, dim))
        for _ in range(2)
    )
    assert counters(X, Y, lam)["oracle_passes"] < 55


@pytest.mark.parametrize("lam", [1e-4, 0.01])
def test_points_near_a_curve_take_few_sweeps(lam):
    rng = np.random.default_rng(0)
    X, Y = rng.random((2, SIZE, 1)) ** [1, 2, 3] + 1e-3 * rng.normal(size=(2, SIZE, 3))
    assert counters(X, Y, lam)["sweeps"] < 180
