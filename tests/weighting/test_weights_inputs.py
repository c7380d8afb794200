"""Tables as users bring them, the warnings, and scikit-learn's conventions."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.sparse import csr_array
from sklearn.utils import estimator_checks

from sklearn_srot import TransportWeights
from sklearn_srot.estimators.state import FORMAT


def people(seed, count, shift):
    rng = np.random.default_rng(seed)
    income = np.where(rng.random(count) < 0.1 + shift / 3, np.nan, rng.lognormal(shift, size=count))
    shares = [0.5 - shift / 2, 0.4 + shift / 2, 0.1]
    return {
        "age": rng.normal(40 + 10 * shift, 10, count),
        "region": rng.choice(["north", "south", None], count, p=shares).tolist(),
        "income": income,
        "owner": rng.random(count) < 0.3 + shift / 2,
    }


X, Xt = pd.DataFrame(people(0, 600, 0)), pd.DataFrame(people(1, 200, 0.4))
WEIGHTS = TransportWeights().fit(X, Xt=Xt).weights_


@pytest.mark.filterwarnings("error")
def test_categories_alone_give_post_stratification():
    source, target = np.repeat(list("abcd"), [50, 30, 15, 5]), np.repeat(list("abc"), [2, 3, 5])
    model = TransportWeights().fit(source[:, None], Xt=target[:, None])
    np.testing.assert_allclose(model.weights_[[0, 50, 80, 95]], [0.4, 1, 10 / 3, 0], atol=1e-6)
    np.testing.assert_allclose(model.balance_["ks_before"], [0.3, 0, 0.35, 0.05], atol=1e-12)
    assert model.balance_["smd_before"][0] == pytest.approx(0.3 / np.sqrt((0.25 + 0.16) / 2))


def test_shares_gaps_and_the_means_of_observed_values_are_matched():
    for measure in (
        lambda frame: frame.region.eq("north").fillna(False),
        lambda frame: frame.region.isna(),
        lambda frame: frame.income.isna(),
        lambda frame: frame.income.fillna(0),
        lambda frame: frame.owner,
    ):
        assert np.average(measure(X), weights=WEIGHTS) == pytest.approx(measure(Xt).mean(), 1e-5)
    table = pd.DataFrame(TransportWeights().fit(X, Xt=Xt).balance_)
    assert " ".join(table.feature) == (
        "age region=north region=south region=(missing) income income=(missing) owner=False "
        "owner=True"
    )


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.astype({"region": "category"}),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.iloc[:, ::-1],
        lambda frame: frame.assign(constant=3.0, empty=np.nan, same="yes"),
        pl.from_pandas,
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_form_of_a_table_does_not_matter(convert):
    model = TransportWeights().fit(convert(X), Xt=convert(Xt))
    np.testing.assert_allclose(model.weights_, WEIGHTS, atol=1e-6)


@pytest.mark.parametrize("stated", [["region"], [1], [False, True, False, False]])
def test_stated_codes_are_categories(stated):
    source, target = (f.assign(region=f.region.map({"north": 9, "south": 2})) for f in (X, Xt))
    model = TransportWeights(categorical_features=stated).fit(source, Xt=target)
    np.testing.assert_allclose(model.weights_, WEIGHTS, atol=1e-6)
    assert "region=9" in model.balance_["feature"]


def test_the_target_is_matched_by_name_and_may_be_wrapped():
    target = Xt.iloc[:, ::-1].assign(outcome=1)
    model = TransportWeights().fit(X, Xt=(target,), target_weight=(np.full(200, 3),))
    np.testing.assert_allclose(model.weights_, WEIGHTS, atol=1e-9)
    assert list(model.feature_names_in_) == list(X)


def test_an_identifier_is_named_and_changes_nothing():
    source, target = X.assign(id=X.age.astype(str)), Xt.assign(id=Xt.age.astype(str))
    with pytest.warns(UserWarning, match="100.0% has an unseen category in 'id'"):
        model = TransportWeights().fit(source, Xt=target)
    np.testing.assert_allclose(model.weights_, WEIGHTS, atol=1e-6)


def test_of_very_many_levels_the_frequent_ones_are_matched():
    rng = np.random.default_rng(0)
    source, target = rng.integers(300, size=(3000, 1)), rng.integers(300, size=(300, 1))
    source[:150], target[:90] = 0, 0
    model = TransportWeights(categorical_features=[0]).fit(source, Xt=target)
    assert model.weights_ @ (source == 0) / 3000 == pytest.approx((target == 0).mean(), 1e-5)
    assert model.effective_size_ > 1000  # matching every level would leave under 800


def test_unseen_categories_are_reported_and_the_other_columns_still_matched():
    target = Xt.assign(region=np.where(np.arange(200) < 30, "west", Xt.region))
    with pytest.warns(UserWarning) as caught:
        model = TransportWeights().fit(X, Xt=target)
    message = str(caught[0].message)
    assert message.startswith("15.0% of the target") and "'region', such as 'west'" in message
    assert caught[0].filename == __file__
    assert np.average(X.age, weights=model.weights_) == pytest.approx(Xt.age.mean())


@pytest.mark.filterwarnings("ignore:The means")
@pytest.mark.parametrize(("count", "share"), [(40, "20.0%"), (200, "100.0%")])
def test_rows_outside_the_source_are_reported(count, share):
    target = Xt.assign(age=Xt.age + 200 * (np.arange(200) < count))
    with pytest.warns(UserWarning, match=f"^{share} of the target .* values of 'age' outside"):
        model = TransportWeights().fit(X, Xt=target)
    assert model.effective_size_ > 10


@pytest.mark.filterwarnings("ignore:The means")
def test_a_target_that_begins_where_the_source_ends_is_reported():
    with pytest.warns(UserWarning, match="100.0% has values of 'day'"):
        TransportWeights().fit(X.assign(day=range(600)), Xt=Xt.assign(day=range(600, 800)))


def test_rows_in_a_hole_of_the_source_are_reported():
    source, target = np.random.default_rng(0).normal(size=(2, 600, 2))
    source[:, 1] += np.resize([-20, 20], 600)
    target[:, 1] += np.resize([-20, 0, 20], 600)
    source[:, 0] = target[:, 0] = 0
    with pytest.warns(UserWarning, match="^33.3% .* far from every source row, mainly in 'x1'"):
        TransportWeights().fit(source, Xt=target)


def test_means_that_conflict_are_reported():
    source, target = (frame[["age"]].assign(copy=frame.age) for frame in (X, Xt))
    with pytest.warns(UserWarning, match="means of 2 of 2 features could not be matched"):
        model = TransportWeights().fit(source, Xt=target.assign(copy=target.age + 2))
    assert model.effective_size_ > 100


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.filterwarnings("error")
def test_heavy_tails_and_rare_levels_raise_no_false_alarm(seed):
    rng = np.random.default_rng(seed)
    rows = np.c_[rng.standard_cauchy((600, 2)), rng.lognormal(0, 2, 600), rng.zipf(2, 600)]
    model = TransportWeights(balance=None, categorical_features=[3])
    model.fit(rows[:400], Xt=rows[400:])  # a warning would be an error


@pytest.mark.parametrize(
    ("parameters", "given", "message"),
    [
        ({"effective_size": "big"}, {}, "effective_size must be 'auto' or"),
        ({"effective_size": 0}, {}, "effective_size must be a finite positive"),
        ({"effective_size": 5}, {}, "not possible"),
        ({"balance": True}, {}, "balance must be 'means' or None"),
        ({"random_state": "seed"}, {}, "cannot be used to seed"),
        ({"categorical_features": ["town"]}, {}, "categorical_features has 'town'"),
        ({}, {"Xt": Xt.drop(columns="age")}, r"Xt lacks columns that X has: \['age'\]"),
        ({}, {"Xt": np.ones((5, 3))}, "Xt has 3 features, but X has 4"),
        ({}, {"Xt": Xt[:0]}, "Xt is empty"),
        ({}, {"Xt": None}, "Xt is not a valid table"),
        ({}, {"Xt": Xt.assign(age=np.inf)}, "Xt contains infinity in 'age'"),
        ({}, {"Xt": Xt.assign(age="?")}, "'age' holds numbers in one of X and Xt, but text"),
        ({}, {"Xt": Xt.assign(age=pd.Timestamp("2020"))}, "'age' holds dates"),
        ({}, {"sample_weight": -np.ones(600)}, "sample_weight has a negative weight"),
        ({}, {"target_weight": np.ones(600)}, r"target_weight must have shape \(200,\)"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing_fitted(parameters, given, message):
    model = TransportWeights(**parameters)
    with pytest.raises(ValueError, match=message):
        model.fit(X, **{"Xt": Xt} | given)
    assert vars(model) == model.get_params()


def test_sparse_input_and_a_misplaced_target_are_refused():
    with pytest.raises(TypeError, match="dense data is required"):
        TransportWeights().fit(np.eye(3), Xt=csr_array(np.eye(3)))
    with pytest.raises(TypeError, match="keyword-only argument: 'Xt'"):
        TransportWeights().fit(X, Xt)


def test_a_pickle_has_its_format_and_needs_no_pandas():
    model = TransportWeights().fit(X, Xt=Xt)
    assert model.__getstate__()["_srot_format"] == FORMAT
    stored = pickle.dumps(model)
    assert b"pandas" not in stored and b"weighting" not in stored
    np.testing.assert_array_equal(pickle.loads(stored).weights_, WEIGHTS)


def test_it_fits_without_pandas():
    program = """
import sys
class WithoutPandas:
    def find_spec(self, name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, WithoutPandas())
from sklearn_srot import TransportWeights
rows = [["a", 1], ["b", None]]
print(*TransportWeights().fit(rows, Xt=rows).balance_["feature"])
"""
    output = subprocess.check_output([sys.executable, "-P", "-c", program], text=True)
    assert output.split() == ["x0=a", "x0=b", "x1", "x1=(missing)"]


def test_the_target_is_requested_as_metadata():
    routing = TransportWeights().get_metadata_routing()
    assert routing.consumes("fit", ["Xt", "target_weight", "other"]) == {"Xt", "target_weight"}


class OwnTarget(TransportWeights):
    """The checks pass no target, so the source serves as one."""

    def fit(self, X, y=None, sample_weight=None):
        return super().fit(X, y, Xt=X, sample_weight=sample_weight)


@pytest.mark.filterwarnings("ignore::UserWarning")
@estimator_checks.parametrize_with_checks([OwnTarget()])
def test_estimator_checks(estimator, check):
    check(estimator)
