"""The experiments of Fukunaga and Kasai (2021) on block-coordinate Frank-Wolfe."""

from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import Pair, report
from papers import paper_arguments, sample_palettes
from scipy.spatial.distance import cdist

from sklearn_srot import TransportResult, metrics, solve_exact, solve_semi_relaxed
from sklearn_srot.plot import plot_convergence

DECAY = {"step": "decay"}
BASICS = {
    "FW, decay": {"solver": "fw", **DECAY},
    "FW, line search": {"solver": "fw"},
    "BCFW, decay": {"solver": "bcfw", **DECAY},
    "BCFW, line search": {"solver": "bcfw"},
    "PGD": {"solver": "pgd"},
    "FISTA": {"solver": "fista"},
}
STEPS = {solver.upper(): {"solver": solver} for solver in ["bcfw", "bcafw", "bcpfw"]}
BY_GAP = {"solver": "bcfw", "sampling": "gap", **DECAY}
SAMPLERS = {
    "uniform": {"solver": "bcfw", **DECAY},
    **{f"GAD, M={M}": {**BY_GAP, "gap_refresh": M} for M in [1, 5, 10, 20]},
    "GAS, M=1": {**BY_GAP, "inner_gap_update": False},
}
LOCAL = {
    f"{solver.upper()}, {sampling}, local": {"solver": solver, "sampling": sampling, "tol": 1e-6}
    | {"epochs": 100}
    for solver in ["bcfw", "bcafw", "bcpfw"]
    for sampling in ["uniform", "gap"]
}
PAPER_SIZE, PAPER_LAM = 4096, 1e-7


def run(pair: Pair, lam: float, epochs: int = 1000, **options: object) -> TransportResult:
    budget = {"tol": 0, "max_iter": epochs, "init": "first_row", "random_state": 0}
    return solve_semi_relaxed(pair.a, pair.b, cdist(pair.X, pair.Y), lam, **budget | options)


def across_lam(pair: Pair, lams: list[float]) -> Iterator[list[str]]:
    cost = cdist(pair.X, pair.Y)
    exact = solve_exact(pair.a, pair.b, cost)
    for lam in lams:
        results = {name: run(pair, lam, **options) for name, options in BASICS.items()}
        results["simplex"] = solve_semi_relaxed(pair.a, pair.b, cost, lam)
        for name, result in results.items():
            errors = [
                result.gap / result.value,
                metrics.marginal_error(result, pair.a, pair.b),
                metrics.plan_error(result, exact),
                metrics.value_error(result, exact, cost),
            ]
            yield [
                f"{lam:.1e}, {name}",
                f"{result.value:.5g}",
                *(f"{error:.1e}" for error in errors),
                f"{metrics.sparsity(result):.1%}",
                f"{result.history['time'][-1]:.2f}",
            ]


def curves(pair: Pair, lam: float, path: Path) -> Iterator[list[str]]:
    figure, axes = plt.subplots(2, 3, figsize=(13, 7), sharey="col", layout="constrained")
    titles = ["Steps, with line search", "Samplers, with decay", "With local steps"]
    for column, title, variants in zip(axes.T, titles, [STEPS, SAMPLERS, LOCAL], strict=True):
        column[0].set_title(title)
        for name, options in variants.items():
            result = run(pair, lam, **options)
            plot_convergence(result, x="iteration", ax=column[0], label=name)
            plot_convergence(result, ax=column[1])
            gap, seconds = result.gap / result.value, result.history["time"][-1]
            yield [name, str(result.n_iter), f"{result.value:.7g}", f"{gap:.1e}", f"{seconds:.1f}"]
    figure.savefig(path, dpi=80)


def three_colors(path: Path) -> None:
    X = np.array([[40.0, 90, 200], [120, 200, 220], [240, 240, 230]])
    Y = np.array([[90.0, 20, 20], [220, 120, 30], [60, 140, 50]])
    pair = Pair(X, Y, np.array([0.1, 0.3, 0.6]), np.array([0.6, 0.3, 0.1]))
    epochs, lams = [1, 3, 10, 30, 100, 1000, 10_000], [1e-6, 1e-4, 1e-2]

    def stripes(colors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.repeat(colors / 255, np.round(10 * weights).astype(int), axis=0)[:, None].clip(
            0, 1
        )

    def recolored(result: TransportResult) -> np.ndarray:
        mass = result.plan.sum(axis=1)[:, None]
        return stripes(np.divide(result.plan @ Y, mass, out=X.copy(), where=mass > 0), pair.a)

    figure, axes = plt.subplots(3, 3 + len(epochs), figsize=(12, 4.5), layout="constrained")
    for row, lam in zip(axes, lams, strict=True):
        panels = {"source": stripes(X, pair.a), "reference": stripes(Y, pair.b)}
        panels |= {
            f"epoch {k}": recolored(run(pair, lam, k, solver="bcfw", **DECAY)) for k in epochs
        }
        panels["exact"] = recolored(solve_exact(pair.a, pair.b, cdist(X, Y)))
        for ax, (title, panel) in zip(row, panels.items(), strict=True):
            ax.imshow(panel, aspect="auto")
            ax.set(xticks=[], yticks=[], title=title if lam == lams[0] else "")
        row[0].set_ylabel(f"lam={lam:g}")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    arguments = paper_arguments(__doc__)
    size, folder = PAPER_SIZE if arguments.full else 256, arguments.output
    palettes = sample_palettes(size)
    # Equal lam * size is about equal relaxation, so these are the paper's values at any size.
    exponents = range(-11, -6, 1 if arguments.full else 2)
    lams = [10.0**exponent * PAPER_SIZE / size for exponent in exponents]
    header = [
        "lam, solver",
        "value",
        "gap",
        "marginal error",
        "plan error",
        "value error",
        "zeros",
        "seconds",
    ]
    report(header, across_lam(palettes, lams), folder / "frank_wolfe_lam.csv")
    rows = curves(sample_palettes(PAPER_SIZE), PAPER_LAM, folder / "frank_wolfe.png")
    header = ["variant", "epochs", "value", "gap", "seconds"]
    report(header, rows, folder / "frank_wolfe_variants.csv")
    three_colors(folder / "three_colors.png")
