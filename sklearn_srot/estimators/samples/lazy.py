"""Mapping a Dask array without computing it. This module is imported only when one arrives."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask import is_dask_collection
from dask.array.utils import meta_from_array
from scipy.sparse import csr_array, issparse

from ...utils.checks import is_dask_frame
from .blocks import with_sizes
from .domains import check_domain
from .sparse_rows import in_kind_of
from .validation import check_samples


def map_blocks(
    function: Callable[[Any, Any], Any], X: da.Array, n_features: int, per_sample: Any
) -> da.Array:
    """``function(block, entries)`` for each checked block, which keeps its shape and kind.

    ``per_sample`` has the form of ``sample_domain``: None, one number, or a number for each sample.
    ``entries`` is the block's part of it.
    """
    if X.ndim != 2 or X.shape[1] != n_features:
        raise ValueError(f"X must have shape (n_samples, {n_features}), got {X.shape}.")
    dtype = np.float32 if X.dtype == np.float32 else np.float64
    X = X.rechunk({1: -1})
    if is_dask_frame(per_sample):  # a Series does not know the sizes of its partitions
        X, per_sample = with_sizes(X), with_sizes(per_sample)
    visit, given = partial(_map_block, function, dtype), meta_from_array(X)
    meta = in_kind_of(given, (csr_array if issparse(given) else np.empty)((0, 0), dtype=dtype))
    return da.map_blocks(visit, X, _beside(X, per_sample), meta=meta)


def _map_block(function: Callable[[Any, Any], Any], dtype: Any, block: Any, column: Any) -> Any:
    if issparse(block) and not block.shape[0]:
        return in_kind_of(block, csr_array(block, dtype=dtype))
    samples = check_samples(block, "X", dtype=dtype, accept_sparse="csr", ensure_min_samples=0)
    return in_kind_of(block, function(samples, column[:, 0] if np.ndim(column) else column))


def _beside(X: da.Array, sample_domain: Any) -> Any:
    """The domains as one value, or as a column in the blocks of ``X``."""
    if is_dask_collection(sample_domain):
        domain = da.asanyarray(sample_domain)
    elif sample_domain is None:
        return None
    else:
        domain = check_domain(sample_domain)
    if domain.ndim == 0:
        return domain if is_dask_collection(domain) else float(domain)
    if domain.shape != X.shape[:1]:
        unknown = np.isnan([X.shape[0], *domain.shape]).any()
        raise ValueError(
            f"sample_domain must have shape ({X.shape[0]},), got {domain.shape}."
            + (" Call compute_chunk_sizes() on the Dask array first." if unknown else "")
        )
    return da.asanyarray(domain).rechunk((X.chunks[0],))[:, None]
