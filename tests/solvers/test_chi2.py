"""The chi-squared divergence, against a conic solver and the NumPy certificate."""

import clarabel
import numpy as np
import pytest
from differential import check, draw_chi2, solve, solve_as_if_large
from reference import check_certificate, conic_solve, hard_problem, random_problem, sum_operators
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_srot import PointCloud, semi_relaxed_path, solve_relaxed, solve_semi_relaxed

A, B, C, X, Y = random_problem(0)


def chi2_optimum(a, b, C, lams):
    """A side with a lam of 0 is exact, and one with an infinite lam is free."""
    P, q, constant = sparse.csr_array((C.size, C.size)), C.ravel(), 0
    blocks, right, cones = [-sparse.eye(C.size)], [0 * q], [clarabel.NonnegativeConeT(C.size)]
    for sums, weights, lam in zip(sum_operators(*C.shape), (a, b), lams, strict=True):
        if lam == 0:
            blocks, right = [*blocks, sums], [*right, weights]
            cones.append(clarabel.ZeroConeT(len(weights)))
        else:
            P = P + sums.T @ sparse.diags(1 / (lam * weights)) @ sums
            q, constant = q - 1 / lam, constant + weights.sum() / (2 * lam)
    return conic_solve(P, q, sparse.vstack(blocks), np.concatenate(right), cones)[0] + constant


def test_a_hand_worked_case():
    # The second row's mass t minimises t + (t - 3/4)^2 (4 + 4/3) / 2, so it is 9/16.
    result = solve_semi_relaxed([0.25, 0.75], [1.0], [[0.0], [1.0]], 1, divergence="chi2")
    np.testing.assert_allclose(result.plan.toarray(), [[7 / 16], [9 / 16]])
    assert result.value == pytest.approx(21 / 32)


@pytest.mark.parametrize("lam", [0.3, 5])
@pytest.mark.parametrize(
    "solver, tol",
    [
        *[(solver, 1e-7) for solver in ("simplex", "bcafw", "bcpfw")],
        *[(solver, 1e-4) for solver in ("pgd", "fista")],
        *[(solver, 1e-2) for solver in ("fw", "bcfw")],
    ],
)
def test_every_solver_equals_a_conic_solver(solver, tol, lam):
    options = {"divergence": "chi2", "solver": solver, "tol": tol, "random_state": 0}
    result = solve_semi_relaxed(2 * A, B, C, lam, **options)
    assert result.value == pytest.approx(chi2_optimum(2 * A, B, C, (lam, 0)), rel=1.1 * tol)
    check_certificate(result, 2 * A, B, C, lam, divergence="chi2", tol=tol)


@pytest.mark.parametrize("lams", [(0.1, 0.1), (0.1, 4), (0, 1), (np.inf, 0.5), (0.5, np.inf)])
def test_both_sides_equal_a_conic_solver(lams):
    result = solve_relaxed(2 * A, B, C, lams, divergence="chi2")
    assert result.value == pytest.approx(chi2_optimum(2 * A, B, C, lams), rel=2e-6)


@pytest.mark.parametrize("solver", ["fw", "bcfw", "bcafw", "bcpfw"])
def test_a_line_search_is_exact(solver):
    # With one column and two rows, the first step's line holds the optimum.
    options = {"divergence": "chi2", "solver": solver, "max_iter": 1, "local_steps": 0}
    result = solve_semi_relaxed([0.25, 0.75], [1.0], [[0.0], [1.0]], 1, **options)
    np.testing.assert_allclose(result.plan.toarray(), [[7 / 16], [9 / 16]])


@pytest.mark.parametrize("solver", ["auto", "bcpfw"])
def test_splitting_a_point_changes_nothing(solver):
    options = {"divergence": "chi2", "solver": solver, "tol": 1e-11, "random_state": 0}
    shares = np.array([0.7, 0.3, 0])
    whole = solve_semi_relaxed(A, B, C, 2, **options)
    split = solve_semi_relaxed(np.kron(A, shares), B, C.repeat(3, axis=0), 2, **options)
    expected = np.kron(whole.plan.sum(axis=1), shares)
    np.testing.assert_allclose(split.plan.sum(axis=1), expected, atol=1e-5)
    assert split.plan[2::3].nnz == 0


@pytest.mark.parametrize("seed", range(40))
def test_certifies_ties_and_degenerate_weights(seed):
    a, b, C, cost, rng = hard_problem(seed)
    lam, relax = 10 ** rng.uniform(-3, 3) / (C.std() or 1), ("source", "target")[seed % 2]
    result = solve_semi_relaxed(a, b, cost, lam, relax=relax, divergence="chi2")
    check_certificate(result, a, b, C, lam, relax, "chi2")


@pytest.mark.parametrize("seed", range(40))
def test_certifies_hard_problems(seed):
    case = draw_chi2(seed, 200)
    for result, tol in solve(case), solve_as_if_large(case, seed):
        assert result.converged
        check(case, result, tol)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize("lam", [0.01, 1, 100])
def test_a_line_needs_no_simplex(metric, lam, monkeypatch):
    monkeypatch.setattr("sklearn_srot.solvers.semi_relaxed.solve_by_simplex", pytest.fail)
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(700, 1)), rng.normal(1, size=(500, 1))
    a, b = rng.lognormal(-9, 2, 700) * (abs(x[:, 0] - 1) > 0.2), np.full(500, 1 / 500)
    result = solve_semi_relaxed(a, b, PointCloud(x, y, metric), lam, divergence="chi2")
    check_certificate(result, a, b, cdist(x, y, metric), lam, divergence="chi2")


def test_frank_wolfe_is_quick_with_uneven_weights():
    rng = np.random.default_rng(0)
    x, y, a = rng.normal(size=(300, 3)), rng.normal(size=(250, 3)), rng.lognormal(0, 2, 300)
    a, b, costs = a / a.sum(), np.full(250, 1 / 250), cdist(x, y, "sqeuclidean")
    lams, options = [1e-4, 1e-2, 1], {"solver": "bcpfw", "sampling": "gap", "random_state": 0}
    path = semi_relaxed_path(a, b, costs, lams, divergence="chi2", max_iter=200, **options)
    for lam, result in zip(lams, path, strict=True):
        check_certificate(result, a, b, costs, lam, divergence="chi2")
