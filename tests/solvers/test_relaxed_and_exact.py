import numpy as np
import ot
import pytest
from reference import LARGE, SMALL, check_certificate, hard_problem, random_problem, relaxed_optimum
from sklearn.exceptions import ConvergenceWarning

from sklearn_srot import PointCloud, datasets, solve_exact, solve_relaxed

A, B, C, X, Y = random_problem(0)
BASELINES = ["highs", "admm_primal", "admm_dual"]


def check_relaxed(result, a, b, C, lam):
    T, (alpha, beta) = result.plan.toarray(), result.potentials
    rounding = 1e-11 * (np.abs(alpha).max() + np.abs(beta).max() + 1)
    assert (alpha[:, None] + beta <= C + rounding).all() and (result.plan.data > 0).all()
    misses = np.r_[T.sum(axis=1) - a, T.sum(axis=0) - b]
    value = T[T > 0] @ C[T > 0] + misses @ misses / (4 * lam)
    dual = a @ alpha + b @ beta - lam * (alpha @ alpha + beta @ beta)
    assert result.value == pytest.approx(value, abs=rounding, rel=1e-10)
    assert result.gap == pytest.approx(value - dual, abs=rounding + 1e-10 * abs(value))


@pytest.mark.parametrize("solver", ["auto", "simplex", "lbfgsb"])
@pytest.mark.parametrize("lam", [0.003, 0.1, 10])
@pytest.mark.parametrize("offset", [0, -1])
def test_relaxed_equals_a_qp_solver(solver, lam, offset):
    result = solve_relaxed(2 * A, B, C + offset, lam, solver=solver)
    check_relaxed(result, 2 * A, B, C + offset, lam)
    assert result.value == pytest.approx(relaxed_optimum(2 * A, B, C + offset, lam), rel=1e-6)


@pytest.mark.parametrize("seed", range(100))
def test_relaxed_certifies_hard_problems(seed):
    a, b, costs, cost, rng = hard_problem(seed)
    lam, a = 10 ** rng.uniform(-4, 3) / (len(a) * (costs.std() or 1)), rng.choice([1, 3]) * a
    check_relaxed(solve_relaxed(a, b, cost, lam), a, b, costs, lam)


@pytest.mark.parametrize(
    ("seed", "sizes", "lam"),
    [(4400, SMALL, 3.5209347404679244e-05), (8, LARGE, 8.3131e-09), (2, LARGE, 1.8136e-06)],
)
def test_relaxed_survives_arcs_far_below_the_trust_boxes(seed, sizes, lam):
    a, b, costs, cost, _ = hard_problem(seed, sizes)
    check_relaxed(solve_relaxed(a, b, cost, lam), a, b, costs, lam)


@pytest.mark.parametrize("solver", ["auto", "lbfgsb"])
def test_relaxed_leaves_unreachable_points_empty(solver):
    costs = C.copy()
    costs[:, 3] = costs[5] = np.inf
    for case in [costs, costs + np.inf]:
        check_relaxed(solve_relaxed(A, B, case, 0.1, solver=solver), A, B, case, 0.1)


def test_relaxed_limits():
    assert solve_relaxed(A, B, C, 0).value == pytest.approx(ot.emd2(A, B, C))
    assert solve_relaxed(A, B, C, np.inf).plan.nnz == 0
    with pytest.raises(ValueError, match="no minimum"):
        solve_relaxed(A, B, -C, np.inf)


@pytest.mark.parametrize("solver", BASELINES)
@pytest.mark.parametrize("name", ["uniform", "ellipses", "caffarelli"])
def test_baselines_agree_with_pot(solver, name):
    P, Q, a, b = getattr(datasets, f"make_{name}")(40, 31, random_state=0)
    result = solve_exact(a, b, PointCloud(1e3 * P, 1e3 * Q), solver=solver, tol=1e-6)
    check_certificate(result, a, b, 1e6 * ot.dist(P, Q), 0)
    assert result.value == pytest.approx(1e6 * ot.emd2(a, b, ot.dist(P, Q)), rel=1e-6)


@pytest.mark.parametrize("solver", BASELINES)
def test_baselines_on_hard_input(solver):
    a, costs = A * (np.arange(13) != 2), C.copy()
    a /= a.sum()
    costs[C.argmin(axis=0), np.arange(9)] = 1e32
    result = solve_exact(a, B, costs, solver=solver)
    check_certificate(result, a, B, costs, 0, tol=1e-4)
    with pytest.warns(ConvergenceWarning):
        check_certificate(
            solve_exact(a, B, costs, solver=solver, max_iter=1), a, B, costs, 0, tol=None
        )
    costs[:9, 2:] = np.inf
    with pytest.raises(ValueError, match="forbids"):
        solve_exact(a, B, costs, solver=solver)
