"""The error of transform on new samples whose true images are known, and the time of a fit."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import ot
from common import parser, peak_megabytes, report, significant, timed
from scipy.special import softmax
from sklearn.datasets import load_digits, make_blobs
from sklearn.model_selection import GridSearchCV

from sklearn_srot import SemiRelaxedOTTransport

ROWS, DRAWS = 600, 2
Map = Callable[[np.ndarray], np.ndarray]


class Task(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    new: np.ndarray
    truth: np.ndarray

    def error(self, mapping: Map) -> float:
        squares = np.mean((mapping(self.new) - self.truth) ** 2, axis=0)
        return float(100 * squares.sum() / self.truth.var(axis=0).sum())


def thirds(
    before: np.ndarray, after: np.ndarray, rng: np.random.Generator, in_target: np.ndarray | None
) -> Task:
    """Disjoint draws of items that were measured twice. The new ones are like the target's."""
    part = rng.permutation(len(before)) % 3
    allowed = True if in_target is None else in_target
    source, target, new = (
        rng.permutation(np.flatnonzero(mask))[:ROWS]
        for mask in (part == 0, (part == 1) & allowed, (part == 2) & allowed)
    )
    return Task(before[source], after[target], before[new], after[new])


def sensor(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each feature gets its own gain, offset and saturation."""
    gain, offset, saturation = rng.uniform(
        [[0.7], [-0.6], [0]], [[1.4], [0.6], [0.5]], (3, len(X.T))
    )
    return gain * (X - saturation * np.logaddexp(0, X)) + offset


def crosstalk(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    leak = rng.normal(size=(len(X.T),) * 2) * 0.12 / np.sqrt(len(X.T))
    return X + X @ (leak + leak.T) + rng.normal(size=len(X.T)) * 0.4


def warp(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    normals = rng.normal(size=(3, len(X.T))) / np.sqrt(len(X.T))
    return 0.7 * X + np.tanh(1.5 * X @ normals.T) @ normals


def standardised(X: np.ndarray) -> np.ndarray:
    """Without the features that are nearly always at one value."""
    X = X[:, np.subtract(*np.quantile(X, [0.95, 0.05], axis=0)) > 0].astype(float)
    return (X - X.mean(axis=0)) / X.std(axis=0)


def labelled_sets(data: Path) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    yield load_digits(return_X_y=True)
    for name in "flow_hipc", "emg_electrode", "sc_pbmc":
        file = np.load(data / f"shifts/{name}.npz")
        yield file["X"], file["y"]
    for name in "keystrokes", "weight_lifting":
        file = np.load(data / f"tables/{name}.npz")
        is_complete = np.isfinite(file["X"]).all(axis=1)
        yield file["X"][is_complete], file["y"][is_complete]


def tasks(data: Path, seed: int) -> Iterator[tuple[str, Task]]:
    rng = np.random.default_rng(seed)
    for n_features in 2, 10, 30:
        X, _ = make_blobs(3 * ROWS, n_features, centers=5, cluster_std=2.5, random_state=seed)
        for drift in sensor, crosstalk, warp:
            yield "clusters", thirds(X := standardised(X), drift(X, rng), rng, None)
    for X, y in labelled_sets(data):
        X, half = standardised(X), rng.permutation(np.unique(y))[::2]
        yield "real samples", thirds(X, sensor(X, rng), rng, None)
        yield "half the classes", thirds(X, sensor(X, rng), rng, np.isin(y, half))
    for name in "forecast", "landsat", "printing", "tablets":
        file = np.load(data / f"paired/{name}.npz")
        yield "real pairs", thirds(file["X"].astype(float), file["Y"].astype(float), rng, None)
    for n_features in (2, 4, 8, 16, 32, 64) if seed == 0 else ():
        file = np.load(data / f"w2/d{n_features}.npz")
        yield "Korotin", Task(*(file[key].astype(float) for key in ("Xs", "Xt", "new", "true")))


def ours(X: np.ndarray, Y: np.ndarray, **options: object) -> list[Map]:
    return [SemiRelaxedOTTransport(random_state=0, **options).fit(X, Xt=Y).transform]


def searched(X: np.ndarray, Y: np.ndarray) -> list[Map]:
    model = SemiRelaxedOTTransport(mapping="smooth", random_state=0)
    search = GridSearchCV(model, {"lam": [0.1, 1, 10, 100]}, cv=3)
    return [search.fit(X, Xt=(Y,)).transform] if len(X) <= ROWS else []


def rescaled(X: np.ndarray, Y: np.ndarray) -> list[Map]:
    return [lambda Z: Y.mean(axis=0) + (Z - X.mean(axis=0)) * (Y.std(axis=0) / X.std(axis=0))]


def pot_linear(X: np.ndarray, Y: np.ndarray) -> list[Map]:
    models = (ot.da.LinearTransport(reg * X.var(axis=0).mean()) for reg in (1e-4, 1e-2, 1))
    return [model.fit(Xs=X, Xt=Y).transform for model in models]


def pot_entropic(X: np.ndarray, Y: np.ndarray) -> list[Map]:
    """The entropic map from POT's Sinkhorn, between the centred samples."""
    P, Q, maps = X - X.mean(axis=0), Y - Y.mean(axis=0), []
    costs = ot.dist(P, Q)
    costs -= costs.min(axis=1, keepdims=True)  # which keeps the kernel from underflowing
    costs -= (least := costs.min(axis=0))
    for share in (0.01, 0.03, 0.1) if len(X) <= ROWS else (0.01,):
        epsilon = share * (P.var(axis=0).sum() + Q.var(axis=0).sum())
        log = ot.sinkhorn([], [], costs, epsilon, numItermax=500, stopThr=1e-5, log=True)[1]
        offsets = np.log(log["v"]) + least / epsilon

        def mapping(
            Z: np.ndarray, epsilon: float = epsilon, offsets: np.ndarray = offsets
        ) -> np.ndarray:
            return softmax(offsets - ot.dist(Z - X.mean(axis=0), Q) / epsilon, axis=1) @ Y

        maps.append(mapping)
    return maps


def pot_kernel(X: np.ndarray, Y: np.ndarray) -> list[Map]:
    if len(X) > ROWS:
        return []
    unit, maps = np.sqrt(X.var(axis=0).sum()), []
    for sigma in 1, 3:
        model = ot.da.MappingTransport(kernel="gaussian", sigma=sigma, bias=True, max_iter=5)
        model.fit(Xs=X / unit, Xt=Y / unit)
        maps.append(lambda Z, model=model: unit * model.transform(Xs=Z / unit))
    return maps


METHODS: dict[str, Callable[[np.ndarray, np.ndarray], list[Map]]] = {
    "not moving": lambda X, Y: [lambda Z: Z],
    "standardising": rescaled,
    "POT, linear": pot_linear,
    "POT, entropic": pot_entropic,
    "POT, kernel": pot_kernel,
    "barycentric (the default)": ours,
    "barycentric, 10 neighbours": partial(ours, n_neighbors=10),
    "affine, lam=auto": partial(ours, mapping="affine", lam="auto"),
    "smooth, lam=1": partial(ours, mapping="smooth"),
    "smooth, lam=auto": partial(ours, mapping="smooth", lam="auto"),
    "smooth, 3-fold search": searched,
}


def accuracy(data: Path, output: Path | None) -> None:
    problems = [item for seed in range(DRAWS) for item in tasks(data, seed)]
    groups = list(dict(problems))
    simple = [
        max(task.error(METHODS[name](*task[:2])[0]) for name in list(METHODS)[:2])
        for _, task in problems
    ]

    def row(name: str) -> list[str]:
        errors, worst = defaultdict(list), 0.0
        for (group, task), baseline in zip(problems, simple, strict=True):
            if maps := METHODS[name](task.source, task.target):
                errors[group].append(np.nanmin([task.error(mapping) for mapping in maps]))
                worst = max(worst, errors[group][-1] / baseline)
        means = (np.exp(np.log(errors[group]).mean()) if errors[group] else 0 for group in groups)
        return [name, *(significant(m, 3) if m else "not run" for m in means), f"{worst:.2f}"]

    report(["map", *groups, "worst ratio"], map(row, METHODS), output)


LARGE = """
import numpy as np
from sklearn_srot import SemiRelaxedOTTransport
X, Y = np.random.default_rng(0).normal(size=(2, 10**6, 30))
Y[:, :3] += np.tanh(Y[:, :3].sum(axis=1, keepdims=True))
SemiRelaxedOTTransport({}, n_prototypes=1000, random_state=0).fit(X, Xt=Y).transform(X)
"""
SETTINGS = [{"lam": 1}, {"lam": 1, "mapping": "smooth"}, {"lam": "auto", "mapping": "smooth"}]


def speed(data: Path, output: Path | None) -> None:
    def rows() -> Iterator[list[str]]:
        rng = np.random.default_rng(0)
        X = standardised(make_blobs(2000, 32, centers=5, cluster_std=2.5, random_state=0)[0])
        for drift in sensor, crosstalk, warp:
            sides = X[:1000], drift(X, rng)[1000:]
            times = [timed(partial(ours, *sides, **options), 7)[0] for options in SETTINGS]
            yield [f"1,000 in 32-D, {drift.__name__}", *(f"{significant(t, 2)} s" for t in times)]
        runs = [timed(partial(peak_megabytes, LARGE.format(f"**{o}")), 3) for o in SETTINGS]
        yield ["1,000,000 in 30-D", *(f"{significant(t, 2)} s, {mb:,.0f} MB" for t, mb in runs)]

    report(["samples a side", "barycentric", "smooth, lam=1", "smooth, lam=auto"], rows(), output)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    options = parser(__doc__)
    options.add_argument("part", choices=["accuracy", "speed"])
    arguments = options.parse_args()
    {"accuracy": accuracy, "speed": speed}[arguments.part](arguments.data, arguments.output)
