"""Pictures of plans, maps, alignments and convergence. They need the ``plot`` extra."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from sklearn.decomposition import PCA
from sklearn.utils.validation import check_is_fitted

from .adaptation.aligner import BatchAligner
from .adaptation.classifier import TransportClassifier
from .adaptation.views import before_and_after
from .estimators.base import BaseTransport
from .estimators.samples.labels import source_classes
from .estimators.samples.pitfalls import without_pitfall_warnings
from .geometry import spaced
from .metrics import sparsity
from .problem.plans import Arcs
from .problem.result import TransportResult
from .solvers.inputs import check_plan
from .utils.checks import check_choice, check_count, check_matrix, check_same_columns
from .utils.optional import require
from .utils.typing import Floats
from .weighting.estimator import TransportWeights

__all__ = ["plot_alignment", "plot_balance", "plot_convergence", "plot_mapping", "plot_plan"]

_MAX_CELLS, _MAX_NAMED_CLASSES = 512, 10
_BALANCE_LABELS = {"smd": "absolute standardised difference", "ks": "Kolmogorov-Smirnov distance"}
_BALANCE_LIMIT = 0.1  # the customary one for a standardised difference


def plot_plan(plan: Any, *, ax: Any = None, title: str | None = None) -> Any:
    """Show a plan as a matrix, with its exact zeros left white.

    Read more in the :doc:`User Guide </problem>`.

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
    height, width = min(m, _MAX_CELLS), min(n, _MAX_CELLS)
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

    Read more in the :doc:`User Guide </frank_wolfe>`.

    Parameters
    ----------
    result : TransportResult
        A solver's result.
    x : {"time", "iteration"}, default="time"
        The horizontal axis.

        - ``"time"``: the seconds since the solve began.
        - ``"iteration"``: the solver's own iterations, which are epochs for Frank-Wolfe.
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

    Read more in the :doc:`User Guide </problem>`.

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


def plot_alignment(
    estimator: Any,
    X: ArrayLike,
    Xt: ArrayLike,
    y: ArrayLike | None = None,
    *,
    axes: Any = None,
    max_points: int = 2000,
) -> Any:
    """Draw the source and a target batch, before and after a fitted estimator aligns them.

    More than two features are projected on the two principal axes of both panels together.

    Read more in the :doc:`User Guide </adaptation>`.

    Parameters
    ----------
    estimator : TransportClassifier, BatchAligner or transport estimator
        It must be fitted. A classifier's samples are drawn as its pipeline's last step sees them.
    X : array-like of shape (m, n_features)
        Source samples, drawn as dots.
    Xt : array-like of shape (n, n_features)
        The whole batch, drawn as crosses.
    y : array-like of shape (m,), default=None
        The classes of ``X``, which colour its dots. A classifier then colours the batch by the
        classes that it predicts, without adapting and with.
    axes : pair of matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.
    max_points : int, default=2000
        Only this many samples of each side are drawn. All are aligned.

    Returns
    -------
    ndarray of two matplotlib.axes.Axes
        Before and after.
    """
    limit = check_count(max_points, "max_points")
    if axes is not None and np.size(axes) != 2:
        raise ValueError(f"axes must be a pair, for before and after; got {np.size(axes)}.")
    clouds, predictions = _aligned(estimator, X, Xt)
    shown = [spaced(len(cloud), limit) for cloud in clouds[:2]]
    clouds, names = _project([cloud[shown[k % 2]] for k, cloud in enumerate(clouds)])
    classes: Any = []
    colors: list[Any] = ["C0", "C1", "C1"]
    if y is not None:
        classes, numbers = source_classes(y, np.ones(np.shape(X)[0], dtype=bool), "plot_alignment")
        color_of = {label: f"C{number}" for number, label in enumerate(classes)}
        colors = [[f"C{number}" for number in numbers[shown[0]]], "0.15", "0.15"]
        for k, labels in enumerate(predictions, 1):
            colors[k] = [color_of.get(label, "0.15") for label in labels[shown[1]]]

    if axes is None:
        layout = {"sharex": True, "sharey": True, "figsize": (10, 4.5), "layout": "constrained"}
        axes = require("matplotlib.pyplot", "plot").subplots(1, 2, **layout)[1]
    axes, mark = np.ravel(axes), require("matplotlib.lines", "plot").Line2D
    for k, (ax, title) in enumerate(zip(axes, ["before", "after"], strict=True)):
        ax.scatter(*clouds[2 * k].T, s=24, c=colors[0], alpha=0.3, linewidths=0)
        ax.scatter(*clouds[2 * k + 1].T, s=18, c=colors[1 + k], marker="x", linewidths=0.9)
        ax.set(title=title, xlabel=names[0], ylabel=names[1])
    keys = [("source", "o", "C0" if y is None else "0.6")]
    keys += [("batch", "x", "C1" if y is None else "0.15")]
    if len(classes) <= _MAX_NAMED_CLASSES:
        keys += [(str(label), "s", f"C{number}") for number, label in enumerate(classes)]
    handles = [mark([], [], ls="", label=text, marker=m, color=c) for text, m, c in keys]
    axes[1].legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    return axes


