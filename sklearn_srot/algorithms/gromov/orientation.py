"""Which domain of a balanced problem takes the rows.

The starts, and the oracle's choice among ties, depend on it. The choice follows from the data
alone, so that exchanging the domains repeats the same computation.
"""

from collections.abc import Iterator
from hashlib import sha256
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ...geometry import Geometry, PointCosts
from ...geometry.sparse import SparseCosts
from ...utils.typing import Floats
from .domains import Domain


def is_reversed(a: Floats, b: Floats, A: Domain, B: Domain, cost: Geometry | None) -> bool:
    """Whether the target takes the rows. The larger domain does, or else the narrower one."""
    keys = zip(_keys(a, A, cost, False), _keys(b, B, cost, True), strict=True)
    return next((source < target for source, target in keys if source != target), False)


def _keys(weights: Floats, domain: Domain, cost: Geometry | None, is_target: bool) -> Iterator[Any]:
    """The first two do not depend on the order of the points, or on a common unit."""
    yield domain.size
    shares = weights / weights.sum()
    yield -float(shares @ domain.squared_product(shares))
    yield _digest(weights) + _digest(domain.given)
    if cost is not None:
        cost = cost.T if is_target else cost
        if isinstance(cost, PointCosts):
            yield _digest(cost.rows.points)
        else:
            yield _digest(cost.matrix if isinstance(cost, SparseCosts) else cost.dense())


def _digest(array: Any) -> bytes:
    if issparse(array):
        return b"".join(map(_digest, (array.indptr, array.indices, array.data)))
    return sha256(np.ascontiguousarray(array, np.float64).data).digest()
