"""Block pairwise Frank-Wolfe with gap sampling. Each lam is scale-free."""

import time
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import (
    absolute_lam,
    emd,
    palettes,
    parser,
    pixels,
    relative_gap,
    report,
    timed,
)
from sklearn import datasets
from sklearn.preprocessing import scale

from sklearn_srot import PointCloud, SemiRelaxedOTTransport, solve_semi_relaxed

solve = partial(solve_semi_relaxed, solver="bcpfw", sampling="gap")
SEEDS = 5
LAMS = 1e-4, 1e-3, 0.01, 0.1, 1, 10, 100


def against_emd(data: Path) -> Iterator[list[str]]:
    pairs = [(f"{n:,} colours", palettes(data, n), 1e-6) for n in (256, 1024)]
    pairs += [(f"{n:,} pixels", pixels(data, n, n), 1e-4) for n in (256, 1024)]
    pairs += [("4,096 pixels", pixels(data, 4096, 4096), 1e-3)]
    for (name, pair, tol), scale_free in product(pairs, (1, 0.001)):
        lam, cloud = absolute_lam(pair, scale_free), PointCloud(pair.X, pair.Y)
        runs = [
            timed(partial(solve, pair.a, pair.b, cloud, lam, tol=tol, random_state=seed), 1)
            for seed in range(SEEDS)
        ]
        if max(relative_gap(result, pair, lam, "sqeuclidean") for _, result in runs) > tol:
            raise AssertionError(f"{name}: a gap is above {tol}")
        time.sleep(0.3)  # our idle threads spin for a while
        ours, theirs = np.median([run[0] for run in runs]), timed(partial(emd, pair), 3)[0]
        epochs = np.median([result.n_iter for _, result in runs])
        times = f"{1e3 * ours:.0f}", f"{1e3 * theirs:.1f}", f"{ours / theirs:.2f}"
        yield [f"{name}, to a gap of {tol:.0e}", f"{scale_free}", f"{epochs:.0f}", *times]


def real_data() -> Iterator[list[str]]:
    """The most epochs to a gap of 1e-6, between the halves of a data set."""
    for name, is_scaled in product(["iris", "wine", "breast_cancer", "digits"], [False, True]):
        X = getattr(datasets, f"load_{name}")().data
        source, target = np.array_split(scale(X) if is_scaled else X, 2)
        row = [name.replace("_", " ") + (", standardised" if is_scaled else "")]
        for lam in LAMS:
            model = SemiRelaxedOTTransport(lam, solver="bcpfw", sampling="gap")
            fits = (model.set_params(random_state=s).fit(source, Xt=target) for s in range(SEEDS))
            row.append(str(max(fit.n_iter_ for fit in fits)))
        yield row


if __name__ == "__main__":
    arguments = parser(__doc__, "also write the tables in this folder, as CSV").parse_args()
    warnings.simplefilter("ignore")
    folder = arguments.output
    header = ["work", "lam", "epochs", "ours (ms)", "ot.emd (ms)", "ours / ot.emd"]
    report(header, against_emd(arguments.data), folder and folder / "frank_wolfe_emd.csv")
    header = ["epochs", *(f"lam={lam:g}" for lam in LAMS)]
    report(header, real_data(), folder and folder / "frank_wolfe_epochs.csv")
