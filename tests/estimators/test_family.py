import numpy as np
import pytest
from reference import dense, random_problem

from sklearn_srot import (
    ColorTransfer,
    RelaxedOTTransport,
    SemiRelaxedOTTransport,
    SmoothOTTransport,
    solve_relaxed,
    solve_smooth,
)

A, B, C, X, Y = random_problem(0, 40, 30, 3)
MODELS = [
    RelaxedOTTransport(),
    SmoothOTTransport(),
    SmoothOTTransport(regularizer="entropy"),
    SemiRelaxedOTTransport(divergence="kl"),
    SemiRelaxedOTTransport(divergence="chi2"),
]


def test_estimators_solve_their_problems():
    relaxed = RelaxedOTTransport().fit(X, Xt=Y, sample_weight=A, target_weight=B)
    assert relaxed.result_.value == pytest.approx(solve_relaxed(A, B, C, relaxed.lam_).value)
    smooth = SmoothOTTransport().fit(X, Xt=Y, sample_weight=A, target_weight=B)
    assert smooth.result_.value == pytest.approx(solve_smooth(A, B, C, smooth.gamma_).value)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_barycentres_in_any_unit(model):
    T = dense(model.fit(X, Xt=Y).coupling_)
    held = T.sum(axis=1) > 0
    expected = T[held] @ Y / T[held].sum(axis=1, keepdims=True)
    np.testing.assert_allclose(model.transform(X[held]), expected, atol=1e-10)
    np.testing.assert_allclose(dense(model.fit(1e8 * X, Xt=1e8 * Y).coupling_), T, atol=1e-6)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_each_can_transfer_colours(model):
    rng = np.random.default_rng(0)
    out = ColorTransfer(transport=model).fit_transform(
        0.3 * rng.random((9, 9, 3)), 0.7 + 0.3 * rng.random((9, 9, 3))
    )
    assert out.mean() > 0.7


def test_labels_change_the_plan():
    labels = np.array(["cat", "dog"])[np.arange(40) % 2]
    model = SmoothOTTransport(5, regularizer="group_lasso", mu=3)

    def purity(y):
        T = model.fit(X, y, Xt=Y).coupling_.toarray()
        return np.maximum(T[::2].sum(axis=0), T[1::2].sum(axis=0)).sum()

    assert purity(labels) > 0.85 > 0.75 > purity(np.zeros(40))
    with pytest.raises(ValueError, match="needs y"):
        model.fit(X, Xt=Y)


def test_equal_rows_with_other_labels_stay_apart():
    stacked, domain = [[0.0], [0.0], [-1.0], [1.0]], [1, 1, -1, -1]
    model = SmoothOTTransport(regularizer="group_lasso")
    assert model.fit(stacked, [0, 1, np.nan, np.nan], sample_domain=domain).result_.plan.shape == (
        2,
        2,
    )


def test_an_empty_plan_warns():
    with pytest.warns(UserWarning, match="no mass moves"):
        model = RelaxedOTTransport(1e6).fit(X, Xt=Y + 10)
    np.testing.assert_array_equal(model.transform(X), X)
