"""Semi-relaxed transport over a range of ``lam``."""

from collections.abc import Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number
from ..geometry import Cost
from ..geometry.runtime import n_threads, serial_blas, serial_kernels
from .inputs import check_transport
from .result import TransportResult
from .semi_relaxed import solve_semi_relaxed

_PAIRS_WORTH_A_THREAD = 2**18


def semi_relaxed_path(
    a: ArrayLike | None, b: ArrayLike | None, cost: Cost, lams: Iterable[float], **options: Any
) -> list[TransportResult]:
    """Solve semi-relaxed transport for several ``lam``, each starting from its neighbour's result.

    The simplex works from both ends of the range at once, on two threads if it may.

    Parameters
    ----------
    a, b, cost
        As in :func:`solve_semi_relaxed`.
    lams : iterable of float
        The absolute relaxations, in any order.
    **options
        The keywords of :func:`solve_semi_relaxed`.

    Returns
    -------
    list of TransportResult
        One for each ``lam``, in the order given.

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
    order, results = np.argsort(values).tolist(), {}

    def follow(chain: list[int], **overrides: Any) -> None:
        settings = {**options, **overrides}
        for index in chain:
            settings["init"] = results[index] = solve_semi_relaxed(
                *problem, values[index], **settings
            )

    def follow_in_thread(chain: list[int]) -> None:
        with serial_kernels():
            follow(chain, callback=stop_if_cancelled)

    def stop_if_cancelled(_: object) -> None:
        if cancelled.is_set():
            raise CancelledError

    # The chains do not depend on the threads, so neither do the results.
    half, cancelled = len(order) // 2, Event()
    rising, falling = order[:half], order[half:][::-1]
    if options.get("solver", "auto") not in ("auto", "simplex"):
        follow(order[::-1])
    elif (
        not rising
        or n_threads() == 1
        or np.prod(problem[2].shape) < _PAIRS_WORTH_A_THREAD
        or options.get("callback")
        or options.get("verbose")
    ):
        follow(rising)
        follow(falling)
    else:
        with serial_blas(), ThreadPoolExecutor(1) as pool:
            other = pool.submit(follow_in_thread, rising)
            try:
                follow_in_thread(falling)
                other.result()
            finally:
                cancelled.set()
    return [results[index] for index in range(len(values))]
