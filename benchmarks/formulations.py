"""Smooth and entropic transport beside POT and RegOT."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import ot
import regot
from common import palettes, parser, report, timed
from scipy.spatial.distance import cdist

from sklearn_srot import solve_entropic, solve_smooth
from sklearn_srot.metrics import marginal_error

ERROR = 1e-8  # the marginal error asked of the peers; our plans are feasible to rounding


def comparisons(data: Path) -> Iterator[list[str]]:
    X, Y, a, b = palettes(data, 1024)
    C = cdist(X, Y, "sqeuclidean")
    C /= C.max()

    def compare(name: str, ours: Callable, peer: Callable, repeats: int = 5) -> list[str]:
        (mine, result), (theirs, plan) = timed(ours, 5), timed(peer, repeats)
        errors = [f"{marginal_error(T, a, b):.0e}" for T in (result, plan)]
        return [name, f"{mine:.3f}", f"{theirs:.2f}", f"{theirs / mine:.1f}", *errors]

    # This tolerance takes our iterate itself, before its correction, below ERROR.
    smooth = partial(solve_smooth, a, b, C, 1.0, tol=1e-12)
    by_pot = partial(ot.smooth.smooth_ot_semi_dual, a, b, C, 1.0, stopThr=1e-15)
    yield compare("2-norm, against POT's semi-dual", smooth, by_pot, 1)
    by_regot = partial(regot.qrot_grssn, np.asfortranarray(C), a, b, 1.0, tol=ERROR, max_iter=5000)
    yield compare("2-norm, against RegOT's GRSSN", smooth, lambda: by_regot().plan)
    for epsilon in [1e-2, 1e-3]:
        ours = partial(solve_entropic, a, b, C, epsilon)
        peer = partial(ot.sinkhorn, a, b, C, epsilon, stopThr=ERROR, numItermax=10**5)
        for solver in ["auto", "sinkhorn"]:
            name = f"{solver} at epsilon {epsilon:g}, against POT's Sinkhorn"
            yield compare(name, partial(ours, solver=solver), peer)


if __name__ == "__main__":
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    header = ["1,024 colours", "ours (s)", "peer (s)", "speed-up", "our error", "peer error"]
    report(header, comparisons(arguments.data), arguments.output)
