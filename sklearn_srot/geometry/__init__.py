"""Costs, stored or on demand, and the oracle over them. Private: import from the top level."""

from ._oracle import FORBIDDEN
from .base import Cheapest, Geometry, spaced
from .point_cloud import Metric, PointCloud, as_geometry, point_geometry
from .runtime import runtime_info, threads_for

__all__ = [
    "FORBIDDEN",
    "Cheapest",
    "Geometry",
    "Metric",
    "PointCloud",
    "as_geometry",
    "point_geometry",
    "runtime_info",
    "spaced",
    "threads_for",
]
