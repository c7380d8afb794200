"""
Carry values across, and find what the target lacks
===================================================

The target is a shifted copy of two of the source's three clusters, and only the target has a
measured value. ``transfer`` carries that value to new source samples. The nearest target samples
would give the wrong values, since they ignore the shift. ``score_samples`` marks the cluster that
the target has no use for, whose values should not be trusted. The errors leave it out.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import make_blobs
from sklearn.neighbors import KNeighborsRegressor

from sklearn_srot import SemiRelaxedOTTransport

centers, shift = np.array([[0, 0], [6, 0], [3, -6]]), np.array([0, 2])
samples, cluster = make_blobs(1200, centers=centers, random_state=0)
source, new, is_shared = samples[:600], samples[600:], cluster[600:] < 2
unshifted, _ = make_blobs(400, centers=centers[:2], random_state=1)
target, values = unshifted + shift, unshifted[:, 1]  # the value is the height before the shift

model = SemiRelaxedOTTransport(n_neighbors=10).fit(source, Xt=target)
transferred, scores = model.transfer(values, X=new), model.score_samples(new)
nearest = KNeighborsRegressor(10).fit(target, values).predict(new)

figure, axes = plt.subplots(1, 4, figsize=(12, 4), sharex=True, sharey=True, layout="constrained")
style = {"s": 10, "cmap": "coolwarm", "vmin": -2.5, "vmax": 2.5}
axes[0].scatter(*source.T, s=10, color="0.5", marker="+", linewidths=0.4)
dots = axes[0].scatter(*target.T, c=values, **style)
axes[0].set_title("the target's values\n(crosses are the source)")
for ax, name, guess in (axes[1], "nearest neighbours", nearest), (axes[2], "transfer", transferred):
    error = np.abs(guess - new[:, 1])[is_shared].mean()
    ax.scatter(*new.T, c=guess, **style)
    ax.set_title(f"{name}\nmean error: {error:.2f}")
figure.colorbar(dots, ax=axes[:3], label="value")
figure.colorbar(axes[3].scatter(*new.T, c=scores, s=10), label="score")
axes[3].set_title("score_samples")
plt.show()
