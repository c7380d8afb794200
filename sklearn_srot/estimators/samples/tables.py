"""Arrays, data frames and sparse matrices alike: taking samples, reading and writing columns."""

from decimal import Decimal
from importlib.util import find_spec
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse, vstack

from ...geometry import sparse_points
from ...utils.checks import is_dask_frame, unmasked
from ...utils.typing import Floats, Indices
from .labels import is_missing


def in_memory(X: Any, name: str = "X") -> Any:
    """The user's samples, computed if they are lazy. An Arrow table becomes one of pandas."""
    if type(X).__module__.startswith("pyarrow") and find_spec("pandas"):
        return X.to_pandas()
    if type(X).__name__ == "LazyFrame":
        return X.collect()
    return X.compute() if is_dask_frame(X) else unmasked(X, name)


def is_frame(table: Any) -> bool:
    """Of pandas or Polars."""
    return hasattr(table, "columns") and hasattr(table, "dtypes")


def as_table(X: Any) -> Any:
    """A data frame, a CSR matrix or an array. Documents and other objects come in one axis."""
    if is_frame(X) or isinstance(X, np.ndarray):
        return np.asarray(X) if isinstance(X, np.matrix) else X
    if issparse(X):
        return X.tocsr()
    if isinstance(X, list | tuple) and (not X or isinstance(X[0], str | bytes | dict)):
        return np.fromiter(X, object, len(X))
    try:
        array = np.asarray(X)
    except ValueError:  # samples of unequal lengths
        return np.fromiter(X, object, len(X))
    return np.asarray(X, dtype=object) if array.dtype.kind in "SU" else array


def width(table: Any) -> int:
    return table.shape[1] if len(table.shape) == 2 else 0


def take(X: Any, indices: Indices) -> Any:
    """Some samples, in the same kind of container."""
    if hasattr(X, "iloc"):
        return X.iloc[indices]
    if isinstance(X, list | tuple):
        return [X[index] for index in indices]
    return as_table(X)[indices]


def densified(table: Any) -> Any:
    return sparse_points.densified(table, "Adaptation", "TruncatedSVD before the classifier")


def column_values(table: Any, j: int) -> Any:
    """One column of a dense table, as an array."""
    return _column(table, j) if not is_frame(table) else _column(table, j).to_numpy()


def _column(table: Any, j: int) -> Any:
    return table.iloc[:, j] if hasattr(table, "iloc") else table[:, j]


def holds_numbers(table: Any) -> Indices:
    """Which columns do, by their dtypes. Categories and truth values are not numbers."""
    if not is_frame(table) and table.dtype != object:
        return np.full(width(table), table.dtype.kind in "biuf")
    return np.array([_holds_numbers(_column(table, j)) for j in range(width(table))], dtype=bool)


def _holds_numbers(column: Any) -> bool:
    if hasattr(column.dtype, "is_numeric"):
        return bool(column.dtype.is_numeric())
    if str(column.dtype) == "object":
        return all(isinstance(entry, Real | Decimal) or is_missing(entry) for entry in column)
    return column.dtype.kind in "iuf" or column.dtype.type is Decimal


def numbers(table: Any, columns: Indices) -> Floats:
    """These columns as a new float64 array, with NaN for each missing value."""
    if hasattr(table, "iloc"):
        return table.iloc[:, columns].to_numpy(np.float64, na_value=np.nan, copy=True)
    if not len(columns):
        return np.empty((table.shape[0], 0))
    part = table[:, columns.tolist()]
    part = part.to_numpy() if is_frame(part) else densified(part)
    if part.dtype == object:
        part = np.where(np.vectorize(is_missing, otypes=[bool])(part), np.nan, part)
    return np.array(part, dtype=np.float64, order="C")


def with_numbers(table: Any, columns: Indices, values: Floats) -> Any:
    """A copy with these values in these columns. Where a value is NaN, the entry stays.

    A column keeps its dtype unless that cannot hold the values.
    """
    before = numbers(table, columns)
    is_new = ~np.isnan(values) & (values != before)
    changed = is_new.any(axis=0)
    columns, values = columns[changed], np.where(is_new, values, before)[:, changed]
    if issparse(table):
        return _sparse_with(table, columns, values)
    if is_frame(table):
        return (_pandas_with if hasattr(table, "iloc") else _polars_with)(table, columns, values)
    copy = table.astype(object if table.dtype == object else _dtype(table.dtype, values))
    copy[:, columns] = values
    return copy


def _sparse_with(table: Any, columns: Indices, values: Floats) -> Any:
    kept = csr_array(table, dtype=_dtype(table.dtype, values), copy=True)
    kept.data[np.isin(kept.indices, columns)] = 0
    rows, positions = np.nonzero(values)
    entries = values[rows, positions], (rows.astype(np.int32), columns[positions].astype(np.int32))
    return type(table)(kept + csr_array(entries, shape=table.shape, dtype=kept.dtype))


def _pandas_with(table: Any, columns: Indices, values: Floats) -> Any:
    copy = table.copy()
    for j, old, new in zip(columns, table.dtypes.iloc[columns], values.T, strict=True):
        plain = getattr(old, "numpy_dtype", old)
        copy.isetitem(j, new.astype(dtype := _dtype(plain, new)))
        if plain is not old:  # it marks missing values by a mask
            wider = "double[pyarrow]" if hasattr(old, "pyarrow_dtype") else "Float64"
            copy.isetitem(j, copy.iloc[:, j].astype(old if dtype == plain else wider))
    return copy


def _polars_with(table: Any, columns: Indices, values: Floats) -> Any:
    changed = []
    for j, new in zip(columns.tolist(), values.T, strict=True):
        old = table[:, j]
        column = type(old)(old.name, new.astype(_dtype(old.to_numpy().dtype, new)))
        changed.append(column.fill_nan(None) if old.null_count() else column)
    return table.with_columns(changed)


def _dtype(dtype: Any, values: Floats) -> Any:
    if not isinstance(dtype, np.dtype) or dtype.kind == "O":
        return np.float64
    with np.errstate(invalid="ignore"):
        return dtype if dtype.kind == "f" or (values.astype(dtype) == values).all() else np.float64


def stored(table: Any) -> Any:
    """A copy in plain arrays: for a data frame, a list with one for each column."""
    if not is_frame(table):
        return table.copy()
    columns = (column_values(table, j) for j in range(width(table)))
    return [np.frompyfunc(_plain, 1, 1)(c) if c.dtype == object else c.copy() for c in columns]


def _plain(entry: Any) -> Any:
    return None if is_missing(entry) else float(entry) if isinstance(entry, Decimal) else entry


def stacked(first: Any, second: Any) -> Any:
    """Two stored tables, one below the other."""
    if isinstance(first, list):
        return [np.concatenate(pair) for pair in zip(first, second, strict=True)]
    if issparse(first):
        return vstack([first, second], format="csr")
    return np.concatenate([first, second])


def restored(state: Any, like: Any) -> Any:
    """A stored table, as the same kind of table as ``like``."""
    if not is_frame(like):
        return np.column_stack(state) if isinstance(state, list) else state
    columns = state if isinstance(state, list) else list(densified(state).T)
    if not hasattr(like, "iloc"):
        columns = [list(column) if column.dtype == object else column for column in columns]
        dtypes = {name: dtype for name, dtype in like.schema.items() if not dtype.is_numeric()}
        return type(like)(columns, like.columns, orient="col").cast(dtypes)
    dtypes = {j: "category" for j, dtype in enumerate(like.dtypes) if dtype.name == "category"}
    return type(like)(dict(enumerate(columns))).astype(dtypes).set_axis(like.columns, axis=1)
