"""Gross outliers do not decide the unit of lam and gamma, and other samples all count in it."""

import dask.array as da
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.preprocessing import scale

from sklearn_srot import RelaxedOTTransport, SemiRelaxedOTTransport, SmoothOTTransport

DIGITS = load_digits().data
X, Y = DIGITS[:150], DIGITS[150:270] * 0.8 + 2


def spoilt(points, cells):
    points = points.copy()
    for row, (column, value) in enumerate(cells):
        points[row, column] = value
    return points


def spread(source, target):
    return cdist(source, target, "sqeuclidean").std(axis=0).mean()


CELLS = {
    "one": ([(20, 999)], []),
    "huge": ([(0, -1e9)], []),
    "graded": ([(3, 150), (9, 400), (20, 999), (41, 1e5)], []),
    "code": ([(20, 999)] * 9, []),
    "target": ([], [(20, 1e5)]),
    "both": ([(20, 9999)], [(20, 9999), (5, -9999)]),
}


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("cells", CELLS.values(), ids=CELLS)
def test_lam_is_that_of_the_other_samples(cells, form):
    source, target = map(spoilt, (X, Y), cells)
    others = X[len(cells[0]) :], Y[len(cells[1]) :]
    model = SemiRelaxedOTTransport(10).fit(form(source), Xt=form(target))
    assert model.lam_ == pytest.approx(10 / len(others[0]) / spread(*others))


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(
    "model",
    [
        SemiRelaxedOTTransport(10, divergence="kl"),
        SemiRelaxedOTTransport(10, relax="target"),
        SemiRelaxedOTTransport(10, n_prototypes=40, random_state=0),
        SemiRelaxedOTTransport(10, mapping="affine", random_state=0),
        RelaxedOTTransport(),
        SmoothOTTransport(tol=1e-2),
    ],
    ids=str,
)
def test_every_estimator(model, side):
    name, sides = "gamma_" if isinstance(model, SmoothOTTransport) else "lam_", [X, Y]
    expected = getattr(model.fit(X, Xt=Y), name)
    sides[side] = spoilt(sides[side], [(20, 1e5)])
    assert getattr(model.fit(sides[0], Xt=sides[1]), name) == pytest.approx(expected, rel=0.15)


def test_an_absolute_lam_gives_the_same_smooth_map():
    model = SemiRelaxedOTTransport(1e-4, scale_lam=False, mapping="affine", random_state=0)
    expected = model.fit(X[1:], Xt=Y).transform(X)
    found = model.fit(spoilt(X, [(20, 1e9)]), Xt=Y).transform(X)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("form", [np.asarray, da.from_array])
def test_an_outlier_that_displaces_a_prototype(form):
    source, target = np.random.default_rng(0).normal(size=(2, 20_000, 3))
    model = SemiRelaxedOTTransport(n_prototypes=20, random_state=0)
    expected = model.fit(form(source), Xt=target).lam_
    found = model.fit(form(spoilt(source, [(1, 1e6)])), Xt=target).lam_
    assert found == pytest.approx(expected, rel=0.2)


def ordinary_tables():
    rng, shape, rows = np.random.default_rng(0), (2, 250, 4), np.arange(250)[:, None]
    normal, cancer = rng.normal(size=shape), load_breast_cancer().data
    yield "lognormal", *rng.lognormal(0, 2, shape)
    yield "cauchy", *rng.standard_cauchy(shape)
    yield "mostly zeros", *rng.lognormal(size=(2, 250, 80)) * (rng.random((2, 250, 80)) < 0.1)
    yield "a surplus class", normal[0] + 100 * (rows < 8), normal[1]
    yield "a rare class of both sides", *normal + 100 * (rows < 3)
    yield "a rare flag", np.hstack([normal[0], 100 * (rows < 8)]), np.hstack([normal[1], 0 * rows])
    yield "cancer", cancer[:250], cancer[250:500]
    yield "rare pixels", *scale(DIGITS[:500]).reshape(2, 250, 64)


@pytest.mark.parametrize("table", list(ordinary_tables()), ids=lambda table: table[0])
def test_tails_and_small_classes_count(table):
    _, source, target = table
    model = SemiRelaxedOTTransport().fit(source, Xt=target)
    assert model.lam_ == pytest.approx(1 / len(source) / spread(source, target), rel=1e-12)
