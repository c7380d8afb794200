import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_srot import RelaxedOTTransport, SemiRelaxedOTTransport, SmoothOTTransport
from sklearn_srot.estimators.plan import pairing, potential

rng = np.random.default_rng(0)
X, Y, NEW = rng.normal(size=(40, 3)), rng.normal(size=(30, 3)) + 0.5, 3 * rng.normal(size=(25, 3))
X[:5] += 9  # on a relaxed side, these have no mass
Y[:3] -= 9
NEW[0] = Y[0] + 0.1
UNREGULARIZED = [
    *(SemiRelaxedOTTransport(lam) for lam in (0, 1, np.inf)),
    *(SemiRelaxedOTTransport(lam, relax="target") for lam in (10, np.inf)),
    SemiRelaxedOTTransport(divergence="kl"),
    SemiRelaxedOTTransport(solver="bcpfw", tol=1e-11, random_state=0),
    SemiRelaxedOTTransport(mapping="affine", clip=True, random_state=0),
    SemiRelaxedOTTransport(mapping="smooth", random_state=0),
    RelaxedOTTransport(5),
]


def by_definition(model, costs):
    return (model.result_.potentials[1] - costs).max(axis=1)


def assert_minus_alpha(model, source):
    held, alpha = model.source_mass_ > 0, model.result_.potentials[0]
    scores = model.score_samples(source)
    assert_allclose(scores[held], -alpha[held], atol=1e-6)
    assert (scores <= 1e-6 - alpha).all()


def test_a_case_worked_by_hand():
    # The row sums are (1, 0), so -alpha is (1 - 1/2) / lam = 1/4 on the first, and beta is 1 + 1/4.
    model = SemiRelaxedOTTransport(2, scale_lam=False).fit([[0], [10]], Xt=[[1]])
    assert_allclose(model.score_samples([[0], [1], [10]]), [0.25, 1.25, 1.25 - 81])


@pytest.mark.parametrize(
    "model",
    [*UNREGULARIZED, SmoothOTTransport(), SmoothOTTransport(regularizer="entropy")],
    ids=str,
)
def test_the_definition(model):
    model = pickle.loads(pickle.dumps(clone(model).fit(X, Xt=Y)))
    scores = model.score_samples(NEW)
    moved = NEW if model.mapping is None else model.set_params(clip=False).transform(NEW)
    assert_allclose(scores, by_definition(model, cdist(moved, Y, "sqeuclidean")), atol=1e-9)


@pytest.mark.parametrize("model", UNREGULARIZED, ids=str)
def test_fitted_samples_with_mass_score_minus_alpha(model):
    assert_minus_alpha(clone(model).fit(X, Xt=Y), X)


def test_what_the_notes_promise():
    model = SemiRelaxedOTTransport().fit(X, Xt=Y)
    surplus, held = model.source_mass_ - 1 / 40, model.source_mass_ > 0
    assert_allclose(model.score_samples(X)[held], surplus[held] / model.lam_, atol=1e-8)
    model = SemiRelaxedOTTransport(np.inf, relax="target").fit(X, Xt=Y)
    assert_allclose(model.score_samples(NEW), -cdist(NEW, Y, "sqeuclidean").min(axis=1))
    model = SmoothOTTransport().fit(X, Xt=Y)
    excess = model.score_samples(X) + model.result_.potentials[0]
    assert_allclose(excess, model.gamma_ * model.coupling_.toarray().max(axis=1), rtol=1e-3)


def test_repeated_and_weightless_samples():
    weights = np.r_[2, np.ones(29)]
    expected = SemiRelaxedOTTransport().fit(X, Xt=Y, target_weight=weights).score_samples(NEW)
    target, weights = np.r_[NEW, Y, Y[:1]], np.r_[np.zeros(25), np.ones(31)]
    domain = np.r_[np.ones(40), -np.ones(56)]
    model = SemiRelaxedOTTransport()
    model.fit(np.r_[X, target], sample_domain=domain, target_weight=weights)
    assert_allclose(model.score_samples(NEW), expected, atol=1e-8)


def uphill(x, y):
    return np.abs(y - x).sum() + 3 * max(y[0] - x[0], 0)


BOTH = np.r_[X, Y]


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("metric", "params", "estimated"),
    [
        *((name, None, {}) for name in ("euclidean", "cityblock", "cosine", "chebyshev", uphill)),
        ("minkowski", {"p": 3}, {}),
        ("seuclidean", {"V": [1.0, 2, 3]}, {}),
        ("seuclidean", None, {"V": BOTH.var(axis=0, ddof=1)}),
        ("mahalanobis", None, {"VI": np.linalg.inv(np.cov(BOTH.T))}),
    ],
)
def test_metrics(metric, params, estimated, container, monkeypatch):
    monkeypatch.setattr(potential, "_ENTRIES_PER_BLOCK", 70)
    model = SemiRelaxedOTTransport(metric=metric, metric_params=params).fit(container(X), Xt=Y)
    expected = by_definition(model, cdist(NEW, Y, metric, **(params or estimated)))
    for new in NEW, sparse.csr_matrix(NEW):
        assert_allclose(model.score_samples(new), expected, atol=1e-9)
    assert_minus_alpha(model, X)


