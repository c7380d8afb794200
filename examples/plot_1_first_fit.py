"""
A first fit and transform
=========================

Fit on a source and a target, then move fitted and new rows alike.
"""

import matplotlib.pyplot as plt

from sklearn_srot import SemiRelaxedOTTransport
from sklearn_srot.datasets import make_ellipses
from sklearn_srot.plot import plot_mapping

source, target, _, _ = make_ellipses(300, 150, random_state=0)
source, new_rows, target = source[:150], source[150:], target + [1.0, 0.5]

model = SemiRelaxedOTTransport(lam=0.1).fit(source, Xt=target)
print(f"duality gap: {model.dual_gap_:.1e}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
plot_mapping(source, target, model.coupling_, ax=left).set_title("The plan")
right.scatter(*new_rows.T, s=14, color="0.8", label="new rows")
right.scatter(*target.T, s=14, color="C1", label="target")
right.scatter(*model.transform(new_rows).T, s=14, color="C0", label="moved")
right.set_title("New rows move like their neighbours")
right.legend()
plt.show()
