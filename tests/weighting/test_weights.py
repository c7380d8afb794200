"""What the weights achieve, recomputed with NumPy and SciPy."""

import re

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import ks_2samp

from sklearn_srot import TransportWeights


def samples(seed=0, m=600, n=200, width=4, shift=0.4):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(m, width)), rng.normal(shift, size=(n, width))


def kish(weights):
    return weights.sum() ** 2 / (weights**2).sum()


def differences(X, Xt, weights):
    gaps = np.average(X, axis=0, weights=weights) - Xt.mean(axis=0)
    return gaps / np.sqrt((X.var(axis=0) + Xt.var(axis=0)) / 2)


X, Xt = samples()


@pytest.mark.filterwarnings("error")
def test_the_attributes_describe_the_weights():
    model = TransportWeights().fit(X, Xt=Xt)
    weights, table = model.weights_, model.balance_
    assert weights.min() >= 0 and weights.mean() == pytest.approx(1)
    assert model.effective_size_ == pytest.approx(kish(weights))
    np.testing.assert_allclose(differences(X, Xt, weights), 0, atol=1e-6)
    np.testing.assert_allclose(table["smd_before"], differences(X, Xt, None))
    np.testing.assert_allclose(table["ks_before"], ks_2samp(X, Xt).statistic)
    for j in range(4):
        cuts = np.r_[X[:, j], Xt[:, j]][:, None]
        gaps = (X[:, j] <= cuts) @ weights / len(X) - (Xt[:, j] <= cuts).mean(axis=1)
        assert table["ks_after"][j] == pytest.approx(np.abs(gaps).max())


def test_without_balance_the_weights_are_the_plans_row_sums():
    model = TransportWeights(balance=None).fit(X, Xt=Xt)
    np.testing.assert_allclose(model.weights_, len(X) * model.coupling_.sum(axis=1))
    np.testing.assert_allclose(model.coupling_.sum(axis=0), 1 / len(Xt))
    np.testing.assert_allclose(model.balance_["smd_after"], differences(X, Xt, model.weights_))
    assert np.abs(model.balance_["smd_after"]).max() > 0.01


