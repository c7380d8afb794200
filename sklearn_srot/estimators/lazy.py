"""Mapping a Dask array without computing it. This module is imported only when one arrives."""

from typing import Any

import dask.array as da
import numpy as np
from sklearn.utils import check_array

from .barycentric import BarycentricMap
from .domains import target_rows


def move_lazily(
    X: da.Array, mapping: BarycentricMap, n_neighbors: int | str, sample_domain: Any
) -> da.Array:
    n_features = mapping.anchors.shape[1]
    if X.ndim != 2 or X.shape[1] != n_features:
        raise ValueError(f"X must have shape (n_samples, {n_features}), got {X.shape}.")
    dtype = np.float32 if X.dtype == np.float32 else np.float64
    X = X.rechunk({1: -1})
    if np.ndim(sample_domain) > 0:
        if np.shape(sample_domain) != X.shape[:1]:
            raise ValueError(
                f"sample_domain must have shape ({X.shape[0]},), got {np.shape(sample_domain)}."
            )
        sample_domain = da.asarray(sample_domain).rechunk((X.chunks[0],))[:, None]

    def move(block: Any, domain: Any) -> Any:
        block = check_array(block, dtype=dtype, ensure_min_samples=0, input_name="X")
        stays = target_rows(domain[:, 0] if np.ndim(domain) else domain, len(block))
        return mapping.apply(block, n_neighbors, stays)

    return da.map_blocks(move, X, sample_domain, meta=np.empty((0, 0), dtype))
