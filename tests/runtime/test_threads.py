import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Barrier
from types import SimpleNamespace

import joblib
import pytest
from sklearn.datasets import make_blobs
from sklearn.model_selection import cross_val_score
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_srot import TransportClassifier
from sklearn_srot.geometry import Geometry, as_geometry
from sklearn_srot.runtime import threads
from sklearn_srot.runtime.threads import serial_blas, serial_kernels

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="fork is only safe on Linux")

FORKS = """
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse
import sklearn.cluster
import sklearn_srot as srot
from sklearn_srot.runtime.threads import _openmp_function

is_llvm = _openmp_function("__kmpc_fork_call") is not None
rng = np.random.default_rng(0)
X, Y = rng.normal(size=(2, 600, 10))
image, reference = rng.integers(256, size=(2, 300, 300, 3), dtype=np.uint8)
wide = scipy.sparse.random(300, 1000, 0.01, 'csr', random_state=0)
sklearn.cluster.KMeans(2).fit(X)  # scikit-learn has threads of its own

def work():
    cloud = srot.PointCloud(X, Y)
    return [
        srot.SemiRelaxedOTTransport(random_state=0).fit(X, Xt=Y).transform(X),
        srot.ColorTransfer(n_colors=64, random_state=0).fit(image, reference).transform(image),
        srot.solve_entropic(None, None, cloud, 10.0).plan,
        srot.solve_exact(None, None, srot.PointCloud(wide, 2 * wide, "manhattan")).value,
    ]

def fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_equal(pool.apply_async(work).get(60), expected)
        threads = pool.apply(srot.runtime_info)["n_threads"]
    assert threads == (1 if is_llvm else srot.runtime_info()["n_threads"])

expected = work()
fork()
with ThreadPoolExecutor(1) as other:
    np.testing.assert_equal(work(), expected)
    other.submit(fork).result()
    other.submit(work).result()
    other.submit(fork).result()
"""


@needs_fork
def test_a_forked_child_gives_the_same_results_and_keeps_the_threads_that_it_can():
    environment = {**os.environ, "OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("KMP_INIT_AT_FORK", None)  # as for a user, scikit-learn then sets it
    subprocess.run([sys.executable, "-P", "-c", FORKS], env=environment, check=True)


@needs_fork
def test_a_child_does_not_wait_for_a_property_that_another_thread_computes():
    meeting = Barrier(2, timeout=60)

    def stall(*_):
        meeting.wait()
        meeting.wait()
        return as_geometry([[1.0]])

    with ThreadPoolExecutor(1) as other:
        other.submit(Geometry.median_cost.__get__, SimpleNamespace(shape=(1, 1), take=stall))
        meeting.wait()
        child = multiprocessing.get_context("fork").Process(
            target=lambda: sys.exit(int(as_geometry([[7.0]]).median_cost)), daemon=True
        )
        child.start()
        meeting.wait()
    child.join(20)
    assert child.exitcode == 7


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("BLAS has no threads here")
        yield


@contextmanager
def held_by_another_thread(serial=serial_blas):
    hold = serial()
    with ThreadPoolExecutor(1) as other:
        other.submit(hold.__enter__).result()
        yield lambda: other.submit(hold.__exit__, None, None, None).result()


def test_blas_is_serial_until_the_last_thread_leaves(two_blas_threads):
    with held_by_another_thread() as leave, serial_blas():
        leave()
        assert blas_threads() == {1}
    assert blas_threads() == {2}


def test_the_user_can_set_the_limit_after_another_thread_has_held_it():
    """This sets no limit first, since threadpoolctl would then reserve BLAS for this thread."""
    if blas_threads() <= {1}:
        pytest.skip("BLAS has no threads here")
    with ThreadPoolExecutor(1) as other:
        other.submit(blas_threads_around_a_hold).result()
        with threadpool_limits(1, "blas"):
            assert blas_threads() == {1}


def test_a_limit_that_ends_during_a_hold_does_not_come_back(two_blas_threads):
    users = threadpool_limits(3, "blas")
    with held_by_another_thread() as leave:
        users.restore_original_limits()
        leave()
    assert blas_threads() == {2}


def test_the_threading_backend_leaves_the_limits_as_they_were(two_blas_threads):
    before = threadpool_info()
    with joblib.parallel_config(backend="threading"):
        cross_val_score(TransportClassifier(), *make_blobs(60, random_state=0), cv=2, n_jobs=2)
    assert all(pool in threadpool_info() for pool in before)


def test_a_limit_of_openmp_for_the_whole_process_is_restored(monkeypatch):
    """That of Windows is one. The first thread to enter is not the last to leave."""
    pool = ProcessWideOpenMP()
    monkeypatch.setattr(threads, "_thread_pools", lambda: SimpleNamespace(lib_controllers=[pool]))
    with held_by_another_thread(serial_kernels) as leave, serial_kernels():
        leave()
        assert pool.num_threads == 1
    assert pool.num_threads == 4


class ProcessWideOpenMP:
    user_api, internal_api, prefix, num_threads = "openmp", "openmp", "vcomp", 4

    def set_num_threads(self, count):
        self.num_threads = count


def test_blas_is_restored_after_an_interrupt(two_blas_threads):
    with pytest.raises(KeyboardInterrupt), serial_blas(), serial_blas():
        raise KeyboardInterrupt
    assert blas_threads() == {2}


def blas_threads_around_a_hold():
    before = blas_threads()
    with serial_blas():
        inside = blas_threads()
    return before, inside, blas_threads()


@needs_fork
def test_a_child_does_not_inherit_the_hold_of_another_thread(two_blas_threads):
    context = multiprocessing.get_context("fork")
    seen = context.Queue()
    child = context.Process(target=lambda: seen.put(blas_threads_around_a_hold()), daemon=True)
    with held_by_another_thread() as leave:
        child.start()
        leave()
    assert seen.get(timeout=60) == ({2}, {1}, {2})
    child.join()
