import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from sklearn_srot import SemiRelaxedOTTransport

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(6000, 2)), RNG.normal(size=(5000, 2)) * [2, 0.5] + 3


def test_prototypes_learn_the_gaussian_map():
    model = SemiRelaxedOTTransport(0, n_prototypes=200, random_state=0).fit(X, Xt=Y)
    assert model.result_.plan.shape == (200, 200) and model.coupling_.shape == (6000, 5000)
    np.testing.assert_allclose(model.coupling_.sum(axis=1), 1 / 6000)
    moved = model.transform(X)
    assert np.abs(moved - (X * [2, 0.5] + 3)).mean() < 0.15
    with threadpool_limits(1):
        np.testing.assert_array_equal(model.fit_transform(X, Xt=Y), moved)


def test_chunks_do_not_show():
    model = SemiRelaxedOTTransport(n_neighbors=700).fit(X[:1000], Xt=Y[:900])
    np.testing.assert_array_equal(model.transform(X)[-5:], model.transform(X[-5:]))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def test_grid_search_on_a_dask_cluster(client):
    search = GridSearchCV(SemiRelaxedOTTransport(), {"lam": [0.1, 10]}, cv=2, n_jobs=2)
    with joblib.parallel_config(backend="dask"):
        scores = search.fit(X[:300], Xt=Y[:200]).cv_results_["mean_test_score"]
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0
    local = search.set_params(n_jobs=1).fit(X[:300], Xt=Y[:200]).cv_results_["mean_test_score"]
    np.testing.assert_array_equal(scores, local)


def test_lazy_transform_on_a_dask_cluster(client):
    model = SemiRelaxedOTTransport().fit(X[:300], Xt=Y[:200])
    rows, domain = X.astype(np.float32), np.arange(len(X)) % 3 - 1
    for sample_domain in [None, domain, -1]:
        lazy = model.transform(da.from_array(rows, chunks=(1700, 1)), sample_domain=sample_domain)
        assert isinstance(lazy, da.Array) and lazy.dtype == np.float32
        expected = model.transform(rows, sample_domain=sample_domain)
        np.testing.assert_array_equal(client.compute(lazy).result(), expected)
    poisoned = model.transform(da.full((10, 2), np.nan))  # nothing is read yet
    with pytest.raises(ValueError, match="NaN"):
        poisoned.compute()
