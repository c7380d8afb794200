import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_blobs
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from sklearn_srot import BatchAligner, SemiRelaxedOTTransport, TransportClassifier, target_scorer
from sklearn_srot.adaptation import scoring

CENTERS = [[0, 0], [8, 0], [0, 8], [8, 8]]
X, y = make_blobs(160, centers=CENTERS, random_state=0)
Xt, yt = make_blobs(80, centers=np.add(CENTERS[:2], 1.5), random_state=1)
LAMS = {"transport__lam": [0.01, 10]}


def model(classifier=None, **settings):
    return TransportClassifier(classifier, transport=SemiRelaxedOTTransport(**settings))


@pytest.mark.parametrize("classifier", [None, SVC(), make_pipeline(StandardScaler(), SVC())])
def test_scores_follow_the_accuracy_on_the_target(classifier):
    search = GridSearchCV(model(classifier), LAMS, scoring=target_scorer(Xt), cv=2).fit(X, y)
    truth = [model(classifier, lam=lam).fit(X, y).score(Xt, yt) for lam in [0.01, 10]]
    assert truth[0] < 0.7 and search.best_params_ == {"transport__lam": 10}
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], truth, atol=0.1)


def test_the_score_is_that_of_the_refitted_model_in_every_fold(monkeypatch):
    calls, original = [], scoring._pseudo_labels
    monkeypatch.setattr(scoring, "_pseudo_labels", lambda task: calls.append(1) or original(task))
    classifier, scorer = LogisticRegression(), target_scorer(Xt)
    search = GridSearchCV(model(classifier), LAMS, scoring=scorer, cv=3).fit(X, y)
    assert len(calls) == 1 and search.cv_results_["std_test_score"].max() < 1e-12
    probabilities = TransportClassifier(classifier).fit(X, y).predict_proba(Xt)
    expected = probabilities[np.arange(len(Xt)), search.predict(Xt)].mean()
    assert search.best_score_ == pytest.approx(expected, abs=0.01)
    assert scorer(search.best_estimator_, X, y) == search.cv_results_["split0_test_score"][1]


def test_frames_strings_weights_and_pickles():
    frame, target = (pd.DataFrame(samples, columns=["u", "v"]) for samples in [X, Xt])
    names, scorer = np.array(list("dcba"))[y], pickle.loads(pickle.dumps(target_scorer(target)))
    search = GridSearchCV(model(), LAMS, scoring=scorer, cv=2, error_score="raise")
    search.fit(frame, names, sample_weight=np.linspace(1, 2, len(y)))
    assert pickle.loads(pickle.dumps(search)).best_score_ > 0.9
    with pytest.raises(ValueError, match="Xt must have the columns of X"):
        target_scorer(target[["v", "u"]])(search.best_estimator_, frame, names)


def test_among_several_scorers_with_weights():
    scorers = {"target": target_scorer(Xt), "source": "accuracy"}
    search = GridSearchCV(model(), LAMS, scoring=scorers, refit="target", cv=2, error_score="raise")
    assert search.fit(X, y, sample_weight=np.linspace(1, 2, len(y))).best_score_ > 0.9


def test_categories_reach_the_last_step():
    frame, target = (
        pd.DataFrame(samples, columns=["u", "v"]).assign(
            kind=pd.Categorical(["p", "q"] * (len(samples) // 2))
        )
        for samples in [X, Xt]
    )
    boosted = HistGradientBoostingClassifier(max_iter=5, min_samples_leaf=5)
    search = GridSearchCV(
        model(boosted), LAMS, scoring=target_scorer(target), cv=2, error_score="raise"
    )
    assert search.fit(frame, y).best_params_ == {"transport__lam": 10}


def test_settings_that_do_not_pickle():
    fitted = model(lam=10, metric=lambda u, v: ((u - v) ** 2).sum()).fit(X, y)
    assert target_scorer(Xt)(fitted, X, y) == target_scorer(Xt)(model(lam=10).fit(X, y), X, y)


@pytest.mark.parametrize(
    ("estimator", "name", "arguments"),
    [
        (SemiRelaxedOTTransport(), "lam", {"Xt": (Xt,)}),
        (
            make_pipeline(SemiRelaxedOTTransport(), "passthrough", LogisticRegression()),
            "semirelaxedottransport__lam",
            {"semirelaxedottransport__Xt": (Xt,)},
        ),
        (make_pipeline(StandardScaler(), BatchAligner(), SVC()), "batchaligner__lam", {}),
        (make_pipeline(StandardScaler(), model()), "transportclassifier__transport__lam", {}),
    ],
)
def test_transformers_and_pipelines(estimator, name, arguments):
    search = GridSearchCV(estimator, {name: [0.01, 10]}, scoring=target_scorer(Xt), cv=2)
    assert search.fit(X, y, **arguments).best_params_ == {name: 10}
    assert search.best_score_ > 0.85


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize(
    ("estimator", "target"),
    [(make_pipeline(BatchAligner(1.0), LinearRegression()), y), (BatchAligner(1.0), X[:, 0])],
    ids=["regressor", "continuous y"],
)
def test_a_search_for_a_regression_stops_and_says_what_to_use(estimator, target, several):
    scorer = {"target": target_scorer(Xt)} if several else target_scorer(Xt)
    with pytest.raises(ValueError, match="For regression, hold out batches"):
        GridSearchCV(estimator, {}, scoring=scorer, refit=False).fit(X, target)


def test_what_cannot_be_scored_is_named():
    scorer, transport = target_scorer(Xt), SemiRelaxedOTTransport().fit(X, Xt=Xt)
    with pytest.raises(TypeError, match="this SVC has 0"):
        scorer(SVC().fit(X, y), X, y)
    with pytest.raises(TypeError, match="ends in LinearRegression"):
        scorer(make_pipeline(transport, LinearRegression()), X, y)
    with pytest.raises(ValueError, match="pass y"):
        scorer(transport, X)
    with pytest.raises(NotFittedError):
        scorer(model(), X, y)
    with pytest.warns(UserWarning, match="no target"), pytest.raises(ValueError, match="without a"):
        scorer(transport.fit(X), X, y)
    with pytest.raises(ValueError, match="must hold the target's samples"):
        target_scorer(Xt[:0])
