"""One block Frank-Wolfe epoch on the largest palettes, against one NumPy argmin."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Pair, palettes, parser, report, timed
from scipy.spatial.distance import cdist

from sklearn_srot import PointCloud, solve_semi_relaxed

EPOCHS = 50


def rows(pair: Pair) -> Iterator[list[str]]:
    for metric, lam in [("euclidean", 1e-7), ("sqeuclidean", 1e-8)]:
        matrix = cdist(pair.X, pair.Y, metric)
        for name, cost in [("stored", matrix), ("on demand", PointCloud(pair.X, pair.Y, metric))]:
            for solver in ["bcfw", "bcpfw"]:
                argmin, _ = timed(partial(np.argmin, matrix, axis=1), 15)
                options = {"solver": solver, "tol": 0, "max_iter": EPOCHS, "random_state": 0}
                solve = partial(solve_semi_relaxed, pair.a, pair.b, cost, lam, **options)
                epoch = timed(solve, 3)[0] / EPOCHS  # with the set-up and the checks of the gap
                figures = [f"{1e3 * epoch:.1f}", f"{1e3 * argmin:.1f}", f"{epoch / argmin:.2f}"]
                yield [f"{solver}, {metric}, {name}", *figures]


if __name__ == "__main__":
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    header = ["epoch", "ours (ms)", "argmin (ms)", "ratio"]
    report(header, rows(palettes(arguments.data, 4096)), arguments.output)
