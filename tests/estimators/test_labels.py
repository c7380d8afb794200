import pickle
import tracemalloc

import numpy as np
import ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning

from sklearn_srot import (
    RelaxedOTTransport,
    SemiRelaxedOTTransport,
    SmoothOTTransport,
    solve_semi_relaxed,
)
from sklearn_srot.estimators.plan import pairing

FAMILY = [SemiRelaxedOTTransport, RelaxedOTTransport, SmoothOTTransport]


def domains(m=60, n=45):
    """Overlapping classes, and labels on a third of the target that ignore its geometry."""
    rng = np.random.default_rng(0)
    y, yt = np.arange(m) % 3, np.where(np.arange(n) % 3, -1, rng.integers(2, size=n))
    return rng.normal(size=(m, 3)) + y[:, None], y, rng.normal(size=(n, 3)) + 2, yt


def crossing(y, yt):
    return (y[:, None] != yt) & (yt != -1)


@pytest.fixture(params=["stored", "on demand"])
def either_way(request, monkeypatch):
    if request.param == "on demand":
        monkeypatch.setattr(pairing, "_STORED_ENTRIES", 0)


@pytest.mark.parametrize("make", FAMILY)
def test_a_class_moves_by_its_mean_displacement(make):
    X, y, Xt, _ = domains()
    weights = np.linspace(1, 2, len(X))
    model = make(n_neighbors="class")
    moved = model.fit_transform(X, y, Xt=Xt, sample_weight=weights)
    plan = make().fit(X, Xt=Xt, sample_weight=weights).coupling_.toarray()
    for label in range(3):
        fed = (y == label) & (plan.sum(axis=1) > 0)
        moves = plan[fed] @ Xt / plan[fed].sum(axis=1)[:, None] - X[fed]
        shift = np.average(moves, axis=0, weights=weights[fed])
        assert_allclose(moved[y == label], X[y == label] + shift, atol=1e-9)
    new = np.random.default_rng(1).normal(size=(20, 3))
    expected = new + (moved - X)[cdist(new, X).argmin(axis=1)]
    assert_allclose(pickle.loads(pickle.dumps(model)).transform(new), expected, atol=1e-9)


def test_class_shifts_by_hand():
    X, y = np.array([[0.0], [1], [10], [11], [90]]), list("aabbc")
    Xt = np.array([[1.0], [2], [13], [14]])
    model = SemiRelaxedOTTransport(1, n_neighbors="class").fit(X, y, Xt=Xt)
    assert model.source_mass_[4] == 0
    assert_allclose(model.transform(X) - X, [[1], [1], [3], [3], [2]], atol=0.1)
    assert_allclose(model.inverse_transform(Xt), X[:4], atol=0.1)
    stacked, domain = np.vstack([X, Xt]), [1] * 5 + [-1] * 4
    expected = np.vstack([model.transform(X), Xt])
    assert_allclose(model.fit_transform(stacked, y + [None] * 4, sample_domain=domain), expected)
    assert_array_equal(model.transform_labels(y + [None] * 4), model.transform_labels(y))


def test_identical_rows_follow_their_own_classes():
    X, y = np.zeros((2, 1)), [0, 1]
    model = SemiRelaxedOTTransport(n_neighbors="class")
    assert_allclose(model.fit_transform(X, y, Xt=[[5.0], [-3.0]], yt=y), [[5], [-3]])


def test_one_class_is_the_common_shift():
    X, _, Xt, _ = domains()
    options = {"n_prototypes": 9, "random_state": 0}
    models = [SemiRelaxedOTTransport(n_neighbors=word, **options) for word in ["class", "all"]]
    assert_allclose(*(model.fit_transform(X, np.zeros(len(X)), Xt=Xt) for model in models))


@pytest.mark.parametrize("relax", ["source", "target"])
@pytest.mark.parametrize("lam", [0, 0.01, 1, np.inf])
@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "cityblock", "cosine", "chebyshev"])
def test_yt_gives_the_optimum_without_crossing_pairs(either_way, metric, lam, relax):
    X, y, Xt, yt = domains()
    model = SemiRelaxedOTTransport(lam, metric=metric, relax=relax).fit(X, y, Xt=Xt, yt=yt)
    costs = np.where(crossing(y, yt), np.inf, cdist(X, Xt, metric))
    assert not model.coupling_.toarray()[crossing(y, yt)].any()
    best = solve_semi_relaxed(None, None, costs, model.lam_, relax=relax, tol=1e-11)
    assert model.result_.converged and model.result_.value == pytest.approx(best.value, rel=1e-8)
    alpha, beta = model.result_.potentials
    assert (alpha[:, None] + beta <= costs + 1e-8).all()
    if lam == 0:
        assert best.value == pytest.approx(ot.emd2([], [], np.minimum(costs, 1e5)))


@pytest.mark.parametrize(
    "model",
    [
        RelaxedOTTransport(),
        SmoothOTTransport(),
        SmoothOTTransport(regularizer="entropy"),
        SmoothOTTransport(regularizer="group_lasso"),
        SemiRelaxedOTTransport(n_prototypes=12, random_state=0),
        SemiRelaxedOTTransport(solver="bcpfw", tol=1e-3, random_state=0),
        SemiRelaxedOTTransport(divergence="kl", warm_start=True),
    ],
)
def test_every_estimator_keeps_to_yt(either_way, model):
    X, y, Xt, yt = domains()
    for labels in [yt, yt[::-1]]:
        shares = model.fit(X, y, Xt=Xt, yt=(labels,)).transform_labels(y)
        fed = (labels >= 0) & (model.target_mass_ > 0)
        assert fed.any()
        assert_array_equal(shares[fed], np.eye(3)[labels[fed]])


