"""Weights below the rounding of the total, and totals that are equal only up to rounding."""

import numpy as np
import pytest

import sklearn_srot as srot

LINE = np.arange(100.0)
SQUARED = (LINE[:, None] - LINE) ** 2


def density(centre, deviation):
    weights = np.exp(-(((LINE - centre) / deviation) ** 2) / 2)
    return weights / weights.sum()


@pytest.mark.parametrize("solver", ["simplex", "highs"])
@pytest.mark.parametrize("transpose", [False, True])
def test_the_tails_of_a_density_have_their_mass_on_tight_pairs(solver, transpose):
    a, b = (density(20, 5), density(60, 10))[:: -1 if transpose else 1]
    result = srot.solve_exact(a, b, SQUARED, solver=solver)
    T, (alpha, beta) = result.plan.toarray(), result.potentials
    np.testing.assert_allclose(T.sum(axis=1), a, rtol=1e-8)
    np.testing.assert_allclose(T.sum(axis=0), b, rtol=1e-8)
    slack = SQUARED - alpha[:, None] - beta
    assert slack.min() > -1e-9 and slack[T > 0].max() < 1e-9
    assert (np.diff(T @ LINE / T.sum(axis=1)) > -1e-6).all()  # on a line, the map is monotone


@pytest.mark.parametrize(
    "solve",
    [
        srot.solve_exact,
        lambda *data: srot.solve_semi_relaxed(*data, 0),
        lambda *data: srot.solve_exact(*data, solver="highs"),
        lambda *data: srot.solve_exact(*data, solver="admm_dual", tol=0.5),
        lambda *data: srot.solve_smooth(*data, 10.0),
    ],
)
def test_no_point_is_empty_where_both_sides_have_tails(solve):
    a, b = density(40, 3), density(50, 3)
    T = solve(a, b, SQUARED).plan.toarray()
    assert T.sum(axis=1).all()
    np.testing.assert_allclose(T.sum(axis=1), a, rtol=0, atol=1e-12)
    np.testing.assert_allclose(T.sum(axis=0), b, rtol=1e-8)


def test_a_light_point_pays_its_cost():
    a, cost = [1, 1e-20], [[1.0], [1e25]]
    assert srot.solve_exact(a, [1], cost).value == pytest.approx(1e5 + 1)
    assert srot.pairwise_emd([a], [[1]], cost=cost).item() == pytest.approx(1e5 + 1)


def test_many_weights_in_single_precision_need_not_add_up_exactly():
    X = np.linspace(0, 1, 100_000)[:, None]
    a, cloud = np.full(len(X), 1.0001e-5, dtype=np.float32), srot.PointCloud(X, [[0.0]])
    results = [srot.solve_exact(a, None, cloud), *srot.semi_relaxed_path(a, None, cloud, [0])]
    assert [result.value for result in results] == pytest.approx([np.mean(X**2)] * 2, rel=1e-9)
    for wrong in a.astype(float), a * np.float32(1.01):
        with pytest.raises(ValueError, match="equal total mass"):
            srot.solve_exact(wrong, None, cloud)
