"""Inputs at the ends of the range of floats, and the short form of ``make fuzz``."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from fuzz.calls import CALLS, run
from fuzz.judge import Side, certify_linear, certify_regularized
from modes import CAN_FLUSH, flushing_subnormals
from reference import random_problem
from scipy.sparse import coo_array
from sklearn.exceptions import ConvergenceWarning

import sklearn_srot as srot
from sklearn_srot import PointCloud, solve_exact, solve_relaxed, solve_semi_relaxed
from sklearn_srot.geometry import as_geometry
from sklearn_srot.problem.balanced import balanced_problem
from sklearn_srot.problem.plans import Arcs

OUT_OF_RANGE = "range of floating point.*Rescale"
FIRST_ORDER = ["fw", "bcfw", "bcafw", "bcpfw", "pgd", "fista"]
needs_wide_floats = pytest.mark.skipif(
    np.finfo(np.longdouble).maxexp < 2000, reason="the judge needs extended precision"
)


@needs_wide_floats
@pytest.mark.parametrize("call", dict.fromkeys(CALLS))
def test_fuzz(call):
    outcomes = [run(seed) for seed in range(3000) if CALLS[seed % len(CALLS)] is call]
    assert outcomes.count("certified") > len(outcomes) / 4


@needs_wide_floats
def test_the_judge_sees_false_claims():
    a, b, C, *_ = random_problem(0)
    exact, entropic = solve_exact(a, b, C), srot.solve_entropic(a, b, C, 0.5)
    for result, certify in [
        (exact, lambda result: certify_linear(result, C, Side(a), Side(b), 1e-6)),
        (entropic, lambda result: certify_regularized(result, C, a, b, 0.5, "kl", 1e-6)),
    ]:
        certify(result)
        for change, message in [
            ({"value": 0.999 * result.value}, "value"),
            ({"plan": 0.999 * result.plan}, "marginal"),
            ({"potentials": tuple(0.9 * side for side in result.potentials)}, "gap"),
        ]:
            with pytest.raises(AssertionError, match=message):
                certify(replace(result, **change))


def of_zero_value():
    X = np.random.default_rng(0).normal(size=(700, 8))
    yield from (1 - np.eye(size) for size in (3, 200, 400))
    yield from (PointCloud(X[:size, :dim], X[:size, :dim]) for size in (5, 700) for dim in (2, 8))


@pytest.mark.skipif(not CAN_FLUSH, reason="the mode is set through Linux's fenv_t")
@pytest.mark.parametrize("cost", list(of_zero_value()))
def test_flushing_subnormals_changes_no_answer(cost):
    with flushing_subnormals():
        results = [solve_exact(None, None, cost)]
        results += [solve_semi_relaxed(None, None, cost, lam) for lam in (1.0, np.inf)]
        results.append(solve_semi_relaxed(None, None, cost, 1.0, solver="bcpfw"))
    for result in results:
        np.testing.assert_allclose(result.plan.diagonal(), 1 / cost.shape[0])
        assert abs(result.value) < 1e-30


@pytest.mark.parametrize("form", [np.array, coo_array])
@pytest.mark.parametrize("huge", [4e29, 7e29, np.nextafter(1e30, 0)])
def test_a_cost_below_1e30_is_allowed(form, huge):
    cost = form([[huge, 1], [huge, 2]])
    values = [solve_semi_relaxed(None, None, cost, lam).value for lam in (0, 1, np.inf)]
    values += [solve_semi_relaxed(None, None, cost, 1, solver=s).value for s in FIRST_ORDER]
    values += [srot.pairwise_emd([[1, 1]], cost=cost, lam=lam).item() for lam in (0, 1, np.inf)]
    assert values == pytest.approx([huge / 2] * len(values))


def test_costs_between_points_are_never_forbidden():
    cloud = PointCloud([[0], [1e20]], [[3e20], [-1e20]])
    assert srot.solve_partial(None, None, cloud, 0.75).value == pytest.approx(1.5e40)
    start = solve_semi_relaxed(None, None, cloud, 1e-50)
    again = solve_semi_relaxed(None, None, cloud, 1e-50, solver="bcfw", init=start, tol=1e-3)
    assert (again.n_iter, again.value) == (0, pytest.approx(2.5e40))


@pytest.mark.parametrize("solver", ["auto", *FIRST_ORDER])
@pytest.mark.parametrize("lam", [1e-31, 1e-200])
def test_huge_prices(solver, lam):
    step = "decay" if "fw" in solver else "line_search"
    result = solve_semi_relaxed([0.5], [1.0], [[1.0]], lam, solver=solver, step=step)
    assert result.value == pytest.approx(0.125 / lam)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("solver", ["auto", *FIRST_ORDER])
def test_prices_that_overflow_are_refused(solver):
    with pytest.raises(ValueError, match=OUT_OF_RANGE):
        solve_semi_relaxed([1e200], [2e200], [[1.0]], 1e-200, solver=solver)


def test_a_value_that_underflows_is_not_certified():
    with pytest.warns(ConvergenceWarning, match=OUT_OF_RANGE):
        solve_exact([1e-200] * 2, [1e-200] * 2, [[1e-200, 2e-200], [3e-200, 1e-200]])


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize("dim", [1, 2, 14, 30_000])
@pytest.mark.parametrize("form", [np.array, coo_array])
def test_points_whose_costs_all_underflow_are_refused(metric, dim, form):
    X = 1e-170 * np.random.default_rng(0).normal(size=(6, dim))
    with pytest.raises(ValueError, match="underflow the costs; rescale"):
        srot.solve_assignment(PointCloud(form(X), form(X[::-1]), metric))
    for equal in form(0 * X), form(0 * X + 1e-170):
        assert solve_exact(None, None, PointCloud(equal, equal, metric)).value == 0


def test_a_potential_that_asks_for_endless_mass_is_no_certificate():
    start = solve_relaxed([1.0], [1.0], [[1.0]], 1, divergence="kl")
    start = replace(start, potentials=(np.array([-1e4]), np.zeros(1)), plan=np.zeros((1, 1)))
    with warnings.catch_warnings(action="ignore"):
        result = solve_relaxed([1e-296], [1.0], [[1.0]], 1, divergence="kl", init=start)
    assert not result.converged or result.potentials[0][0] > -690


def test_a_solve_that_rounding_stalls_ends_early_and_says_so():
    with pytest.warns(ConvergenceWarning, match="More iterations will not help"):
        result = solve_semi_relaxed(None, None, np.full((4, 5), 1e-32), 1.0)
    assert result.n_iter < 10


@pytest.mark.parametrize(
    ("rows", "columns", "flows", "alpha"),
    [
        ([0, -1], [0, 1], 2, 2),
        ([0, 2], [0, 1], 2, 2),
        ([0, 1], [0, 3], 2, 2),
        ([0], [0, 1], 2, 2),
        ([0, 1], [0, 1], 3, 2),
        ([0, 1], [0, 1], 2, 1),
    ],
)
def test_the_certificate_checks_indices_and_lengths(rows, columns, flows, alpha):
    problem = balanced_problem(np.full(2, 0.5), np.full(3, 1 / 3), as_geometry(np.ones((2, 3))))
    plan = Arcs(np.array(rows), np.array(columns), np.full(flows, 0.5))
    for cheapest in None, problem.geometry.nearest():
        with pytest.raises(IndexError):
            problem.certify(plan, np.zeros(alpha), cheapest)
    if alpha == 2:
        with pytest.raises(IndexError):
            problem.is_converged(plan, 1.0, 0.0, 1e-6)


def test_the_certificate_refuses_negative_flows_and_forbidden_pairs():
    problem = balanced_problem(np.ones(2), np.ones(2), as_geometry([[0, 1], [1e30, 0]]))
    pairs = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    assert not problem.is_converged(Arcs(*pairs, np.array([2.0, -1, -1, 2])), -1.0, 0.0, 1e-6)
    assert problem.certify(Arcs(*pairs, np.full(4, 0.5)), np.zeros(2)).value == np.inf


@pytest.mark.parametrize(
    "solve",
    [
        solve_exact,
        lambda *data, init: solve_exact(*data, solver="admm_dual", init=init),
        lambda *data, init: solve_semi_relaxed(*data, 1, relax="target", init=init),
        lambda *data, init: solve_relaxed(*data, 1, init=init),
        lambda *data, init: srot.solve_smooth(*data, 1, init=init),
        lambda *data, init: srot.solve_entropic(*data, 1, init=init),
        lambda *data, init: srot.solve_partial(*data, 0.5, init=init),
    ],
)
def test_potentials_that_do_not_fit_the_plan_are_refused(solve):
    a, b, C, *_ = random_problem(0)
    result = solve_exact(a, b, C)
    alpha, beta = result.potentials
    for potentials in (alpha[:2], beta), (alpha, beta[:2]), (alpha[:, None], beta), (alpha,):
        with pytest.raises(ValueError, match="init has potentials of shapes"):
            solve(a, b, C, init=replace(result, potentials=potentials))


@pytest.mark.parametrize("lam", [1, 1e15, 1e30])
def test_without_costs_the_penalty_sets_the_scale(lam):
    a = np.array([0.1, 0.2, 0.7])
    for solver in "auto", "bcpfw":
        result = solve_semi_relaxed(a, None, np.zeros((3, 4)), lam, solver=solver, random_state=0)
        np.testing.assert_allclose(result.plan.sum(axis=1), a, atol=1e-4)


@pytest.mark.parametrize("offset", [1e20, 1e243])
def test_huge_potentials_in_a_warm_start_are_set_aside(offset):
    for seed in range(20):
        a, b, C, *_ = random_problem(seed, 7, 33)
        start = solve_exact(a, b, C[::-1])
        start = replace(start, potentials=(np.full(7, offset), np.full(33, -offset)))
        C[0, :6] = np.inf
        expected = solve_exact(a, b, C).value
        assert solve_exact(a, b, C, init=start).value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("solver", ["bcfw", "bcafw", "bcpfw"])
def test_a_column_whose_square_underflows_keeps_its_mass(solver):
    a, b, C, *_ = random_problem(0)
    b[::3] = 1e-170
    with warnings.catch_warnings(action="ignore"):
        result = solve_semi_relaxed(
            a, b, 1e-140 * C, 1e-160, solver=solver, max_iter=20, random_state=0
        )
    np.testing.assert_allclose(result.plan.sum(axis=0), b, rtol=1e-12)


def test_masses_hundreds_of_e_folds_apart_end_in_few_rounds():
    C = np.random.default_rng(0).random((7, 31))
    with pytest.warns(ConvergenceWarning, match=OUT_OF_RANGE):
        result = solve_relaxed(np.full(7, 5e153), np.full(31, 2e28), C, (1e-4, 15), divergence="kl")
    assert result.n_iter < 200
