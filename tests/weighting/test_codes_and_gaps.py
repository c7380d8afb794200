"""Category codes in numeric columns, and missing values in many columns."""

import numpy as np
import pytest

from sklearn_srot import TransportWeights

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def coded(seed=0):
    """The target favours the even codes of both columns, which hardly moves their means."""
    rng = np.random.default_rng(seed)
    source = rng.integers(0, [5, 21], size=(2000, 2))
    pool = rng.integers(0, [5, 21], size=(2000, 2))
    return source, pool[rng.random(2000) < 0.7 ** (2 * (pool % 2).sum(axis=1))]


def share_error(source, target, weights):
    """The greatest difference in the share of a code."""
    return max(
        abs(np.bincount(own, weights) / weights.sum() - np.bincount(other) / len(other)).max()
        for own, other in zip(source.T, target.T, strict=True)
    )


def test_codes_are_matched_as_categories_by_default():
    source, target = coded()
    model = TransportWeights().fit(source, Xt=target)
    assert share_error(source, target, model.weights_) < 1e-6
    assert model.balance_["feature"][:3].tolist() == ["x0", "x0=0", "x0=1"]


def test_stating_the_categories_turns_the_guess_off():
    source, target = coded()
    model = TransportWeights(categorical_features=None).fit(source, Xt=target)
    assert model.balance_["feature"].tolist() == ["x0", "x1"]


def test_warns_of_an_unseen_code():
    source, target = coded()
    with pytest.warns(UserWarning, match="unseen category in 'x0', such as 2"):
        TransportWeights(balance=None).fit(source[source[:, 0] != 2], Xt=target)


def test_a_small_sample_gets_only_the_columns_with_few_levels():
    source, target = coded()
    names = TransportWeights().fit(source, Xt=target[:30]).balance_["feature"].tolist()
    assert names == ["x0", *(f"x0={code}" for code in range(5)), "x1"]


def test_few_values_on_different_grids_are_numbers():
    source, target = np.tile([0, 2, 4, 6], 100)[:, None], np.tile([1, 3, 3], 50)[:, None]
    model = TransportWeights().fit(source, Xt=target)
    assert model.balance_["feature"].tolist() == ["x0"]
    assert np.average(source[:, 0], weights=model.weights_) == pytest.approx(7 / 3)


def test_rows_of_zero_weight_do_not_hide_codes():
    source, target = coded()
    padded, weights = np.r_[source, np.random.default_rng(0).random((200, 2))], np.ones(2200)
    weights[2000:] = 0
    model = TransportWeights().fit(padded, Xt=target, sample_weight=weights)
    assert share_error(source, target, model.weights_[:2000]) < 1e-6


def test_gaps_in_many_columns_do_not_use_up_the_source():
    rng = np.random.default_rng(0)
    complete, target = rng.normal(size=(3000, 20)), rng.normal(size=(500, 20))
    target[:, 7] += 0.5
    source = np.where(rng.random(complete.shape) < 0.2, np.nan, complete)
    with pytest.warns(UserWarning, match="more missing values than the target in many features"):
        model = TransportWeights().fit(source, Xt=target)
    assert model.effective_size_ > 400  # only about 35 rows are complete
    # The shifted feature's hidden values would bias its mean, so those rows do lose their weight.
    mean = np.average(complete[:, 7], weights=model.weights_)
    assert mean == pytest.approx(target[:, 7].mean(), abs=1e-4)


def test_warns_if_few_rows_are_left():
    rng = np.random.default_rng(0)
    source, target = (rng.random((3000, 8)) < 0.5).astype(str), np.full((500, 8), "True")
    with pytest.warns(UserWarning, match="effective size of only") as record:
        model = TransportWeights().fit(source, Xt=target)
    assert model.effective_size_ == pytest.approx((source == "True").all(axis=1).sum(), rel=0.01)
    assert len(record) == 1


@pytest.mark.parametrize(
    "values, are_codes",
    [(np.r_[2:9, 12:30], True), (np.arange(18, 60), False), (np.arange(100), False)],
    ids=["rare codes are absent", "ages", "percentages"],
)
def test_which_whole_numbers_are_codes(values, are_codes):
    source, target = np.random.default_rng(0).choice(values, (2, 2000, 1))
    names = TransportWeights().fit(source, Xt=target).balance_["feature"]
    assert len(names) == 1 + are_codes * len(values)
