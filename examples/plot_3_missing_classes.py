"""
A target that lacks a class
===========================

Balanced transport must put the third cluster somewhere, and tears the others to make room.
With the source relaxed, that cluster keeps its mass back and moves along with its neighbours.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import make_blobs

from sklearn_srot import SemiRelaxedOTTransport
from sklearn_srot.plot import plot_mapping

source, labels = make_blobs(150, centers=[[0, 0], [5, 0], [10, 0]], cluster_std=0.6, random_state=0)
target, _ = make_blobs(100, centers=[[0, 3], [5, 3]], cluster_std=0.6, random_state=1)

_, axes = plt.subplots(2, 2, figsize=(10, 6), sharex=True, sharey=True, layout="constrained")
for (top, bottom), lam, name in zip(axes.T, [0, 10], ["balanced", "semi-relaxed"], strict=True):
    model = SemiRelaxedOTTransport(lam, n_neighbors=10).fit(source, Xt=target)
    plot_mapping(source, target, model.coupling_, ax=top).set_title(f"lam={lam}: {name}")
    bottom.scatter(*model.transform(source).T, c=labels, s=14)
    bottom.set_title("the moved source, by class")
plt.show()
