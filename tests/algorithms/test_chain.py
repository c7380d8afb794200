import differential
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sklearn_srot import (
    PointCloud,
    SemiRelaxedOTTransport,
    semi_relaxed_path,
    solve_relaxed,
    solve_semi_relaxed,
)
from sklearn_srot.algorithms.chain import bands, driver
from sklearn_srot.algorithms.simplex import driver as simplex

METRICS = ["sqeuclidean", "euclidean"]


@pytest.fixture
def no_simplex(monkeypatch):
    monkeypatch.delattr(simplex, "Solve")


@pytest.fixture
def one_attempt(no_simplex, monkeypatch):
    attempts = driver._attempts
    monkeypatch.setattr(driver, "_attempts", lambda chain: [next(attempts(chain))])


def case_of(x, y, a, b, lam, metric, relax="source"):
    X, Y = np.reshape(x, (-1, 1)), np.reshape(y, (-1, 1))
    cost = PointCloud(X, Y, metric)
    return differential.Case(a, b, cdist(X, Y, metric), cost, lam, "l2", relax, metric)


def draw(seed, metric):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 120, 2)
    X, Y = (rng.choice(differential.SHAPES)(rng, count, 1) for count in (m, n))
    a, b = differential.draw_weights(rng, m), differential.draw_weights(rng, n)
    lam = 10 ** rng.uniform(-8, 4) / (m * cdist(X, Y, metric).mean())
    return case_of(
        X, Y, a * rng.choice([1, 0.3, 7]), b, lam, metric, ["source", "target"][seed % 2]
    )


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(60))
def test_the_first_attempt_is_optimal(one_attempt, seed, metric):
    case = draw(seed, metric)
    result, tol = differential.solve(case, tol=1e-10)
    assert result.converged
    differential.check(case, result, tol)
    assert result.plan.nnz < sum(case.C.shape)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(10))
def test_the_masses_are_those_of_the_simplex(seed, metric):
    case = draw(seed, metric)
    found, expected = (differential.solve(case, name, 1e-12)[0] for name in ["auto", "simplex"])
    for axis in 0, 1:
        np.testing.assert_allclose(found.plan.sum(axis), expected.plan.sum(axis), atol=1e-7)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("lam", [1e-8, 1e-2, 10, 1e4])
def test_many_points(one_attempt, lam, metric):
    rng, m, n = np.random.default_rng(0), 30_000, 20_000
    X, Y, a = rng.normal(size=(m, 1)), rng.normal(size=(n, 1)) + 1, 2 * rng.random(m) / m
    result = solve_semi_relaxed(a, None, PointCloud(X, Y, metric), lam / m, tol=1e-10)
    (alpha, beta), plan = result.potentials, result.plan.tocoo()
    assert (alpha[:, None] + beta[::400] - cdist(X, Y[::400], metric)).max() < 1e-14 * abs(
        beta
    ).max()
    linear = plan.data @ np.abs(X[plan.row, 0] - Y[plan.col, 0]) ** (2 - METRICS.index(metric))
    value = linear + ((plan.sum(axis=1) - a) ** 2).sum() / (2 * lam / m)
    assert value == pytest.approx((a - lam / m * alpha / 2) @ alpha + beta.mean(), rel=1e-9)


@pytest.mark.parametrize("lam", [1e-6, 1, 1e4])
def test_histograms_with_light_tails(no_simplex, monkeypatch, lam):
    monkeypatch.setattr(bands, "_SPARE_CUTS", 0)  # as if there were millions of points
    x = np.linspace(-10, 10, 1500)
    a, b = np.exp(-(x**2)), np.exp(-((x - 1) ** 2) / 2)
    case = case_of(x, x, a / a.sum(), b / b.sum(), lam / len(x), "sqeuclidean")
    differential.check(case, *differential.solve(case, tol=1e-10))


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("far", [-1e18, 1e18])
def test_a_far_row_stays_empty_and_costs_no_digits(one_attempt, far, metric):
    x, y = np.random.default_rng(0).normal(size=(2, 40))
    case = case_of(np.r_[far, x], y, np.full(41, 1 / 41), np.full(40, 1 / 40), 0.01, metric)
    result, tol = differential.solve(case, tol=1e-12)
    differential.check(case, result, tol)
    assert result.plan[[0]].nnz == 0


@pytest.mark.parametrize("weight", [1e-10, 1e-40])
def test_a_light_column_goes_to_its_own_row(no_simplex, weight):
    cloud = PointCloud([[0], [5], [10]], [[0], [5], [10], [7]])
    plan = solve_semi_relaxed([1, 0, 1], [1, weight, 1, 0], cloud, 1).plan.toarray()
    np.testing.assert_allclose(plan, np.diag([1, weight, 1, 0])[:3], rtol=1e-12)


@pytest.mark.parametrize("metric", METRICS)
def test_identical_points_fare_alike(no_simplex, metric):
    rng = np.random.default_rng(0)
    X, Y = rng.integers(0, 5, (300, 1)), rng.integers(2, 9, (200, 1))
    result = solve_semi_relaxed(None, None, PointCloud(X, Y, metric), 1e-3)
    for point in range(5):
        assert np.ptp(result.plan.sum(axis=1)[X[:, 0] == point]) < 1e-14
        assert np.ptp(result.potentials[0][X[:, 0] == point]) == 0


def test_every_way_in_avoids_the_simplex(no_simplex):
    X, Y = np.random.default_rng(0).normal(size=(2, 50, 1))
    assert SemiRelaxedOTTransport().fit(X, Xt=Y).result_.converged
    assert solve_relaxed(None, None, PointCloud(X, Y), (0, 1)).converged
    path = semi_relaxed_path(None, None, PointCloud(X, Y), [0, 1e-3, 1.05e-3, 1])
    assert (np.diff([result.value for result in path]) < 0).all()


def test_warm_starts_and_callbacks(no_simplex):
    cloud, seen = PointCloud([[0], [1]], [[0]]), []
    result = solve_semi_relaxed(None, None, cloud, 0.5, callback=seen.append)
    assert [(step.iteration, step.value) for step in seen] == [(1, pytest.approx(0.375))]
    assert solve_semi_relaxed(None, None, cloud, 0.5, init=result).n_iter == 0
    assert solve_semi_relaxed(None, None, cloud, 2, init=result).value == pytest.approx(0.125)


def test_the_simplex_solves_no_chain(monkeypatch):
    monkeypatch.delattr(driver, "prices_and_cuts")
    result = solve_semi_relaxed(None, None, PointCloud([[0], [1]], [[0]]), 0.5, solver="simplex")
    assert result.value == pytest.approx(0.375)


@pytest.mark.parametrize("estimate", [lambda chain, *_: 0 * chain.x, lambda *_: None])
def test_wrong_bands_are_widened(no_simplex, monkeypatch, estimate):
    monkeypatch.setattr(bands, "cumulative_masses", estimate)
    case = draw(0, "sqeuclidean")
    differential.check(case, *differential.solve(case))


def test_the_simplex_takes_over_without_a_certificate(monkeypatch):
    solve = driver.prices_and_cuts
    monkeypatch.setattr(driver, "prices_and_cuts", lambda *given: (np.zeros(2), solve(*given)[1]))
    result = solve_semi_relaxed(None, None, PointCloud([[0], [1]], [[0]]), 0.5)
    assert result.converged and result.value == pytest.approx(0.375)
