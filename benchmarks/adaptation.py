"""Adaptation on real shifts: accuracy, class proportions, the search for lam, and scale."""

import gzip
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ot
from common import parser, peak_megabytes, report, timed
from harm import label_shift_em
from scipy.io import loadmat
from sklearn.base import clone
from sklearn.datasets import load_svmlight_file
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, ParameterGrid
from sklearn.preprocessing import StandardScaler, scale
from threadpoolctl import threadpool_limits

import sklearn_srot as srot

SCENARIOS = ["as recorded", "half the classes", "skewed classes", "label shift only"]
SAMPLES, PAIRS = 400, 4
LOGISTIC = LogisticRegression(max_iter=300)
FOREST = RandomForestClassifier(50, random_state=0)
GRID = {"transport__lam": [0.01, 0.1, 1, 10], "transport__n_neighbors": [1, 10, "class", "all"]}

Domain = tuple[np.ndarray, np.ndarray]
Figures = dict[str, float]
Table = Iterator[list[Any]]


class Task(NamedTuple):
    """Both domains, standardised on the source. Only the measures read ``yt``."""

    X: np.ndarray
    y: np.ndarray
    Xt: np.ndarray
    yt: np.ndarray

    def accuracy(self, predicted: np.ndarray) -> float:
        return 100 * float(np.mean(predicted == self.yt))


def data_sets(data: Path) -> Iterator[tuple[str, list[tuple[Domain, Domain]]]]:
    """Each data set with classes, and its pairs of a source and a target."""
    for path in sorted(data.glob("shifts/*.npz")):
        with np.load(path) as file:
            X, y, names, pairs = (file[key] for key in ["X", "y", "domain", "pairs"])
        if not np.issubdtype(y.dtype, np.floating):
            domains = {n: (X[names == n].astype(float), y[names == n]) for n in np.unique(names)}
            yield path.stem, [(domains[source], domains[target]) for source, target in pairs]

    batches = []
    for number in range(1, 6):
        with gzip.open(data / f"gas_drift/batch{number}.dat.gz") as file:
            X, y = load_svmlight_file(file, n_features=128)
        batches.append((np.arcsinh(X.toarray()), y.astype(int)))
    yield "gas", [(batches[0], later) for later in batches[1:]]

    sites = []
    for name in ["amazon", "caltech10", "webcam"]:
        file = loadmat(data / f"office_caltech_surf/{name}.mat")
        words = file["fts"] / file["fts"].sum(axis=1, keepdims=True)
        sites.append((np.sqrt(words), file["labels"].ravel()))
    yield "surf", list(zip(sites, sites[1:] + sites[:1], strict=True))


def subset(domain: Domain, indices: np.ndarray) -> Domain:
    return domain[0][indices], domain[1][indices]


