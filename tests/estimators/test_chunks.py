"""Fitting and scoring on Dask arrays, block by block. A cluster runs them in test_cluster.py."""

import pickle
import subprocess
import sys
import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array, csr_matrix, issparse
from scipy.spatial.distance import cdist
from sklearn.preprocessing import scale

from sklearn_srot import RelaxedOTTransport, SemiRelaxedOTTransport, SmoothOTTransport
from sklearn_srot.estimators.samples import chunked

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(3000, 2)), RNG.normal(size=(2500, 2)) * [2, 0.5] + 3
A, B = RNG.integers(4, size=3000), RNG.random(2500)
# So few distinct rows that each is a prototype.
GRID_X, GRID_Y = (RNG.normal(size=(12, 2))[RNG.integers(12, size=n)] for n in (3000, 2500))
CLASSES = (GRID_X[:, 0] > 0).astype(int)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def lazy(values, rows=700):
    return da.from_array(values, chunks=(rows, -1)[: values.ndim])


def with_empty_chunks(values):
    return da.from_array(values, chunks=((0, 1, 999, 0, len(values) - 1000, 0), -1)[: values.ndim])


def of_unknown_size(values):
    return lazy(np.repeat(values, 2, axis=0))[lazy(np.arange(2 * len(values)) % 2 == 0)]


def by_features(values):
    return da.from_array(values, chunks=(1100, 1)[: values.ndim])


def as_frame(values):
    frame = pd.DataFrame(values, columns=["u", "v"]) if values.ndim == 2 else pd.Series(values)
    return dd.from_pandas(frame, npartitions=3)


def model(kind=SemiRelaxedOTTransport, **options):
    return kind(**{"n_prototypes": 30, "random_state": 0} | options)


def assert_same_fit(found, expected):
    for way in "forward", "backward":
        ours, theirs = getattr(found._map, way), getattr(expected._map, way)
        for name in "anchors", "weights", "displacements":
            assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)
    assert_allclose(found.source_mass_, expected.source_mass_, atol=1e-9)
    assert_allclose(found.target_mass_, expected.target_mass_, atol=1e-9)
    assert abs(found.result_.plan - expected.result_.plan).max() < 1e-7
    assert abs(found.coupling_ - expected.coupling_).max() < 1e-9


def test_the_gaussian_map_is_learnt_as_well_as_in_memory():
    def error(source, target):
        fitted = model(lam=0, n_prototypes=60).fit(source, Xt=target)
        assert fitted.result_.plan.shape == (60, 60)
        return np.abs(fitted.transform(X) - (X * [2, 0.5] + 3)).mean()

    limit = min(1.2 * error(X, Y), 0.3)
    assert max(error(lazy(X), lazy(Y)), error(lazy(X), Y), error(X, lazy(Y))) < limit


def test_prototypes_are_the_centroids_of_all_rows():
    fitted = model(lam=0).fit(lazy(X), Xt=lazy(Y), sample_weight=A, target_weight=lazy(B, 999))
    shift = np.average(fitted.transform(X) - X, axis=0, weights=A)
    assert_allclose(shift, np.average(Y, 0, B) - np.average(X, 0, A), atol=0.03)
    source, a = fitted._source.points, fitted._source.weights
    target, b = fitted._target.points, fitted._target.weights
    assert_allclose(a @ source, np.average(X, 0, A), atol=1e-12)
    assert_allclose(b @ target, np.average(Y, 0, B), atol=1e-12)
    assert fitted.result_.value == pytest.approx(ot.emd2(a, b, ot.dist(source, target)))
    assert_allclose(fitted.source_mass_, A / A.sum(), atol=1e-15)
    assert_allclose(fitted.coupling_.sum(axis=0), B / B.sum(), atol=1e-15)
    # A plan between the rows has the prototypes' cross moment only if they are its centroids.
    plan = fitted.coupling_
    cross = np.sum(X * (plan @ Y))
    assert a @ (source**2).sum(1) + b @ (target**2).sum(1) - 2 * cross == pytest.approx(
        fitted.result_.value
    )


