"""Independent answers: random problems, a conic solver, and certificates redone in NumPy."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import kl_div

from sklearn_srot import PointCloud


def random_problem(seed, m=13, n=9, dim=2):
    rng = np.random.default_rng(seed)
    X, Y = rng.normal(size=(m, dim)), rng.normal(size=(n, dim)) + 0.5
    a, b = rng.random(m) + 0.1, rng.random(n) + 0.1
    return a / a.sum(), b / b.sum(), cdist(X, Y, "sqeuclidean"), X, Y


def ring_and_disc(m=2500, n=2400):
    """Euclidean costs with many near ties, which take the simplex several iterations."""
    rng = np.random.default_rng(0)

    def draw(count, hole):
        points = np.sqrt(rng.uniform(hole**2, 1, count)) * np.exp(2j * np.pi * rng.random(count))
        return np.c_[points.real, points.imag]

    return np.full(m, 1 / m), np.full(n, 1 / n), cdist(draw(m, 0.7), draw(n, 0))


SMALL, LARGE = (1, 2, 5, 17, 64, 150, 400), (30, 700, 1500, 3100)


def hard_problem(seed, sizes=SMALL):
    """Ties, degenerate weights and unequal sizes, in every combination."""
    rng = np.random.default_rng(seed)
    m, n = rng.choice(sizes, size=2)
    dim = rng.choice([1, 2, 3, 14])
    points = [
        lambda k: rng.normal(size=(k, dim)),
        lambda k: rng.integers(0, 4, size=(k, dim)).astype(float),
        lambda k: np.ones((k, dim)),
        lambda k: rng.normal(size=(k, dim)) + 100 * rng.integers(0, 3, size=(k, 1)),
        lambda k: rng.standard_cauchy(size=(k, dim)),
    ]
    weights = [
        lambda k: np.ones(k),
        lambda k: rng.random(k),
        lambda k: np.r_[1, rng.integers(0, 3, k - 1)],
        lambda k: 10.0 ** rng.uniform(-18, 0, k),
    ]
    X, Y = points[rng.integers(5)](m), points[rng.integers(5)](n)
    a, b = weights[rng.integers(4)](m), weights[rng.integers(4)](n)
    metric = rng.choice(["sqeuclidean", "euclidean", "cityblock"])
    C = cdist(X, Y, metric)
    cost = C if rng.random() < 0.4 else PointCloud(X, Y, str(metric))
    return a / a.sum(), b / b.sum(), C, cost, rng


def dense(plan):
    return plan.toarray() if sparse.issparse(plan) else plan


def sum_operators(m, n):
    """Matrices that take a flattened plan to its row sums and its column sums."""
    return sparse.kron(sparse.eye(m), np.ones((1, n))), sparse.kron(np.ones((1, m)), sparse.eye(n))


def conic_solve(P, q, A, b, cones):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    P, A = sparse.csc_matrix(sparse.triu(sparse.coo_array(P))), sparse.csc_matrix(A)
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


def kl_optimum(a, b, C, lam):
    """The semi-relaxed value under the KL penalty, through exponential cones."""
    m, n = C.shape
    rows, columns = (operator.toarray() for operator in sum_operators(m, n))
    blocks = [np.c_[columns, np.zeros((n, m))], -np.eye(m * n, m * n + m)]
    for i in range(m):  # (-t, r, a) in the cone means t >= r log(r / a)
        blocks.append(
            [
                np.r_[np.zeros(m * n), np.eye(m)[i]],
                np.r_[-rows[i], np.zeros(m)],
                np.zeros(m * n + m),
            ]
        )
    cones = [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(m * n)] + m * [
        clarabel.ExponentialConeT()
    ]
    right = np.r_[b, np.zeros(m * n), np.kron(a, [0, 0, 1])]
    q = np.r_[C.ravel(), np.full(m, 1 / lam)]
    value, _ = conic_solve(np.zeros((len(q), len(q))), q, np.vstack(blocks), right, cones)
    return value + (a.sum() - b.sum()) / lam


def relaxed_optimum(a, b, C, lam):
    sums, weights = sparse.vstack(sum_operators(*C.shape)), np.r_[a, b]
    q, cones = C.ravel() - sums.T @ weights / (2 * lam), [clarabel.NonnegativeConeT(C.size)]
    value, _ = conic_solve(
        sums.T @ sums / (2 * lam), q, -sparse.eye(C.size), np.zeros(C.size), cones
    )
    return value + weights @ weights / (4 * lam)


def smooth_optimum(a, b, C, gamma, groups, mu):
    """The value under the squared 2-norm and the group lasso, through second-order cones."""
    (m, n), labels = C.shape, np.unique(groups)
    identity = np.eye(m * n + n * len(labels))
    blocks = [sparse.vstack(sum_operators(m, n)) @ identity[: m * n], -identity[: m * n]]
    cones = [clarabel.ZeroConeT(m + n), clarabel.NonnegativeConeT(m * n)]
    for k, (j, label) in enumerate((j, label) for j in range(n) for label in labels):
        blocks.append(-identity[np.r_[m * n + k, n * np.flatnonzero(groups == label) + j]])
        cones.append(clarabel.SecondOrderConeT(len(blocks[-1])))
    A, q = np.vstack(blocks), np.r_[C.ravel(), np.full(n * len(labels), gamma * mu)]
    P = gamma * np.diag(np.arange(len(q)) < m * n)
    return conic_solve(P, q, A, np.r_[a, b, np.zeros(len(A) - m - n)], cones)[0]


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
    elif divergence == "chi2":
        assert not r[a == 0].any()
        penalty = ((r - a)[a > 0] ** 2 / a[a > 0]).sum() / (2 * lam)
        dual -= lam * a[a > 0] @ alpha[a > 0] ** 2 / 2
    else:
        penalty, dual = kl_div(r, a).sum() / lam, -a[a > 0] @ np.expm1(-lam * alpha[a > 0]) / lam
    slack = 1e-10 * abs(result.value) + rounding * b.sum() + 1e-11 * (not C.any())
    assert abs(result.value_linear - linear) <= slack
    assert abs(result.value - linear - penalty) <= slack
    assert abs(result.gap - (result.value - dual - b @ beta)) <= slack
    if tol is not None:
        assert result.converged
        assert result.gap <= tol * abs(result.value) + slack + 1e-11 * np.abs(C[C < 1e15]).max()
