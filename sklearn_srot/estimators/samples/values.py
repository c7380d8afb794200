"""Reading the values of ``transfer`` as a matrix, and returning a result of the same kind."""

from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, issparse

from ...geometry.sparse_points import canonical
from ...utils.checks import as_floats
from .labels import is_missing
from .row_labels import pandas_index
from .sparse_rows import in_kind_of
from .tables import in_memory, is_frame

_REAL_KINDS = "biuf"


class Values(NamedTuple):
    """An array, a sparse matrix, or a frame or series of pandas or Polars, with one or two axes."""

    given: Any

    @classmethod
    def of(cls, values: Any) -> "Values":
        values = in_memory(values, "values")
        if not (issparse(values) or _is_labelled(values)):
            values = _as_array(values)
        if len(values.shape) not in (1, 2) or 0 in values.shape[1:]:
            raise ValueError(
                f"values must have shape (n_samples,) or (n_samples, n_values); got {values.shape}."
            )
        return cls(values)

    def matrix(self, rows: Any = None) -> Any:
        """All rows or those of a mask, as a 2-D array or CSR array of floats, with NaN for gaps."""
        given, rows = self.given, slice(None) if rows is None else rows
        if issparse(given):
            _check_kind(given.dtype, "values")
            table = given.reshape((-1, 1)) if given.ndim == 1 else given
            matrix = canonical(table, _float_type(given.dtype))[rows]
        elif is_frame(given):
            columns = [_numbers(c, rows, f"The column {c.name!r} of values") for c in _split(given)]
            matrix = np.array(columns).T
        else:
            matrix = _numbers(given, rows, "values")
            matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if np.isinf(matrix.data if issparse(matrix) else matrix).any():
            raise ValueError("values contains infinity. Mark a missing value with NaN.")
        return matrix

    def like_given(self, matrix: Any, index: Any) -> Any:
        """The matrix in the given kind of container. Only pandas has a use for the index."""
        given = self.given
        if issparse(given):
            return coo_array(matrix).reshape(-1) if given.ndim == 1 else in_kind_of(given, matrix)
        if not _is_labelled(given):
            return matrix[:, 0] if given.ndim == 1 else matrix
        is_pandas = pandas_index(given) is not None
        if not is_frame(given):
            kind, name, column = type(given), given.name, matrix[:, 0]
            return kind(column, index, name=name) if is_pandas else kind(name, column)
        types = map(_float_type, given.dtypes)
        columns = [c.astype(dtype, copy=False) for c, dtype in zip(matrix.T, types, strict=True)]
        if is_pandas:
            return type(given)(dict(enumerate(columns)), index).set_axis(given.columns, axis=1)
        return type(given)(dict(zip(given.columns, columns, strict=True)))


def _is_labelled(values: Any) -> bool:
    """Whether it is a frame or a series."""
    return hasattr(values, "iloc") or type(values).__module__.startswith("polars")


def _as_array(values: Any) -> Any:
    _refuse_categories(getattr(values, "dtype", None), "values")
    try:
        return np.asarray(values)
    except ValueError as error:
        raise ValueError(f"values must have as many entries in each row: {error}") from error


def _split(frame: Any) -> list[Any]:
    return [column for _, column in frame.items()] if hasattr(frame, "iloc") else list(frame)


def _numbers(values: Any, rows: Any, name: str) -> Any:
    """Some rows of an array or a series, as floats."""
    _refuse_categories(dtype := values.dtype, name)
    array = np.asarray(values)[rows]
    if array.ndim != len(values.shape):  # a nested column of Polars
        raise _not_numbers(name, f"the dtype {dtype}")
    if array.dtype == object:
        entries = [_number(entry, name) for entry in array.ravel()]
        array = as_floats(entries, name).reshape(array.shape)
    _check_kind(array.dtype, name)
    return array.astype(_float_type(dtype), copy=False)


def _number(entry: Any, name: str) -> Any:
    if isinstance(entry, Number | np.bool_):
        return entry
    if not hasattr(entry, "__len__") and is_missing(entry):
        return np.nan
    raise _not_numbers(name, f"entries of type {type(entry).__name__}")


def _refuse_categories(dtype: Any, name: str) -> None:
    """Categories may be integers, which an array would no longer tell from quantities."""
    if str(dtype).lower().startswith(("categor", "enum", "dictionary")):
        raise _not_numbers(name, "categories")


def _check_kind(dtype: Any, name: str) -> None:
    if dtype.kind not in _REAL_KINDS:
        raise _not_numbers(name, "strings" if dtype.kind in "SUT" else f"the dtype {dtype}")


def _not_numbers(name: str, content: str) -> ValueError:
    return ValueError(
        f"{name} has {content}, but transfer takes means of real numbers. To get the share of "
        "each class, one-hot encode the classes first, for instance with pandas.get_dummies. For "
        "the source's classes, transform_labels does that."
    )


def _float_type(dtype: Any) -> type:
    """Single precision stays, under any library's name for it."""
    names = ("float32", "float[pyarrow]", "sparse[float32")
    return np.float32 if str(dtype).lower().startswith(names) else np.float64
