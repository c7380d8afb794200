"""Semi-relaxed transport over a range of ``lam``."""

from collections.abc import Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import Cost
from ..problem.result import TransportResult
from ..runtime.threads import n_threads, serial_blas, serial_kernels
from ..utils.checks import check_number
from .inputs import check_transport
from .semi_relaxed import solve_semi_relaxed

_NEAR = 1.1
_PAIRS_WORTH_A_THREAD = 2**18


def semi_relaxed_path(
    a: ArrayLike | None, b: ArrayLike | None, cost: Cost, lams: Iterable[float], **options: Any
) -> list[TransportResult]:
    """Solve semi-relaxed transport for several ``lam``.

    The values are solved in descending order. With the Frank-Wolfe and projected gradient solvers,
    each solve is warm-started from the plan of the one before.

    The simplex is warm-started only from a ``lam`` within 10%, whose basis it can resume; beyond
    that its own multiscale start is better. Its independent solves run side by side on large
    problems, unless there is a ``callback`` or ``verbose``. The results do not depend on the
    threads.

    Read more in the :doc:`User Guide </choosing_lam>`.

    Parameters
    ----------
    a, b : array-like of shapes (m,) and (n,), or None
        The source and target weights, used as given. None is uniform with mass 1.
    cost : {array-like, sparse matrix} of shape (m, n) or PointCloud
        The costs, as in :func:`solve_semi_relaxed`.
    lams : iterable of float
        The absolute relaxations, in any order. 0 and ``inf`` need the simplex.
    **options
        The keywords of :func:`solve_semi_relaxed`. ``init`` serves the solves that no other
        warm-starts.

    Returns
    -------
    list of TransportResult
        One for each ``lam``, in the order given.

    See Also
    --------
    solve_semi_relaxed : Transport with one exact marginal, from weights and costs.

    Examples
    --------
    >>> from sklearn_srot import semi_relaxed_path
    >>> path = semi_relaxed_path([0.5, 0.5], [1.0], [[0.0], [1.0]], [0, 0.5, 2])
    >>> [round(result.value, 4) for result in path]
    [0.5, 0.375, 0.125]
    """
    if not isinstance(lams, Iterable):
        raise ValueError(f"lams must be a sequence of numbers, got {lams!r}.")
    values = [check_number(lam, "each of lams", infinite=True) for lam in lams]
    problem = check_transport(a, b, cost)
    balanced = check_transport(a, b, problem[2], is_balanced=True) if 0 in values else problem
    is_simplex = options.get("solver", "auto") in ("auto", "simplex", "sorting")
    # The chains do not depend on the threads, so neither do the results.
    chains: list[list[int]] = []
    for index in np.argsort(values)[::-1].tolist():
        if not chains or (is_simplex and values[chains[-1][-1]] > _NEAR * values[index]):
            chains.append([])
        chains[-1].append(index)
    results, cancelled = {}, Event()

    def follow(chain: list[int], **overrides: Any) -> None:
        settings = {**options, **overrides}
        for index in chain:
            lam = values[index]
            results[index] = solve_semi_relaxed(*(problem if lam else balanced), lam, **settings)
            settings["init"] = results[index]

    def follow_in_thread(chain: list[int]) -> None:
        with serial_kernels():
            follow(chain, callback=stop_if_cancelled)

    def stop_if_cancelled(_: object) -> None:
        if cancelled.is_set():
            raise CancelledError

    workers, (m, n) = min(n_threads(), len(chains)), problem[2].shape
    is_watched = options.get("callback") or options.get("verbose")
    if workers < 2 or m * n < _PAIRS_WORTH_A_THREAD or is_watched:
        for chain in chains:
            follow(chain)
    else:
        pool = ThreadPoolExecutor(workers)
        try:
            with serial_blas():
                list(pool.map(follow_in_thread, chains))
        finally:  # after Ctrl-C, the workers stop at their next check
            cancelled.set()
            pool.shutdown(wait=False, cancel_futures=True)
    return [results[index] for index in range(len(values))]
