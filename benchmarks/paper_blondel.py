"""The experiments of Blondel, Seguy and Rolet (2018) on smooth and relaxed transport."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import report
from papers import paper_arguments, sample_palettes
from scipy.spatial.distance import cdist

from sklearn_srot import metrics, solve_exact, solve_relaxed, solve_semi_relaxed, solve_smooth

FORMULATIONS = {
    "2-norm": solve_smooth,
    "entropy": partial(solve_smooth, regularizer="entropy"),
    "semi-relaxed": solve_semi_relaxed,
    "relaxed": solve_relaxed,
}


def solvers(a: np.ndarray, b: np.ndarray, cost: np.ndarray) -> Iterator[list[str]]:
    for gamma in [0.1, 10, 1000]:
        row = [f"{gamma:g}"]
        for solver in ["dual", "semi_dual", "alternating", "auto"]:
            result = solve_smooth(a, b, cost, gamma, solver=solver, max_iter=5000)
            short = "" if result.converged else f", stopped at {result.gap / result.value:.0e}"
            row.append(f"{result.n_iter} in {result.history['time'][-1]:.2f} s{short}")
        yield row


def errors(a: np.ndarray, b: np.ndarray, cost: np.ndarray, path: Path) -> None:
    exact, gammas = solve_exact(a, b, cost), np.logspace(-4, 2, 7)
    measures = {
        "plan error": lambda result: metrics.plan_error(result, exact),
        "marginal error": lambda result: metrics.marginal_error(result, a, b),
        "value error": lambda result: metrics.value_error(result, exact, cost),
        "regularised value error": lambda result: abs(result.value - exact.value),
    }
    figure, axes = plt.subplots(1, 4, figsize=(13, 3.4), layout="constrained")
    for name, solve in FORMULATIONS.items():
        results = [solve(a, b, cost, gamma, tol=1e-9) for gamma in gammas]
        for ax, (title, measure) in zip(axes, measures.items(), strict=True):
            ax.loglog(
                gammas, np.maximum(list(map(measure, results)), 1e-10), marker=".", label=name
            )
            ax.set(title=title, xlabel="gamma")
    axes[0].legend()
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    arguments = paper_arguments(__doc__)
    X, Y, a, b = sample_palettes(4096 if arguments.full else 256)
    cost = cdist(X / 255, Y / 255, "sqeuclidean")
    header = ["gamma", "dual", "semi-dual", "alternating", "Newton (ours)"]
    report(header, solvers(a, b, cost), arguments.output / "smooth_solvers.csv")
    errors(a, b, cost, arguments.output / "approximation.png")