@pytest.mark.parametrize("form", [with_empty_chunks, of_unknown_size, by_features, as_frame])
def test_the_chunks_do_not_show(form, monkeypatch):
    options = {"sample_weight": A, "target_weight": B}
    expected = model().fit(lazy(X, 3000), Xt=lazy(Y, 2500), **options)
    monkeypatch.setattr(chunked, "_ENTRIES_PER_SLICE", 900)
    source = form(X)
    found = model().fit(source, Xt=(form(Y),), **{key: form(w) for key, w in options.items()})
    assert_same_fit(found, expected)
    assert form is not of_unknown_size or np.isnan(source.shape[0])  # it is left as it was


@pytest.mark.parametrize(
    "kind, forms",
    [
        (SemiRelaxedOTTransport, (lazy, lazy)),
        (RelaxedOTTransport, (lazy, np.asarray)),
        (SmoothOTTransport, (np.asarray, lazy)),
    ],
)
def test_few_distinct_rows_are_solved_in_full(kind, forms):
    options = {"sample_weight": 1e307 * A, "target_weight": lazy(B)}
    found = model(kind, tol=1e-10).fit(forms[0](GRID_X), Xt=forms[1](GRID_Y), **options)
    assert_same_fit(found, kind(tol=1e-10).fit(GRID_X, Xt=GRID_Y, **options))


@pytest.mark.parametrize("options", [{"n_prototypes": None}, {"n_prototypes": 100}])
def test_rows_are_gathered_without_prototypes_or_if_they_are_few(options):
    found = model(**options).fit(lazy(X[:400], 70), Xt=lazy(Y[:300], 70))
    expected = model(**options).fit(X[:400], Xt=Y[:300])
    assert_array_equal(found.transform(X), expected.transform(X))
    assert_array_equal(pickle.loads(pickle.dumps(found)).source_mass_, expected.source_mass_)


def test_float32_and_integers():
    for dtype in np.float32, np.int16:
        rows = (100 * X).astype(dtype)
        moved = model().fit_transform(lazy(rows), Xt=lazy(Y))
        assert isinstance(moved, da.Array) and moved.dtype == (
            dtype if dtype is np.float32 else float
        )
        expected = model().fit(lazy(rows.astype(float)), Xt=lazy(Y)).transform(rows)
        assert_array_equal(moved.compute(), expected)


def test_a_common_row_does_not_crowd_out_the_rare_ones():
    rows = np.zeros((20_000, 2))
    rows[::400] = X[:50]
    assert model(lam=0).fit(lazy(rows, 3000), Xt=Y).result_.plan.shape == (30, 30)


def test_prototypes_follow_the_weights():
    rows, weights = np.vstack([X, X[:300] + 50]), np.repeat([1e-3, 1], [3000, 300])
    anchors = model(lam=0).fit(lazy(rows), Xt=Y, sample_weight=weights)._source.points
    assert np.count_nonzero(anchors[:, 0] > 25) >= 27


@pytest.mark.parametrize("form, target_weight", [(lazy, B[::-1]), (of_unknown_size, None)])
def test_stacked_domains(form, target_weight):
    is_target = np.isin(np.arange(5500), np.r_[1:3400:2, 4700:5500])
    rows, weights = np.empty((5500, 2)), np.empty(5500)
    rows[~is_target], rows[is_target], weights[~is_target], weights[is_target] = X, Y, A, B
    found, b = model(), B if target_weight is None else target_weight
    options = {"sample_weight": form(weights), "target_weight": target_weight}
    moved = found.fit_transform(form(rows), sample_domain=form(1 - 2 * is_target), **options)
    expected = model().fit(lazy(X), Xt=lazy(Y), sample_weight=A, target_weight=b)
    assert_same_fit(found, expected)
    assert_allclose(moved, np.where(is_target[:, None], rows, expected.transform(rows)), atol=1e-6)
    assert len(pickle.dumps(found.fit(lazy(rows), sample_domain=1 - 2 * is_target))) < 9000


