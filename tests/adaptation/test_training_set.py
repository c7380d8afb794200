"""The last step's training set is reproduced: its features, keywords, seeds and held-out scores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_blobs
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit, ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder
from sklearn.tree import DecisionTreeClassifier, ExtraTreeClassifier

from sklearn_srot import SemiRelaxedOTTransport, TransportClassifier

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, Y = make_blobs(120, centers=[[0, 0], [2, 0], [0, 2]], random_state=0)
SHIFT = SemiRelaxedOTTransport(0, n_neighbors="all")


def coded(seed):
    """Two columns of rare codes, of which the first bears on the class, and a number."""
    effects, rng = np.random.default_rng(0).normal(size=450), np.random.default_rng(seed)
    (c, d), x = rng.integers(450, size=(2, 600)), rng.normal(size=600)
    y = rng.random(600) < expit(2 * effects[c] + 3 * x - 1)
    return pd.DataFrame({"c": c, "d": d, "x": x}), y


def encoded(*steps):
    columns = make_column_transformer((make_pipeline(*steps), ["c", "d"]), remainder="passthrough")
    return make_pipeline(columns, LogisticRegression())


@pytest.fixture(autouse=True)
def global_seed():
    """TargetEncoder shuffles by NumPy's global generator."""
    np.random.seed(0)  # noqa: NPY002


@pytest.mark.parametrize(
    "estimator",
    [
        encoded(TargetEncoder()),
        encoded(TargetEncoder(), StandardScaler(), PCA()),
        GridSearchCV(encoded(TargetEncoder()), {}, cv=2),
    ],
    ids=["columns", "rotated", "search"],
)
def test_a_target_encoder_shows_no_drift(estimator):
    adapted = TransportClassifier(estimator).fit(*coded(1)).adapt(coded(2)[0])
    assert adapted.drift_ == "none" and adapted.p_value_ > 1e-3


@pytest.mark.parametrize("later", [(), (StandardScaler(), PCA())], ids=["columns", "rotated"])
def test_the_last_step_is_trained_again_on_cross_fitted_features(later):
    model = TransportClassifier(encoded(TargetEncoder(), *later), transport=SHIFT).fit(*coded(1))
    assert model.score(*coded(2)) > model.estimator_.score(*coded(2)) - 0.02


class NeighborDistances(TransformerMixin, BaseEstimator):
    """No training sample is its own neighbour."""

    def fit(self, X, y=None):
        self.index_ = NearestNeighbors(n_neighbors=2).fit(X)
        return self

    def transform(self, X):
        return np.c_[X, self.index_.kneighbors(X)[0]]

    def fit_transform(self, X, y=None):
        return np.c_[X, self.fit(X).index_.kneighbors()[0]]


class TrainingNoise(StandardScaler):
    def fit_transform(self, X, y=None):
        return self.fit(X).transform(X) + 1 + np.random.default_rng(0).normal(size=X.shape)


@pytest.mark.parametrize("step", [NeighborDistances(), TrainingNoise()], ids=str)
def test_the_reference_looks_like_new_samples(step):
    samples, batch = np.random.default_rng(0).normal(size=(2, 300, 5))
    model = TransportClassifier(make_pipeline(step, LogisticRegression()))
    adapted = model.fit(samples, samples[:, 0] > 0).adapt(batch)
    assert adapted.drift_ == "none" and adapted.p_value_ > 1e-3


class Recording(LogisticRegression):
    calls = []

    def fit(self, X, y, sample_weight=None, X_val=None):
        self.calls.append((sample_weight, X_val))
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize("form", ["alone", "pipeline", "nested", "tuple"])
def test_keywords_arrive_as_the_pipeline_gives_them(form):
    with config_context(enable_metadata_routing=True):
        estimator = Recording().set_fit_request(sample_weight="cost", X_val="validation")
        for _ in range({"alone": 0, "nested": 2}.get(form, 1)):
            scaler = StandardScaler().set_fit_request(sample_weight=False)
            steps = [("scale", scaler), ("last", estimator)]
            estimator = Pipeline(steps, transform_input=["X_val", "validation"])
        validation = (X[:9], X[9:18]) if form == "tuple" else X[:9]
        model = TransportClassifier(estimator, transport=SHIFT)
        model.fit(X, Y, cost=1.0 + Y, validation=validation)
    model.predict(X + 1)
    for own, again in zip(*Recording.calls[-2:], strict=True):
        assert_allclose(again, own)


@pytest.mark.parametrize(
    ("estimator", "transport"),
    [
        (None, SemiRelaxedOTTransport(n_prototypes=10)),
        (RandomForestClassifier(2), SHIFT),
        (GridSearchCV(KNeighborsClassifier(), {"p": [1, 2, 3]}, cv=ShuffleSplit(1)), SHIFT),
        (GridSearchCV(Pipeline([("last", Recording())]), {"last": [ExtraTreeClassifier()]}), SHIFT),
    ],
    ids=["transport", "forest", "splitter", "grid"],
)
def test_predictions_repeat(estimator, transport):
    model = TransportClassifier(estimator, transport=transport).fit(X, Y)
    assert_array_equal(model.predict_proba(X + 1), model.adapt(X + 1).predict_proba(X + 1))
    assert model.transport.random_state is None


def test_a_batch_on_another_scale_is_no_mistake():
    TransportClassifier(transport=SemiRelaxedOTTransport()).fit(X, Y).predict(5 * X)


class Watched(DecisionTreeClassifier):
    """It records whether it is asked for the probabilities of its own training samples."""

    in_sample = []

    def fit(self, X, y):
        self.seen_ = X[:, 0]
        return super().fit(X, y)

    def predict_proba(self, X):
        if len(X) < 120:
            self.in_sample.append(np.isin(X[:, 0], self.seen_).any())
        return super().predict_proba(X)


ODD = np.arange(120) % 2 == 1


@pytest.mark.parametrize(
    "cv",
    [list(KFold(2).split(X)), [(ODD, ~ODD)], PredefinedSplit(ODD - 1)],
    ids=["indices", "masks", "predefined"],
)
def test_given_splits_still_give_out_of_fold_scores(cv):
    Watched.in_sample.clear()
    TransportClassifier(GridSearchCV(Watched(), {}, cv=cv)).fit(X, Y)
    assert Watched.in_sample == [False] * 4


def test_in_sample_scores_are_a_warning_unless_the_model_is_frozen():
    with pytest.warns(UserWarning, match="could not be held out.*n_neighbors"):
        TransportClassifier(KNeighborsClassifier(100)).fit(X, Y)
    with pytest.warns(UserWarning, match="could not be held out.*too few samples"):
        TransportClassifier().fit(X, np.r_[3, Y[1:]])
    TransportClassifier(FrozenEstimator(KNeighborsClassifier(100).fit(X, Y))).fit(X, Y)
    with pytest.raises(TypeError, match="cv as a list"):
        TransportClassifier(GridSearchCV(Watched(), {}, cv=KFold().split(X))).fit(X, Y)
