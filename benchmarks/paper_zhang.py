"""The table of Zhang (2020): exact and entropic solvers on three synthetic sets."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from common import report, timed
from papers import paper_arguments
from scipy.spatial.distance import cdist

from sklearn_srot import datasets, solve_entropic, solve_exact


def rows(sizes: list[int]) -> Iterator[list[str]]:
    for size in sizes:
        for name in ["uniform", "ellipses", "caffarelli"]:
            X, Y, a, b = getattr(datasets, f"make_{name}")(size, random_state=0)
            cost = cdist(X, Y, "sqeuclidean")
            exact = partial(solve_exact, a, b, cost)
            entropic = partial(solve_entropic, a, b, cost, 0.01 * cost.max())
            for solve, solver in [
                *((exact, solver) for solver in ["simplex", "highs", "admm_primal", "admm_dual"]),
                *((entropic, solver) for solver in ["sinkhorn", "log"]),
            ]:
                seconds, result = timed(partial(solve, solver=solver), 1)
                errors = [np.abs(result.plan.sum(axis=k) - w).sum() for k, w in [(1, a), (0, b)]]
                yield [
                    f"{name} {size}, {solver}",
                    f"{result.value_linear:.6g}",
                    *(f"{error:.0e}" for error in errors),
                    f"{seconds:.3f}",
                ]


if __name__ == "__main__":
    arguments = paper_arguments(__doc__)
    header = ["problem, solver", "transport cost", "row error", "column error", "seconds"]
    sizes = [128, 256, 512, 1024, 2048] if arguments.full else [128]
    report(header, rows(sizes), arguments.output / "exact_solvers.csv")
