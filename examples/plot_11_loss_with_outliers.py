"""
A loss that ignores outliers
============================

An affine image of a ring is fitted by gradient descent to data of which a tenth are outliers.
Balanced transport must match them, which drags the ring. With ``lam=1`` they send no mass.
"""

import matplotlib.pyplot as plt
import torch

from sklearn_srot.torch import transport_loss

torch.manual_seed(0)
angles = torch.linspace(0, 2 * torch.pi, 181)[1:]
ring = torch.stack([angles.cos(), angles.sin()], dim=1)
inliers = ring @ torch.tensor([[2.0, 0.5], [0.0, 1.0]]) + 0.08 * torch.randn(180, 2)
data = torch.cat([inliers, torch.tensor([7.0, 5.0]) + 0.4 * torch.randn(20, 2)])

_, axes = plt.subplots(1, 2, figsize=(10, 4), sharex=True, sharey=True, layout="constrained")
for ax, lam in zip(axes, [0, 1], strict=True):
    model = torch.nn.Linear(2, 2)
    with torch.no_grad():
        model.weight.copy_(3 * torch.eye(2))
    optimizer = torch.optim.SGD(model.parameters(), lr=0.2)
    for _ in range(200):
        optimizer.zero_grad()
        transport_loss(data, model(ring), lam=lam).backward()
        optimizer.step()
    ax.scatter(*data.T, s=10, color="0.6", label="data")
    ax.plot(*model(ring).detach().T, color="C3", label="fitted model")
    ax.set(title=f"lam={lam}", aspect="equal")
axes[0].legend(loc="upper left")
plt.show()