def test_yt_holds_against_a_stiff_penalty(either_way):
    X, y, Xt, _ = domains()
    model = SemiRelaxedOTTransport(1e-3).fit(X, y, Xt=Xt, yt=np.zeros(len(Xt)))
    assert model.source_mass_[y == 0].sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="No plan keeps each labelled sample of yt"):
        model.set_params(lam=0).fit(X, y, Xt=Xt, yt=np.zeros(len(Xt)))
    with pytest.raises(ValueError, match="No plan keeps each labelled sample of yt"):
        model.set_params(lam=1, relax="target").fit(X, y, Xt=Xt, yt=np.zeros(len(Xt)))


def test_yt_keeps_memory_linear_and_lam_unswayed():
    X, y, Xt, yt = domains(4000, 3000)
    tracemalloc.start()
    model = SemiRelaxedOTTransport().fit(X, y, Xt=Xt, yt=yt)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(X) * len(Xt)
    assert model.lam_ == pytest.approx(SemiRelaxedOTTransport().fit(X, Xt=Xt).lam_, rel=1e-12)
    assert_array_equal(model.transform_labels(y)[yt >= 0], np.eye(3)[yt[yt >= 0]])
    assert model.dual_gap_ <= 1e-6 * model.result_.value


@pytest.mark.parametrize(
    "yt",
    [
        ["b", None],
        ["b", -1],
        np.array(["b", -1]),
        pd.Series(["b", None]),
        pd.Series(["b", None], dtype="string"),
        pd.Categorical(["b", None]),
    ],
)
def test_ways_to_mark_an_unlabelled_row(yt):
    model = SemiRelaxedOTTransport(0).fit([[0], [9]], ["a", "b"], Xt=[[0], [9]], yt=yt)
    assert_allclose(model.coupling_.toarray(), [[0, 0.5], [0.5, 0]])


def test_an_unlabelled_target_changes_nothing():
    X, y, Xt, _ = domains()
    given = SemiRelaxedOTTransport().fit_transform(X, y, Xt=Xt, yt=[None] * len(Xt))
    assert_array_equal(given, SemiRelaxedOTTransport().fit_transform(X, Xt=Xt))


def test_transform_labels_matches_pot():
    X, y, Xt, _ = domains()
    theirs = ot.da.EMDTransport().fit(Xs=X, ys=y, Xt=Xt).transform_labels(y)
    assert_allclose(SemiRelaxedOTTransport(0).fit(X, Xt=Xt).transform_labels(y), theirs, atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": None}, "needs y"),
        ({"y": [0]}, r"y must have shape \(2,\)"),
        ({"y": [0.5, 1]}, "continuous"),
        ({"y": [np.nan, 1]}, "y has nan"),
        ({"y": ["a", None]}, "y has None"),
        ({"y": np.ma.array([0, 1], mask=[0, 1])}, "masked"),
        ({"yt": [0]}, r"yt must have shape \(2,\)"),
        ({"yt": [0, 7]}, "class 7, which y lacks"),
        ({"y": [-1, 1], "yt": [-1, 1]}, "also a class of y"),
        ({"yt": [0, 1], "sample_weight": [1, 0]}, "1, but its source samples have no weight"),
        ({"yt": [0, 1], "Xt": None}, "there is no target"),
    ],
)
def test_bad_labels_are_named(arguments, message):
    arguments = {"y": [0, 1], "Xt": [[0], [1]], **arguments}
    with pytest.raises(ValueError, match=message):
        SemiRelaxedOTTransport(n_neighbors="class").fit([[0], [1]], **arguments)


def test_class_set_after_fit_asks_for_a_fit():
    X, y, Xt, _ = domains()
    model = SemiRelaxedOTTransport(n_neighbors="class").fit(X, y, Xt=Xt)
    model.set_params(n_neighbors=1).fit(X, Xt=Xt + 1).set_params(n_neighbors="class")
    with pytest.raises(ValueError, match="Fit again"):
        model.transform(X)


def test_labels_on_demand_are_judged_by_the_costs_as_posed(monkeypatch):
    """An outlier raises the offset that parts the classes, until it rounds the others' costs."""
    monkeypatch.setattr(pairing, "_STORED_ENTRIES", 0)
    rng = np.random.default_rng(0)
    X, Xt, y = rng.normal(size=(40, 2)), rng.normal(size=(40, 2)), np.arange(40) % 2
    model = SemiRelaxedOTTransport(0.1, scale_lam=False)
    assert model.fit(X, y, Xt=X, yt=y).result_.converged
    X[0] = 1e8
    with pytest.warns(ConvergenceWarning, match="stopped short") as caught:
        assert not model.fit(X, y, Xt=Xt, yt=y).result_.converged
    assert len(caught) == 1


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("label", [0, 2])
@pytest.mark.parametrize("place", [0, 4])
def test_a_sample_without_weight_does_not_change_the_others(place, label, form):
    rows, y = np.array([[0.0], [0], [1], [1]]), np.array([0, 1, 0, 1])
    target = np.where(y[:, None], rows + 5, rows - 5)
    more, weights = np.insert(rows, place, 9, axis=0), np.insert(np.ones(4), place, 0)
    moved = SemiRelaxedOTTransport(0, n_neighbors="class").fit_transform(
        form(more), np.insert(y, place, label), Xt=target, yt=y, sample_weight=weights
    )
    moved = csr_array(moved).toarray()
    np.testing.assert_allclose(moved[weights > 0], target)
    assert abs(moved[place, 0] - 9) == pytest.approx(5)