@pytest.mark.parametrize("forms", [(lazy, lazy), (np.asarray, lazy), (as_frame, np.asarray)])
@pytest.mark.parametrize("use", ["class", "yt", "group_lasso"])
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_labels(use, forms):
    kind, options, given = {
        "class": (SemiRelaxedOTTransport, {"n_neighbors": "class"}, {}),
        "yt": (SemiRelaxedOTTransport, {}, {"yt": np.where(GRID_Y[:, 1] > 0.5, 1, -1)}),
        "group_lasso": (SmoothOTTransport, {"regularizer": "group_lasso", "tol": 1e-10}, {}),
    }[use]
    found, expected = model(kind, n_prototypes=70, **options), kind(**options)
    moved = found.fit_transform(forms[0](GRID_X), forms[0](CLASSES), Xt=forms[1](GRID_Y), **given)
    assert_allclose(moved, expected.fit_transform(GRID_X, CLASSES, Xt=GRID_Y, **given), atol=1e-4)
    assert_allclose(found.transform(X), expected.transform(X), atol=1e-4)
    assert_allclose(found.inverse_transform(Y), expected.inverse_transform(Y), atol=1e-4)
    assert_allclose(found.transform_labels(CLASSES), expected.transform_labels(CLASSES), atol=1e-4)


def test_fitted_rows_follow_their_own_class_where_classes_overlap():
    y = np.arange(3000) % 2
    rows = np.vstack([X, X + np.where(y, 5, -5)[:, None]])
    fitted, domain = model(lam=1e-3, n_neighbors="class"), np.repeat([1, -1], 3000)
    moved = fitted.fit_transform(lazy(rows), np.tile(y, 2), sample_domain=domain, yt=y)
    assert_allclose(moved, np.tile(rows[3000:], (2, 1)), atol=0.05)
    # The first sample is now a class of its own, which has no weight and so no prototype.
    is_first = np.arange(3000) == 0
    options = {"Xt": rows[3000:], "yt": y, "sample_weight": ~is_first}
    moved = fitted.fit_transform(lazy(X), np.where(is_first, 2, y), **options)
    assert_allclose(moved[1:], rows[3001:], atol=0.05)


def test_sparse_blocks_and_a_sparse_target():
    expected = model().fit(lazy(X), Xt=lazy(Y)).transform(X)
    found = model().fit(lazy(X).map_blocks(csr_matrix), Xt=lazy(Y))
    assert issparse(found._source.points)
    assert_allclose(found.transform(X), expected, atol=1e-6)
    found, expected = (model().fit(lazy(X), Xt=form(GRID_Y)) for form in (csr_array, np.asarray))
    assert_allclose(found.transform(X), expected.transform(X), atol=1e-6)


@pytest.mark.parametrize("relax", ["source", "target"])
@pytest.mark.parametrize("form", [with_empty_chunks, of_unknown_size, by_features])
def test_score(relax, form):
    fitted = model(relax=relax, n_prototypes=None).fit(X[:40], Xt=Y[:30])
    domain = np.where(np.arange(3000) < 1200, -1, 1)
    rows, weights = X[(domain > 0) & (A > 0)], A[(domain > 0) & (A > 0)]
    moved = fitted.transform(rows)
    squares = cdist(moved, Y[:30][fitted.target_mass_ > 0], "sqeuclidean")
    distance = (
        squares.min(0).mean() if relax == "source" else np.average(squares.min(1), 0, weights)
    )
    variance = np.cov((moved - rows).T, aweights=weights, ddof=0).trace()
    found = fitted.score(form(X), sample_weight=form(A), sample_domain=form(domain))
    assert found == pytest.approx(-distance - variance, rel=1e-10)
    with pytest.raises(ValueError, match="leaves none"):
        fitted.score(form(X), sample_domain=-1)


def test_memory_is_that_of_a_few_blocks():
    rng = da.random.default_rng(0)
    source, target = (rng.random((200_000, 10), chunks=(10_000, 10)) for _ in range(2))
    tracemalloc.start()
    fitted = model(n_prototypes=10).fit(source, Xt=target, sample_weight=source[:, 0])
    fitted.score(source)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < source.nbytes / 2


def test_row_attributes_wait_until_they_are_read():
    reads, rows = [], X.copy()

    def read(block, block_id=None):
        reads.append(block_id)
        return rows[block]

    source = da.arange(3000, chunks=1000).map_blocks(
        read, new_axis=1, chunks=(1000, 2), meta=np.empty((0, 0))
    )
    fitted = model().fit(source, Xt=Y)
    assert len(reads) == 2 * 3
    assert fitted.target_mass_.shape == (2500,) and dir(fitted) and len(reads) == 2 * 3
    assert fitted.source_mass_ is fitted.source_mass_ and len(reads) == 3 * 3
    rows += 1
    with pytest.raises(ValueError, match="other samples than it did in fit"):
        fitted.transform_labels(CLASSES)
    assert fitted.fit(lazy(X[:2000]), Xt=Y).source_mass_.shape == (2000,)
    assert fitted.fit(X[:9], Xt=Y[:7]).coupling_.shape == (9, 7) and fitted._deferred is None


