"""The short form of ``make soak``, and the judge that stands behind it."""

from dataclasses import replace

import numpy as np
import pytest
from differential import check, draw, draw_pair, solve, solve_as_if_large, solvers_for
from modes import lowered_thresholds
from scipy.sparse import csr_array
from sklearn.exceptions import ConvergenceWarning

from sklearn_srot import PointCloud, solve_exact
from sklearn_srot.problem.plans import Arcs
from sklearn_srot.solvers import exact

# The listed seeds have potentials far above the value, or clouds far apart.
SEEDS = [*range(120), 233, 799, 869, 1090, 1102, 1116, 1147, 5534]


@pytest.mark.parametrize("seed", SEEDS)
def test_agrees_with_the_peers(seed):
    case = draw(seed)
    for solver in solvers_for(case):
        result, tol = solve(case, solver)
        assert result.converged
        check(case, result, tol)


@pytest.mark.parametrize("seed", [*range(200, 320), 620, 1285, 2720, 3120])
def test_agrees_on_the_paths_of_large_problems(seed):
    case = (draw if seed % 5 else draw_pair)(seed, largest=500 if seed < 320 else 3000)
    result, tol = solve_as_if_large(case, seed)
    assert result.converged
    check(case, result, tol)


def test_lowered_thresholds_change_the_path():
    cloud = PointCloud(*np.random.default_rng(0).random((2, 300, 2)) + [[[0]], [[1]]])
    assert solve_exact(None, None, cloud, tol=0.1)._counters["coarse_seconds"] < 1e-9
    with lowered_thresholds(256):
        lifted = solve_exact(None, None, cloud, tol=0.1)
    # The split plan of a coarse level is the answer, as it otherwise is only from 50,000 points.
    assert lifted._counters["coarse_seconds"] > 0 and 1e-6 < lifted.gap / lifted.value < 0.1


def test_the_check_sees_a_plan_that_is_slightly_off():
    case = next(c for c in map(draw, range(99)) if c.kind == "exact" and min(c.C.shape) > 20)
    result, tol = solve(case)
    plan = (1 - 1e-5) * result.plan + 1e-5 * csr_array(np.outer(case.a, case.b))
    with pytest.raises(AssertionError, match="gap"):
        check(case, replace(result, plan=plan, value=(plan * case.C).sum()), tol)


@pytest.mark.parametrize("shift", [100, 1e4])
@pytest.mark.parametrize("seed", range(6, 12))
def test_clouds_far_apart(seed, shift):
    rng = np.random.default_rng(seed)
    X, Y = rng.normal(size=(1000, 1)), rng.normal(size=(1000, 1)) + shift
    X2, Y2 = np.c_[X, 0 * X], np.c_[Y, 0 * Y]
    expected = np.mean((np.sort(X, axis=0) - np.sort(Y, axis=0)) ** 2)
    for cost in PointCloud(X, Y), PointCloud(X2, Y2), (X - Y.T) ** 2:
        for solver in "auto", "simplex":
            value = solve_exact(None, None, cost, solver=solver).value
            assert value == pytest.approx(expected, rel=1e-9)


BARRED = np.where(np.eye(60), 0, 1e20)
BARRED[:2, :2] = [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("cost", "flows", "offset"),
    [
        (1 - np.eye(60)[::-1], 1 / 60, 1e20),  # huge potentials
        (BARRED, 1 / 60, 0),  # a typical cost that is huge
        (1 - np.eye(60), 1 / 120, 0),  # no gap, but half the mass
    ],
)
def test_no_solver_can_excuse_a_wrong_plan(monkeypatch, cost, flows, offset):
    def careless(problem, start, monitor):
        diagonal = Arcs(np.arange(60), np.arange(60), np.full(60, flows))
        solution = problem.certify(diagonal, np.full(60, offset, dtype=float))
        monitor.record(1, solution)
        return solution

    monkeypatch.setitem(exact._SOLVERS, "auto", (careless, 1e-9))
    with pytest.warns(ConvergenceWarning):
        assert not solve_exact(None, None, cost).converged
