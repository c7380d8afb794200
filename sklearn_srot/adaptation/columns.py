"""Any table as a matrix of numbers, and which of its columns are categorical."""

from collections import Counter
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import issparse

from ..estimators.samples import tables
from ..estimators.samples.labels import is_missing
from ..utils.typing import Floats, Indices
from . import tuning


class Columns(NamedTuple):
    """The matrix has a table's numbers first, and then indicators of its categories."""

    numeric: Indices  # their indices in the table
    fixed: Indices  # which of those never move
    categories: list[tuple[int, list[Any]]]  # a column's index, and its levels to indicate

    @classmethod
    def of(cls, table: Any, fixed: Indices | None = None) -> Self:
        """``fixed`` is a mask of columns that are known to be categorical."""
        holds_numbers = tables.holds_numbers(table)
        fixed = np.zeros_like(holds_numbers) if fixed is None else fixed
        if issparse(table):  # moving a column of mostly zeros would fill it
            filled = np.bincount(table.indices, minlength=table.shape[1])
            is_full = filled > table.shape[0] / 2
            count = is_full.sum() + tuning.SPARSE_COLUMNS
            numeric = np.sort(np.argsort(-filled, kind="stable")[:count])
            return cls(numeric, (fixed | ~is_full)[numeric], [])
        categories = [
            (int(j), _common_values(tables.column_values(table, int(j))))
            for j in np.flatnonzero(~holds_numbers)
        ]
        return cls(np.flatnonzero(holds_numbers), fixed[holds_numbers], categories)

    @property
    def fixed_in_matrix(self) -> Indices:
        n_indicators = sum(len(levels) for _, levels in self.categories)
        return np.r_[self.fixed, np.ones(n_indicators, dtype=bool)]

    def read(self, table: Any) -> Floats:
        """Missing and infinite values are NaN."""
        parts = [tables.numbers(table, self.numeric)]
        parts[0][np.isinf(parts[0])] = np.nan
        for j, values in self.categories:
            codes = {value: code for code, value in enumerate(values)}
            found = [codes.get(_key(x), -1) for x in tables.column_values(table, j).tolist()]
            parts.append(np.array(found)[:, None] == np.arange(len(values)))
        return np.hstack(parts) if self.categories else parts[0]

    def write(self, table: Any, matrix: Floats) -> Any:
        """A copy of the table with the matrix's numbers, wherever those are not NaN."""
        free = np.flatnonzero(~self.fixed)
        return tables.with_numbers(table, self.numeric[free], matrix[:, free])


def _key(entry: Any) -> Any:
    return entry if isinstance(entry, str | int | float) and not is_missing(entry) else None


def _common_values(column: Any) -> list[Any]:
    counts = Counter(map(_key, column.tolist())).most_common(tuning.MAX_INDICATORS)
    return [value for value, count in counts if count > 1 and value is not None]


def possible_levels(column: Floats, max_levels: int) -> Floats | None:
    """The values of a training column, if they repeat and are few, or look like category codes."""
    observed = column[~np.isnan(column)]
    levels = np.unique(observed)
    if len(levels) > len(observed) / 2:
        return None
    if len(levels) <= max_levels:
        return levels
    are_codes = (levels == levels.round()).all() and abs(levels[0]) <= 1
    is_dense = levels[-1] < min(1.1 * len(levels), tuning.MAX_CODES)
    return levels if max_levels == tuning.MAX_LEVELS and are_codes and is_dense else None


def is_categorical(levels: Floats, column: Floats) -> bool:
    """Whether a batch's column keeps to the possible levels, or adds only a few."""
    observed = column[~np.isnan(column)]
    new = observed[~np.isin(observed, levels)]
    n_levels = len(levels) + len(np.unique(new))
    return len(new) / len(observed) <= 0.01 or n_levels <= tuning.MAX_LEVELS


def stated_mask(categorical_features: Any, table: Any) -> Indices | None:
    """The columns that the user named, or None for ``"auto"``."""
    if isinstance(categorical_features, str) and categorical_features == "auto":
        return None
    count = tables.width(table)
    given = np.asarray([] if categorical_features is None else categorical_features)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "biuUO"):
        raise ValueError(
            "categorical_features must be 'auto', or a list of names, of indices or of truth "
            f"values; got {categorical_features!r}."
        )
    if given.dtype.kind == "b":
        if len(given) != count:
            raise ValueError(f"categorical_features masks {len(given)} columns, but X has {count}.")
        return given
    mask, names = np.zeros(count, dtype=bool), list(getattr(table, "columns", []))
    for column in given.tolist():
        if isinstance(column, int) and -count <= column < count:
            mask[column] = True
        elif column in names:
            mask[names.index(column)] = True
        else:
            has = f"the columns {names}" if names else f"{count} columns without names"
            raise ValueError(f"categorical_features has {column!r}, but X has {has}.")
    return mask
