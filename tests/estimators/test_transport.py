import os
import signal
import threading

import numpy as np
import pytest
from reference import check_certificate, qp_optimum, random_problem
from scipy.spatial.distance import cdist
from sklearn.exceptions import NotFittedError

from sklearn_srot import SemiRelaxedOTTransport

A, B, C, X, Y = random_problem(0, 40, 30, 3)


@pytest.mark.parametrize("relax", ["source", "target"])
def test_scale_free_lam_and_plan(relax):
    model = SemiRelaxedOTTransport(2.0, relax=relax, tol=1e-10)
    model.fit(X, Xt=Y, sample_weight=5 * A, target_weight=3 * B)
    a, b, costs = (A, B, C) if relax == "source" else (B, A, C.T)
    spread = b @ np.sqrt(a @ (costs - a @ costs) ** 2)
    assert model.lam_ == pytest.approx(2 / (len(a) * spread))
    plan = qp_optimum(a, b, costs, model.lam_)[1]
    plan = plan if relax == "source" else plan.T
    np.testing.assert_allclose(model.coupling_.toarray(), plan, atol=1e-6)
    np.testing.assert_allclose(model.source_mass_, plan.sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(model.target_mass_, plan.sum(axis=0), atol=1e-6)
    check_certificate(model.result_, A, B, C, model.lam_, relax)
    assert SemiRelaxedOTTransport(2.0, scale_lam=False).fit(X, Xt=Y).lam_ == 2


@pytest.mark.parametrize("k", [1, 4, "all", 1000])
def test_fitted_massless_and_new_rows(k):
    model = SemiRelaxedOTTransport(30, n_neighbors=k).fit(X, Xt=Y)
    T = model.coupling_.toarray()
    held = T.sum(axis=1) > 0
    assert not held.all()
    moves = T[held] @ Y / T[held].sum(axis=1, keepdims=True) - X[held]
    rows = np.vstack([X, np.random.default_rng(1).normal(size=(50, 3))])
    nearest = cdist(rows, X[held]).argsort(axis=1)[:, : None if k == "all" else k]
    moved = model.transform(rows)
    np.testing.assert_allclose(moved, rows + moves[nearest].mean(axis=1), atol=1e-12)
    np.testing.assert_array_equal(model.transform(rows[45:46]), moved[45:46])


def test_inverse_undoes_a_matching():
    model = SemiRelaxedOTTransport(0).fit(X[:30], Xt=Y)
    np.testing.assert_allclose(model.inverse_transform(model.transform(X[:30])), X[:30], atol=1e-12)


def test_a_weight_equals_repetition():
    counts = np.random.default_rng(0).integers(0, 4, len(X))
    weighted = SemiRelaxedOTTransport().fit(X, Xt=Y, sample_weight=counts)
    repeated = SemiRelaxedOTTransport().fit(X.repeat(counts, axis=0)[::-1], Xt=np.vstack([Y, Y]))
    np.testing.assert_allclose(weighted.transform(X), repeated.transform(X), atol=1e-10)
    shares = weighted.coupling_.toarray().repeat(counts, axis=0) / counts.repeat(counts)[:, None]
    np.testing.assert_allclose(repeated.coupling_.toarray()[::-1, :30], shares / 2, atol=1e-12)


def test_many_repeats_keep_the_coupling_sparse():
    rng = np.random.default_rng(0)
    P, Q = rng.integers(0, 3, (30_000, 1)), rng.integers(0, 4, (20_000, 1))
    model = SemiRelaxedOTTransport().fit(P, Xt=Q)
    T = model.coupling_.tocoo()
    assert T.nnz < 51_000
    np.testing.assert_allclose(T.sum(axis=0), 1 / 20_000)
    np.testing.assert_allclose(T.sum(axis=1), model.source_mass_)
    assert T.data @ (P[T.row] - Q[T.col]) ** 2 == pytest.approx(model.result_.value_linear)


@pytest.mark.parametrize(("scale", "offset"), [(1e8, 0), (1e-8, 0), (1, 1e7)])
def test_plan_does_not_depend_on_the_unit(scale, offset):
    *_, P, Q = random_problem(1, 200, 150, 3)
    expected = SemiRelaxedOTTransport().fit(P, Xt=Q).coupling_
    model = SemiRelaxedOTTransport().fit(P * scale + offset, Xt=Q * scale + offset)
    np.testing.assert_allclose(model.coupling_.toarray(), expected.toarray(), atol=1e-8)


def test_one_point_and_equal_points():
    model = SemiRelaxedOTTransport().fit(np.ones((5, 2)), Xt=[[3, 4]])
    np.testing.assert_allclose(model.transform([[1, 1], [0, 0]]), [[3, 4], [2, 3]])
    np.testing.assert_allclose(model.coupling_.toarray(), 0.2)


def test_dtypes():
    model = SemiRelaxedOTTransport().fit(np.uint8([[0], [250]]), Xt=np.uint8([[255], [10]]))
    assert model.transform(np.uint8([[255]])).tolist() == [[260.0]]
    assert model.transform(np.float32([[1]])).dtype == np.float32


def test_stacked_domains():
    stacked, domain = np.vstack([Y, X]), np.r_[np.full(30, -2), np.ones(40)]
    moved = SemiRelaxedOTTransport().fit_transform(
        stacked, sample_domain=domain, sample_weight=np.r_[B, A]
    )
    expected = SemiRelaxedOTTransport().fit_transform(X, Xt=Y, sample_weight=A, target_weight=B)
    np.testing.assert_allclose(moved, np.vstack([Y, expected]))


def test_no_target_is_the_identity():
    with pytest.warns(UserWarning, match="Xt=.*sample_domain.*BatchAligner"):
        model = SemiRelaxedOTTransport().fit(X)
    np.testing.assert_array_equal(model.transform(Y), Y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": Y}, "Xt="),
        ({"Xt": Y[:, :2]}, "Xt has 2 features"),
        ({"Xt": Y * np.nan}, "Xt contains NaN"),
        ({"Xt": Y[:0]}, "Xt is not a valid"),
        ({"Xt": Y, "target_weight": A}, "target_weight must have shape"),
        ({"Xt": Y, "sample_weight": -A}, "sample_weight has a negative"),
        ({"Xt": Y, "sample_domain": np.arange(40) - 5}, "given twice"),
        ({"sample_domain": -np.ones(40)}, "no source"),
    ],
)
def test_bad_fit_leaves_the_model_as_it_was(arguments, message):
    model = SemiRelaxedOTTransport().fit(X[:, :1], Xt=Y[:, :1])
    with pytest.raises(ValueError, match=message):
        model.fit(X, **arguments)
    assert model.n_features_in_ == 1


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("options", [{}, {"solver": "bcfw"}])
def test_ctrl_c_leaves_no_half_fitted_model(options):
    points = np.random.default_rng(0).normal(size=(2, 60_000, 8))
    model = SemiRelaxedOTTransport(**options)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.7, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(points[0], Xt=points[1])
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    with pytest.raises(NotFittedError):
        model.transform(points[0])
