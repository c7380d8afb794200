"""
A smooth map, and a search over lam
===================================

Scikit-learn's digits are split in three. The first part is the source. The second becomes the
target under a simulated drift: a scanner with uneven light, which never sees the digits 6 to 9.
The third is held out. Its true images under that scanner are known, so they measure the error.

The search sees neither labels nor pairs, and the tuple stops cross-validation from slicing the
target.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV

from sklearn_srot import SemiRelaxedOTTransport

X, y = load_digits(return_X_y=True)
light = np.tile(np.linspace(0.5, 1.2, 8), 8)
scanned = X * light + 2
source, target = X[0::3], scanned[1::3][y[1::3] < 6]
new, truth = X[2::3], scanned[2::3]


def error(moved):
    """The mean squared error, as a share of the variance."""
    return np.mean((moved - truth) ** 2) / truth.var(axis=0).mean()


lams = [0.1, 1, 10, 100]
model = SemiRelaxedOTTransport(mapping="smooth", random_state=0)
search = GridSearchCV(model, {"lam": lams}, cv=3).fit(source, Xt=(target,))
moved = search.transform(new)
barycentric = SemiRelaxedOTTransport(10, n_neighbors=10).fit(source, Xt=target).transform(new)

print("Digits under a simulated drift: the light is uneven, and the target lacks 6 to 9.")
print(f"lam, chosen without labels: {search.best_params_['lam']}")
print(f"error on held-out digits, not moved:       {error(new):.1%}")
print(f"error on held-out digits, barycentric map: {error(barycentric):.1%}")
print(f"error on held-out digits, smooth map:      {error(moved):.1%}")

# %%
# The score rises where the true error falls. A small ``lam`` bends the map, to make all ten digits
# look like six.

fits = (model.set_params(lam=lam).fit(source, Xt=target) for lam in lams)
curves, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
left.semilogx(lams, search.cv_results_["mean_test_score"], "o-")
left.set(xlabel="lam", title="The score, which the search sees")
right.semilogx(lams, [100 * error(fit.transform(new)) for fit in fits], "s-", color="C1")
right.axhline(100 * error(new), color="0.5", linestyle="--", label="not moved")
right.set(xlabel="lam", title="The error on held-out digits (%)", ylim=(0, None))
right.legend(loc="center right")

# %%
# The smooth map keeps each digit's own strokes, even for the digits that the target lacks. The
# barycentric map mixes in the strokes of other samples.

# sphinx_gallery_thumbnail_number = 2
mapping, axes = plt.subplots(4, figsize=(9, 4.2), layout="constrained")
one_of_each = np.unique(y[2::3], return_index=True)[1]
strips = {"held out": new, "true image": truth, "smooth": moved, "barycentric": barycentric}
for ax, (name, images) in zip(axes, strips.items(), strict=True):
    ax.imshow(np.hstack(images[one_of_each].reshape(-1, 8, 8)), cmap="gray_r", vmin=0, vmax=20)
    ax.set(ylabel=name, xticks=[], yticks=[], frame_on=False)
plt.show()
