"""
What lam does when the target lacks a class
===========================================

Balanced transport must put the third cluster somewhere, and splits the others to make room. As
``lam`` grows, that cluster sends less mass, and finally moves along with its neighbours.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import make_blobs

from sklearn_srot import SemiRelaxedOTTransport
from sklearn_srot.plot import plot_mapping

source, labels = make_blobs(150, centers=[[0, 0], [5, 0], [10, 0]], cluster_std=0.6, random_state=0)
target, _ = make_blobs(100, centers=[[0, 3], [5, 3]], cluster_std=0.6, random_state=1)

_, axes = plt.subplots(2, 3, figsize=(10, 5), sharex=True, sharey=True, layout="constrained")
for (top, bottom), lam in zip(axes.T, [0, 1, 10], strict=True):
    model = SemiRelaxedOTTransport(lam, n_neighbors=10).fit(source, Xt=target)
    plot_mapping(source, target, model.coupling_, ax=top).set_title(f"lam={lam}")
    bottom.scatter(*model.transform(source).T, c=labels, s=14, cmap="Dark2")
axes[0, 0].set_ylabel("the plan")
axes[1, 0].set_ylabel("the moved source, by class")
plt.show()
