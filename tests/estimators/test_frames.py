"""Data frames of each library, and Dask collections that have an argument for each row."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array, csr_matrix
from sklearn import config_context
from sklearn.compose import ColumnTransformer

from sklearn_srot import PointCloud, SemiRelaxedOTTransport, SmoothOTTransport

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(30, 3)), RNG.normal(size=(25, 3)) + 2
LIBRARIES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "arrow": lambda columns: pytest.importorskip("pyarrow").table(columns),
    "dask": lambda columns: dd.from_pandas(pd.DataFrame(columns), npartitions=2),
}


def named(points, names="uvw"):
    return dict(zip(names, points.T, strict=True))


@pytest.mark.parametrize("frame", LIBRARIES.values(), ids=LIBRARIES)
def test_the_target_is_read_by_name(frame):
    expected = SemiRelaxedOTTransport(0).fit_transform(X, Xt=Y)
    wider = {"note": ["text"] * 25} | named(Y[:, ::-1], "wvu")
    for source in frame(named(X)), pd.DataFrame(named(X)):
        for target in frame(named(Y)), frame(wider):
            assert_array_equal(SemiRelaxedOTTransport(0).fit_transform(source, Xt=target), expected)
    with pytest.raises(ValueError, match=r"Xt lacks columns that X has: \['w'\]\. In a Pipeline"):
        SemiRelaxedOTTransport().fit(frame(named(X)), Xt=frame(named(Y, "uvz")))


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_a_solver_compares_the_names(library):
    frame = LIBRARIES[library]
    PointCloud(frame(named(X)), frame(named(Y)))
    with pytest.raises(ValueError, match=r"expected \['u', 'v', 'w'\], got \['w', 'v', 'u'\]"):
        PointCloud(frame(named(X)), frame(named(Y, "wvu")))


@pytest.mark.parametrize("labels", [([0, 1], [0, 1, 2]), (["u", "v"], ["u", "v", "v"])])
def test_numbered_or_repeated_columns_are_not_selected(labels):
    source, target = pd.DataFrame(X[:, :2], columns=labels[0]), pd.DataFrame(Y, columns=labels[1])
    with pytest.raises(ValueError, match="same order"):
        SemiRelaxedOTTransport().fit(source, Xt=target)


def test_in_a_column_transformer():
    steps = ColumnTransformer([("move", SemiRelaxedOTTransport(), ["w", "u"])])
    with config_context(enable_metadata_routing=True):
        moved = steps.fit_transform(pd.DataFrame(named(X)), Xt=pd.DataFrame(named(Y)))
    assert_allclose(moved, SemiRelaxedOTTransport().fit_transform(X[:, ::-2], Xt=Y[:, ::-2]))


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("source", [X, pd.DataFrame(named(X))], ids=["array", "frame"])
def test_a_round_trip_is_silent(source, output):
    model = SemiRelaxedOTTransport(0).set_output(transform=output).fit(source, Xt=X + 2)
    assert_allclose(model.inverse_transform(model.transform(source)), X)
    with pytest.raises(ValueError, match="2 features, but SemiRelaxedOTTransport is expecting 3"):
        model.inverse_transform(X[:, :2])


def test_the_inverse_checks_the_names_that_it_is_given():
    model = SemiRelaxedOTTransport().fit(pd.DataFrame(named(X)), Xt=Y)
    with pytest.raises(ValueError, match="same order"):
        model.inverse_transform(pd.DataFrame(named(Y, "wvu")))


@pytest.mark.parametrize("kind", [csr_array, csr_matrix])
def test_sparse_blocks_and_a_dask_series(kind):
    domain = pd.Series(np.where(np.arange(30) % 3, 1, -1))
    blocks = da.from_array(X, chunks=((12, 0, 18), 3)).map_blocks(kind)
    model = SemiRelaxedOTTransport().fit(blocks, Xt=Y)
    moved = model.transform(blocks, sample_domain=dd.from_pandas(domain, npartitions=4)).compute()
    assert type(moved) is kind
    assert_allclose(moved.toarray(), model.transform(X, sample_domain=domain))


# Each distinct sample can be a prototype, so the order of the rows does not change the map.
KEYS = RNG.integers(16, size=1200)
TABLE = pd.DataFrame(named(np.vstack([X[:8], Y[:8]])[KEYS])).assign(
    key=RNG.integers(9, size=1200), domain=np.where(KEYS < 8, 1, -1), weight=KEYS % 5, y=KEYS % 2
)
FEATURES = ["u", "v", "w"]
SHUFFLES = {
    "shuffle": lambda frame: frame.shuffle("key"),
    "merge": lambda frame: frame.merge(dd.from_pandas(pd.DataFrame({"key": range(9)}), 3)),
    "set_index": lambda frame: frame.set_index("key"),
    "sort_values": lambda frame: frame.sort_values("key"),
}


def shuffled(how="shuffle", table=TABLE):
    return SHUFFLES[how](dd.from_pandas(table, npartitions=4))


def sorted_rows(moved):
    return np.sort(np.asarray(moved), axis=0)


@pytest.mark.parametrize(("how", "n_prototypes"), [("shuffle", 17), ("merge", None)])
def test_shuffled_rows_keep_their_own_values(how, n_prototypes):
    def results(frame, **options):
        model = SemiRelaxedOTTransport(n_neighbors="class", **options)
        rows, given = frame[FEATURES], {"sample_domain": frame.domain}
        fitted = model.fit_transform(rows, frame.y, sample_weight=frame.weight + 1, **given)
        score = model.score(rows, sample_weight=frame.weight, **given)
        return sorted_rows(fitted), sorted_rows(model.transform(rows, **given)), score

    with dask.config.set(scheduler="synchronous"):
        found = results(shuffled(how), n_prototypes=n_prototypes)
    for ours, expected in zip(found, results(TABLE), strict=True):
        assert_allclose(ours, expected, atol=1e-6)


def test_a_shuffled_target_and_the_group_lasso():
    def moved(source, target):
        model = SmoothOTTransport(regularizer="group_lasso")
        model.fit(source[FEATURES], source.y, Xt=(target,), target_weight=(target.weight,))
        return model.transform(TABLE[FEATURES][:20])

    sides = TABLE[KEYS < 8], TABLE[KEYS >= 8]
    found = moved(*map(shuffled, ["set_index", "sort_values"], sides))
    assert_allclose(found, moved(*sides), atol=1e-4)


def test_rows_that_cannot_be_matched_give_a_warning():
    frame, model = shuffled(), SemiRelaxedOTTransport()
    with pytest.warns(UserWarning, match="rows of X and sample_weight may not match"):
        model.fit(frame[FEATURES].values, Xt=Y, sample_weight=frame.weight)
    with pytest.warns(UserWarning, match="rows of y and the fitted samples may not match"):
        model.transform_labels(frame.y)
    given = {"sample_domain": frame.domain, "sample_weight": np.ones(1200)}
    with pytest.warns(UserWarning, match="may not match"):  # the columns of the frame still do
        assert model.fit(frame[FEATURES], **given).result_.plan.shape == (8, 8)
    array = frame[[*FEATURES, "weight"]].to_dask_array(lengths=True)
    expected = model.fit(TABLE[FEATURES].values, Xt=Y, sample_weight=TABLE.weight).transform(X)
    assert_allclose(model.fit(array[:, :3], Xt=Y, sample_weight=array[:, 3]).transform(X), expected)
