import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_blobs, make_circles
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.inspection import partial_dependence
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_srot import (
    AdaptedClassifier,
    BatchAligner,
    SemiRelaxedOTTransport,
    TransportClassifier,
)

CENTERS = np.array([[0, 0], [6, 0], [0, 6]])
X, Y = make_blobs(300, centers=CENTERS, random_state=0)
XT, YT = make_blobs([120, 60, 20], centers=CENTERS + 4, random_state=1)
MODEL = TransportClassifier(LogisticRegression()).fit(X, Y)


@parametrize_with_checks([TransportClassifier()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("transport", ["auto", SemiRelaxedOTTransport(n_neighbors="all")], ids=str)
@pytest.mark.parametrize("last", [SVC(), RandomForestClassifier(20, random_state=0)], ids=str)
def test_a_shift_is_undone(last, transport):
    model = TransportClassifier(last, transport=transport).fit(X, Y)
    assert model.estimator_.score(X + 4, Y) < 0.8 and model.score(X + 4, Y) > 0.95
    assert hasattr(model, "predict_proba") == hasattr(last, "predict_proba")


def test_what_is_reported():
    adapted, found = MODEL.adapt(XT), BatchAligner().fit(X, Y).describe(XT)
    for proportions in adapted.proportions_, found.proportions:
        np.testing.assert_allclose(proportions, [0.6, 0.3, 0.1], atol=0.02)
    np.testing.assert_allclose([adapted.shift_, found.shift], 4, atol=0.3)
    assert adapted.distance_ == pytest.approx(4 / 3, abs=0.15) and adapted.p_value_ < 1e-6


def test_new_proportions_are_no_drift():
    assert MODEL.adapt(XT - 4).distance_ == 0
    np.testing.assert_array_equal(BatchAligner().fit(X, Y).transform(XT - 4), XT - 4)


@pytest.mark.parametrize("y", [Y, None, X[:, 0], np.arange(300)], ids=["classes", *"abc"])
def test_a_batch_of_one_class(y):
    batch = XT[YT == 1] - 2
    assert np.mean(MODEL.estimator_.predict(BatchAligner().fit(X, y).transform(batch)) == 1) > 0.95
    assert np.mean(MODEL.predict(batch) == 1) > 0.95


def test_classes_that_are_not_blobs():
    rings, y = make_circles(600, noise=0.06, factor=0.5, random_state=0)
    model = TransportClassifier(SVC()).fit(rings[:300], y[:300])
    assert model.score(2 * rings[300:] + 3, y[300:]) > 0.9


def test_batches_are_apart_and_adapting_freezes():
    before, adapted = pickle.dumps(MODEL), pickle.loads(pickle.dumps(MODEL.adapt(XT)))
    order = np.random.default_rng(0).permutation(500)
    names = np.repeat(["b", "a"], [200, 300])[order]
    together = MODEL.predict_proba(np.vstack([XT, X])[order], batch=names)[np.argsort(order)]
    np.testing.assert_allclose(together[:200], adapted.predict_proba(XT), atol=1e-9)
    np.testing.assert_allclose(together[:1], adapted.predict_proba(XT[:1]), atol=1e-9)
    assert pickle.dumps(MODEL) == before


def test_labels_reveal_a_swap():
    swapped = np.array([1, 0, 2])[Y]
    assert MODEL.adapt(X, np.where(np.arange(300) < 9, swapped, -1)).score(X, swapped) > 0.95


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("seed", range(5))
def test_a_few_labels_may_be_wrong(seed):
    yt, samples = np.full(300, -1), np.random.default_rng(seed).permutation(300)[:30]
    yt[samples] = (Y[samples] + (np.arange(30) < 3)) % 3
    for batch in X, X + 4:
        assert MODEL.adapt(batch, yt).score(batch, Y) > 0.98


@pytest.mark.parametrize("shift", [0, 4])
def test_four_labels_win(shift):
    swapped, yt = np.array([1, 0, 2])[Y], np.full(300, -1)
    samples = np.r_[np.flatnonzero(Y == 0)[:2], np.flatnonzero(Y == 1)[:2]]
    yt[samples] = swapped[samples]
    assert MODEL.adapt(X + shift, yt).score(X + shift, swapped) > 0.98


def test_labels_that_nothing_satisfies_are_a_warning():
    with pytest.warns(UserWarning, match="of the 30 labels in yt"):
        MODEL.adapt(X, np.where(np.arange(300) < 30, np.arange(300) % 3, -1))


@pytest.mark.parametrize("transport", ["auto", SemiRelaxedOTTransport()], ids=str)
def test_the_class_minus_one_beside_none(transport):
    samples, y = X[Y < 2], 2 * Y[Y < 2] - 1
    yt = [label if k < 10 else None for k, label in enumerate(y)]
    model = TransportClassifier(transport=transport).fit(samples, y)
    assert model.adapt(samples + 4, yt).score(samples + 4, y) > 0.95


def test_scores_and_proportions_by_batch():
    both, names = np.vstack([XT, X]), np.repeat(["b", "a"], [200, 300])
    assert MODEL.score(both, np.r_[YT, Y], batch=names) > 0.98
    found = MODEL.predict_proportions(both, batch=names)
    np.testing.assert_allclose(found, [[1 / 3] * 3, [0.6, 0.3, 0.1]], atol=0.02)


def test_an_adapted_classifier_can_be_explained():
    adapted = MODEL.adapt(XT)
    found = partial_dependence(adapted, XT, [0], grid_resolution=3)
    probes = [np.column_stack([np.full(200, u), XT[:, 1]]) for u in found.grid_values[0]]
    expected = [adapted.predict_proba(probe).mean(axis=0) for probe in probes]
    np.testing.assert_allclose(found.average.T, expected)
    assert found.average[1, 0] < 0.05 and found.average[1, -1] > 0.8


@pytest.mark.filterwarnings("ignore:Some training samples")
@pytest.mark.parametrize("count", range(1, 11))
def test_small_batches_a_lone_sample_names_and_a_constant(count):
    frame = pd.DataFrame(np.vstack([X, [20, 20]]), columns=["u", "v"]).assign(constant=0.1)
    names = np.array(list("abcd"))[np.r_[Y, 3]]
    model = TransportClassifier().fit(frame, names)
    assert model.score(frame[:count], names[:count]) == 1
    assert np.isfinite(BatchAligner().fit(frame, names).transform(frame[:count] + 9)).all()


def test_the_default_estimator_rejects_sparse_samples():
    with pytest.raises(TypeError, match="default estimator needs dense data"):
        TransportClassifier().fit(csr_array(X), Y)


def test_strings_and_sparse_features_in_earlier_steps():
    frame = pd.DataFrame(X, columns=["u", "v"]).assign(kind=["p", "q"] * 150)
    encode = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    model = TransportClassifier(make_pipeline(encode, SVC())).fit(frame, Y)
    assert model.score(frame.assign(u=frame.u + 4), Y) > 0.97
    texts, y = ["red apple", "red cherry", "blue sea", "blue sky"] * 10, [0, 0, 1, 1] * 10
    model = TransportClassifier(make_pipeline(CountVectorizer(), MultinomialNB())).fit(texts, y)
    assert model.score([text + " sky" for text in texts], y) == 1


@pytest.mark.filterwarnings("ignore:The plausible alignments")
def test_a_class_without_weight_is_never_predicted():
    model = TransportClassifier().fit(X, Y, sample_weight=0.3 * (Y != 1))
    assert model.predict_proportions(X)[1] == 0
    assert model.score(XT[YT != 1], YT[YT != 1]) > 0.97


def test_disagreement_is_a_warning(monkeypatch):
    # Halfway between two classes, the initialisations differ; equal weights make that count.
    monkeypatch.setattr("sklearn_srot.adaptation.multistart._log_weight", lambda *_: 0.0)
    with pytest.warns(UserWarning, match="disagree"):
        assert MODEL.adapt(XT[YT == 1] - 2).disagreement_ > 0.25


def test_a_move_that_could_be_a_new_population_is_a_warning():
    rng = np.random.default_rng(0)
    y, samples = rng.integers(2, size=1000), rng.normal(size=(1000, 5))
    samples[:, 0] += y
    model, batch = TransportClassifier().fit(samples[:500], y[:500]), samples[500:] + 1.1
    with pytest.warns(UserWarning, match="could also be a new population"):
        assert model.adapt(batch).drift_ == "features"
    with warnings.catch_warnings(action="error"):
        assert MODEL.adapt(X + 4).drift_ == "features"  # its clusters confirm the move
        assert model.set_params(drift="features").adapt(batch).drift_ == "features"


def test_proportions_that_cost_a_class_its_recall_are_a_warning():
    pair = [[0, 0], [1.5, 0]]
    model = TransportClassifier().fit(*make_blobs(1000, centers=pair, random_state=0))
    batch, truth = make_blobs([900, 100], centers=pair, random_state=1)
    with pytest.warns(UserWarning, match="balanced accuracy falls"):
        assert model.score(batch, truth) > model.estimator_.score(batch, truth) + 0.1
    with warnings.catch_warnings(action="error"):
        assert model.set_params(drift="proportions").adapt(batch).drift_ == "proportions"


@pytest.mark.parametrize("model", [AdaptedClassifier(), TransportClassifier()], ids=str)
def test_every_method_needs_a_fit(model):
    for method in "predict", "predict_proba", "predict_log_proba", "decision_function", "score":
        with pytest.raises(NotFittedError):
            getattr(model, method)(*([X, Y] if method == "score" else [X]))


def test_bad_input():
    with pytest.raises(ValueError, match="transport must be"):
        TransportClassifier(transport="best").fit(X, Y)
    with pytest.raises(TypeError, match="classifier"):
        TransportClassifier(LinearRegression()).fit(X, Y)
    for batch in [0, 1], [np.nan] * 200:
        with pytest.raises(ValueError, match="batch must"):
            MODEL.predict(XT, batch=batch)