def draw(domain: Domain, rng: np.random.Generator, *, skewed: bool = False) -> Domain:
    """At most ``SAMPLES`` samples. A skewed draw favours some classes up to tenfold."""
    count, chances = len(domain[1]), None
    if skewed:
        classes, of_sample = np.unique(domain[1], return_inverse=True)
        chances = rng.permutation(np.geomspace(1, 0.1, len(classes)))[of_sample]
        chances /= chances.sum()
    size = min(SAMPLES, count // 2 if skewed else count)
    return subset(domain, rng.choice(count, size, replace=False, p=chances))


def tasks(source: Domain, target: Domain, seed: int) -> Iterator[tuple[str, Task]]:
    rng = np.random.default_rng(seed)
    recorded, half, skewed, label_shift = SCENARIOS
    training, classes = draw(source, rng), np.unique(target[1])
    drawn = {recorded: (training, draw(target, rng))}
    if len(classes) > 3:
        present = rng.permutation(classes)[: -(-len(classes) // 2)]
        drawn[half] = training, draw(subset(target, np.isin(target[1], present)), rng)
    drawn[skewed] = training, draw(target, rng, skewed=True)
    halves = [subset(source, part) for part in np.array_split(rng.permutation(len(source[1])), 2)]
    drawn[label_shift] = draw(halves[0], rng), draw(halves[1], rng, skewed=True)
    for scenario, ((X, y), (Xt, yt)) in drawn.items():
        scaler = StandardScaler().fit(X)
        yield scenario, Task(scaler.transform(X), y, scaler.transform(Xt), yt)


def ours(task: Task, classifier: Any = LOGISTIC) -> Figures:
    X, y, Xt, _ = task
    model = clone(classifier).fit(X, y)
    predictions = {
        "not adapting": model.predict(Xt),
        "standardising each batch": model.predict(scale(Xt)),
        "calibrated label-shift EM": model.classes_[label_shift_em(model, X, y)(Xt).argmax(axis=1)],
        "BatchAligner": model.predict(srot.BatchAligner().fit(X).transform(Xt)),
        "BatchAligner given y": model.predict(srot.BatchAligner().fit(X, y).transform(Xt)),
        "TransportClassifier": srot.TransportClassifier(classifier).fit(X, y).predict(Xt),
    }
    return {name: task.accuracy(labels) for name, labels in predictions.items()}


def main_comparison(task: Task) -> Figures:
    model = srot.TransportClassifier(LOGISTIC).fit(task.X, task.y)
    return {
        "not adapting": task.accuracy(model.estimator_.predict(task.Xt)),
        "TransportClassifier": task.accuracy(model.predict(task.Xt)),
    }


def peers(task: Task) -> Figures:
    """Each method gives new features for both domains, on which the classifier is trained."""
    from harmonypy import run_harmony
    from skada import CORALAdapter

    X, y, Xt, _ = task
    both, domain = np.vstack([X, Xt]), np.repeat([1, -1], [len(X), len(Xt)])
    coral = CORALAdapter().fit_transform(both, sample_domain=domain)
    harmony = run_harmony(both, {"batch": domain.astype(str)}, "batch", verbose=False, ncores=1)
    sinkhorn = ot.da.SinkhornTransport(0.01, "sinkhorn", norm="max")
    features = {
        "POT EMD": (ot.da.EMDTransport().fit(Xs=X, Xt=Xt).transform(X), Xt),
        "POT Sinkhorn": (sinkhorn.fit(Xs=X, Xt=Xt).transform(X), Xt),
        "skada CORAL": np.split(coral, [len(X)]),
        "Harmony": np.split(np.asarray(harmony.Z_corr), [len(X)]),
        "SemiRelaxedOTTransport": (srot.SemiRelaxedOTTransport().fit_transform(X, Xt=Xt), Xt),
    }
    return {
        name: task.accuracy(clone(LOGISTIC).fit(source, y).predict(target))
        for name, (source, target) in features.items()
    }


def proportions(task: Task) -> Figures:
    """The mean absolute error over the source's classes, in points."""
    from quapy.method.aggregative import EMQ

    X, y, Xt, yt = task
    classes, numbers, counts = np.unique(y, return_inverse=True, return_counts=True)
    probabilities = clone(LOGISTIC).fit(X, y).predict_proba(Xt)
    # JCPOT does not scale its costs, and underflows unless reg follows them.
    # It fails on a list of one source, and two copies pose the same problem.
    reg = 0.01 * ot.dist(X, Xt).max()
    estimates = {
        "training proportions": counts / len(y),
        "QuaPy EMQ": EMQ.EM(counts / len(y), probabilities)[0],
        "POT JCPOT": ot.bregman.jcpot_barycenter([X, X], [numbers, numbers], Xt, reg, warn=False),
        "TransportClassifier": srot.TransportClassifier(LOGISTIC).fit(X, y).predict_proportions(Xt),
    }
    truth = np.mean(yt[:, None] == classes, axis=0)
    return {name: 100 * np.abs(shares - truth).mean() for name, shares in estimates.items()}


def search(task: Task) -> Figures:
    """The setting that the scorer picks, beside each fixed one and the best for this task."""
    X, y, Xt, _ = task
    model = srot.TransportClassifier(LOGISTIC, transport=srot.SemiRelaxedOTTransport())
    cv = KFold(2, shuffle=True, random_state=0)
    found = GridSearchCV(model, GRID, scoring=srot.target_scorer(Xt), cv=cv, refit=False).fit(X, y)
    fixed = {
        "lam={transport__lam}, n_neighbors={transport__n_neighbors}".format(
            **setting
        ): task.accuracy(model.set_params(**setting).fit(X, y).predict(Xt))
        for setting in ParameterGrid(GRID)
    }
    accuracies = list(fixed.values())
    return {
        **fixed,
        "target_scorer": accuracies[found.best_index_],
        "best in hindsight": max(accuracies),
    }


def measure(
    figures: Callable[[Task], Figures], data: Path, only: list[str] | None, draws: range
) -> dict[str, dict[str, list[float]]]:
    """By method and data set, the mean over the pairs in each scenario that applies."""
    results: Any = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for name, pairs in data_sets(data):
        if only is None or name in only:
            for draw, (number, pair) in product(draws, enumerate(pairs[:PAIRS])):
                for scenario, task in tasks(*pair, 1000 * draw + number):
                    for method, figure in figures(task).items():
                        results[method][name][scenario].append(figure)
    return {
        method: {
            name: [np.mean(runs[scenario] or np.nan) for scenario in SCENARIOS]
            for name, runs in by_set.items()
        }
        for method, by_set in results.items()
    }


def means(results: dict[str, dict[str, list[float]]]) -> Table:
    for method, by_set in results.items():
        columns = np.nanmean(list(by_set.values()), axis=0)
        yield [method, *(f"{x:.1f}" for x in [*columns, np.nanmean(columns)])]


def by_data_set(results: dict[str, dict[str, list[float]]]) -> Table:
    for name in next(iter(results.values())):
        cells = (" / ".join(f"{x:.0f}" for x in by_set[name]) for by_set in results.values())
        yield [name, *(cell.replace("nan", "n/a") for cell in cells)]


def drifting_blobs(count: int) -> Task:
    """Ten classes in 30 features. The target has a common shift, and one for each class."""
    rng = np.random.default_rng(0)
    centres, (y, yt) = 0.7 * rng.normal(size=(10, 30)), rng.integers(10, size=(2, count))
    drifted = centres + 0.7 * rng.normal(size=30) + 0.2 * rng.normal(size=(10, 30))
    noise = rng.normal(size=(2, count, 30))
    return Task(centres[y] + noise[0], y, drifted[yt] + noise[1], yt)


def at_scale() -> Table:
    small, large = drifting_blobs(10_000), drifting_blobs(100_000)
    solve, _ = timed(lambda: srot.SemiRelaxedOTTransport().fit(small.X, Xt=small.Xt), 3)
    yield ["one solve, 10,000 a side", f"{solve:.2f}", "1.0", "", ""]
    model = srot.TransportClassifier()
    seconds, labels = timed(lambda: model.fit(large.X, large.y).predict(large.Xt), 3)
    peak = peak_megabytes(
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
        "from adaptation import drifting_blobs, srot\n"
        "X, y, Xt, _ = drifting_blobs(100_000)\n"
        "srot.TransportClassifier().fit(X, y).predict(Xt)"
    )
    figures = [f"{x:.1f}" for x in [seconds, seconds / solve, large.accuracy(labels)]]
    yield ["TransportClassifier, 100,000 a side", *figures, f"{peak:.0f}"]
    model.fit(small.X[:2000], small.y[:2000])
    seconds, labels = timed(lambda: model.predict(small.Xt, batch=np.arange(10_000) // 100), 3)
    figures = [f"{x:.1f}" for x in [seconds, seconds / solve, small.accuracy(labels)]]
    yield ["predict, 100 batches of 100, trained on 2,000", *figures, ""]


PARTS: dict[str, Callable[[Task], Figures]] = {
    "ours": ours,
    "draws": main_comparison,
    "peers": peers,
    "forest": partial(ours, classifier=FOREST),
    "proportions": proportions,
    "search": search,
}


def main() -> None:
    options = parser(__doc__, "also write the tables into this folder, as CSV")
    options.add_argument("part", nargs="?", default="ours", choices=[*PARTS, "scale"])
    options.add_argument("--only", nargs="+", metavar="NAME", help="the data sets to run")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")

    def path(suffix: str = "") -> Path | None:
        return arguments.output and arguments.output / f"adaptation_{arguments.part}{suffix}.csv"

    if arguments.part == "scale":
        report(
            ["30 features", "seconds", "time / one solve", "accuracy (%)", "peak MB"],
            at_scale(),
            path(),
        )
        return
    draws = range(1, 5) if arguments.part == "draws" else range(1)
    with threadpool_limits(1):
        results = measure(PARTS[arguments.part], arguments.data, arguments.only, draws)
    if not results:
        options.error(f"there is no data set among {arguments.only}")
    unit = "error (points)" if arguments.part == "proportions" else "accuracy (%)"
    report([unit, *SCENARIOS, "mean"], means(results), path())
    if arguments.part in ("ours", "peers"):
        report([unit, *results], by_data_set(results), path("_sets"))


if __name__ == "__main__":
    main()
