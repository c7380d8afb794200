"""Entropic transport where Sinkhorn's iteration crawls, beside RegOT and POT.

There are three tables: clouds that nearly coincide, a training loop, and very uneven weights.
The peers are given the cost matrix. RegOT runs SSNS, the fastest of its solvers on these problems.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import ot
import regot
import torch
from common import Pair, report, significant, timed, uniform
from scipy.spatial.distance import cdist

from sklearn_srot import PointCloud, solve_entropic
from sklearn_srot.torch import sinkhorn_divergence

REPEATS = 5
ERROR = 1e-6  # of both marginals, in the 1-norm; ours runs at its default tol, which goes further
REGOT_ITERATIONS, POT_ITERATIONS = 60, 1000  # they are stopped there, and marked "over"
PEERS = ["RegOT (ms)", "POT (ms)"]
# Points a side, features and epsilon.
SMALL_EPSILON = [(600, 3, 0.01), (1500, 2, 0.003), (800, 10, 0.3)]
UNEVEN = [(1200, 2, 0.08), (2000, 2, 0.02), (2000, 10, 0.4), (1500, 30, 3.0)]
STEPS, STEP_SIZE = 25, 0.2  # a step takes each point 40% of the way to its partners


def milliseconds(seconds: float) -> str:
    return significant(1000 * seconds, 2)


def marginal_error(plan: np.ndarray, pair: Pair) -> float:
    return float(np.abs(plan.sum(axis=1) - pair.a).sum() + np.abs(plan.sum(axis=0) - pair.b).sum())


def ours(pair: Pair, epsilon: float) -> list[float]:
    """The seconds from the points and from the matrix, and the greater error before rounding."""
    costs, seconds, errors = cdist(pair.X, pair.Y, "sqeuclidean"), [], []
    for cost in PointCloud(pair.X, pair.Y), costs:
        median, result = timed(partial(solve_entropic, pair.a, pair.b, cost, epsilon), REPEATS)
        plan = np.exp((np.add.outer(*result.potentials) - costs) / epsilon)
        seconds.append(median)
        errors.append(marginal_error(plan * np.outer(pair.a, pair.b), pair))
        if not result.converged:
            raise RuntimeError(result)
    return [*seconds, max(errors)]


def peer(solve: Callable[[float], tuple[np.ndarray, bool]], pair: Pair) -> str:
    """Its time at the loosest tolerance that reaches ERROR, since the peers test a 2-norm."""
    for tol in ERROR, ERROR / 10, ERROR / 100:
        seconds, (plan, is_stopped) = timed(partial(solve, tol), 1)
        if marginal_error(plan, pair) <= ERROR:
            return milliseconds(timed(partial(solve, tol), 3)[0] if seconds < 1 else seconds)
        if is_stopped:
            break
    return f"over {milliseconds(seconds)}" if np.isfinite(plan).all() else "fails"


def peers(pair: Pair, epsilon: float) -> list[str]:
    costs = cdist(pair.X, pair.Y, "sqeuclidean")
    by_columns = np.asfortranarray(costs)

    def by_regot(tol: float) -> tuple[np.ndarray, bool]:
        found = regot.sinkhorn_ssns(by_columns, pair.a, pair.b, epsilon, tol, REGOT_ITERATIONS)
        return found.plan, found.niter >= REGOT_ITERATIONS

    def by_pot(tol: float) -> tuple[np.ndarray, bool]:
        options = {"stopThr": tol, "numItermax": POT_ITERATIONS, "log": True}
        plan, log = ot.sinkhorn(pair.a, pair.b, costs, epsilon, **options)
        if not log["err"] or log["err"][-1] > tol:  # at the limit, or after an overflow
            return (plan if log.get("niter") == POT_ITERATIONS - 1 else plan * np.nan), True
        return plan, False

    return [peer(by_regot, pair), peer(by_pot, pair)]


def name(size: int, features: int, epsilon: float) -> str:
    return f"{size:,} in {features}-D, epsilon {epsilon:g}"


def near_rows() -> Iterator[list[str]]:
    changes = ("shifted by", 0.01), ("with noise of", 0.02), ("with noise of", 0.05)
    for (size, features, epsilon), (change, length) in zip(SMALL_EPSILON, changes, strict=True):
        X, noise, other = np.random.default_rng(0).normal(size=(3, size, features))
        near = X + length * (1 if change == "shifted by" else noise)
        for kind, Y in (f"{change} {length}", near), ("drawn anew", other):
            *seconds, error = ours(pair := uniform(X, Y), epsilon)
            figures = *map(milliseconds, seconds), f"{error:.0e}", *peers(pair, epsilon)
            yield [f"{name(size, features, epsilon)}, {kind}", *figures]


def training_rows() -> Iterator[list[str]]:
    """Descent from a narrow cloud off to one side. The last problem is also solved alone."""

    def gradient(X: torch.Tensor, Y: torch.Tensor, epsilon: float) -> torch.Tensor:
        return torch.autograd.grad(sinkhorn_divergence(X, Y, epsilon=epsilon), X)[0]

    for size, features, epsilon in SMALL_EPSILON:
        X, Y = torch.from_numpy(np.random.default_rng(0).normal(size=(2, size, features))).float()
        X, seconds = X / 2 + 2, []
        for _ in range(STEPS):
            median, slope = timed(partial(gradient, X.requires_grad_(), Y, epsilon), 3)
            X = X.detach() - STEP_SIZE * size * slope
            seconds.append(median)
        times = map(milliseconds, (seconds[0], max(seconds), seconds[-1]))
        pair = uniform(X.double().numpy(), Y.double().numpy())
        last = milliseconds(ours(pair, epsilon)[1]), *peers(pair, epsilon)
        yield [name(size, features, epsilon), *times, f"{max(seconds) / seconds[0]:.1f}", *last]


def uneven_rows() -> Iterator[list[str]]:
    for size, features, epsilon in UNEVEN:
        rng = np.random.default_rng(0)
        X, Y = rng.normal(size=(2, size, features))
        a, b = (weights / weights.sum() for weights in rng.lognormal(sigma=4, size=(2, size)))
        cloud, matrix, error = ours(pair := Pair(X, Y, a, b), epsilon)
        figures = milliseconds(cloud), milliseconds(matrix), f"{cloud / matrix:.1f}", f"{error:.0e}"
        yield [name(size, features, epsilon), *figures, *peers(pair, epsilon)]


TABLES = {
    "near": (["normal points", "from points (ms)", "from matrix (ms)", "our error"], near_rows),
    "training": (
        [
            "normal points",
            "first (ms)",
            "slowest (ms)",
            "last (ms)",
            "slowest / first",
            "ours (ms)",
        ],
        training_rows,
    ),
    "uneven": (
        ["normal points", "from points (ms)", "from matrix (ms)", "points / matrix", "our error"],
        uneven_rows,
    ),
}

if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--output", type=Path, help="also write the tables to this folder, as CSV")
    folder = options.parse_args().output
    warnings.simplefilter("ignore")
    for table, (header, rows) in TABLES.items():
        report([*header, *PEERS], rows(), folder and folder / f"entropic_{table}.csv")