def test_a_pickle_leaves_the_rows_behind():
    fitted = model().fit(lazy(X), Xt=lazy(Y))
    stored = pickle.dumps(fitted)
    assert len(stored) < X.nbytes / 4 and b"dask" not in stored
    assert_array_equal(pickle.loads(stored).transform(X), fitted.transform(X))
    with pytest.raises(AttributeError, match="To keep coupling_, read it before"):
        pickle.loads(stored).transform_labels(CLASSES)
    expected = fitted.transform_labels(CLASSES)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform_labels(CLASSES), expected)
    assert not hasattr(model(), "coupling_")


def spoilt(values, bad):
    values = values.astype(float)
    values[-2] = bad
    return values


@pytest.mark.parametrize(
    "fault",
    [
        {"X": spoilt(X, np.nan)},
        {"X": spoilt(X, np.nan), "Xt": None},
        {"X": spoilt(X, np.nan), "sample_weight": spoilt(A, 0)},
        {"X": spoilt(X, 1e200)},
        {"X": np.ma.masked_invalid(spoilt(X, np.nan))},
        {"X": X[:, :0]},
        {"X": X[:0]},
        {"Xt": spoilt(Y, np.inf)},
        {"Xt": Y[:, :1]},
        {"sample_weight": spoilt(A, -3)},
        {"sample_weight": spoilt(A, np.nan)},
        {"sample_weight": 0 * A},
        {"target_weight": A},
        {"sample_domain": 1 - 2 * CLASSES},
        {"sample_domain": 1 - 2 * CLASSES, "Xt": None, "sample_weight": CLASSES},
    ],
    ids=lambda fault: "+".join(fault),
)
def test_errors_have_the_text_of_those_in_memory(fault):
    given, fitted = {"X": X, "Xt": Y} | fault, model()
    with pytest.raises(ValueError) as expected:
        fitted.fit(**given)
    with pytest.raises(ValueError) as found:
        fitted.fit(**{key: None if value is None else lazy(value) for key, value in given.items()})
    assert str(found.value) == str(expected.value)
    assert vars(fitted) == vars(model())


def test_other_errors():
    with pytest.raises(ValueError, match="Expected 2D array"):
        model().fit(lazy(X[:, 0]), Xt=Y)
    with pytest.raises(ValueError, match="699 samples, but its chunks say 700"):
        model().fit(lazy(X[:2100]).map_blocks(lambda block: block[1:], dtype=float), Xt=Y)
    with pytest.raises(MemoryError, match="result_.apply"):
        fitted = model(SmoothOTTransport, regularizer="entropy", n_prototypes=2)
        fitted.fit(da.ones((10**6, 1)), Xt=da.ones((10**6, 1))).coupling_.sum()


def test_frames_are_matched_by_their_columns():
    fitted = model().fit(as_frame(X), Xt=as_frame(Y))
    assert list(fitted.feature_names_in_) == ["u", "v"]
    for use in fitted.transform, fitted.score:
        with pytest.raises(ValueError, match="same order"):
            use(as_frame(X)[["v", "u"]])
    assert_same_fit(model().fit(as_frame(X), Xt=as_frame(Y)[["v", "u"]]), fitted)


def test_warnings():
    with pytest.warns(UserWarning, match="X looks scaled"):
        model().fit(lazy(scale(np.sort(X, axis=0))), Xt=lazy(30 * Y))
    with pytest.warns(UserWarning, match="no target"):
        assert_array_equal(model().fit_transform(lazy(X)), X)


def test_dask_is_not_imported_unless_it_is_passed():
    program = (
        "import sys, numpy as np, sklearn_srot as s; X = np.arange(99.0)[:, None];"
        "s.SemiRelaxedOTTransport(n_prototypes=2).fit(X, Xt=X + 1).score(X);"
        "s.pairwise_wasserstein(X, n_jobs=2); sys.exit('dask' in sys.modules)"
    )
    subprocess.run([sys.executable, "-P", "-c", program], check=True)
