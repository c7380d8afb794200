"""``transfer`` and ``score_samples`` on held-out source samples, beside nearest neighbours.

It writes transfer.csv and novelty.csv. A data set counts once, by the mean of its tasks.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import parser, report
from scipy.spatial.distance import cdist
from scipy.stats import gmean
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsRegressor

from sklearn_srot import SemiRelaxedOTTransport

MIXED_UNITS = ("emg_electrode", "flow_hipc", "heart", "occupancy", "wine")  # these are scaled
PAIRS, REMOVED_CLASSES, LEAST_NOVEL = 2, 3, 5  # per data set, per pair, and samples of a class


class Task(NamedTuple):
    name: str
    source: np.ndarray
    new: np.ndarray
    truth: np.ndarray  # of the new samples
    target: np.ndarray
    values: np.ndarray  # of the target


def labelled_tasks(data: Path) -> Iterator[Task]:
    for file in sorted(data.glob("shifts/*.npz")):
        with np.load(file) as stored:
            X, y, domain, pairs = (stored[key] for key in ("X", "y", "domain", "pairs"))
        for first, second in pairs[:PAIRS]:
            source, target = (X[domain == name].astype(float) for name in (first, second))
            if file.stem in MIXED_UNITS:
                deviations = np.vstack([source, target]).std(axis=0)
                source, target = source / deviations, target / deviations
            order = np.random.default_rng(0).permutation(len(source))
            fitted, new = np.split(order, [int(0.7 * len(order))])
            truth = y[domain == first][new]
            yield Task(file.stem, source[fitted], source[new], truth, target, y[domain == second])


def value_tasks(data: Path) -> Iterator[Task]:
    """The values are one-hot classes, a measured quantity, or the target's own features."""
    for task in labelled_tasks(data):
        if task.values.dtype.kind != "f":
            one_hot = np.eye(max(task.truth.max(), task.values.max()) + 1)
            task = task._replace(truth=one_hot[task.truth], values=one_hot[task.values])
        yield task
    for file in sorted(data.glob("paired/*.npz")):
        with np.load(file) as stored:
            X, Y = stored["X"].astype(float), stored["Y"].astype(float)
        fitted, new, other = np.array_split(np.random.default_rng(0).permutation(len(X)), 3)
        yield Task(file.stem, X[fitted], X[new], Y[new], Y[other], Y[other])


def regression(task: Task) -> np.ndarray:
    return KNeighborsRegressor(10).fit(task.target, task.values).predict(task.new)


def by_transfer(**settings: float) -> Callable[[Task], np.ndarray]:
    model = SemiRelaxedOTTransport().set_params(**settings)
    return lambda task: model.fit(task.source, Xt=task.target).transfer(task.values, X=task.new)


def transfer(data: Path) -> Iterator[list[str]]:
    tasks = list(value_tasks(data))

    def errors(method: Callable[[Task], np.ndarray]) -> np.ndarray:
        found = defaultdict(list)
        for task in tasks:
            spread = np.square(task.truth - task.truth.mean(axis=0)).sum()
            found[task.name].append(np.square(method(task) - task.truth).sum() / spread)
        return np.array([np.mean(values) for values in found.values()])

    peer = errors(regression)
    yield ["regression on the 10 nearest target samples", f"{gmean(peer):.2f}", "", ""]
    for name, settings in {
        "transfer, at the defaults": {},
        "transfer, n_neighbors=10": {"n_neighbors": 10},
        "transfer, n_neighbors=10, lam=10": {"n_neighbors": 10, "lam": 10},
    }.items():
        own = errors(by_transfer(**settings))
        wins = f"{(own < peer).sum()} of {len(own)}"
        yield [name, f"{gmean(own):.2f}", wins, f"{(own / peer).max():.2f}"]


def novelty(data: Path) -> Iterator[list[str]]:
    areas: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for task in labelled_tasks(data):
        if task.values.dtype.kind == "f":
            continue
        classes, counts = np.unique(task.truth, return_counts=True)
        order = np.random.default_rng(0).permutation(classes[counts >= LEAST_NOVEL])
        for removed in order[:REMOVED_CLASSES]:
            target = task.target[task.values != removed]
            scores = {"distance to the nearest target sample": cdist(task.new, target).min(axis=1)}
            for name, lam in ("score_samples, at the defaults", 1), ("score_samples, lam=10", 10):
                model = SemiRelaxedOTTransport(lam).fit(task.source, Xt=target)
                scores[name] = -model.score_samples(task.new)
            for name, score in scores.items():
                areas[name][task.name].append(roc_auc_score(task.truth == removed, score))
    for name, by_set in areas.items():
        means = [np.mean(values) for values in by_set.values()]
        worst = min(map(min, by_set.values()))
        yield [name, *(f"{value:.2f}" for value in (np.mean(means), min(means), worst))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    arguments = parser(__doc__, "also write the tables to this folder, as CSV").parse_args()
    data, output = arguments.data, arguments.output
    header = ["method", "error", "data sets won", "worst ratio to the regression"]
    report(header, transfer(data), output and output / "transfer.csv")
    header = ["score", "mean", "worst data set", "worst trial"]
    report(header, novelty(data), output and output / "novelty.csv")
