"""How well TransportWeights and its peers make a source stand in for a target.

The parts write weights.csv, weights_lalonde.csv, weights_categories.csv and weights_scale.csv.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import parser, peak_megabytes, report, timed
from scipy.optimize import linprog, minimize
from scipy.spatial import KDTree
from scipy.special import expit, log_softmax
from scipy.stats import rankdata, zscore
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_srot import TransportWeights

SEEDS = range(100, 103)
SOURCE_ROWS, TARGET_ROWS, LEAST_ROWS = 3000, 500, 3000
# The logarithm of a row's odds of entering the target, from three of its features.
RULES: dict[str, Callable[..., np.ndarray]] = {
    "no shift": lambda p, q, r: 0 * p,
    "linear": lambda p, q, r: p + 0.7 * q - 0.7 * r,
    "curved": lambda p, q, r: 1.2 * p * q + np.abs(r),
    "narrow": lambda p, q, r: -2 * (p - 0.4) ** 2 - 2 * (r + 0.4) ** 2,
}


class Task(NamedTuple):
    rule: str
    source: np.ndarray
    target: np.ndarray
    deviations: np.ndarray  # of the source's outcomes from the target's means

    def error(self, weights: np.ndarray) -> float:
        return 100 * rms(np.average(self.deviations, axis=0, weights=weights))


def rms(values: object) -> float:
    return float(np.sqrt(np.square(values).mean()))


def kish(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def stacked(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows = StandardScaler().fit_transform(np.vstack([source, target]))
    return rows, np.arange(len(rows)) >= len(source)


def logistic_odds(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    rows, is_target = stacked(source, target)
    model = LogisticRegression(max_iter=1000).fit(rows, is_target)
    return np.exp(model.decision_function(rows[~is_target]))


def boosted_odds(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    rows, is_target = stacked(source, target)
    model = HistGradientBoostingClassifier(max_iter=50, max_leaf_nodes=8, random_state=0)
    chances = cross_val_predict(model, rows, is_target, cv=3, method="predict_proba")[~is_target]
    return chances[:, 1] / chances[:, 0]


def entropy_balancing(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """With a slight ridge, so that it has a solution where the means cannot be matched."""
    rows, is_target = stacked(source, target)
    centred, ridge = rows[~is_target] - rows[is_target].mean(axis=0), 1e-4

    def dual(coef: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_softmax(scores := centred @ coef)
        return scores[0] - logs[0] + ridge * coef @ coef / 2, np.exp(logs) @ centred + ridge * coef

    coef = minimize(dual, np.zeros(rows.shape[1]), jac=True, method="L-BFGS-B").x
    return np.exp(log_softmax(centred @ coef))


def neighbour_counts(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    rows, is_target = stacked(source, target)
    matches = KDTree(rows[~is_target]).query(rows[is_target], 5)[1]
    return np.bincount(matches.flat, minlength=len(source)).astype(float)


METHODS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "no weights": lambda source, target: np.ones(len(source)),
    "logistic odds": logistic_odds,
    "entropy balancing": entropy_balancing,
    "boosted odds": boosted_odds,
    "5 nearest neighbours": neighbour_counts,
    "TransportWeights": lambda source, target: TransportWeights().fit(source, Xt=target).weights_,
}


def tasks_of(table: Path, seed: int) -> Iterator[Task]:
    """The outcomes are the table's label and three nonlinear functions. No method sees them."""
    with np.load(table) as stored:
        X, label = SimpleImputer(strategy="median").fit_transform(stored["X"]), stored["y"]
    if len(X) < LEAST_ROWS:
        return
    if label.dtype.kind != "f":
        label = label == np.bincount(label).argmax()
    rng, X = np.random.default_rng(seed), X[:, np.ptp(X, axis=0) > 0].astype(float)
    p, q, r, other = zscore(rankdata(rng.permutation(X.T)[:4], axis=1), axis=1).clip(-2, 2)
    outcomes = zscore(np.column_stack([label, p * q, np.cos(r - other), expit(3 * (p + r))]))
    pool, candidates = np.array_split(rng.permutation(len(X)), 2)
    source, size = pool[:SOURCE_ROWS], min(TARGET_ROWS, len(candidates) // 5)
    for name, rule in RULES.items():
        keys = rule(p, q, r)[candidates] + rng.gumbel(size=len(candidates))
        target = candidates[np.argsort(-keys)[:size]]
        yield Task(name, X[source], X[target], outcomes[source] - outcomes[target].mean(axis=0))


def accuracy(data: Path, output: Path | None) -> None:
    tables = sorted(data.glob("tables/*.npz"))
    tasks = [task for table in tables for seed in SEEDS for task in tasks_of(table, seed)]

    def row(name: str) -> list[str]:
        errors, sizes = defaultdict(list), defaultdict(list)
        for task in tasks:
            weights = METHODS[name](task.source, task.target)
            errors[task.rule].append(task.error(weights))
            sizes[task.rule].append(kish(weights))
        cells = [f"{rms(errors[rule]):.1f} ({np.median(sizes[rule]):,.0f})" for rule in RULES]
        shifted = [max(errors[rule]) for rule in RULES if rule != "no shift"]
        return [name, *cells, f"{max(errors['no shift']):.1f}", f"{max(shifted):.1f}"]

    report(["weights", *RULES, "worst, no shift", "worst, shifted"], map(row, METHODS), output)


def scaled_gaps(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Rows whose weighted mean is the standardised difference, where the source varies."""
    varies = np.ptp(source, axis=0) > 0
    source, target = source[:, varies], target[:, varies]
    return (source - target.mean(axis=0)) / np.sqrt((source.var(axis=0) + target.var(axis=0)) / 2)


def worst_difference(gaps: np.ndarray, weights: np.ndarray) -> float:
    return float(np.abs(np.average(gaps, axis=0, weights=weights)).max())


def lalonde(data: Path, output: Path | None) -> None:
    with np.load(data / "lalonde.npz") as stored:
        controls, treated = stored["controls"].astype(float), stored["treated"].astype(float)
    source, target = controls[:, :-1], treated[:, :-1]

    def row(name: str) -> list[str]:
        weights = METHODS[name](source, target)
        effect = treated[:, -1].mean() - np.average(controls[:, -1], weights=weights)
        worst = worst_difference(scaled_gaps(source, target), weights)
        return [name, f"{effect:,.0f}", f"{worst:.3f}", f"{kish(weights):,.0f}"]

    header = ["weights", "effect in dollars", "worst standardised difference", "effective size"]
    report(header, map(row, METHODS), output)


def least_worst_difference(gaps: np.ndarray) -> float:
    """What the best of all weights would leave, by linear programming."""
    gaps = np.unique(gaps, axis=0)
    bounds = np.c_[np.vstack([gaps.T, -gaps.T]), np.full(2 * gaps.shape[1], -1)]
    is_bound = np.arange(len(gaps) + 1) == len(gaps)
    return float(linprog(1.0 * is_bound, bounds, 0 * bounds[:, 0], [1.0 * ~is_bound], [1]).fun)


def categories(data: Path, output: Path | None) -> None:
    """The worst difference among the levels that the source has. No weights move the others."""
    with np.load(data / "tables/adult.npz") as stored:
        codes, domain = stored["X"][:, stored["categorical"]], stored["domain"]
    indicators = OneHotEncoder(sparse_output=False).fit_transform(codes)
    model = TransportWeights()

    def row(pair: tuple[str, str]) -> list[str]:
        source, target = (domain == name for name in pair)
        sides = indicators[source], indicators[target]
        weights = [METHODS[name](*sides) for name in list(METHODS)[:3]]
        weights.append(model.fit(codes[source], Xt=codes[target]).weights_)
        gaps = scaled_gaps(*sides)
        worst = [*(worst_difference(gaps, w) for w in weights), least_worst_difference(gaps)]
        unseen = sides[1][:, ~sides[0].any(axis=0)].any(axis=1).mean()
        return [" to ".join(pair), *(f"{value:.3f}" for value in worst), f"{unseen:.1%}"]

    header = ["domains", *list(METHODS)[:3], "TransportWeights", "least possible", "unseen levels"]
    report(header, map(row, permutations(np.unique(domain), 2)), output)


LARGE = """
import numpy as np
from sklearn_srot import SemiRelaxedOTTransport, TransportWeights
rng = np.random.default_rng(0)
X, Xt = rng.normal(size=(200_000, 20)), rng.normal({shift}, size=(5_000, 20))
{model}.fit(X, Xt=Xt)
"""
LARGE_FITS = {
    "one solve: SemiRelaxedOTTransport()": ("SemiRelaxedOTTransport()", 0.3),
    "TransportWeights()": ("TransportWeights()", 0.3),
    "the same, without a shift": ("TransportWeights()", 0),
    "TransportWeights(20_000)": ("TransportWeights(20_000)", 0.3),
}


def scale(data: Path, output: Path | None) -> None:
    """Each fit runs in a process of its own, whose start is part of the time."""

    def rows() -> Iterator[list[str]]:
        times = []
        for name, (model, shift) in LARGE_FITS.items():
            seconds, peak = timed(
                partial(peak_megabytes, LARGE.format(model=model, shift=shift)), 1
            )
            times.append(seconds)
            yield [name, f"{seconds:.1f}", f"{seconds / times[0]:.1f}", f"{peak:,.0f}"]

    report(["200,000 by 5,000 rows, 20 features", "seconds", "ratio", "MB"], rows(), output)


PARTS = {"accuracy": accuracy, "lalonde": lalonde, "categories": categories, "scale": scale}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    options = parser(__doc__, "also write the tables to this folder, as CSV")
    options.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = options.parse_args()
    for part in arguments.only:
        file = "weights.csv" if part == "accuracy" else f"weights_{part}.csv"
        PARTS[part](arguments.data, arguments.output and arguments.output / file)
