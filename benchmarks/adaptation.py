"""Accuracy of logistic regression on a shifted target, with and without adaptation."""

import gzip
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import numpy as np
import ot
from common import parser, report
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_digits, load_svmlight_file
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from sklearn_srot import BatchAligner, SemiRelaxedOTTransport

Labelled = tuple[np.ndarray, np.ndarray]
METHODS = ["none", "centring", "POT EMD", "POT Sinkhorn", "BatchAligner", "tuned by score"]


def tasks(data: Path) -> Iterator[tuple[list[str], Labelled, Labelled]]:
    """Each task, with the rows of the table that it counts towards."""
    gas = []
    for batch in range(1, 6):
        with gzip.open(data / f"gas_drift/batch{batch}.dat.gz") as file:
            X, y = load_svmlight_file(file, n_features=128)
        gas.append((np.arcsinh(X.toarray()), y))
    for batch, target in enumerate(gas[1:], 2):
        yield ["Gas drift, mean", f"batch {batch}"], gas[0], target

    files = map(loadmat, sorted(data.glob("office_caltech_surf/*.mat")))
    office = [(f["fts"] / f["fts"].sum(axis=1, keepdims=True), f["labels"].ravel()) for f in files]
    for source, (X, y) in permutations(office, 2):
        yield ["Office-Caltech, 12 pairs"], source, (X, y)
        yield ["Office-Caltech, half the classes"], source, (X[y <= 5], y[y <= 5])

    X, y = load_digits(return_X_y=True)
    source, images, y = (X[::2], y[::2]), X[1::2].reshape(-1, 8, 8), y[1::2]
    for sigma in [0.7, 1.0, 1.3]:
        blurred = gaussian_filter(images, (0, sigma, sigma)).reshape(-1, 64)
        yield ["Blurred digits, mean", f"sigma {sigma}"], source, (blurred, y)
    spot = np.exp(-((np.indices((8, 8)) - 2) ** 2).sum(axis=0) / 12)
    for height in [8, 16]:
        glared = np.minimum(images + height * spot, 16).reshape(-1, 64)
        yield ["Digits under glare, mean", f"height {height}"], source, (glared, y)
    yield ["Unshifted digits, half the classes"], source, (X[1::2][y < 5], y[y < 5])


def accuracies(source: Labelled, target: Labelled) -> list[float]:
    """Every method moves the target batch to the source, where one classifier was fitted."""
    scaler = StandardScaler().fit(source[0])
    X, Z = scaler.transform(source[0]), scaler.transform(target[0])
    classifier = LogisticRegression(max_iter=2000).fit(X, source[1])
    # Sinkhorn gets the best of three strengths by the target's labels, which favours it.
    sinkhorn = [ot.da.SinkhornTransport(reg, "sinkhorn", norm="max") for reg in [2e-3, 1e-2, 1e-1]]
    search = GridSearchCV(
        SemiRelaxedOTTransport(relax="target", n_neighbors=30),
        {"lam": [0.1, 1, 10]},
        cv=ShuffleSplit(1, test_size=0.3, random_state=0),
    )
    candidates = [
        [Z],
        [Z - Z.mean(axis=0)],
        [ot.da.EMDTransport(max_iter=10**8).fit(Xs=Z, Xt=X).transform(Z)],
        [np.nan_to_num(transport.fit(Xs=Z, Xt=X).transform(Z)) for transport in sinkhorn],
        [BatchAligner().fit(X).transform(Z)],
        [search.fit(Z, Xt=(X,)).transform(Z)],
    ]
    return [max(classifier.score(moved, target[1]) for moved in tries) for tries in candidates]


def main() -> None:
    arguments = parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    scores = defaultdict(list)
    with threadpool_limits(1, "blas"):
        for names, source, target in tasks(arguments.data):
            row = accuracies(source, target)
            for name in names:
                scores[name].append(row)
    rows = [[name, *(f"{x:.1f}" for x in 100 * np.mean(s, axis=0))] for name, s in scores.items()]
    report(["accuracy (%)", *METHODS], rows, arguments.output)


if __name__ == "__main__":
    main()
