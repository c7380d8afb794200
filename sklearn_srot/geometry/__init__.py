"""Costs, stored or on demand, and the oracle over them. Private: import from the top level."""

from ._oracle import FORBIDDEN, Choices
from .base import Geometry, spaced
from .grouping import distinct_rows, member_shares
from .point_cloud import (
    Cost,
    Metric,
    PointCloud,
    as_geometry,
    geometry_to_solve,
    is_compiled,
    point_geometry,
    point_set,
)
from .points import PointCosts

__all__ = [
    "FORBIDDEN",
    "Choices",
    "Cost",
    "Geometry",
    "Metric",
    "PointCloud",
    "PointCosts",
    "as_geometry",
    "distinct_rows",
    "geometry_to_solve",
    "is_compiled",
    "member_shares",
    "point_geometry",
    "point_set",
    "spaced",
]
