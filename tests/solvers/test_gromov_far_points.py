"""solve_gromov_wasserstein beside outliers and far clusters, against the four-index sum."""

import tracemalloc

import numpy as np
import pytest
from differential_gromov import Case, check, draw_far, verdict
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from sklearn_srot import PointCloud, solve_gromov_wasserstein
from sklearn_srot.algorithms.gromov import direct


def normal_points(m, n):
    rng = np.random.default_rng(0)
    return rng.normal(size=(m, 2)), rng.normal(size=(n, 2))


def squares(X):
    return cdist(X, X, "sqeuclidean")


def solve_points(X, Y, lam=0.0, **options):
    return solve_gromov_wasserstein(None, None, PointCloud(X, X), PointCloud(Y, Y), lam, **options)


def check_closely(result, A, B, lam=0.0, C=None):
    a, b = (np.full(len(D), 1 / len(D)) for D in (A, B))
    check(Case(a, b, A, B, lam, C, near=1.0), result)
    assert result.converged


def summed_value(result, A, B):
    T = result.plan.tocoo()
    return T.data @ (A[np.ix_(T.row, T.row)] - B[np.ix_(T.col, T.col)]) ** 2 @ T.data


def components(X, far):
    A, half = cdist(X, X), len(X) // 2
    A[:half, half:] = A[half:, :half] = far
    return A


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(direct, "STORED_UP_TO", 0)
    monkeypatch.setattr(direct, "FEW_TERMS", 0)
    monkeypatch.setattr(direct, "BLOCK_ENTRIES", 500)


@pytest.mark.parametrize(("m", "count", "far"), [(30, 1, 1e6), (50, 20, 1e4)])
def test_a_free_side_does_as_well_as_without_its_far_points(m, count, far):
    X, Y = normal_points(m, 20)
    X[:count] += far
    result = solve_points(X, Y, np.inf)
    check_closely(result, squares(X), squares(Y), np.inf)
    for A in squares(X), squares(X[count:]):
        matrices = solve_gromov_wasserstein(None, None, A, squares(Y), np.inf)
        assert result.value <= matrices.value * (1 + 1e-6)


@pytest.mark.parametrize(("far", "form"), [(1e9, np.array), (1e30, csr_array)])
def test_components_are_matched_as_if_they_were_nearer(far, form):
    X, Y = normal_points(30, 20)
    A, B = components(X, far), components(Y, far)
    result = solve_gromov_wasserstein(None, None, form(A), form(B))
    check_closely(result, A, B)
    nearer = solve_gromov_wasserstein(None, None, components(X, 30), components(Y, 30))
    assert result.value <= 1.01 * nearer.value


@pytest.mark.parametrize("lam", [0, 0.1, np.inf])
def test_cancelled_entries_of_a_large_directed_gradient(as_if_large, lam):
    A, B = (components(X, 1e15) + X[:, 0] for X in normal_points(30, 20))
    check_closely(solve_gromov_wasserstein(None, None, A, B, lam, n_init=1), A, B, lam)


@pytest.mark.parametrize("form", [None, PointCloud, np.array, csr_array])
def test_a_gradient_between_many_points(as_if_large, form):
    X, Y = normal_points(30, 20)
    C = cdist(X, Y, "sqeuclidean") if form else None
    cost = PointCloud(X.copy(), Y) if form is PointCloud else form and form(C)
    X[:18] += 1e8
    result = solve_points(X, Y, 1.0, cost=cost, n_init=1)
    check_closely(result, squares(X), squares(Y), 1.0, C)


def test_a_copy_with_an_outlier_has_no_value(as_if_large):
    X = normal_points(40, 0)[0]
    X[0] += 1e7
    result = solve_points(X, X[::-1])
    assert result.converged and result.value == 0 == result.gap


def test_a_near_copy_has_its_true_value(as_if_large):
    X, noise = normal_points(40, 40)
    Y = X + 1e-7 * noise
    result = solve_gromov_wasserstein(None, None, squares(X), squares(Y))
    assert result.value == pytest.approx(summed_value(result, squares(X), squares(Y)), 1e-9, 0)


def test_a_gap_that_rounding_hides_is_a_warning(as_if_large):
    X, Y = normal_points(30, 20)
    X[:15] += 1e12
    Y[:10] += 1e12
    with pytest.warns(ConvergenceWarning, match="gap .* More iterations will not help"):
        result = solve_points(X, Y)
    assert not result.converged and result.gap > 1e-6 * result.value
    assert result.value == pytest.approx(summed_value(result, squares(X), squares(Y)), rel=1e-9)


def test_far_points_need_no_dense_array():
    X, Y = normal_points(3000, 3000)
    X[:1500] += 1e6
    Y[:1500] += 1e6
    tracemalloc.start()
    try:
        assert solve_points(X, Y, n_init=1).converged
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3000 * 3000


# The listed seeds have far points of zero weight, or lose digits on the way to the oracle.
@pytest.mark.parametrize("seed", [*range(1, 16), 36, 66, 169, 231, 259])
def test_random_problems(seed):
    outcome, _, text = verdict(seed, draw_far)
    assert outcome == "right", text
