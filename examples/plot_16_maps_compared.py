"""
The barycentric, affine and smooth maps
=======================================

Each panel shows where a map takes a grid of new points, over the true map's grid in grey. The
barycentric map passes the sampling noise of its plan on to new points. The affine map has no noise,
but cannot bend. The smooth map bends as far as the samples support.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_srot import SemiRelaxedOTTransport


def true_map(X):
    return X + 0.8 * np.logaddexp(0, 2 * X @ [[0.8], [0.6]]) * [0.8, 0.6] + [1, 0]


def draw_grid(ax, images, **style):
    for lines in images, images.transpose(1, 0, 2):
        ax.plot(*lines[::5].T, **style)


source, others, new = np.random.default_rng(1).uniform(-2, 2, size=(3, 600, 2))
target, truth = true_map(others), true_map(new)
grid = np.dstack(np.meshgrid(*2 * [np.linspace(-1.9, 1.9, 41)])).reshape(-1, 2)
models = {
    "barycentric": SemiRelaxedOTTransport(0.1, n_neighbors=2),
    "affine": SemiRelaxedOTTransport(0.1, mapping="affine", random_state=0),
    "smooth": SemiRelaxedOTTransport(0.1, mapping="smooth", random_state=0),
}

_, axes = plt.subplots(1, 3, figsize=(10, 3.4), sharex=True, sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    model.fit(source, Xt=target)
    error = np.mean((model.transform(new) - truth) ** 2) / truth.var(axis=0).mean()
    draw_grid(ax, true_map(grid).reshape(41, 41, 2), color="0.75", linewidth=2)
    draw_grid(ax, model.transform(grid).reshape(41, 41, 2), color="C0", linewidth=1)
    ax.set(title=f"{name}: error {error:.1%}", aspect="equal", xticks=[], yticks=[])
plt.show()
