"""Weighted means of values, through a chain of matrices of weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack, issparse

from ...geometry.sparse_points import canonical, densified
from ...runtime.memory import check_memory
from ...utils.typing import Floats, Mask
from ..samples.sparse_rows import weighted_rows
from .fitted import with_mass

_ENTRIES_PER_BLOCK = 2**22  # of the values, which bounds the temporary arrays
_MIN_BLOCK_COLUMNS = 256  # an implicit plan is computed again for each block
_ARRAYS_PER_ENTRY = 6  # a value and an index, in the sum and its copies


def weighted_means(steps: Sequence[Any], values: Any) -> Any:
    """Average the rows of a 2-D array or CSR array by each step in turn. The dtype is kept.

    A step is a sparse, dense or implicit matrix, and each of its rows gives the weights of one
    mean. A NaN among the values is left out, and the other weights are scaled up. A mean that is
    left without any weight is NaN.
    """
    if not issparse(values):
        return _dense_means(steps, values)
    if all(map(issparse, steps)):
        return _sparse_means(steps, values)
    dense = densified(values, "The transfer through an entropic plan", "regularizer='l2'")
    return canonical(_dense_means(steps, dense), values.dtype)


def _dense_means(steps: Sequence[Any], values: Any) -> Any:
    (n_rows, n_columns), n_means = values.shape, steps[-1].shape[0]
    means = np.full((n_means, n_columns), np.nan, values.dtype)
    totals = _through(steps, np.ones((n_rows, 1)))
    width = max(_MIN_BLOCK_COLUMNS, _ENTRIES_PER_BLOCK // max(n_rows, n_means))
    for start in range(0, n_columns, width):
        columns = slice(start, start + width)
        block, known = values[:, columns].astype(np.float64), totals
        if (is_missing := np.isnan(block)).any():
            block[is_missing] = 0
            known = _through(steps, 1.0 - is_missing)
        np.divide(_through(steps, block), known, out=means[:, columns], where=known > 0)
    return means


def _sparse_means(steps: Sequence[Any], values: csr_array) -> csr_array:
    gaps = np.unique(values.indices[np.isnan(values.data)])
    if len(gaps):  # each of these columns has weights of its own
        others = np.setdiff1d(np.arange(values.shape[1]), gaps)
        dense = densified(values[:, gaps], "The transfer of columns with NaN", "values without NaN")
        parts = _sparse_means(steps, values[:, others]), csr_array(_dense_means(steps, dense))
        order = np.argsort(np.concatenate([others, gaps]))
        return canonical(hstack(parts, format="csr")[:, order], values.dtype)
    totals = _through(steps, np.ones((values.shape[0], 1)))[:, 0]
    means = _through(steps, values)
    means.data /= np.repeat(totals, np.diff(means.indptr))
    return canonical(means + _rows_of_nan(totals == 0, values.shape[1]), values.dtype)


def _rows_of_nan(is_nan: Mask, width: int) -> csr_array:
    """They are stored in full, since an empty row would be read as zeros."""
    shape, instead = (int(is_nan.sum()), width), "X=, which gives every sample a value"
    check_memory(shape, _ARRAYS_PER_ENTRY, "The NaN of the samples without mass", instead)
    return csr_array(np.where(is_nan, np.nan, 0.0)[:, None]) @ csr_array(np.ones((1, width)))


def _through(steps: Sequence[Any], values: Any) -> Any:
    """Multiply by each step, with its rows scaled to sum to 1, or to 0 if they have no mass."""
    for weights in steps:
        totals = _divisors(weights.sum(axis=1))
        if issparse(weights):  # scaled first, so that the mean of a single value is exact
            shares = csr_array(weights, copy=True)
            shares.data /= np.repeat(totals, np.diff(shares.indptr))
            values = weighted_rows(shares, values) if issparse(values) else shares @ values
        else:
            values = (weights @ values) / totals[:, None]
    return values


def _divisors(totals: Floats) -> Floats:
    divisors, held = np.full(len(totals), np.inf), with_mass(totals)
    divisors[held] = totals[held]
    return divisors
