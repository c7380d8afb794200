"""What the kernels run on: the instruction set and the threads."""

import os
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

from . import _oracle

_WORK_PER_THREAD = 2**17

if _requested := os.environ.get("SKLEARN_SROT_SIMD"):
    _oracle.use_instruction_set(_requested)


@cache
def _usable_cores() -> int:
    return int(cpu_count())


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def n_threads() -> int:
    """The threads for a full pass: OpenMP's limit, within a container's share of the cores."""
    limit = max(_oracle.openmp_threads(), 1)
    return limit if "OMP_NUM_THREADS" in os.environ else min(limit, _usable_cores())


def threads_for(work: int) -> int:
    """The threads worth starting for about this many arithmetic operations."""
    return 1 if work < _WORK_PER_THREAD else min(n_threads(), 1 + work // _WORK_PER_THREAD)


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS on one thread, so that its pool does not compete with ours."""
    return _thread_pools().select(user_api="blas").limit(limits=1)


def serial_kernels() -> AbstractContextManager[Any]:
    """Keep the calling thread's kernels on that one thread."""
    return _thread_pools().select(user_api="openmp").limit(limits=1)


def runtime_info() -> dict[str, Any]:
    """Describe what the compiled kernels run on.

    Returns
    -------
    dict
        ``instruction_set`` is ``"avx512"``, ``"avx2"`` or ``"portable"``. It is the widest that
        the processor has, unless the environment variable ``SKLEARN_SROT_SIMD`` names another.
        ``openmp`` tells whether the build has threads, and ``n_threads`` how many it would use.
    """
    return {
        "instruction_set": _oracle.instruction_set(),
        "openmp": _oracle.openmp_threads() > 0,
        "n_threads": n_threads(),
    }
