"""Adaptation counts the cost of being wrong: it avoids a costly correction, or warns of it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.datasets import load_digits
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_srot import BatchAligner, TransportClassifier
from sklearn_srot.adaptation.comparison import Move
from sklearn_srot.adaptation.regret import Explanation, least_regret, warn_of_regret

CLASSIFIERS = [
    LogisticRegression(),
    LogisticRegression(class_weight="balanced"),
    GaussianNB(),
    HistGradientBoostingClassifier(max_iter=10),
    RandomForestClassifier(15, min_samples_leaf=3, random_state=0),
]
ENCODE = make_column_transformer(
    (make_pipeline(SimpleImputer(), StandardScaler()), make_column_selector(dtype_include=float)),
    (
        OneHotEncoder(sparse_output=False, handle_unknown="ignore"),
        make_column_selector(dtype_include="category"),
    ),
)


class Problem:
    """Classes that follow a multinomial logistic model of latent normal features."""

    def __init__(self, rng):
        self.rng, self.width = rng, rng.choice([3, 8, 30])
        count = rng.choice([2, 2, 3, 5])
        slopes = rng.normal(size=(self.width, count)) * (np.arange(self.width) < 4)[:, None]
        slopes -= slopes[:, :1]
        self.direction = slopes[:, 1] / np.linalg.norm(slopes[:, 1])
        strength = rng.choice([0.5, 1.5, 6])
        self.slopes = slopes * strength / np.linalg.norm(slopes[:, 1])
        self.bias = -rng.choice([0, 2.3]) * np.hypot(1, strength / 1.7) * (np.arange(count) > 0)
        kinds = rng.choice(["normal", "skewed", "gaps", "category"], self.width)
        self.kinds = kinds if rng.random() < 0.6 else np.full(self.width, "normal")

    def draw(self, size, mean=0.0, deviation=1.0):
        latent = mean + deviation * self.rng.normal(size=(size, self.width))
        utilities = latent @ self.slopes + self.bias
        y = (utilities + self.rng.gumbel(size=utilities.shape)).argmax(axis=1)
        columns = map(self._measured, latent.T, self.kinds)
        return pd.DataFrame({f"x{j}": column for j, column in enumerate(columns)}), y

    def _measured(self, latent, kind):
        if kind == "category":
            return pd.cut(latent, [-np.inf, -0.5, 0.5, np.inf], labels=list("abc"))
        if kind == "gaps":
            return np.where(self.rng.random(len(latent)) < 0.1, np.nan, latent)
        return np.exp(latent / 2) if kind == "skewed" else latent

    def reweighted(self, X, y, size):
        chances = (30 ** self.rng.random(len(self.bias)))[y]
        kept = self.rng.choice(len(y), size, replace=False, p=chances / chances.sum())
        return X.iloc[kept], y[kept]

    def drifted(self, X, y, shift=0.0, gain=1.0):
        numbers = X.select_dtypes(float)
        return X.assign(**(gain * numbers + shift * numbers.std())), y

    def batches(self):
        rng, size = self.rng, self.rng.choice([60, 400])
        along = rng.choice([-1, 1]) * rng.uniform(0.3, 3) * self.direction
        yield "same", self.draw(size)
        yield "population along the signal", self.draw(size, along)
        yield "population in any direction", self.draw(size, rng.normal(size=self.width) / 2)
        yield "narrower population", self.draw(size, along / 2, 0.5)
        yield "proportions", self.reweighted(*self.draw(8 * size), size)
        yield "population and proportions", self.reweighted(*self.draw(8 * size, along / 2), size)
        yield "offset", self.drifted(*self.draw(size), rng.uniform(-3, 3))
        yield "gain", self.drifted(*self.draw(size), gain=rng.choice([0.5, 2]))
        yield (
            "offset and proportions",
            self.drifted(*self.reweighted(*self.draw(8 * size), size), 1),
        )


def outcomes(seed):
    """For each kind of shift in a random problem: the gain in accuracy, and whether it warned."""
    problem = Problem(np.random.default_rng(seed))
    model = TransportClassifier(make_pipeline(ENCODE, CLASSIFIERS[seed % len(CLASSIFIERS)]))
    with warnings.catch_warnings(action="ignore"):
        model.fit(*problem.draw(500))
    for shift, batch in problem.batches():
        with warnings.catch_warnings(record=True, action="always") as caught:
            gain = model.score(*batch) - model.estimator_.score(*batch)
        yield seed, shift, gain, bool(caught)


def test_no_task_loses_20_points_in_silence():
    rows = [row for seed in range(20) for row in outcomes(seed)]
    found = pd.DataFrame(rows, columns=["seed", "shift", "gain", "warned"])
    assert found.query("gain <= -0.2 and not warned").to_dict("records") == []
    # Neither warning always nor doing nothing may pass.
    assert not found.query("shift == 'same'").warned.any()
    assert found.query("shift == 'offset'").gain.mean() > 0.05


def explanation(name, log_weight, positive, predicted):
    """An account by which each of ten samples is positive with this probability."""
    move, proba = Move(None, np.empty(0), 0.0, np.empty(0)), [[1 - positive, positive]] * 10
    return Explanation(name, move, log_weight, np.array(proba), np.full(10, predicted))


@pytest.mark.parametrize(("odds", "expected"), [(1, 0), (3.9, 0), (4.1, 1)])
def test_regret_by_hand(odds, expected):
    # Correcting loses 0.9 - 0.1 if nothing changed. Not correcting loses 0.6 - 0.4 if it did.
    accounts = [explanation("none", 0, 0.1, 0), explanation("proportions", np.log(odds), 0.6, 1)]
    assert least_regret(accounts) == expected
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_regret(accounts, expected)
    assert len(caught) == expected


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_weak_model_in_a_new_population_is_unchanged(seed):
    rng = np.random.default_rng(seed)
    X, Z = rng.normal(size=(2, 1000, 8))
    Z[:, 0] += 0.6
    model = TransportClassifier().fit(X, rng.random(1000) < expit(0.5 * X[:, 0] - 2.4))
    np.testing.assert_array_equal(model.predict(Z), model.estimator_.predict(Z))


@pytest.mark.filterwarnings("ignore:This batch")
@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_part_of_the_population_is_not_stretched(seed):
    X, Z = np.random.default_rng(seed).normal(size=(2, 500, 4))
    model = TransportClassifier().fit(X, X[:, 0] + Z[:, 1] > 0)
    assert model.adapt(Z / 2 + [1, 0, 0, 0]).drift_ != "features"


@pytest.mark.filterwarnings("ignore:This batch")
@pytest.mark.parametrize("seed", range(3))
def test_a_common_shift_is_not_taken_for_new_proportions(seed):
    X, Z = np.random.default_rng(seed).normal(size=(2, 500, 12))
    y, z = (samples[:, :4].sum(axis=1) > 0 for samples in (X, Z))
    model = TransportClassifier().fit(X, y)
    assert model.score(Z + 3, z) > model.estimator_.score(Z - Z.mean(0) + X.mean(0), z) - 0.02


@pytest.mark.filterwarnings("ignore:This batch")
@pytest.mark.parametrize("width", [30, 200])
def test_a_shift_of_many_features_is_seen(width):
    X, Z = np.random.default_rng(0).normal(size=(2, 500, width))
    assert abs(BatchAligner().fit(X).transform(Z + 1).mean()) < 0.05


@pytest.mark.filterwarnings("ignore:This batch")
def test_stripes_come_off_a_batch_that_lacks_classes():
    X, y = load_digits(return_X_y=True)
    batch, truth = X[1::2][y[1::2] < 5], y[1::2][y[1::2] < 5]
    model = make_pipeline(BatchAligner(), LogisticRegression(max_iter=500)).fit(X[::2], y[::2])
    stripes = np.repeat([12, 0] * 4, 8)
    assert model.score(batch + stripes, truth) > model[-1].score(batch, truth) - 0.02


@pytest.mark.filterwarnings("ignore:This batch", "ignore:The plausible")
@pytest.mark.parametrize("seed", range(3))
def test_a_shift_of_few_among_many_features_does_no_harm(seed):
    rng = np.random.default_rng(seed)
    (y, z), (X, Z) = rng.integers(3, size=(2, 300)), rng.normal(size=(2, 300, 504))
    centres = 1.5 * rng.normal(size=(3, 4))
    X[:, :4] += centres[y]
    Z[:, :4] += centres[z] + 2.5
    model = TransportClassifier().fit(X, y)
    assert model.score(Z, z) >= model.estimator_.score(Z, z)
