"""Categories, missing values, outliers and new classes neither move nor decide how others move."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_wine, make_blobs, make_gaussian_quantiles
from sklearn.decomposition import PCA
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler, TargetEncoder

from sklearn_srot import BatchAligner, SemiRelaxedOTTransport, TransportClassifier

X, Y = make_blobs(600, centers=[[0, 0], [6, 0], [0, 6]], random_state=0)
MODEL, ALIGNER = TransportClassifier().fit(X, Y), BatchAligner().fit(X, Y)
CODES = np.random.default_rng(0).integers(30, size=600)
FRAME = pd.DataFrame(X, columns=["u", "v"]).assign(
    kind=pd.Categorical(CODES),
    name=np.array(["p", "q", None], dtype=object)[CODES % 3],
    flag=CODES > 9,
    children=(CODES % 4).astype(np.int8),
)
BOOSTED = HistGradientBoostingClassifier(max_iter=15)
BOTH_TRANSPORTS = pytest.mark.parametrize("transport", ["auto", SemiRelaxedOTTransport(0)], ids=str)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("extreme", [-9999, 1e30, 1e300])
@pytest.mark.parametrize("shift", [0, 1, 4])
def test_a_gross_error_harms_only_its_sample(shift, extreme):
    batch = X + shift
    batch[7, 0] = extreme
    adapted, others = MODEL.adapt(batch), np.arange(600) != 7
    assert adapted.score(batch[others], Y[others]) > 0.99
    assert_array_equal(adapted.outliers_, ~others)
    assert_array_equal(ALIGNER.describe(batch).outliers, ~others)
    aligned = ALIGNER.transform(batch)
    assert_allclose(aligned[others], X[others], atol=0.15)
    assert_array_equal(aligned[7], batch[7])


def test_a_gross_outlier_on_either_side():
    samples, y = load_wine(return_X_y=True)
    dirty = samples * np.where(np.arange(len(y)), 1, 1000)[:, None]
    assert TransportClassifier().fit(samples, y).score(dirty[::-1], y[::-1]) > 0.98
    forest = RandomForestClassifier(20, random_state=0)
    assert (
        TransportClassifier(forest).fit(dirty, y).score(samples + 2 * samples.std(axis=0), y) > 0.95
    )


@pytest.mark.parametrize("shift", [0, 4])
@pytest.mark.parametrize(("count", "place"), [(15, [30, 0]), (150, [14, 14]), (60, [-12, -9])])
def test_a_new_class_is_left_out_and_is_reported(count, place, shift):
    new = np.random.default_rng(0).normal(place, size=(count, 2))
    batch = np.vstack([X, new]) + shift
    with pytest.warns(UserWarning, match="far from every training class"):
        adapted = MODEL.adapt(batch)
    assert adapted.score(batch[:600], Y) > 0.99 and adapted.drift_ == (
        "features" if shift else "none"
    )
    assert not adapted.outliers_[:600].any() and adapted.outliers_[600:].mean() > 0.95
    assert_allclose(adapted.proportions_, 1 / 3, atol=0.02)


@pytest.mark.filterwarnings("ignore:This batch")
@pytest.mark.parametrize("shift", [1, 3, 10])
@pytest.mark.parametrize("trained_on", [0.28, 0.5])
def test_an_irrelevant_shift_leaves_the_proportions(trained_on, shift):
    rng = np.random.default_rng(0)
    y, truth = rng.random((2, 3000)) < [[trained_on], [0.28]]
    samples, batch = (rng.normal(size=(3000, 2)) + np.outer(side, [1, 0]) for side in (y, truth))
    found = TransportClassifier().fit(samples, y).predict_proportions(batch + [0, shift])
    assert found[1] == pytest.approx(0.28, abs=0.06)


@pytest.mark.filterwarnings("ignore:This batch")
@pytest.mark.parametrize("shift", [1, 10])
def test_classes_that_are_not_clusters(shift):
    samples, y = make_gaussian_quantiles(n_samples=1600, n_features=10, n_classes=2, random_state=0)
    samples = np.column_stack([samples, np.random.default_rng(0).normal(size=1600)])
    model = TransportClassifier(RandomForestClassifier(30, random_state=0)).fit(
        samples[:800], y[:800]
    )
    batch = samples[800:] + shift * np.eye(11)[10]
    assert model.score(batch, y[800:]) > model.estimator_.score(samples[800:], y[800:]) - 0.03


@pytest.mark.filterwarnings("ignore:This batch")
@BOTH_TRANSPORTS
@pytest.mark.parametrize("form", ["category", "text", "polars", "codes"])
def test_a_category_column_decides_the_class(form, transport):
    y, noise, estimator = CODES % 2, np.random.default_rng(1).normal(size=600), BOOSTED
    names = pd.Categorical(CODES if form == "category" else [f"c{code}" for code in CODES])
    tables = [pd.DataFrame({"kind": names, "noise": noise + shift}) for shift in (0, 9)]
    if form == "polars":
        kinds = pl.Series(list(names), dtype=pl.Categorical)
        tables = [pl.DataFrame({"kind": kinds, "noise": noise + shift}) for shift in (0, 9)]
    elif form == "codes":
        tables = [np.column_stack([CODES, noise + shift]) for shift in (0, 9)]
    options = {"categorical_features": [0] if form == "codes" else "from_dtype"}
    estimator = HistGradientBoostingClassifier(max_iter=10, min_samples_leaf=5, **options)
    adapted = TransportClassifier(estimator, transport=transport).fit(tables[0], y).adapt(tables[1])
    assert adapted.drift_ == "features" and adapted.score(tables[1], y) == 1
    assert_allclose(adapted.shift_, [0, 9], atol=0.2)


@pytest.mark.parametrize("lam", ["auto", 0.0])
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_the_aligner_keeps_columns_and_dtypes(output, lam):
    stated = "auto" if lam == "auto" else ["children"]
    aligner = BatchAligner(lam, categorical_features=stated).set_output(transform=output)
    frame = FRAME.astype({"v": np.float32}).set_index(np.arange(600)[::-1])
    pd.testing.assert_frame_equal(aligner.fit_transform(frame, Y), frame)
    batch = frame.assign(u=frame.u + 9, v=frame.v + 9)
    pd.testing.assert_frame_equal(aligner.transform(batch), frame, atol=0.2)
    assert batch.u.mean() > 9


def test_frames_of_numbers():
    frame = FRAME[["u", "v", "flag", "children"]].astype({"u": "Float64"})
    batch = frame.assign(u=(frame.u + 9).mask(CODES == 0))
    assert BatchAligner().fit(frame, Y).transform(batch).dtype == np.float64
    aligned = BatchAligner().set_output(transform="pandas").fit(frame, Y).transform(batch)
    pd.testing.assert_frame_equal(aligned, frame.assign(u=frame.u.mask(CODES == 0)), atol=0.3)
    table = pl.DataFrame({"u": X[:, 0], "v": X[:, 1], "name": FRAME.name.tolist()[:1] * 600})
    gaps = table.with_columns(pl.when(pl.col.v > -2).then(pl.col.u + 9).alias("u"))
    aligned = BatchAligner().fit(table, Y).transform(gaps)
    assert (
        aligned.schema == table.schema and aligned["u"].null_count() == gaps["u"].null_count() > 0
    )
    assert (aligned["u"] - table["u"]).abs().max() < 0.3


def decimals(samples, form):
    columns = {name: [Decimal(f"{x:.3f}") for x in samples[:, j]] for j, name in enumerate("uv")}
    columns["u"][0], columns["name"] = None, ["p"] * len(samples)
    if "arrow" not in form:
        return (pl if form == "polars" else pd).DataFrame(columns)
    table = pytest.importorskip("pyarrow").table(columns)
    return table if form == "arrow" else table.to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize("form", ["pandas", "arrow in pandas", "arrow", "polars"])
def test_decimals_are_numbers(form):
    samples, batch, y = decimals(X[:150], form), decimals(X[:150] + 9, form), Y[:150]
    aligned = BatchAligner().fit(samples, y).transform(batch)
    assert str(aligned["u"].dtype).lower() in ("float64", "double[pyarrow]")
    assert_allclose(aligned["u"].to_numpy(), np.r_[np.nan, X[1:150, 0]], atol=0.2)
    if form == "pandas":  # the classifier sees Decimal objects, and a None
        for transport in "auto", SemiRelaxedOTTransport(0):
            numbers = make_column_transformer(("passthrough", ["u", "v"]))
            boosted = HistGradientBoostingClassifier(max_iter=3, min_samples_leaf=5)
            model = TransportClassifier(make_pipeline(numbers, boosted), transport=transport)
            assert model.fit(samples, y).score(batch, y) > 0.95


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("dtype", "moved"), [("Int64", "Float64"), ("Float32", "Float32")])
def test_nullable_columns_stay_nullable(dtype, moved):
    frame = (100 * FRAME[["u", "v"]][:150]).round().astype(dtype).assign(name="p")
    batch = frame.assign(u=(frame.u + 900).mask(frame.index == 0))
    aligned = BatchAligner().fit(frame, Y[:150]).transform(batch)
    assert aligned.u.dtype == moved and aligned.u[0] is pd.NA
    assert (aligned.u - frame.u).abs().max() < 20


def test_the_columns_of_a_shuffled_dask_frame_stay_in_step():
    frame = FRAME[["u", "v"]].assign(y=Y, site=CODES % 2)
    lazy = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=3).shuffle("site")
    model = TransportClassifier().fit(lazy[["u", "v"]], lazy.y)
    assert model.score(lazy[["u", "v"]].add(9 * lazy.site, axis=0), lazy.y, batch=lazy.site) > 0.98


def test_a_frame_of_only_text_is_described():
    frame = pd.DataFrame({"name": [f"n{k}" for k in range(60)]})
    found = BatchAligner().fit(frame, np.arange(60) < 15).describe(frame)
    assert found.drift == "none" and not found.shift.any()
    assert_allclose(found.proportions, [0.75, 0.25])


@pytest.mark.parametrize("stated", [["w"], [2], [-1], [False, False, True]], ids=str)
def test_stated_columns_never_move(stated):
    frame = pd.DataFrame(X, columns=["u", "v"]).assign(w=np.linspace(0, 1, 600))
    aligned = BatchAligner(categorical_features=stated).fit(frame, Y).transform(frame + 4)
    assert_allclose(aligned, frame + [0, 0, 4], atol=0.2)
    reorder = make_column_transformer((StandardScaler(), ["w"]), remainder="passthrough")
    model = TransportClassifier(make_pipeline(reorder, BOOSTED), categorical_features=stated)
    assert_allclose(model.fit(frame, Y).adapt(frame + [4, 4, 0.1]).shift_, [0, 4, 4], atol=0.1)


@pytest.mark.parametrize("stated", ["u", ["w"], [2], [True], [0.5]], ids=str)
@pytest.mark.parametrize("kind", [TransportClassifier, BatchAligner])
def test_wrongly_stated_columns(kind, stated):
    with pytest.raises(ValueError, match="categorical_features"):
        kind(categorical_features=stated).fit(FRAME[["u", "v"]], Y)


def test_features_made_from_a_category_never_move():
    encode = make_column_transformer((TargetEncoder(), ["kind"]), ("passthrough", ["u", "v"]))
    model = TransportClassifier(make_pipeline(encode, LogisticRegression())).fit(FRAME, Y)
    batch = FRAME.assign(u=FRAME.u + 9)[CODES < 20]
    shift = model.adapt(batch).shift_
    assert not shift[:3].any() and shift[3] == pytest.approx(9, abs=0.2)


@pytest.mark.parametrize(
    ("estimator", "transport"),
    [
        (BOOSTED, "auto"),
        (BOOSTED, SemiRelaxedOTTransport(0, n_neighbors="all")),
        (make_pipeline(SimpleImputer(add_indicator=True), BOOSTED), "auto"),
        (make_pipeline(SimpleImputer(), StandardScaler(), LogisticRegression()), "auto"),
    ],
    ids=str,
)
def test_missing_values_stay_missing(estimator, transport):
    rng = np.random.default_rng(0)
    samples, clean = (np.where(rng.random(X.shape) < share, np.nan, X) for share in (0.1, 0.25))
    model = TransportClassifier(estimator, transport=transport).fit(samples, Y)
    assert model.score(clean + 9, Y) > model.estimator_.score(clean, Y) - 0.03
    assert_allclose(BatchAligner().fit(samples, Y).transform(clean + 9), clean, atol=0.7)


def test_a_step_that_mixes_an_imputed_value_with_others():
    samples = np.column_stack([X, X + np.random.default_rng(0).normal(size=X.shape)])
    samples[::5, 3] = np.nan
    model = TransportClassifier(make_pipeline(SimpleImputer(), PCA(2), BOOSTED)).fit(samples, Y)
    assert model.score(samples + [9, 0, 9, 0], Y) > 0.95


def test_a_column_that_is_missing_on_one_side():
    gone = np.column_stack([X, np.full(600, np.nan)])
    full = np.column_stack([X, np.linspace(0, 1, 600)])
    assert_allclose(BatchAligner().fit(full, Y).transform(gone + 4), gone, atol=0.2)
    assert_allclose(BatchAligner().fit(gone, Y).transform(full + [4, 4, 0]), full, atol=0.2)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csr_array, sparse.coo_array])
def test_sparse_samples_stay_sparse(form):
    indicators = OneHotEncoder().fit_transform(CODES[:, None])
    assert not (
        BatchAligner().fit(form(indicators), Y).transform(indicators[:99]) != indicators[:99]
    ).nnz
    samples, batch = (form(sparse.hstack([indicators, X + shift])) for shift in (0, 9))
    aligned = BatchAligner().fit(samples, Y).transform(batch)
    assert aligned.nnz == samples.nnz and sparse.isspmatrix(aligned) == sparse.isspmatrix(samples)
    assert_allclose(aligned.toarray(), samples.toarray(), atol=0.1)
    assert TransportClassifier(LogisticRegression()).fit(samples, Y).score(batch, Y) > 0.99


@pytest.mark.filterwarnings("ignore:This batch")
def test_more_features_than_samples():
    rng, y = np.random.default_rng(0), np.arange(180) % 3
    centres = 0.2 * rng.normal(size=(3, 2000))
    samples = centres[y] + rng.normal(size=(180, 2000))
    model, batch = (
        TransportClassifier().fit(samples[:90], y[:90]),
        samples[90:] + 3 * centres[0] + 1,
    )
    assert model.adapt(samples[90:]).drift_ == "none"
    assert model.estimator_.score(batch, y[90:]) < 0.5 < 0.9 < model.score(batch, y[90:])


def test_numbers_written_as_text():
    aligned = BatchAligner().fit(X.astype(str), Y).transform((X + 4).astype(str))
    assert_allclose(aligned, X, atol=0.1)


def test_samples_of_mixed_objects():
    samples, batch = (
        FRAME.assign(u=FRAME.u + shift)[["u", "v", "name"]].to_numpy() for shift in (0, 9)
    )
    aligned = BatchAligner().fit(samples.tolist(), Y).transform(batch)
    assert_allclose(aligned[:, :2].astype(float), X, atol=0.1)
    assert aligned[:, 2].tolist() == pytest.approx(batch[:, 2].tolist(), nan_ok=True)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("seed", range(3))
def test_regression_under_an_instrument_and_a_population(seed):
    rng = np.random.default_rng(seed)
    samples = rng.gamma(4, size=(4000, 2)) @ rng.normal(size=(2, 5)) + rng.normal(0, 0.2, (4000, 5))
    y = samples @ rng.normal(size=5) + rng.normal(0, 0.1, 4000)
    model = make_pipeline(BatchAligner(), Ridge()).fit(samples[:1000], y[:1000])
    batch, truth = samples[1000:], y[1000:]
    assert model[1].score(1.3 * batch + 2, truth) < 0.86 < 0.9 < model.score(1.3 * batch + 2, truth)
    kept = batch[:, 0] + rng.normal(0, batch[:, 0].std(), 3000) > np.median(batch[:, 0])
    assert_array_equal(model[0].transform(batch[kept]), batch[kept])
    assert model[0].describe(batch[kept]).drift == "none"


def test_the_aligner_does_what_the_user_knows():
    for drift in "proportions", "none":
        for lam in "auto", 1.0:
            assert_array_equal(BatchAligner(lam, drift=drift).fit(X).transform(X + 4), X + 4)
    assert_allclose(BatchAligner(drift="features").fit(X, Y).transform(X + 0.05), X, atol=0.02)
    for kind in BatchAligner, TransportClassifier:
        with pytest.raises(ValueError, match="drift='labels' is not valid"):
            kind(drift="labels").fit(X, Y)
