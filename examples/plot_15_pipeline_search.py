"""
The barycentric map in a pipeline, with a search
================================================

Half of scikit-learn's digits are the labelled source. The other half become the target under a
simulated drift: the ink is half as dark, and the digits 6 to 9 are absent. The pipeline moves the
source to the target and trains a classifier there.

The search sees no label of the target. ``target_scorer`` estimates the accuracy on it, and the
tuple around ``Xt`` keeps the folds from slicing it. The true labels only report the result.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC

from sklearn_srot import SemiRelaxedOTTransport, target_scorer
from sklearn_srot.plot import plot_alignment

Xs, Xt, ys, yt = train_test_split(*load_digits(return_X_y=True), test_size=0.5, random_state=0)
Xt, yt = Xt[yt < 6] / 2, yt[yt < 6]

lams = [0.01, 0.1, 1, 10]
pipeline = Pipeline([("transport", SemiRelaxedOTTransport(n_neighbors=10)), ("svc", SVC())])
search = GridSearchCV(pipeline, {"transport__lam": lams}, scoring=target_scorer(Xt), cv=2)
search.fit(Xs, ys, transport__Xt=(Xt,))
transport, classifier = search.best_estimator_

# The target needs no transport, so it goes straight to the classifier.
baseline = SVC().fit(Xs, ys).score(Xt, yt)
print("Digits under a simulated drift: the target is faded, and lacks 6 to 9.")
print(f"lam, chosen without the target's labels: {transport.lam}")
print(f"accuracy on the target, not adapted: {baseline:.1%}")
print(f"accuracy on the target, transported: {classifier.score(Xt, yt):.1%}")

# %%
# The estimate uses half of the source, and only serves to rank the candidates. For the true
# accuracy, each candidate is refitted on the whole source. A small ``lam`` does harm here: it sends
# the absent digits onto the others.

fits = (pipeline.set_params(transport__lam=lam).fit(Xs, ys, transport__Xt=Xt) for lam in lams)
accuracies = [fit["svc"].score(Xt, yt) for fit in fits]

curves, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
ax.semilogx(lams, accuracies, "s-", color="C1", label="true")
ax.semilogx(lams, search.cv_results_["mean_test_score"], "o-", label="estimated by target_scorer")
ax.axhline(baseline, color="0.5", linestyle="--", label="true, not adapted")
ax.set(xlabel="lam", ylabel="accuracy on the target")
ax.legend(loc="upper left")

# %%
# The barycentric map of the best candidate, as images and on two principal axes. A digit that the
# target lacks sends little mass, and moves like its nearest neighbours that send mass.

mapping = plt.figure(figsize=(10, 7), layout="constrained")
top, bottom = mapping.subfigures(2, height_ratios=[2, 3])
# sphinx_gallery_thumbnail_number = 2
one_of_each = Xs[np.unique(ys, return_index=True)[1]]
strips = {
    "source": one_of_each,
    "moved": transport.transform(one_of_each),
    "target": Xt[np.unique(yt, return_index=True)[1]],
}
for ax, (name, images) in zip(top.subplots(3), strips.items(), strict=True):
    ax.imshow(np.hstack(images.reshape(-1, 8, 8)), cmap="gray_r", vmin=0, vmax=16)
    ax.set(ylabel=name, xticks=[], yticks=[], xlim=(-0.5, 79.5), frame_on=False)
plot_alignment(transport, Xs, Xt, ys, axes=bottom.subplots(1, 2, sharex=True, sharey=True))
plt.show()
