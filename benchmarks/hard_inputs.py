"""The default solver on hard inputs, each against an easy problem of the same size."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import Pair, absolute_lam, report, timed, uniform
from point_sets import SHAPES, Shape, gaussian

from sklearn_srot import PointCloud, solve_semi_relaxed

LAMS, DRAWS = [1e-4, 1e-3, 0.01, 0.1, 1, 10], 3
Rows = Iterator[list[str]]


def seconds(pair: Pair, lam: float) -> float:
    cloud, lam = PointCloud(pair.X, pair.Y), absolute_lam(pair, lam)
    taken, result = timed(partial(solve_semi_relaxed, pair.a, pair.b, cloud, lam), 1)
    if not result.converged:
        raise AssertionError(result)
    return taken


def draws(shape: Shape, count: int, dim: int) -> list[Pair]:
    return [uniform(*shape(np.random.default_rng(seed), count, dim)) for seed in range(DRAWS)]


def shapes() -> Rows:
    for name, (shape, count, dim) in SHAPES.items():
        # On a line, the reference is the plane.
        both = list(zip(draws(shape, count, dim), draws(gaussian, count, max(dim, 2)), strict=True))
        ratios = [[seconds(hard, lam) / seconds(easy, lam) for hard, easy in both] for lam in LAMS]
        yield [name, *(f"{ratio:.2g}" for ratio in np.median(ratios, axis=1))]


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--output", type=Path, help="also write the table here, as CSV")
    header = ["time / time on Gaussians", *(f"lam={lam:g}" for lam in LAMS)]
    report(header, shapes(), options.parse_args().output)