def plot_balance(
    estimator: TransportWeights, *, statistic: str = "smd", ax: Any = None, max_features: int = 30
) -> Any:
    """Draw each feature's distance from the target, before and after weighting: a Love plot.

    The feature that differed most before is at the top.

    Read more in the :doc:`User Guide </weights>`.

    Parameters
    ----------
    estimator : TransportWeights
        It must be fitted. Rows of its ``balance_`` that hold NaN are left out, and infinite
        differences are drawn at the right edge.
    statistic : {"smd", "ks"}, default="smd"
        The horizontal axis.

        - ``"smd"``: the absolute standardised mean difference, with a line at the customary limit
          of 0.1.
        - ``"ks"``: the Kolmogorov-Smirnov distance, which also shows differences of shape.
    ax : matplotlib.axes.Axes, default=None
        Where to draw. None makes a new figure.
    max_features : int, default=30
        Only this many features are drawn: those that differ most, whether before or after.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    if not isinstance(estimator, TransportWeights):
        raise TypeError(f"estimator must be a TransportWeights, got {type(estimator).__name__}.")
    check_is_fitted(estimator)
    check_choice(statistic, "statistic", _BALANCE_LABELS)
    table, limit = estimator.balance_, check_count(max_features, "max_features")
    values = np.abs([table[f"{statistic}_before"], table[f"{statistic}_after"]])
    known = np.flatnonzero(~np.isnan(values[0]))
    shown = known[np.argsort(-np.fmax(*values)[known], kind="stable")[:limit]]
    shown = shown[np.argsort(-values[0, shown], kind="stable")]
    edge = 1.08 * values[np.isfinite(values)].max(initial=_BALANCE_LIMIT)
    (before, after), places = np.minimum(values[:, shown], edge), np.arange(len(shown))

    if ax is None:
        layout = {"figsize": (6.4, 1.6 + 0.22 * max(len(shown), 4)), "layout": "constrained"}
        ax = require("matplotlib.pyplot", "plot").subplots(**layout)[1]
    ax.hlines(places, before, after, color="0.8", zorder=0)
    ax.scatter(before, places, facecolors="white", edgecolors="C1", label="before", clip_on=False)
    ax.scatter(after, places, s=20, color="C0", label="after", clip_on=False)
    if statistic == "smd":
        ax.axvline(_BALANCE_LIMIT, color="0.5", linestyle=":", zorder=0)
    ax.set_yticks(places, table["feature"][shown], parse_math=False)  # names may hold dollar signs
    ax.set(xlabel=_BALANCE_LABELS[statistic], xlim=(-0.02 * edge, edge))
    ax.set_ylim(len(shown) - 0.4, -0.6)
    if len(shown) < len(known):
        ax.set_ylabel(f"{len(shown)} of {len(known)} features")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _aligned(estimator: Any, X: Any, Xt: Any) -> tuple[list[Any], list[Any]]:
    """The source and the batch before, then both after; and any predictions before and after."""
    if not isinstance(estimator, TransportClassifier | BatchAligner | BaseTransport):
        raise TypeError(
            "estimator must be a TransportClassifier, a BatchAligner or a transport estimator, "
            f"got {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    check_same_columns(X, Xt, "X", "Xt")
    if isinstance(estimator, TransportClassifier):
        return before_and_after(estimator, X, Xt)
    source, batch = check_matrix(X, "X"), check_matrix(Xt, "Xt")
    if source.shape[1] != batch.shape[1]:
        raise ValueError(f"X has {source.shape[1]} features, but Xt has {batch.shape[1]}.")
    if isinstance(estimator, BatchAligner):
        return [source, batch, source, np.asarray(estimator.transform(Xt))], []
    with without_pitfall_warnings():
        return [source, batch, np.asarray(estimator.transform(X)), batch], []


def _project(clouds: list[Floats]) -> tuple[list[Floats], list[str]]:
    """Two coordinates for the clouds of :func:`_aligned`, and their names."""
    n_features = clouds[0].shape[1]
    if n_features == 1:
        lines = [np.column_stack([P, np.full(len(P), k % 2)]) for k, P in enumerate(clouds)]
        return lines, ["feature 0", "source (0) or batch (1)"]
    if n_features == 2:
        return clouds, ["feature 0", "feature 1"]
    with np.errstate(invalid="ignore"):  # identical samples have no variance to explain
        plane = PCA(2, random_state=0).fit(np.vstack(clouds))
    return [plane.transform(P) for P in clouds], ["principal axis 1", "principal axis 2"]


def _axes(ax: Any) -> Any:
    return require("matplotlib.pyplot", "plot").subplots()[1] if ax is None else ax