def test_wide_sparse_samples():
    source, target, new = (
        sparse.random_array((count, 9000), density=0.01, random_state=count)
        for count in (30, 20, 15)
    )
    model = SemiRelaxedOTTransport(metric="cosine").fit(source, Xt=target)
    costs = cdist(new.toarray(), target.toarray(), "cosine")
    assert_allclose(model.score_samples(new), by_definition(model, costs), atol=1e-12)


@pytest.mark.parametrize("metric", ["sqeuclidean", "chebyshev"])
def test_the_costs_are_not_stored_whole(metric, monkeypatch):
    monkeypatch.setattr(potential, "_ENTRIES_PER_BLOCK", 2**14)
    target, new = np.random.default_rng(0).normal(size=(2, 2000, 3))
    model = SemiRelaxedOTTransport(metric=metric).fit(X, Xt=target)
    tracemalloc.start()
    model.score_samples(new)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000**2 / 10


@pytest.mark.parametrize("relax", ["source", "target"])
@pytest.mark.parametrize("by_offsets", [False, True])
def test_labelled_targets_count_only_for_their_class(relax, by_offsets, monkeypatch):
    if by_offsets:
        monkeypatch.setattr(pairing, "_STORED_ENTRIES", 0)
    y, yt = np.arange(40) % 2, np.arange(30) % 3 - 1
    model = SemiRelaxedOTTransport(relax=relax).fit(X, y, Xt=Y, yt=yt)
    assert_minus_alpha(model, X)
    own = y[cdist(NEW, X).argmin(axis=1), None]
    costs = np.where((yt == own) | (yt == -1), cdist(NEW, Y, "sqeuclidean"), np.inf)
    assert_allclose(model.score_samples(NEW), by_definition(model, costs), atol=1e-8)


def test_a_class_that_no_target_sample_accepts():
    model = SemiRelaxedOTTransport().fit([[0], [1]], ["a", "b"], Xt=[[1]], yt=["a"])
    assert np.isneginf(model.score_samples([[0.1], [0.9]])).tolist() == [False, True]


def test_without_a_target_all_scores_are_zero():
    with pytest.warns(UserWarning, match="no target"):
        model = SemiRelaxedOTTransport().fit(X, Xt=Y).fit(X)
    assert_array_equal(model.score_samples(NEW), np.zeros(25))


def test_a_surplus_class_is_found_better_than_by_distance():
    # A few target samples are enough to bring the third class close to the target.
    source, labels = make_blobs(600, centers=[[0, 0], [4, 0], [8, 0]], random_state=0)
    target, _ = make_blobs([145, 145, 10], centers=[[0, 1], [4, 1], [8, 1]], random_state=1)
    model = SemiRelaxedOTTransport().fit(source[:300], Xt=target)
    is_rare, new = labels[300:] == 2, source[300:]
    by_distance = roc_auc_score(is_rare, cdist(new, target).min(axis=1))
    assert roc_auc_score(is_rare, -model.score_samples(new)) > max(0.95, by_distance + 0.1)


def test_prototypes_and_dask():
    da = pytest.importorskip("dask.array")
    source, target = np.repeat(X[5:11], 70, axis=0), np.repeat(Y[3:8], 70, axis=0)
    expected = SemiRelaxedOTTransport().fit(source, Xt=target).score_samples(NEW)
    model = SemiRelaxedOTTransport(n_prototypes=6, random_state=0)
    model.fit(da.from_array(source, (150, 3)), Xt=da.from_array(target, (90, 3)))
    scores = pickle.loads(pickle.dumps(model)).score_samples(da.from_array(NEW, (10, 2)))
    assert_allclose(scores, expected, atol=1e-8)


@config_context(enable_metadata_routing=True)
def test_in_a_pipeline_and_a_search():
    scaler = StandardScaler().fit(X)
    alone = SemiRelaxedOTTransport(3).fit(scaler.transform(X), Xt=scaler.transform(Y))
    pipeline = make_pipeline(StandardScaler(), SemiRelaxedOTTransport(3), transform_input=["Xt"])
    expected = alone.score_samples(scaler.transform(NEW))
    assert_allclose(pipeline.fit(X, Xt=Y).score_samples(NEW), expected)
    search = GridSearchCV(SemiRelaxedOTTransport(), {"lam": [3]}, cv=2)
    search.fit(scaler.transform(X), Xt=scaler.transform(Y))
    assert_allclose(search.score_samples(scaler.transform(NEW)), expected)


def test_refusals():
    with pytest.raises(NotFittedError):
        SemiRelaxedOTTransport().score_samples(X)
    frame = pd.DataFrame(X, columns=list("uvw"))
    model = SemiRelaxedOTTransport().fit(frame, Xt=Y)
    for given, message in (frame[list("wvu")], "feature names"), (frame * np.nan, "NaN"):
        with pytest.raises(ValueError, match=message):
            model.score_samples(given)
