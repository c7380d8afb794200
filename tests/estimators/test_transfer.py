import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sklearn_srot import RelaxedOTTransport, SemiRelaxedOTTransport, SmoothOTTransport
from sklearn_srot.estimators.plan import fitted, means
from sklearn_srot.runtime import memory

pytestmark = pytest.mark.filterwarnings("ignore:Neighbouring fitted samples")

rng = np.random.default_rng(0)
X, Y, NEW = rng.normal(size=(40, 3)), rng.normal(size=(30, 3)) + 0.5, 2 * rng.normal(size=(25, 3))
X[:5] += 9  # these send nothing, if the source is relaxed
Y[:3] -= 9
U, V = rng.normal(size=(40, 4)), rng.normal(size=(30, 4))  # on the source, and on the target
CLASSES = np.r_[np.full(5, 2), X[5:, 0] > 0]
MODELS = [
    SemiRelaxedOTTransport(0),
    SemiRelaxedOTTransport(10),
    SemiRelaxedOTTransport(np.inf, relax="target"),
    SemiRelaxedOTTransport(10, mapping="affine", random_state=0),
    RelaxedOTTransport(5),
    SmoothOTTransport(),
    SmoothOTTransport(regularizer="entropy"),
]


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def nan_means(plan, values):
    plan, known = dense(plan), ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return plan @ np.where(known, values, 0) / (plan @ known)


def assert_same_index(found, expected):
    assert found.tolist() == expected.tolist()
    assert (found.names, found.dtype) == (expected.names, expected.dtype)


def fit(source=X, target=Y, **options):
    return SemiRelaxedOTTransport(10, **options).fit(source, CLASSES, Xt=target)


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_fitted_samples_get_the_means_under_the_coupling(model, container, has_gaps):
    source, target = np.r_[X, X[7:12]], np.r_[Y[9:12], Y]  # with repeats
    a, b = np.arange(45) % 4, np.arange(33) % 5  # and zero weights
    model = clone(model).fit(source, Xt=target, sample_weight=a, target_weight=b)
    for to, plan in ("source", model.coupling_), ("target", model.coupling_.T):
        values = np.random.default_rng(1).poisson(1.0, (plan.shape[1], 4)).astype(float)
        if has_gaps:
            values[::3, 1] = values[::2, 2] = np.nan
        given = container(values)
        found = model.transfer(given, to=to)
        assert type(found) is type(given)
        assert_allclose(dense(found), nan_means(plan, values), atol=1e-12)
        assert_array_equal(dense(given), values)


def test_a_case_worked_by_hand():
    # The first source sample takes 1/4 from each of two targets, and the second takes the third.
    model = SemiRelaxedOTTransport(0).fit([[0], [9]], Xt=[[8], [0], [1]], target_weight=[2, 1, 1])
    assert model.transfer([7, 1, 2]).tolist() == [1.5, 7]
    assert model.transfer([False, True, False]).tolist() == [0.5, 0]
    assert_array_equal(model.transfer([None, np.nan, 2]), [2, np.nan])
    assert model.transfer([3, 4], to="target").tolist() == [4, 3, 3]
    assert model.transfer([3, 4], to="target", X=[[5], [4]]).tolist() == [4, 3]


@pytest.mark.parametrize("k", [1, 4, 99, "all"])
@pytest.mark.parametrize("to", ["source", "target"])
@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_new_samples_follow_their_nearest_with_mass(k, to, container):
    a, b = 1 + np.arange(40) % 3, 1 + np.arange(30) % 2
    model = RelaxedOTTransport(5, n_neighbors=k)
    model.fit(container(X), Xt=Y, sample_weight=a, target_weight=b)
    plan = dense(model.coupling_)
    plan, points, weights, values = (plan, X, a, V) if to == "source" else (plan.T, Y, b, U)
    held = plan.any(axis=1)
    assert not held.all()
    nearest = cdist(NEW, points[held]).argsort(axis=1)[:, : None if k == "all" else k]
    own = nan_means(plan[held], values)
    expected = [np.average(own[rows], axis=0, weights=weights[held][rows]) for rows in nearest]
    for new in NEW, sparse.csr_array(NEW):
        assert_allclose(model.transfer(values, to=to, X=new), expected, atol=1e-12)
    assert_allclose(model.transfer(values, to=to, X=NEW[3:4])[0], expected[3], atol=1e-12)
    assert_allclose(dense(model.transfer(container(values), to=to, X=NEW)), expected, atol=1e-12)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_ties_fall_as_in_transform(container):
    source, target, new = X.round(), Y.round(), (2 * NEW).round() / 2
    model = fit(container(source), target)
    # A neighbour's image, less its displacement, is that neighbour.
    neighbors = model.transfer(target, X=new) - (model.transform(new) - new)
    distances = cdist(new, np.unique(source[model.source_mass_ > 0], axis=0))
    assert ((distances == distances.min(axis=1, keepdims=True)).sum(axis=1) > 1).any()
    assert_allclose(cdist(neighbors, source).min(axis=1), 0, atol=1e-12)
    assert_allclose(np.linalg.norm(neighbors - new, axis=1), distances.min(axis=1), atol=1e-12)


