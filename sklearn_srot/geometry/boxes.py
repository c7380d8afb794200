"""Bounding boxes that let the oracle skip most rows in few dimensions."""

import numpy as np

from .._typing import Floats, Indices
from ._oracle import BOX_PADDING, BOX_SIZE, BoxOracle


class Boxes:
    """Runs of neighbouring points, and the least-squares fit of a plane over each.

    Near an optimum, prices rise as fast as costs fall, so a box's least price says little.
    A plane under its prices takes out that slope and leaves only second-order slack.
    """

    def __init__(self, points: Floats, order: Indices, metric: str) -> None:
        self.order, self.metric = order, metric
        self.points = points[order]
        self.count = -(-len(order) // BOX_SIZE)
        # The last box is filled up with copies of its last point.
        filled = np.minimum(np.arange(self.count * BOX_SIZE), len(order) - 1)
        self.members = order[filled].reshape(self.count, BOX_SIZE)

        inside = np.ascontiguousarray(points[self.members].transpose(0, 2, 1))
        center = (inside.min(axis=2) + inside.max(axis=2)) / 2
        self.offsets = inside - center[:, :, None]
        self.center = self._padded(center)
        self.radius = self._padded(np.abs(self.offsets).max(axis=2))
        # The squared distance exceeds its tangent by exactly this, which counts as price.
        self.curvature = (self.offsets**2).sum(axis=1) if metric == "sqeuclidean" else 0.0

        spread = self.offsets - self.offsets.mean(axis=2, keepdims=True)
        size = np.maximum(np.abs(spread).max(axis=(1, 2), keepdims=True), 1e-150)
        spread /= size
        gram = spread @ spread.transpose(0, 2, 1) + 1e-3 * np.eye(points.shape[1])
        self.fit = np.linalg.inv(gram) @ spread / size

    def oracle(self, queries: Floats, price: Floats) -> BoxOracle:
        """An oracle over ``self.points`` for the prices ``price[self.order]``."""
        heights = price[self.members] + self.curvature
        slope = np.einsum("bdp,bp->bd", self.fit, heights - heights[:, :1])
        plane = np.einsum("bdp,bd->bp", self.offsets, slope)
        rounding = 16 * np.finfo(float).eps * (np.abs(heights) + np.abs(plane))
        floor = self._padded((heights - plane - rounding).min(axis=1), np.inf)
        return BoxOracle(
            self.points, queries, self.metric, self.center, self.radius, self._padded(slope), floor
        )

    def _padded(self, per_box: Floats, fill: float = 0.0) -> Floats:
        out = np.full((*per_box.shape[1:], self.count + -self.count % BOX_PADDING), fill)
        out[..., : self.count] = per_box.T
        return out
