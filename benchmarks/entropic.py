"""Entropic transport between 20,000 points a side with 30 features, beside POT, OTT and GeomLoss.

Each solver runs in a fresh process, on Linux. The peers need about 16 GB.
"""

import argparse
import json
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

FEATURES, REPEATS = 30, 3
ERROR = 1e-6  # of the marginals, in the 1-norm; ours runs at its default tol, which goes further
POT_ITERATIONS, OTT_ITERATIONS = 200, 10  # they are stopped there, and their error is reported

Potentials = tuple[Any, Any, int]  # of the source and the target, and the iterations


def draw(data: str, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Shifted Gaussians; or twelve clusters in unequal shares, with a decaying spectrum."""
    rng = np.random.default_rng(1)
    if data == "Gaussians":
        return rng.normal(size=(size, FEATURES)), rng.normal(size=(size, FEATURES)) + 0.3
    scales = 1 / np.sqrt(1 + np.arange(FEATURES))
    centres = 3 * rng.normal(size=(12, FEATURES))
    labels = [rng.choice(12, size, p=rng.dirichlet(np.full(12, 4))) for _ in "XY"]
    X, Y = (centres[side] + rng.normal(size=(size, FEATURES)) for side in labels)
    return X * scales, (Y + 0.5 * rng.normal(size=FEATURES)) * scales


def ours(steps: int) -> Callable[..., Potentials]:
    from sklearn_srot import PointCloud, solve_entropic

    def solve(X: np.ndarray, Y: np.ndarray, epsilon: float) -> Potentials:
        result = solve_entropic(None, None, PointCloud(X, Y), epsilon)
        if not result.converged:
            raise RuntimeError(result)
        return *result.potentials, result.n_iter

    return solve


def pot(backend: str, dtype: str, steps: int) -> Callable[..., Potentials]:
    import ot
    import torch

    def solve(X: np.ndarray, Y: np.ndarray, epsilon: float) -> Potentials:
        P, Q, a = (values.astype(dtype) for values in (X, Y, np.full(len(X), 1 / len(X))))
        P, Q, a = map(torch.from_numpy, (P, Q, a)) if backend == "torch" else (P, Q, a)
        options = {"stopThr": 0, "numItermax": steps, "log": True}
        log = ot.sinkhorn(a, a, ot.dist(P, Q), epsilon, **options)[1]
        f, g = (epsilon * np.log(np.asarray(log[name], float) * len(X)) for name in "uv")
        return f, g, log["niter"] + 1

    return solve


def ott(batch_size: int | None, steps: int) -> Callable[..., Potentials]:
    import jax
    from ott.geometry.pointcloud import PointCloud
    from ott.solvers import linear

    def solve(X: np.ndarray, Y: np.ndarray, epsilon: float) -> Potentials:
        def run(P: Any, Q: Any) -> Any:
            cloud = PointCloud(P, Q, epsilon=epsilon, batch_size=batch_size)
            options = {"threshold": ERROR, "max_iterations": OTT_ITERATIONS}
            out = linear.solve(cloud, lse_mode=batch_size is not None, **options)
            return out.f, out.g, out.n_iters

        f, g, count = jax.jit(run)(X, Y)
        return *(np.asarray(side, float) + epsilon * np.log(len(X)) for side in (f, g)), int(count)

    return solve


def geomloss(steps: int) -> Callable[..., Potentials]:
    """It has no tolerance, but a schedule of temperatures. Its cost is half of ours."""
    import torch
    from geomloss import SamplesLoss

    def solve(X: np.ndarray, Y: np.ndarray, epsilon: float) -> Potentials:
        options = {"debias": False, "potentials": True, "backend": "online"}
        loss = SamplesLoss(blur=(epsilon / 2) ** 0.5, **options)
        f, g = loss(torch.from_numpy(X).float(), torch.from_numpy(Y).float())
        return 2 * f.double().numpy().ravel(), 2 * g.double().numpy().ravel(), 0

    solve(*np.random.default_rng(0).random((2, 9, FEATURES)), 1.0)  # KeOps compiles here
    return solve


SOLVERS = {
    "ours": ours,
    "POT, NumPy, float64": partial(pot, "numpy", "float64"),
    "POT, PyTorch, float32": partial(pot, "torch", "float32"),
    "OTT, stored": partial(ott, None),
    "OTT, online": partial(ott, 512),
    "GeomLoss, online": geomloss,
}


def marginal_error(X: Any, Y: Any, epsilon: float, f: Any, g: Any) -> float:
    """The 1-norm of both marginals' errors, for these potentials' plan before any rounding."""
    f, g = (f - (X**2).sum(axis=1)) / epsilon, (g - (Y**2).sum(axis=1)) / epsilon
    rows, columns = np.empty(len(X)), np.zeros(len(Y))
    for block in np.array_split(np.arange(len(X)), 1 + len(X) // 50):
        plan = np.exp((2 / epsilon * X[block]) @ Y.T + f[block, None] + g)
        rows[block], columns = plan.mean(axis=1), columns + plan.sum(axis=0)
    return float(np.abs(rows - 1).mean() + np.abs(columns / len(X) - 1).mean())


def problem(data: str, size: int, share: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The points, and an epsilon of this share of their mean cost."""
    X, Y = draw(data, size)
    mean_cost = (X.var(axis=0) + Y.var(axis=0) + (X.mean(axis=0) - Y.mean(axis=0)) ** 2).sum()
    return X, Y, float(share * mean_cost)


def steps_needed(X: np.ndarray, Y: np.ndarray, epsilon: float) -> int:
    """POT tests another norm, and only at every tenth step. This spares it any step too many."""
    kernel, u = cdist(X, Y, "sqeuclidean"), np.ones(len(X))
    sums = u @ np.exp(np.divide(kernel, -epsilon, out=kernel), out=kernel)
    for step in range(1, POT_ITERATIONS):
        earlier, sums = sums, 1 / (kernel @ (1 / sums)) @ kernel
        if np.abs(sums / earlier - 1).mean() <= ERROR:
            return step
    return POT_ITERATIONS


def measure(solver: str, data: str, size: int, share: float, steps: int, repeats: int) -> list:
    (X, Y, epsilon), solve, seconds = problem(data, size, share), SOLVERS[solver](steps), []
    for _ in range(repeats):
        start = time.perf_counter()
        f, g, steps = solve(X, Y, epsilon)
        seconds.append(time.perf_counter() - start)
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return [np.median(seconds), steps, marginal_error(X, Y, epsilon, f, g), peak * 1024 / 1e6]


def comparisons(size: int) -> Iterator[list[str]]:
    """All peers run on the first problem, and the fastest that reaches its error on both."""
    names = list(SOLVERS)
    for data, share in ("Gaussians", 0.05), ("clusters", 0.005):
        needed = steps_needed(*problem(data, size, share))
        for solver in names:
            repeats = (
                REPEATS if solver == "ours" or (solver in names[1:3] and len(names) > 2) else 1
            )
            job = json.dumps([solver, data, size, share, needed, repeats])
            output = subprocess.check_output([sys.executable, __file__, "--job", job], text=True)
            seconds, steps, error, peak = json.loads(output.splitlines()[-1])
            if solver == "ours":
                unit = seconds
            ratio = f"{'over ' * (not error <= ERROR)}{seconds / unit:.1f}"
            figures = f"{seconds:.1f}", ratio, steps or "", f"{error:.0e}", f"{peak:.0f}"
            yield [f"{data}, {100 * share:g}%", solver, *figures]
        names = names[:2]


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--size", type=int, default=20_000, help="points a side")
    options.add_argument("--output", type=Path, help="also write the table here, as CSV")
    options.add_argument("--job", help=argparse.SUPPRESS)
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    if arguments.job:
        print(json.dumps(measure(*json.loads(arguments.job))))
    else:
        from common import report  # it loads POT, which would count towards a job's memory

        header = [
            "points, epsilon",
            "solver",
            "seconds",
            "time / ours",
            "iterations",
            "error",
            "peak (MB)",
        ]
        report(header, comparisons(arguments.size), arguments.output)