def test_new_samples_get_the_mean_of_their_class():
    weights = 1.0 + np.arange(40) % 3
    model = SemiRelaxedOTTransport(10, n_neighbors="class")
    plan = dense(model.fit(X, CLASSES, Xt=Y, sample_weight=weights).coupling_)
    new, held = np.r_[NEW, X[:1] + 0.1], plan.any(axis=1)
    assert not held[CLASSES == 2].any()  # so that class gets the mean of all
    groups = [held & (CLASSES == 0), held & (CLASSES == 1), held]
    of_class = np.array([np.average(nan_means(plan[g], V), 0, weights[g]) for g in groups])
    assert_allclose(model.transfer(V, X=new), of_class[CLASSES[cdist(new, X).argmin(axis=1)]])

    main = (plan.T @ np.eye(3)[CLASSES]).argmax(axis=1)
    of_class = np.array([nan_means(plan.T, U)[main == label].mean(axis=0) for label in (0, 1)])
    expected = of_class[main[cdist(new, Y).argmin(axis=1)]]
    assert_allclose(model.transfer(U, to="target", X=new), expected)


def test_a_smooth_map_moves_the_samples_before_they_are_compared():
    source, new = X[5:] * [1, 30, 1], NEW * [1, 15, 1]
    model = SemiRelaxedOTTransport(0, mapping="smooth", random_state=0).fit(source, Xt=Y[3:])
    nearest = cdist(model.transform(new), model.transform(source)).argmin(axis=1)
    assert (nearest != cdist(new, source).argmin(axis=1)).any()
    expected = nan_means(model.coupling_, V[3:])
    assert_allclose(model.set_params(clip=True).transfer(V[3:], X=new), expected[nearest])
    assert_allclose(model.transfer(V[3:], X=source), expected)


def test_identical_samples_agree_where_the_coupling_splits_them(monkeypatch):
    monkeypatch.setattr(fitted, "_SHARED_ENTRIES", 0)
    points = np.repeat([[0.0], [1.0]], 20, axis=0)
    model = SemiRelaxedOTTransport(0).fit(points, Xt=points[::-1] + 0.1)
    assert model.coupling_.nnz < 100
    assert_allclose(model.transfer(np.arange(40)), np.repeat([29.5, 9.5], 20))


def test_prototypes():
    model = fit(n_prototypes=8, random_state=0)
    assert_allclose(model.transfer(V), nan_means(model.coupling_, V))
    assert_allclose(model.transfer(U, to="target"), nan_means(model.coupling_.T, U))


def test_an_implicit_plan_is_never_built():
    source, target = np.random.default_rng(0).normal(size=(2, 2100, 2))
    model = SmoothOTTransport(10, regularizer="entropy").fit(source, Xt=target)
    assert_allclose(model.transfer(target), model.transform(source), atol=1e-10)
    assert_allclose(
        model.transfer(source, to="target"), model.inverse_transform(target), atol=1e-10
    )
    assert "coupling_" not in vars(model)


def test_wide_values_go_in_blocks(monkeypatch):
    monkeypatch.setattr(means, "_ENTRIES_PER_BLOCK", 0)
    values = np.random.default_rng(0).normal(size=(30, 600))
    values[4, 300] = np.nan
    model = fit()
    assert_allclose(model.transfer(values), nan_means(model.coupling_, values))


def test_stacked_domains():
    order = np.random.default_rng(0).permutation(70)
    is_source, both, values = order < 40, np.r_[X, Y][order], np.r_[U, V][order]
    model = SemiRelaxedOTTransport(10).fit(both, sample_domain=np.where(is_source, 1, -1))
    for to, gives, plan in [
        ("source", ~is_source, model.coupling_),
        ("target", is_source, model.coupling_.T),
    ]:
        expected, unread = nan_means(plan, values[gives]), np.where(gives[:, None], values, np.inf)
        for given in values[gives], unread, sparse.csr_array(unread):
            assert_allclose(dense(model.transfer(given, to=to)), expected)
        series = model.transfer(pd.Series(values[:, 0], order), to=to)
        assert series.index.tolist() == order[~gives].tolist()
    with pytest.raises(ValueError, match="30 target samples, or for each of the 70 stacked"):
        model.transfer(values[:9])


