import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from sklearn_srot import PointCloud, solve_assignment
from sklearn_srot.problem.plans import Arcs
from sklearn_srot.solvers import assignment

SHAPES = [(1, 1), (1, 7), (7, 1), (9, 9), (40, 55), (55, 40), (300, 300), (120, 400)]
COSTS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "ties": lambda rng, shape: rng.integers(0, 3, shape),
    "equal": lambda rng, shape: np.ones(shape),
    "offset": lambda rng, shape: 1e9 + rng.random(shape),
    "scales": lambda rng, shape: 10 ** rng.uniform(-12, 12, shape),
    "products": lambda rng, shape: np.outer(*map(np.arange, shape)),
    "forbidden": lambda rng, shape: np.where(
        rng.random(shape) + np.eye(*shape) < 0.8, np.inf, rng.random(shape)
    ),
}


def check(cost, C):
    rows, columns = solve_assignment(cost)
    expected = linear_sum_assignment(C)
    assert rows.dtype == columns.dtype == expected[0].dtype
    assert len(rows) == len(columns) == len(set(columns)) == min(C.shape)
    assert (np.diff(rows) > 0).all() and min(rows.min(), columns.min()) >= 0
    assert C[rows, columns].sum() == pytest.approx(C[expected].sum(), rel=1e-13, abs=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", COSTS)
def test_matrices_agree_with_scipy(kind, shape):
    C = COSTS[kind](np.random.default_rng(0), shape)
    check(C, C)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dim", [1, 2, 60])
@pytest.mark.parametrize("kind", ["normal", "ties"])
@pytest.mark.parametrize("unit", [1, 1e25])
def test_points_agree_with_scipy(unit, kind, dim, shape):
    rng = np.random.default_rng(1)
    X, Y = (unit * COSTS[kind](rng, (count, dim)) for count in shape)
    check(PointCloud(X, Y), cdist(X, Y, "sqeuclidean"))


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0)])
def test_empty(shape):
    for ours in solve_assignment(np.zeros(shape)):
        assert ours.shape == (0,) and ours.dtype == np.intp


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ([[np.inf]], "infeasible"),
        ([[1, np.inf], [2, np.inf]], "infeasible"),
        ([[1, 2], [np.inf, np.inf]], "infeasible"),
        ([[1, np.inf, np.inf], [2, np.inf, np.inf]], "infeasible"),
        ([[1, 2], [np.inf, np.inf], [np.inf, np.inf]], "infeasible"),
        ([[1, np.nan]], "NaN"),
        ([[1, -np.inf]], "-inf"),
        ([1, 2], "2-D"),
    ],
)
def test_bad_costs(cost, message):
    with pytest.raises(ValueError, match=message):
        solve_assignment(cost)


def answer_with(monkeypatch, plan):
    def solver(problem, start, monitor):
        return problem.certify(Arcs.of(np.array(plan)), np.zeros(len(plan)))

    monkeypatch.setattr(assignment, "solve_by_simplex", solver)


def test_split_mass_is_made_whole(monkeypatch):
    answer_with(monkeypatch, [[0, 0.5, 0.5], [1, 0.5, 0.5]])
    C = np.array([[1.0, 0, 0]])
    check(C, C)


def test_a_poor_assignment_warns(monkeypatch):
    answer_with(monkeypatch, np.eye(2))
    with pytest.warns(ConvergenceWarning, match="may not be the cheapest"):
        solve_assignment(np.eye(2))


@pytest.mark.parametrize("barrier", [1e9, 1e12, 1e18, 1e29])
@pytest.mark.parametrize("shape", [(30, 40), (40, 30), (35, 35)])
@pytest.mark.parametrize("form", [np.asarray, coo_array])
def test_huge_costs_that_must_be_paid_do_not_hide_the_others(barrier, shape, form):
    for seed in range(25):
        rng = np.random.default_rng([11, seed])
        C, barred = rng.random(shape), rng.random(shape) < 0.93
        ours = solve_assignment(form(np.where(barred, barrier, C)))
        theirs = linear_sum_assignment(np.where(barred, 100, C))  # which also outweighs the rest
        assert barred[ours].sum() == barred[theirs].sum()
        assert (C * ~barred)[ours].sum() == pytest.approx((C * ~barred)[theirs].sum(), rel=1e-9)


def test_a_huge_offset_does_not_hide_the_costs():
    for seed in range(20):
        C = np.random.default_rng(seed).integers(0, 1000, (60, 60))
        assert C[solve_assignment(C + 1e15)].sum() == C[linear_sum_assignment(C)].sum()


@pytest.mark.parametrize("shape", [*SHAPES, (400, 400)])
@pytest.mark.parametrize("constant", [0, 0.1, -7])
def test_a_constant_matrix_gives_the_identity(shape, constant):
    C = np.full(shape, constant)
    np.testing.assert_array_equal(solve_assignment(C), linear_sum_assignment(C))
