"""What the scripts that repeat the papers' experiments share."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from common import Pair
from sklearn.cluster import MiniBatchKMeans
from sklearn.datasets import load_sample_image
from sklearn.exceptions import ConvergenceWarning


def paper_arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--full", action="store_true", help="the paper's size, which takes hours")
    parser.add_argument("--output", type=Path, default=Path("output"), help="the folder to write")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", ConvergenceWarning)  # the runs have fixed budgets
    return arguments


def sample_palettes(size: int) -> Pair:
    """Weighted k-means palettes of scikit-learn's two photos, in RGB from 0 to 255."""
    sides = []
    for name in ["china.jpg", "flower.jpg"]:
        colors = load_sample_image(name).reshape(-1, 3)[::3].astype(float)
        clusters = MiniBatchKMeans(size, n_init=1, random_state=0).fit(colors)
        used, counts = np.unique(clusters.labels_, return_counts=True)
        sides.append((clusters.cluster_centers_[used], counts / counts.sum()))
    (X, a), (Y, b) = sides
    return Pair(X, Y, a, b)