def test_without_a_target_the_values_stay():
    with pytest.warns(UserWarning, match="no target"):
        model = fit().fit(X[:3], sample_weight=[1, 0, 2])
    for to in "source", "target":
        assert_array_equal(model.transfer([4, 5, 6], to=to), [4, np.nan, 6])
    with pytest.raises(ValueError, match="without a target"):
        model.transfer([4, 5, 6], X=X)


@pytest.mark.parametrize("k", [1, "class"])
def test_if_no_mass_moves_all_is_nan(k):
    with pytest.warns(UserWarning, match="no mass moves"):
        model = RelaxedOTTransport(np.inf, n_neighbors=k).fit(X, CLASSES, Xt=Y)
    for values in V, sparse.csr_array(V):
        assert np.isnan(dense(model.transfer(values))).all()
        assert np.isnan(dense(model.transfer(values, X=NEW))).all()


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.uint8, bool])
def test_dtypes(container, dtype):
    model, values = fit(), (255 * (V > 0)).astype(dtype)
    found = model.transfer(container(values))
    assert found.dtype == (np.float32 if dtype == np.float32 else np.float64)
    assert isinstance(found, sparse.csr_matrix) == (container is sparse.coo_matrix)
    assert_allclose(dense(found), nan_means(model.coupling_, values.astype(float)), rtol=1e-6)


def test_a_sparse_vector():
    model = fit()
    assert_array_equal(model.transfer(sparse.coo_array(V[:, 0])).toarray(), model.transfer(V[:, 0]))


def test_sparse_values_are_never_made_dense(monkeypatch):
    monkeypatch.setattr(memory, "_tightest_limit", lambda: (10**6, "this test allows"))
    values = sparse.eye_array(30, 10**5, format="csr")
    model = SemiRelaxedOTTransport(0).fit(X, Xt=Y)
    assert_allclose(model.transfer(values)[:, :30].toarray(), 40 * model.coupling_.toarray())
    with pytest.raises(MemoryError, match="NaN of the samples without mass.* Use X="):
        fit().transfer(values)


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_and_series_keep_their_kind(library):
    counts = [None if i % 4 == 0 else i for i in range(30)]
    frame = library.DataFrame({"u": V[:, 0].astype("f"), "flag": V[:, 1] > 0, "count": counts})
    frame = frame.astype({"count": "Int64"}) if library is pd else frame
    model = fit()
    found = model.transfer(frame)
    assert type(found) is type(frame) and list(found.columns) == list(frame.columns)
    assert [str(dtype).lower() for dtype in found.dtypes] == ["float32", "float64", "float64"]
    plain = np.c_[V[:, 0], V[:, 1] > 0, np.array(counts, float)]
    assert_allclose(found.to_numpy(), nan_means(model.coupling_, plain), atol=1e-6)
    series = model.transfer(frame["count"])
    assert type(series) is library.Series and series.name == "count"
    assert_array_equal(series.to_numpy(), found["count"].to_numpy())


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(40),
        pd.RangeIndex(80, 0, -2),
        pd.Index([f"cell {i}" for i in range(40)], name="cell"),
        pd.date_range("2020-03-01", periods=40, tz="Europe/Paris"),
        pd.MultiIndex.from_product([list("ab"), range(20)], names=["plate", None]),
    ],
    ids=lambda index: type(index).__name__,
)
def test_a_pandas_result_has_the_index_of_its_samples(index):
    source = pd.DataFrame(X, index, list("uvw"))
    target = pd.DataFrame(Y, index[:9:-1], list("uvw"))
    stored = pickle.dumps(fit(source, target))
    assert b"pandas" not in stored
    model, values = pickle.loads(stored), pd.DataFrame(V, target.index)
    assert_same_index(model.transfer(values).index, index)
    assert_same_index(model.transfer(source["u"], to="target").index, target.index)
    assert_same_index(model.transfer(values, X=source[5:9]).index, index[5:9])
    assert_same_index(model.fit(X, Xt=Y).transfer(values).index, pd.RangeIndex(40))


