"""From the user's two tables to distinct rows of numbers and category codes."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from ..adaptation.columns import stated_mask
from ..estimators.samples import tables
from ..estimators.samples.frames import with_columns_of
from ..estimators.samples.labels import is_missing
from ..estimators.samples.support import Support, find_support
from ..utils.checks import check_shares, check_two_axes, column_labels
from ..utils.typing import Floats
from .codes import guessed_levels

# Rows are merged by comparing their values, and NaN equals nothing. No valid value is infinite.
_MISSING = np.inf


class Sizes(NamedTuple):
    """The effective sizes of both sides, as given."""

    source: float
    target: float

    @property
    def combined(self) -> float:
        """The size of one sample whose mean is as noisy as the difference of the two means."""
        return 1 / (1 / self.source + 1 / self.target)


class Rows(NamedTuple):
    """The distinct rows of positive weight: first the source's, and then the target's."""

    values: Floats  # numbers or codes of levels, and NaN where a value is missing
    names: list[str]
    levels: dict[int, list[Any]]  # of each categorical column
    guessed: dict[int, Floats]  # the values of numeric columns that count as categorical too
    source: Support
    target: Support
    sizes: Sizes

    def categories(self) -> Iterator[tuple[int, list[Any], Floats]]:
        """Each categorical column's index, its levels, and the rows' codes or NaN."""
        for j, column in enumerate(self.values.T):
            if j in self.levels:
                yield j, self.levels[j], column
            elif j in self.guessed:
                codes = np.where(np.isnan(column), np.nan, self.guessed[j].searchsorted(column))
                yield j, [_plain(level) for level in self.guessed[j].tolist()], codes


def effective_size(support: Support, masses: Floats) -> float:
    """Kish's size of the rows as given, when their distinct rows have these masses."""
    weights = support.on_samples(masses)
    return float(weights.sum() ** 2 / (weights @ weights))


def check_table(X: Any, name: str) -> Any:
    """A data frame or a dense array, with two axes and any kind of entries."""
    table = tables.as_table(tables.in_memory(X, name))
    if tables.is_frame(table):
        check_two_axes(table.shape, name)
        return table
    try:
        return check_array(table, dtype=None, ensure_all_finite=False, input_name=name)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid table: {error}") from error


def read_rows(X: Any, Xt: Any, a: Any, b: Any, categorical_features: Any) -> Rows:
    """``X`` has passed :func:`check_table`. The other arguments are as the user gave them."""
    Xt = with_columns_of(X, check_table(Xt, "Xt"))
    (m, width), n = X.shape, Xt.shape[0]
    if Xt.shape[1] != width:
        raise ValueError(f"Xt has {Xt.shape[1]} features, but X has {width}.")
    a, b = check_shares(a, m, "sample_weight"), check_shares(b, n, "target_weight")
    names = [str(label) for label in column_labels(X) or (f"x{j}" for j in range(width))]
    stated = stated_mask(categorical_features, X)
    is_stated = np.zeros(width, dtype=bool) if stated is None else stated
    in_source, in_target = tables.holds_numbers(X), tables.holds_numbers(Xt)
    is_numeric = in_source & in_target & ~is_stated

    values, numeric = np.empty((m + n, width)), np.flatnonzero(is_numeric)
    for part, table, side in (values[:m], X, "X"), (values[m:], Xt, "Xt"):
        part[:, numeric] = numbers = tables.numbers(table, numeric)
        if len(infinite := numeric[np.isinf(numbers).any(axis=0)]):
            raise ValueError(
                f"{side} contains infinity in {names[infinite[0]]!r}. Use NaN for a missing value."
            )
    levels = {}
    for j in np.flatnonzero(~is_numeric).tolist():
        columns = tables.column_values(X, j), tables.column_values(Xt, j)
        levels[j], values[:, j] = _encoded(columns, names[j])
        if not is_stated[j]:
            _check_categories(columns, levels[j], names[j], in_source[j] or in_target[j])

    values[is_gap := np.isnan(values)] = _MISSING
    source, target = find_support(values[:m], a, None, 0), find_support(values[m:], b, None, 0)
    values[is_gap] = np.nan
    sizes = Sizes(effective_size(source, source.weights), effective_size(target, target.weights))
    guessed = {}
    if stated is None:
        held = values[:m][np.ix_(a > 0, numeric)], values[m:][np.ix_(b > 0, numeric)]
        found = guessed_levels(*held, sizes.combined)
        guessed = {int(numeric[j]): own for j, own in found.items()}
    values = np.vstack([source.points, target.points])
    values[values == _MISSING] = np.nan
    return Rows(values, names, levels, guessed, source, target, sizes)


def _encoded(columns: tuple[Any, Any], name: str) -> tuple[list[Any], Floats]:
    """The levels, in an order that does not depend on the rows', and each entry's code."""
    entries = columns[0].tolist() + columns[1].tolist()
    try:
        distinct = {_plain(entry) for entry in set(entries) if not is_missing(entry)}
    except TypeError as error:
        raise TypeError(
            f"Each entry of the argument must be a string or a number, but {name!r} has an {error}."
        ) from error
    levels = sorted(distinct, key=lambda x: (0, x) if isinstance(x, int) else (1, str(x), repr(x)))
    codes = {level: code for code, level in enumerate(levels)}
    return levels, np.array([codes.get(entry, np.nan) for entry in entries], dtype=float)


def _plain(entry: Any) -> Any:
    """A missing value turns a column of integers into floats, but must not rename its levels."""
    return int(entry) if isinstance(entry, float) and entry.is_integer() else entry


def _check_categories(
    columns: tuple[Any, Any], levels: list[Any], name: str, has_numeric_side: bool
) -> None:
    """Refuse a column that is unlikely to be meant as categories."""
    advice = "Convert it to real numbers, or list it in categorical_features."
    is_time = any(column.dtype.kind in "mM" for column in columns)
    if is_time or any(isinstance(level, date | timedelta | complex) for level in levels):
        raise ValueError(f"The column {name!r} holds dates, times or complex numbers. {advice}")
    is_text = [isinstance(level, str) for level in levels]
    if has_numeric_side and any(is_text) and not all(is_text):
        raise ValueError(
            f"The column {name!r} holds numbers in one of X and Xt, but text such as "
            f"{levels[is_text.index(True)]!r} in the other. {advice}"
        )
