import numpy as np
import pytest
from reference import check_certificate, random_problem
from threadpoolctl import threadpool_limits

from sklearn_srot import PointCloud, runtime_info, semi_relaxed_path


def test_results_are_certified_in_the_order_given_at_any_thread_count():
    a, b, C, X, Y = random_problem(0, 600, 500)
    lams, before = [1e-3, np.inf, 1e-5, 0, 1e-3, 1e-2, 1e-4], runtime_info()
    path = semi_relaxed_path(a, b, PointCloud(X, Y), lams, relax="target")
    assert runtime_info() == before
    with threadpool_limits(1):
        serial = semi_relaxed_path(a, b, PointCloud(X, Y), lams, relax="target")
    for lam, result, again in zip(lams, path, serial, strict=True):
        check_certificate(result, a, b, C, lam, "target")
        assert (result.plan != again.plan).nnz == 0


def test_frank_wolfe_gains_from_its_neighbour():
    a, b, C, *_ = random_problem(0)
    options = {"solver": "bcpfw", "local_steps": 0, "random_state": 0}
    near, first = semi_relaxed_path(a, b, C, [0.1, 0.1001], **options)
    assert near.n_iter < first.n_iter / 2


def test_bad_lams():
    a, b, C, *_ = random_problem(0)
    assert semi_relaxed_path(a, b, C, []) == []
    for lams in [1.0, [1, -1]]:
        with pytest.raises(ValueError, match="lams must be"):
            semi_relaxed_path(a, b, C, lams)
