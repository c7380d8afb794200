"""Both sides relaxed, with either divergence and a lam for each."""

import clarabel
import numpy as np
import pytest
from differential import check, draw_pair, solve
from reference import conic_solve, random_problem, sum_operators
from scipy import sparse

from sklearn_srot import PointCloud, RelaxedOTTransport, solve_relaxed

A, B, C, X, Y = random_problem(0)


def kl_optimum(a, b, C, lams):
    sums = sparse.vstack(sum_operators(*C.shape)).toarray()
    weights, strengths = np.r_[a, b], np.repeat(1 / np.array(lams), C.shape)
    cones = np.zeros((len(sums), 3, C.size + len(sums)))  # (-t, r, w): t >= r log(r / w)
    cones[:, 0, C.size :], cones[:, 1, : C.size] = np.eye(len(sums)), -sums
    q = np.r_[C.ravel() - strengths @ sums, strengths]
    value, _ = conic_solve(
        np.zeros((len(q), len(q))),
        q,
        np.vstack([-np.eye(C.size, len(q)), *cones]),
        np.r_[np.zeros(C.size), np.kron(weights, [0, 0, 1])],
        [clarabel.NonnegativeConeT(C.size)] + len(sums) * [clarabel.ExponentialConeT()],
    )
    return value + strengths @ weights


@pytest.mark.parametrize("lams", [(0.05, 0.05), (1, 1), (0.1, 4), (4, 0.1)])
@pytest.mark.parametrize("offset", [0, -1])
def test_kl_equals_a_conic_solver(lams, offset):
    result = solve_relaxed(2 * A, B, C + offset, lams, divergence="kl")
    assert result.value == pytest.approx(kl_optimum(2 * A, B, C + offset, lams), rel=2e-6)


@pytest.mark.parametrize("seed", [*range(60), 81, 161, 183, 246, 278, 295, 301, 315, 413, 712])
def test_certifies_hard_problems(seed):
    case = draw_pair(seed, 200)
    result, tol = solve(case)
    assert result.converged
    check(case, result, tol)


@pytest.mark.parametrize("divergence", ["l2", "kl"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("limit", "near"), [(0, 1e-6), (np.inf, 1e5)])
def test_a_limit_on_one_side(divergence, order, limit, near):
    at, close = (
        solve_relaxed(A, B, C, (lam, 0.2)[::order], divergence=divergence) for lam in (limit, near)
    )
    assert at.value == pytest.approx(close.value, rel=1e-3)
    assert at.plan.shape == C.shape


def test_kl_leaves_weightless_and_unreachable_points_empty():
    a, costs = A * (np.arange(13) > 0), C.copy()
    costs[:, 0] = costs[1] = np.inf
    expected = kl_optimum(a[2:], B[1:], C[2:, 1:], (1, 2)) + a[1] + B[0] / 2
    assert solve_relaxed(a, B, costs, (1, 2), divergence="kl").value == pytest.approx(expected)


def test_lbfgsb_takes_a_pair():
    values = [solve_relaxed(A, B, C, (0.02, 0.1), solver=s).value for s in ["auto", "lbfgsb"]]
    assert values[0] == pytest.approx(values[1], rel=2e-6)


@pytest.mark.parametrize("lam", [(1, 2, 3), (1, -1), (np.nan, 1), "12", None])
def test_bad_lam(lam):
    with pytest.raises(ValueError, match=r"lam\w* must be"):
        solve_relaxed(A, B, C, lam)


def test_the_estimator_takes_both():
    model = RelaxedOTTransport((0.5, 2), divergence="kl").fit(X, Xt=Y)
    plan = solve_relaxed(None, None, PointCloud(X, Y), model.lam_, divergence="kl").plan
    assert model.lam_[1] == pytest.approx(4 * model.lam_[0])
    np.testing.assert_allclose(model.coupling_.toarray(), plan.toarray(), atol=1e-4)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_point_whose_only_partner_has_no_weight(transpose):
    a, b, C = [1, 0], [1, 1], np.array([[1, np.inf], [1, 1]])
    result = solve_relaxed(*((b, a, C.T) if transpose else (a, b, C)), 1, divergence="kl")
    assert result.value == pytest.approx(3 - 2 * np.exp(-0.5)) and result.converged
    assert transpose or result.gap < 1e-15


@pytest.mark.parametrize("transpose", [False, True])
def test_unequal_masses_under_steep_penalties(transpose):
    """Prices are 1e8 times the costs, so each side spreads its total evenly."""
    sides = [(np.full(25, 400.0), 3e-14), (np.full(25, 0.04), 4e-7)][:: -1 if transpose else 1]
    (a, b), lams = zip(*sides, strict=True)
    for seed in range(100):
        C = np.random.default_rng(seed).random((25, 25))
        expected = (1e4 - 1) ** 2 / (25 * 4 * sum(lams))
        assert solve_relaxed(a, b, C, lams).value == pytest.approx(expected, rel=1e-6)
