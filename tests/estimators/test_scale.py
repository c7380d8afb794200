import numpy as np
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
