"""The wrapped estimator keeps its own behaviour, whatever it is."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import issparse
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_digits, make_blobs
from sklearn.ensemble import AdaBoostClassifier, RandomForestClassifier, StackingClassifier
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    GroupKFold,
    KFold,
    TunedThresholdClassifierCV,
    cross_val_score,
    cross_validate,
    train_test_split,
)
from sklearn.multiclass import OutputCodeClassifier
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.semi_supervised import SelfTrainingClassifier
from sklearn.svm import SVC

from sklearn_srot import SemiRelaxedOTTransport, TransportClassifier

pytestmark = pytest.mark.filterwarnings("ignore:This batch")

X, Y = make_blobs(600, centers=[[0, 0], [6, 0], [0, 6]], random_state=0)
PAIR = [[0, 0], [2, 0]]
(U, u), (V, v) = (make_blobs([950, 50], centers=PAIR, random_state=k) for k in (0, 1))
(E, e), (F, f) = (make_blobs([500, 500], centers=PAIR, random_state=k) for k in (2, 3))
METHODS = ["predict", "predict_proba", "predict_log_proba", "decision_function"]


class Counted(LogisticRegression):
    fits = []

    def fit(self, X, y, sample_weight=None):
        self.fits.append((len(X), sample_weight))
        return super().fit(X, y, sample_weight)


class Wary(LogisticRegression):
    """Its threshold is declared nowhere."""

    def predict(self, X):
        return self.classes_[(self.predict_proba(X)[:, 1] > 0.2).astype(int)]


class OnlyLabels(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.inner_ = GaussianNB().fit(X, y)
        self.classes_ = self.inner_.classes_
        return self

    def predict(self, X):
        return self.inner_.predict(X)


@pytest.mark.parametrize(
    "estimator", [SVC(), LogisticRegression(class_weight="balanced"), OnlyLabels()], ids=str
)
def test_without_drift_the_output_is_the_estimators_own(estimator):
    model, plain = TransportClassifier(estimator).fit(U, u), clone(estimator).fit(U, u)
    adapted = model.adapt(V)
    assert adapted.drift_ == "none"
    assert_allclose(adapted.proportions_, [0.95, 0.05], atol=0.015)
    for method in METHODS:
        assert hasattr(model, method) == hasattr(adapted, method) == hasattr(plain, method)
        if hasattr(plain, method):
            expected = getattr(plain, method)(V)
            assert_array_equal(getattr(model, method)(V), expected)
            assert_array_equal(getattr(model, method)(V, batch=np.arange(1000) % 2), expected)
            assert_array_equal(getattr(adapted, method)(V), expected)


@pytest.mark.parametrize("transport", ["auto", SemiRelaxedOTTransport()], ids=str)
def test_what_the_user_knows_limits_the_correction(transport):
    def found(drift, batch):
        return TransportClassifier(transport=transport, drift=drift).fit(X, Y).adapt(batch)

    plain = TransportClassifier(drift="none").fit(X, Y).estimator_
    assert_array_equal(found("none", X + 4).predict_proba(X), plain.predict_proba(X))
    assert found("none", X[Y > 0]).drift_ == "none"
    assert found("proportions", X + 4).drift_ == "proportions"
    assert not found("proportions", X + 4).class_shifts_.any()
    assert found("features", X + 0.01).drift_ == "features"


def test_a_stated_drift_is_not_taken_for_new_proportions():
    model = TransportClassifier(drift="features").fit(E, e)
    assert model.estimator_.score(F + [1, 0], f) < 0.77 < 0.82 < model.score(F + [1, 0], f)


def test_nearly_flat_probabilities():
    train, test, y, truth = train_test_split(*load_digits(return_X_y=True), random_state=0)
    model = TransportClassifier(AdaBoostClassifier(n_estimators=25, random_state=0)).fit(train, y)
    assert_array_equal(model.predict(test), model.estimator_.predict(test))


@pytest.mark.parametrize(
    "estimator",
    [
        LogisticRegression(),
        SVC(),
        RidgeClassifier(),
        AdaBoostClassifier(n_estimators=25, random_state=0),
    ],
    ids=str,
)
def test_new_proportions_reach_the_bayes_rule(estimator):
    adapted = TransportClassifier(estimator).fit(E, e).adapt(V)
    bayes = np.mean((V[:, 0] > 1 + np.log(19) / 2) == v)
    assert adapted.drift_ == "proportions" and adapted.score(V, v) > bayes - 0.025
    assert_allclose(adapted.proportions_, [0.95, 0.05], atol=0.04)
    if not hasattr(estimator, "predict_proba"):
        assert_array_equal(adapted.decision_function(V) > 0, adapted.predict(V))


def test_the_correction_is_one_offset_to_the_log_odds():
    model = TransportClassifier(LogisticRegression()).fit(E, e)
    offsets = model.decision_function(V) - model.estimator_.decision_function(V)
    assert np.ptp(offsets) < 1e-9 and offsets[0] == pytest.approx(-np.log(19), abs=0.6)
    assert_allclose(np.diff(model.predict_log_proba(V))[:, 0], model.decision_function(V))


@pytest.mark.parametrize("weights", [np.where(u, 19, 1), np.where(u, 9.5, 0.5) + U[:, 1] ** 2 / 9])
def test_weights_that_favour_a_class_are_not_undone(weights):
    model = TransportClassifier(LogisticRegression()).fit(U, u, sample_weight=weights)
    assert_array_equal(model.predict(V), model.estimator_.predict(V))


def test_weights_that_count_samples_set_the_training_proportions():
    weights = np.where(e, 1, 18 + np.arange(1000) % 3)
    model = TransportClassifier(LogisticRegression()).fit(E, e, sample_weight=weights)
    assert model.adapt(V).drift_ == "none"


@pytest.mark.parametrize("batch", [F, F + [0, 9], V], ids=["none", "features", "proportions"])
@pytest.mark.parametrize("threshold", [0.05, 0.9])
@pytest.mark.parametrize(
    "inner", [LogisticRegression(), make_pipeline(StandardScaler(), GaussianNB())], ids=str
)
def test_a_threshold_holds(inner, threshold, batch):
    model = TransportClassifier(FixedThresholdClassifier(inner, threshold=threshold)).fit(E, e)
    assert_array_equal(model.predict(batch), model.predict_proba(batch)[:, 1] >= threshold)


@pytest.mark.parametrize(
    "estimator",
    [
        Wary(),
        TunedThresholdClassifierCV(LogisticRegression(), scoring="recall_macro", cv=2),
        TunedThresholdClassifierCV(SVC(), scoring="f1", cv=2),
        FixedThresholdClassifier(SVC(), threshold=0.9, pos_label=0),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_other_thresholds_flag_the_same_samples_after_a_drift(estimator):
    model = TransportClassifier(estimator).fit(U, u)
    assert model.adapt(V + [0, 9]).drift_ == "features"
    assert np.mean(model.predict(V + [0, 9]) == model.estimator_.predict(V)) > 0.96


def searched(pipeline, X, y):
    return GridSearchCV(pipeline, {"verbose": [False]}, cv=2)


def calibrated(pipeline, X, y):
    return CalibratedClassifierCV(pipeline, cv=2)


def frozen(pipeline, X, y):
    return FrozenEstimator(pipeline.fit(X, y))


@pytest.mark.parametrize("wrap", [searched, calibrated, frozen])
def test_a_pipeline_inside_a_wrapper(wrap):
    zips = 10_000 + 37 * (np.arange(600) % 40)
    samples, y = np.column_stack([X, zips]), np.where(zips % 3, Y, 3)
    encode = make_column_transformer((OneHotEncoder(), [2]), remainder="passthrough")
    pipeline = make_pipeline(encode, LogisticRegression(C=100, max_iter=2000))
    model = TransportClassifier(wrap(pipeline, samples, y)).fit(samples, y)
    assert model.estimator_.score(samples + [9, 9, 0], y) < 0.8
    assert model.score(samples + [9, 9, 0], y) > 0.95

    texts, y = ["red apple", "red cherry", "blue sea", "blue sky"] * 10, [0, 0, 1, 1] * 10
    model = TransportClassifier(wrap(make_pipeline(CountVectorizer(), MultinomialNB()), texts, y))
    assert model.fit(texts, y).score(texts[:10], y[:10]) == 1
    assert_allclose(model.predict_proportions(texts[2::4] + texts[3::4]), [0, 1], atol=0.05)


def test_a_frozen_model():
    fitted = FrozenEstimator(RandomForestClassifier(20, random_state=0).fit(U, u))
    model = TransportClassifier(fitted).fit(U, u)  # its own training samples flatter it
    assert_array_equal(model.predict_proba(V), fitted.predict_proba(V))
    with pytest.raises(ValueError, match="FrozenEstimator prevents"):
        TransportClassifier(fitted, transport=SemiRelaxedOTTransport()).fit(U, u)
    with pytest.raises(ValueError, match="class 2, which the fitted estimator lacks"):
        TransportClassifier(fitted).fit(X, Y)
    wider = TransportClassifier(FrozenEstimator(SVC().fit(X, Y))).fit(X[Y > 0], Y[Y > 0])
    assert wider.score(X[Y > 0] + 4, Y[Y > 0]) > 0.98


def test_the_estimator_is_what_its_own_fit_gives(tmp_path):
    codes = (np.round(X / 2) + 5).astype(int)
    pipeline = make_pipeline(OneHotEncoder(), SVC(), memory=str(tmp_path))
    model = TransportClassifier(pipeline).fit(codes, Y)
    assert any(tmp_path.rglob("output.pkl")) and issparse(model.estimator_[-1].support_vectors_)
    expected = clone(pipeline).fit(codes, Y).decision_function(codes)
    assert_array_equal(model.estimator_.decision_function(codes), expected)


@pytest.mark.parametrize("centers", [3, 4])
def test_margins_between_pairs_of_classes(centers):
    samples, y = make_blobs(400, centers=[[0, 0], [6, 0], [0, 6], [6, 6]][:centers], random_state=0)
    model = TransportClassifier(GridSearchCV(SVC(decision_function_shape="ovo"), {"C": [1]}, cv=2))
    own = model.fit(samples, y).estimator_.decision_function(samples)
    assert model.score(samples + 4, y) > 0.98 and model.score(samples[y > 0], y[y > 0]) > 0.98
    found = model.decision_function(samples + 4)
    assert found.shape == own.shape and np.mean((found[:, 0] > 0)[y < 2] == (y[y < 2] == 0)) > 0.98


def test_every_method_of_the_fitted_estimator():
    assert cross_val_score(TransportClassifier(SVC()), E, e, scoring="roc_auc", cv=2).min() > 0.85
    stack = StackingClassifier([("svc", SVC()), ("bayes", GaussianNB())], cv=2)
    assert TransportClassifier(stack).fit(X, Y).predict_proba(X + 4).argmax(axis=1) @ (Y == 1) > 195
    codes = OutputCodeClassifier(GaussianNB(), code_size=5, random_state=0)
    assert TransportClassifier(codes).fit(X, Y).score(X + 4, Y) > 0.97


def test_fit_costs_five_fits_or_for_many_samples_two():
    Counted.fits.clear()
    TransportClassifier(Counted()).fit(X, Y)
    TransportClassifier(Counted()).fit(np.tile(X, (40, 1)), np.tile(Y, 40))
    assert [samples for samples, _ in Counted.fits[:6]] == [600, 450, 450, 450, 450, 24_000]
    assert len(Counted.fits) == 7


@pytest.mark.parametrize("transport", ["auto", SemiRelaxedOTTransport(0)], ids=str)
@pytest.mark.parametrize("routing", [False, True])
def test_groups_reach_an_inner_search(routing, transport):
    search = GridSearchCV(SVC(), {"C": [1, 2]}, cv=GroupKFold(2))
    model = TransportClassifier(make_pipeline(StandardScaler(), search), transport=transport)
    name = "groups" if routing else "gridsearchcv__groups"
    with config_context(enable_metadata_routing=routing):
        model.fit(X, Y, **{name: np.arange(600) % 4})
    assert model.score(X + 4, Y) > 0.97


def test_a_step_that_works_in_place():
    samples, model = X.copy(), TransportClassifier(make_pipeline(StandardScaler(copy=False), SVC()))
    assert model.fit(samples, Y).adapt(X.copy()).drift_ == "none" and model.score(X + 4, Y) > 0.98
    assert_array_equal(samples, X)


def test_a_stated_transport_runs_the_earlier_steps_once():
    pipeline = make_pipeline(StandardScaler(copy=False), SVC())
    model = TransportClassifier(pipeline, transport=SemiRelaxedOTTransport(0)).fit(X, Y)
    assert model.score(X + 4, Y) > 0.98


def test_splits_that_suit_only_all_samples():
    search = GridSearchCV(SVC(), {"C": [1]}, cv=list(KFold(2).split(X)))
    assert TransportClassifier(search).fit(X, Y).score(X + 4, Y) > 0.97


def test_weights_go_where_they_are_requested():
    weights = 1.0 + 9 * (Y == 1)
    with pytest.raises(TypeError, match="sample_weight"):
        TransportClassifier(KNeighborsClassifier()).fit(X, Y, sample_weight=weights)
    mean = np.average(X, axis=0, weights=weights)
    assert_allclose(TransportClassifier().fit(X, Y, weights).estimator_[0].mean_, mean)
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        model = TransportClassifier(make_pipeline(scaler, KNeighborsClassifier()))
        assert_allclose(model.fit(X, Y, sample_weight=weights).estimator_[0].mean_, mean)
        for model, name in [
            (TransportClassifier(Counted().set_fit_request(sample_weight=True)), "sample_weight"),
            (TransportClassifier(Counted().set_fit_request(sample_weight="cost")), "cost"),
            (TransportClassifier(Counted()).set_fit_request(sample_weight=True), "sample_weight"),
        ]:
            Counted.fits.clear()
            model.set_score_request(sample_weight=False)
            cross_validate(model, X, Y, params={name: weights}, cv=2, error_score="raise")
            assert [len(given) for _, given in Counted.fits] == [300, 225, 225, 225, 225] * 2
        Counted.fits.clear()
        TransportClassifier(Counted().set_fit_request(sample_weight=False)).fit(X, Y)
        assert Counted.fits[0][1] is None


@pytest.mark.parametrize("transport", ["auto", SemiRelaxedOTTransport(0)], ids=str)
def test_a_sampler(transport):
    samplers = pytest.importorskip("imblearn.under_sampling")
    steps = StandardScaler(), samplers.RandomUnderSampler(random_state=0), LogisticRegression()
    pipeline = pytest.importorskip("imblearn.pipeline").make_pipeline(*steps)
    model = TransportClassifier(pipeline, transport=transport).fit(U, u)
    expected = clone(pipeline).fit(U, u).predict(V)
    assert_array_equal(model.estimator_.predict(V), expected)
    assert np.mean(model.predict(V + [0, 9]) == expected) > 0.93


@pytest.mark.parametrize(
    "estimator",
    [
        SVC(kernel="precomputed"),
        GridSearchCV(SVC(kernel="precomputed"), {"C": [1]}),
        make_pipeline(KNeighborsTransformer(), KNeighborsClassifier(metric="precomputed")),
        make_pipeline(FunctionTransformer(), SVC(kernel="precomputed")),
    ],
    ids=str,
)
def test_a_precomputed_kernel_is_rejected(estimator):
    with pytest.raises(ValueError, match="precomputed kernel or distances"):
        TransportClassifier(estimator).fit(X @ X.T, Y)


def test_unlabelled_training_samples():
    model = TransportClassifier(SelfTrainingClassifier(LogisticRegression()))
    model.fit(X, np.where(np.arange(600) % 3, -1, Y))
    assert model.adapt(X).drift_ == "none" and model.score(X + 4, Y) > 0.98
    assert_allclose(model.predict_proportions(X), 1 / 3, atol=0.02)


@pytest.mark.parametrize("transport", ["auto", SemiRelaxedOTTransport(0)], ids=str)
def test_the_state_is_plain(transport):
    frame = pd.DataFrame(X, columns=["u", "v"]).assign(kind=pd.Categorical(["p", "q"] * 300))
    encode = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    pipeline = make_pipeline(encode, LogisticRegression())
    batch = frame.assign(u=frame.u + 4)
    skops = pytest.importorskip("skops.io")
    for model, samples in [
        (TransportClassifier(pipeline, transport=transport).fit(frame, Y), batch),
        (
            TransportClassifier(SVC(), transport=transport).fit(frame[["u", "v"]], Y),
            batch[["u", "v"]],
        ),
    ]:
        for stored in [model] + ([model.adapt(samples)] if transport == "auto" else []):
            data = skops.dumps(stored)
            untrusted = skops.get_untrusted_types(data=data)
            assert all(
                name.endswith(("Classifier", "Transport")) for name in untrusted if "srot" in name
            )
            for copy in skops.loads(data, trusted=untrusted), pickle.loads(pickle.dumps(stored)):
                assert_array_equal(copy.predict(samples), stored.predict(samples))