def test_the_calibration_solves_its_quadratic_programme():
    source, target = samples(m=40, n=60, width=2, shift=0.7)
    model = TransportWeights().fit(source, Xt=target)
    masses = 40 * model.coupling_.sum(axis=1)
    spread = 0.95 * masses + 0.05
    rows, goal = np.c_[np.ones(40), source].T / 40, np.r_[1, target.mean(axis=0)]
    best = minimize(
        lambda w: ((w - masses) ** 2 / spread).sum(),
        masses,
        jac=lambda w: 2 * (w - masses) / spread,
        bounds=[(0, None)] * 40,
        constraints={"type": "eq", "fun": lambda w: rows @ w - goal},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert np.abs(best.x - masses).max() > 0.1 and (best.x < 1e-9).any()
    np.testing.assert_allclose(model.weights_, best.x, atol=1e-4)


@pytest.mark.parametrize("kind", ["spread", "correlation"])
@pytest.mark.filterwarnings("error")
def test_a_shift_that_leaves_the_means_alone_is_matched(kind):
    source, target = samples(m=2000, n=500, width=6, shift=0)
    if kind == "spread":
        target[:, 0] *= 0.5
    else:
        target[:, 0] = 0.7 * target[:, 0] + 0.7 * target[:, 1]
    outcome, truth = (
        np.abs(rows[:, 0] - (kind != "spread") * rows[:, 1]) for rows in (source, target)
    )
    weights = TransportWeights().fit(source, Xt=target).weights_
    error = np.average(outcome, weights=weights) - truth.mean()
    assert abs(error) < 0.25 * abs(outcome.mean() - truth.mean())


@pytest.mark.parametrize("width", [1, 3, 10])
@pytest.mark.filterwarnings("error")
def test_without_a_shift_most_of_the_size_is_kept(width):
    pairs = (samples(seed, 1000, 500, width, shift=0) for seed in range(5))
    sizes = [TransportWeights().fit(source, Xt=target).effective_size_ for source, target in pairs]
    assert np.median(sizes) > 930


def test_equal_samples_get_equal_weights():
    np.testing.assert_allclose(TransportWeights().fit(X, Xt=X[::-1]).weights_, 1, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The means")
@pytest.mark.parametrize("width", [150, 600])
def test_many_unshifted_features_cost_little_size(width):
    source, target = samples(m=200, n=100, width=width, shift=0)
    assert TransportWeights().fit(source, Xt=target).effective_size_ > 150


@pytest.mark.filterwarnings("ignore:The means")
def test_one_shifted_feature_is_found_among_many():
    source, target = samples(m=500, n=200, width=300, shift=0)
    target[:, 7] += 1
    weights = TransportWeights().fit(source, Xt=target).weights_
    assert abs(differences(source, target, weights)[7]) < 0.2


@pytest.mark.filterwarnings("error")
def test_more_features_than_rows_are_matched_where_that_is_possible():
    source = samples(m=30, width=80)[0]
    counts = np.arange(30) % 3 + 2
    model = TransportWeights().fit(source, Xt=np.repeat(source, counts, axis=0))
    np.testing.assert_allclose(model.weights_, counts / 3, atol=1e-5)


@pytest.mark.filterwarnings("ignore:The means")
@pytest.mark.parametrize("balance", ["means", None])
@pytest.mark.parametrize(("stated", "count"), [(150, 150), (0.4, 240), (500.0, 500), (600, 600)])
def test_a_stated_size_holds_for_the_final_weights(stated, count, balance):
    weights = TransportWeights(stated, balance=balance).fit(X, Xt=Xt).weights_
    assert kish(weights) == pytest.approx(count, rel=0.01)
    if balance and count < 300:
        np.testing.assert_allclose(differences(X, Xt, weights), 0, atol=1e-6)


def test_a_size_too_great_for_the_means_is_kept_with_a_warning():
    with pytest.warns(UserWarning, match="means of 4 of 4 .* effective_size below 5"):
        weights = TransportWeights(520).fit(X, Xt=Xt).weights_
    assert np.abs(differences(X, Xt, weights)).max() < 0.7 * np.abs(differences(X, Xt, None)).max()


@pytest.mark.filterwarnings("ignore:The means")
@pytest.mark.parametrize("stated", [1, 0.01, 601])
@pytest.mark.parametrize("uneven", [False, True])
def test_an_impossible_size_names_a_range_that_is_possible(stated, uneven):
    given = {"Xt": Xt, "sample_weight": np.exp(-X[:, 0]) if uneven else None}
    with pytest.raises(ValueError, match=f"effective_size={stated} is not possible") as error:
        TransportWeights(stated).fit(X, **given)
    least, most = map(float, re.search(r"between (\S+) and (\S+),", str(error.value)).groups())
    for size in np.linspace(least, most, 4):
        assert kish(TransportWeights(size).fit(X, **given).weights_) == pytest.approx(
            size, rel=0.01
        )
    for size in 0.97 * least, 1.03 * most:
        with pytest.raises(ValueError, match="not possible"):
            TransportWeights(size).fit(X, **given)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size", ["auto", 0.4])
@pytest.mark.filterwarnings("error")
def test_units_and_the_order_of_rows_and_columns_do_not_matter(seed, size):
    rng = np.random.default_rng(seed)
    source, target = (rows.round(seed % 2 * 3) for rows in samples(seed, shift=0.3))
    source, target = (np.where(rng.random(P.shape) < 0.03, np.nan, P) for P in (source, target))
    size = size if seed % 2 else "auto"  # whole numbers tie too often to allow a small size
    expected = TransportWeights(size).fit(source, Xt=target).weights_
    rows, columns = rng.permutation(len(source)), rng.permutation(4)
    source, target = ((P + [0, 50, 0, -3]) * [1e-200, -1, 1e200, 7] for P in (source, target))
    model = TransportWeights(size).fit(source[rows][:, columns], Xt=target[::-1, columns])
    np.testing.assert_allclose(model.weights_, expected[rows], atol=1e-3)


def test_whole_weights_act_as_repeated_rows():
    rng = np.random.default_rng(0)
    source, target = samples(shift=0.6, width=2)
    a, b = rng.integers(4, size=len(source)), rng.integers(4, size=len(target))
    model = TransportWeights().fit(source, Xt=target, sample_weight=a, target_weight=b)
    repeated = TransportWeights().fit(source.repeat(a, axis=0), Xt=target.repeat(b, axis=0))
    each = model.weights_ / np.maximum(a, 1) * a.sum() / len(a)
    np.testing.assert_allclose(repeated.weights_, each.repeat(a), atol=1e-6)
    assert len(np.unique(repeated.weights_)) <= np.count_nonzero(a)
    assert not model.weights_[a == 0].any()
    assert model.effective_size_ == pytest.approx(kish(model.weights_))
    np.testing.assert_allclose(model.coupling_.sum(axis=0), b / b.sum())


def test_a_heap_of_repeated_rows_far_from_the_target_gets_no_weight():
    source, target = np.r_[np.zeros(500), np.linspace(1, 2, 500)], np.linspace(1, 2, 200)
    model = TransportWeights(balance=None).fit(source[:, None], Xt=target[:, None])
    assert not model.weights_[:500].any()


@pytest.mark.filterwarnings("ignore:The means")
@pytest.mark.parametrize("side", [0, 1])
def test_one_outlier_does_not_distort_the_other_rows(side):
    sides = samples()
    sides[side][0, 0] = 1e9
    model = TransportWeights().fit(sides[0], Xt=sides[1])
    assert model.effective_size_ > 0.8 * TransportWeights().fit(X, Xt=Xt).effective_size_
    assert np.abs(differences(X, Xt, model.weights_)).max() < 0.15


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(30))
def test_any_small_table_gets_valid_weights(seed):
    rng = np.random.default_rng(seed)
    m, n, width = rng.integers(1, [12, 12, 5])
    source, target = (rng.choice([0, 1, 2.5, np.nan], (count, width)) for count in (m, n))
    model = TransportWeights(categorical_features=rng.random(width) < 0.4).fit(source, Xt=target)
    assert model.weights_.min() >= 0 and model.weights_.mean() == pytest.approx(1)
    np.testing.assert_allclose(model.coupling_.sum(axis=0), 1 / n)
