"""Matrices of distances, beside a loop of ot.emd2 over the same pairs."""

import argparse
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
import ot
from common import report, timed
from scipy.sparse import csr_array

from sklearn_srot import PointCloud, pairwise_emd, pairwise_wasserstein


def loop(clouds: list[np.ndarray], weights: list[np.ndarray], metric: str) -> np.ndarray:
    values = np.zeros((len(clouds), len(clouds)))
    for i, j in combinations(range(len(clouds)), 2):
        values[i, j] = ot.emd2(weights[i], weights[j], ot.dist(clouds[i], clouds[j], metric))
    return values + values.T


def compare(
    name: str, ours: Callable[[int | None], np.ndarray], peer: Callable[[], np.ndarray]
) -> list[str]:
    alone, serial = timed(lambda: ours(1), 3)
    seconds, found = timed(lambda: ours(None), 3)
    peer_seconds, expected = timed(peer, 3)
    np.testing.assert_array_equal(found, serial)
    np.testing.assert_allclose(found, expected, rtol=1e-7)
    times = (f"{time:.3f}" for time in (alone, seconds, peer_seconds))
    return [name, *times, f"{peer_seconds / seconds:.1f}"]


def clouds_row(rng: np.random.Generator) -> list[str]:
    clouds = [rng.normal(rng.normal(size=2), size=(n, 2)) for n in rng.integers(10, 41, 200)]
    weights = [ot.unif(len(cloud)) for cloud in clouds]
    return compare(
        "200 clouds of 10 to 40 points",
        lambda n_jobs: pairwise_wasserstein(clouds, n_jobs=n_jobs),
        lambda: np.sqrt(loop(clouds, weights, "sqeuclidean")),
    )


def documents_row(rng: np.random.Generator) -> list[str]:
    vectors, zipf = rng.normal(size=(10_000, 300)), 1 / np.arange(10, 10_010)
    counts = np.array([rng.multinomial(n, zipf / zipf.sum()) for n in rng.integers(10, 61, 100)])
    clouds = [vectors[row > 0] for row in counts]
    weights = [row[row > 0] / row.sum() for row in counts]
    rows, cost = csr_array(counts), PointCloud(vectors, vectors, "euclidean")
    return compare(
        "word mover's, 100 documents, 300 features",
        lambda n_jobs: pairwise_emd(rows, cost=cost, n_jobs=n_jobs),
        lambda: loop(clouds, weights, "euclidean"),
    )


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--output", type=Path, help="also write the table here, as CSV")
    report(
        ["all pairs", "one thread (s)", "ours (s)", "ot.emd2 (s)", "speed-up"],
        (row(np.random.default_rng(0)) for row in (clouds_row, documents_row)),
        arguments.parse_args().output,
    )
