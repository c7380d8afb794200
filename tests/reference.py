"""Independent answers: random problems, a conic solver, and certificates redone in NumPy."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import kl_div


def random_problem(seed, m=13, n=9, dim=2):
    rng = np.random.default_rng(seed)
    X, Y = rng.normal(size=(m, dim)), rng.normal(size=(n, dim)) + 0.5
    a, b = rng.random(m) + 0.1, rng.random(n) + 0.1
    return a / a.sum(), b / b.sum(), cdist(X, Y, "sqeuclidean"), X, Y


def dense(plan):
    return plan.toarray() if sparse.issparse(plan) else plan


def sum_operators(m, n):
    """Matrices that take a flattened plan to its row sums and its column sums."""
    return sparse.kron(sparse.eye(m), np.ones((1, n))), sparse.kron(np.ones((1, m)), sparse.eye(n))


def conic_solve(P, q, A, b, cones):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    P, A = sparse.csc_matrix(sparse.triu(P)), sparse.csc_matrix(A)
    solution = clarabel.DefaultSolver(P, q, A, b, cones, settings).solve()
    assert "Solved" in str(solution.status)
    return solution.obj_val, np.array(solution.x)


def qp_optimum(a, b, C, lam):
    """The semi-relaxed value and plan, by an interior-point method."""
    m, n = C.shape
    allowed = C.ravel() < 1e30
    rows, columns = (operator.tocsc()[:, allowed] for operator in sum_operators(m, n))
    size = allowed.sum()
    value, x = conic_solve(
        rows.T @ rows / lam,
        C.ravel()[allowed] - rows.T @ a / lam,
        sparse.vstack([columns, -sparse.eye(size)]),
        np.r_[b, np.zeros(size)],
        [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(size)],
    )
    plan = np.zeros(m * n)
    plan[allowed] = x
    return value + a @ a / (2 * lam), plan.reshape(m, n)


def check_certificate(result, a, b, C, lam, relax="source", divergence="l2", tol=1e-6):
    """Recompute feasibility, value and gap of a semi-relaxed result from plan and potentials."""
    assert isinstance(result.plan, sparse.csr_array)
    assert (result.plan.data > 0).all()
    T, (alpha, beta) = result.plan.toarray(), result.potentials
    if relax == "target":
        T, C, a, b, alpha, beta = T.T, C.T, b, a, beta, alpha
    assert np.isfinite(alpha).all() and np.isfinite(beta).all()
    np.testing.assert_allclose(T.sum(axis=0), b, rtol=1e-10, atol=1e-15 * b.sum())
    rounding = 1e-12 * (np.abs(alpha).max() + np.abs(beta).max())
    assert (alpha[:, None] + beta <= C + rounding).all()

    r, linear = T.sum(axis=1), T[T > 0] @ C[T > 0]
    penalty, dual = 0.0, a @ alpha
    if lam == 0:
        np.testing.assert_allclose(r, a, rtol=0, atol=1e-12 * a.sum())
    elif lam == np.inf:
        assert not alpha.any()
    elif divergence == "l2":
        penalty, dual = (r - a) @ (r - a) / (2 * lam), dual - lam * alpha @ alpha / 2
    else:
        penalty, dual = kl_div(r, a).sum() / lam, -a[a > 0] @ np.expm1(-lam * alpha[a > 0]) / lam
    slack = 1e-10 * abs(result.value) + rounding * b.sum() + 1e-11 * (not C.any())
    assert abs(result.value_linear - linear) <= slack
    assert abs(result.value - linear - penalty) <= slack
    assert abs(result.gap - (result.value - dual - b @ beta)) <= slack
    if tol is not None:
        assert result.converged
        assert result.gap <= tol * abs(result.value) + slack + 1e-11 * np.abs(C[C < 1e15]).max()
