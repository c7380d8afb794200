"""Pictures of plans, maps and convergence. They need ``pip install 'sklearn-srot[plot]'``."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from ._checks import check_choice, check_count, check_matrix
from ._optional import require
from .metrics import sparsity
from .solvers.inputs import check_plan
from .solvers.problem import Arcs
from .solvers.result import TransportResult

__all__ = ["plot_convergence", "plot_mapping", "plot_plan"]

_MOST_CELLS = 512


def plot_plan(plan: Any, *, ax: Any = None, title: str | None = None) -> Any:
    """Show a plan as a matrix, with its exact zeros left white.

    Parameters
    ----------
    plan : TransportResult, sparse array or array-like of shape (m, n)
        The plan. Beyond 512 rows or columns, neighbouring entries are summed.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.
    title : str, default=None
        Shown before the plan's sparsity.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    T, ax = check_plan(plan, "plan"), _axes(ax)
    (m, n), (rows, columns, flows) = T.shape, Arcs.of(T)
    height, width = min(m, _MOST_CELLS), min(n, _MOST_CELLS)
    cells = rows.astype(np.int64) * height // m, columns.astype(np.int64) * width // n
    image = np.ma.masked_equal(coo_array((flows, cells), shape=(height, width)).toarray(), 0)
    extent = (-0.5, n - 0.5, m - 0.5, -0.5)
    ax.imshow(image, cmap="viridis", vmin=0, extent=extent, aspect="auto", interpolation="nearest")
    zeros = f"{sparsity(T):.1%} zeros"
    ax.set(xlabel="target", ylabel="source", title=f"{title}: {zeros}" if title else zeros)
    return ax


def plot_convergence(
    result: TransportResult, *, x: str = "time", ax: Any = None, label: str | None = None
) -> Any:
    """Draw the relative duality gap at each check, on a logarithmic axis.

    Parameters
    ----------
    result : TransportResult
        A solver's result.
    x : {"time", "iteration"}, default="time"
        The horizontal axis.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.
    label : str, default=None
        The curve's name in the legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    check_choice(x, "x", ("time", "iteration"))
    if not isinstance(result, TransportResult):
        raise ValueError(f"result must be a TransportResult, got {type(result).__name__}.")
    history, ax = result.history, _axes(ax)
    gaps = np.maximum(history["gap"] / (abs(result.value) or 1), np.finfo(float).eps)
    ax.semilogy(history[x], gaps, marker="o" if len(gaps) < 20 else None, label=label)
    ax.set(xlabel="seconds" if x == "time" else x, ylabel="duality gap / final value")
    if label is not None:
        ax.legend()
    return ax


def plot_mapping(
    X: ArrayLike, Y: ArrayLike, plan: Any, *, ax: Any = None, max_lines: int = 2000
) -> Any:
    """Draw both sets of points, joined where the plan carries mass.

    Parameters
    ----------
    X, Y : array-like of shapes (m, n_features) and (n, n_features)
        The source and the target. Their first two features are drawn.
    plan : TransportResult, sparse array or array-like of shape (m, n)
        The plan, such as an estimator's ``coupling_``. Points without mass are drawn hollow.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.
    max_lines : int, default=2000
        Only this many of the heaviest pairs are joined.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    source, target, T = check_matrix(X, "X"), check_matrix(Y, "Y"), check_plan(plan, "plan")
    if T.shape != (len(source), len(target)):
        raise ValueError(f"plan has shape {T.shape}, for {len(source)} and {len(target)} points.")
    # A single feature is drawn as two parallel lines.
    sides = [
        np.column_stack([P, np.full(len(P), y)])[:, :2] for y, P in enumerate([source, target])
    ]
    arcs, ax = Arcs.of(T), _axes(ax)
    heaviest = np.argsort(-arcs.flows)[: check_count(max_lines, "max_lines")]
    lines = np.stack([sides[0][arcs.rows[heaviest]], sides[1][arcs.columns[heaviest]]], axis=1)
    widths = 1.2 * np.sqrt(arcs.flows[heaviest] / arcs.flows.max(initial=0))
    collections = require("matplotlib.collections", "plot")
    ax.add_collection(collections.LineCollection(lines, linewidths=widths, colors="0.7", zorder=0))
    for points, mass, color, name in zip(
        sides, arcs.sums(T.shape), ["C0", "C1"], ["source", "target"], strict=True
    ):
        ax.scatter(*points[mass > 0].T, s=14, color=color, label=name)
        ax.scatter(*points[mass == 0].T, s=14, facecolors="none", edgecolors=color)
    ax.legend()
    return ax


def _axes(ax: Any) -> Any:
    return require("matplotlib.pyplot", "plot").subplots()[1] if ax is None else ax