@pytest.mark.filterwarnings("error")
def test_values_in_another_order_get_a_warning():
    target = pd.DataFrame(Y, [f"cell {i}" for i in range(30)])
    model = fit(target=target)
    for values in target, target.reset_index(drop=True):
        model.transfer(values)
    with pytest.warns(UserWarning, match="fitted target samples, but in another order"):
        model.transfer(target.sort_index())


def test_a_stacked_frame_gives_each_side_its_index():
    frame = pd.DataFrame(np.r_[Y, X])
    model = SemiRelaxedOTTransport().fit(frame, sample_domain=np.arange(70) - 30)
    assert model.transfer(pd.Series(V[:, 0])).index.tolist() == list(range(30, 70))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("to", ["source", "target"])
def test_the_names_of_new_samples_are_checked(to):
    frame = pd.DataFrame(X, columns=list("uvw"))
    model, values = fit(frame), V if to == "source" else U
    with pytest.raises(ValueError, match="feature names should match"):
        model.transfer(values, to=to, X=frame[list("wvu")])
    assert model.transfer(U, to="target", X=Y).shape == (30, 4)  # as the target was given


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (U, {}, "each of the 30 target samples, but it has 40.* pass to='target'"),
        (V, {"to": "target"}, "each of the 40 source samples, but it has 30.* pass to='source'"),
        (V[:7], {}, r"but it has 7\.$"),
        (V, {"to": "Xt"}, "choose from 'source', 'target'"),
        (3.0, {}, "must have shape"),
        (V[:, :0], {}, "must have shape"),
        (V[:, :, None], {}, "must have shape"),
        ([[1], [1, 2]] * 15, {}, "as many entries in each row"),
        (np.full(30, np.inf), {}, "infinity"),
        (np.ma.masked_less(V, 0), {}, "masked"),
        (V + 1j, {}, "dtype complex"),
        (sparse.csr_array(V + 1j), {}, "dtype complex"),
        (np.arange(30).astype("datetime64[D]"), {}, "dtype datetime"),
        (["1", "2"] * 15, {}, "has strings.* one-hot"),
        (pd.Series(["1", "2"] * 15), {}, "type str.* one-hot"),
        (pd.Categorical([1, 2] * 15), {}, "has categories"),
        (pd.DataFrame({"u": 1, "k": pd.Categorical([1, 2] * 15)}), {}, "'k' of values has categ"),
        (pl.DataFrame({"k": ["a", "b"] * 15}), {}, "'k' of values has .*one-hot"),
        (pl.Series(V), {}, "dtype Array"),
        (pl.Series(V.tolist()), {}, "type ndarray"),
        (V, {"X": NEW[:, :2]}, "2 features"),
        (U, {"X": NEW[:, :2], "to": "target"}, "2 features"),
        (V, {"X": NEW * np.nan}, "NaN"),
    ],
)
def test_refusals(values, options, message):
    with pytest.raises(ValueError, match=message):
        fit().transfer(values, **options)


def test_refusals_for_the_state_of_the_estimator():
    with pytest.raises(NotFittedError):
        SemiRelaxedOTTransport().transfer(V)
    with pytest.raises(ValueError, match="'class' was set after fit"):
        fit().set_params(n_neighbors="class").transfer(V, X=NEW)


@pytest.mark.parametrize("k", [2, "class"])
def test_dask_input(k):
    da = pytest.importorskip("dask.array")
    source, target = np.random.default_rng(0).normal(size=(2, 400, 3))
    classes, values = source[:, 0] > 0, target**2
    model = SemiRelaxedOTTransport(n_prototypes=6, n_neighbors=k, random_state=0)
    model.fit(da.from_array(source, (150, 3)), classes, Xt=da.from_array(target, (90, 3)))
    with pytest.raises(AttributeError, match="read it before"):
        pickle.loads(pickle.dumps(model)).transfer(values)
    found = model.transfer(da.from_array(values, 70))
    assert_allclose(found, nan_means(model.coupling_, values))
    assert_array_equal(pickle.loads(pickle.dumps(model)).transfer(values), found)
    new = model.transfer(values, X=da.from_array(NEW, (10, 3)))
    assert_array_equal(new, model.transfer(values, X=NEW))
    # The mean of a prototype's samples is the prototype, so the features show who decided.
    moves = model.transfer(target, X=NEW) - (model.transform(NEW) - NEW)
    if k == "class":
        centers = [source[classes == label].mean(axis=0) for label in (0, 1)]
        assert_allclose(cdist(moves, centers).min(axis=1), 0, atol=1e-9)
