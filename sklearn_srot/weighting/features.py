"""The features that are balanced: numbers, and indicators of levels and of missing values."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, hstack

from ..utils.typing import Floats, Indices, Mask
from . import tuning
from .reading import Rows, Sizes


class Features(NamedTuple):
    """Both matrices have the source's distinct rows first, and then the target's."""

    numbers: Floats  # standardised, with NaN where a value is missing
    indicators: csc_array
    names: list[str]  # of the numbers, and then of the indicators
    columns: Indices  # the column of the user's table that each of those comes from
    is_level: Mask  # which indicators belong to a categorical column
    a: Floats
    b: Floats
    sizes: Sizes
    unmatched_gaps: Mask  # the indicators that are left out of the cost and the calibration

    @classmethod
    def of(cls, rows: Rows) -> Self:
        a, b = rows.source.weights, rows.target.weights
        numeric = [j for j in range(len(rows.names)) if j not in rows.levels]
        names, columns = [rows.names[j] for j in numeric], list(numeric)
        blocks = [csc_array((len(rows.values), 0))]
        for j, labels, block in _indicators(rows):
            names += [f"{rows.names[j]}={label}" for label in labels]
            columns += [j] * len(labels)
            blocks.append(block)
        numbers = np.asfortranarray(rows.values[:, numeric])
        for column in numbers.T:
            column[:] = _standardised(column, a, b)
        is_level = np.isin(columns[len(numeric) :], [*rows.levels, *rows.guessed])
        indicators = csc_array(hstack(blocks))
        none = np.zeros_like(is_level)
        found = cls(numbers, indicators, names, np.array(columns), is_level, a, b, rows.sizes, none)
        return found._replace(unmatched_gaps=_unmatched_gaps(found))

    def shares(self, masses: Floats) -> tuple[Floats, Floats]:
        """The indicators' means in the source under these masses, and in the target."""
        m = len(self.a)
        shares = np.array([masses @ self.indicators[:m], self.b @ self.indicators[m:]])
        shares[shares > 1 - 1e-10] = 1  # or rounding would give a constant some variance
        return shares[0], shares[1]

    def indicator_scales(self) -> Floats:
        """The indicators' pooled standard deviations."""
        variances = [share * (1 - share) for share in self.shares(self.a)]
        return np.sqrt((variances[0] + variances[1]) / 2)


def moments(column: Floats, weights: Floats) -> tuple[float, float]:
    """The weighted mean and variance of the observed values, or NaN if there are none."""
    is_used = ~np.isnan(column) & (weights > 0)
    if not is_used.any():
        return np.nan, np.nan
    column, weights = column[is_used], weights[is_used] / weights[is_used].sum()
    mean = column[0] + weights @ (column - column[0])  # exact for a constant
    return mean, weights @ (column - mean) ** 2


def _unmatched_gaps(features: Features) -> Mask:
    """The indicators of missing numbers whose shares are too costly to match.

    The others are those of the columns whose observed values shifted most.
    """
    source, target = features.shares(features.a)
    width, m = features.numbers.shape[1], len(features.a)
    gaps = np.flatnonzero(~features.is_level & (source > target) & (source < 1))
    p, q = source[gaps], target[gaps]
    costs = 1 + (p - q) ** 2 / (p * (1 - p))  # the factors by which each divides the size
    own_number = features.columns[:width].searchsorted(features.columns[width + gaps])
    shifts = [
        abs(moments(x[:m], features.a)[0] - moments(x[m:], features.b)[0])
        for x in features.numbers[:, own_number].T
    ]
    order = np.lexsort((-costs, -np.nan_to_num(shifts).round(9)))
    is_unmatched = np.zeros(len(source), dtype=bool)
    # The first is always matched, since it may be all that sets the samples apart.
    is_too_costly = np.log(costs[order]).cumsum() > -np.log(tuning.MIN_SIZE_AFTER_GAPS)
    is_unmatched[gaps[order[1:]]] = is_too_costly[1:]
    return is_unmatched


def _standardised(column: Floats, a: Floats, b: Floats) -> Floats:
    """Centred on the source, in pooled standard deviations if there is any variance."""
    largest = np.nan_to_num(np.fmax.reduce(np.abs(column)))
    column = np.ldexp(column, -np.frexp(largest)[1])  # so that no square overflows
    (mean, variance), (_, other) = moments(column[: len(a)], a), moments(column[len(a) :], b)
    deviation = np.sqrt((variance + other) / 2)
    return (column - mean) / (deviation if deviation > 0 else 1)


def _indicators(rows: Rows) -> Iterator[tuple[int, list[str], csc_array]]:
    """For each column with levels or missing values: its index, their labels and indicators."""
    for j, column in enumerate(rows.values.T):
        is_missing = np.isnan(column)
        if j not in rows.levels and j not in rows.guessed and is_missing.any():
            yield j, ["(missing)"], csc_array(is_missing[:, None], dtype=float)
    for j, levels, column in rows.categories():
        is_missing, labels = np.isnan(column), [*map(str, levels), "(infrequent)", "(missing)"]
        codes = np.where(is_missing, len(labels) - 1, column).astype(np.intp)
        codes[_is_infrequent(codes, rows) & ~is_missing] = len(labels) - 2
        used, codes = np.unique(codes, return_inverse=True)
        entries = np.ones(len(codes)), (np.arange(len(codes)), codes)
        yield j, [labels[code] for code in used], csc_array(entries)


def _is_infrequent(codes: Indices, rows: Rows) -> Mask:
    """Which rows have a level that is pooled with others."""
    a, b = rows.source.weights, rows.target.weights
    n_rows = np.count_nonzero(rows.source.share) + np.count_nonzero(rows.target.share)
    limit = np.clip(n_rows / 2, tuning.MIN_IDENTIFIER_LEVELS, tuning.MAX_LEVELS)
    if len(np.unique(codes)) <= limit:
        return np.zeros(len(codes), dtype=bool)
    count = codes.max() + 1
    shares = np.bincount(codes[: len(a)], a, count), np.bincount(codes[len(a) :], b, count)
    least = max(tuning.MIN_LEVEL_COUNT / rows.sizes.combined, tuning.MIN_LEVEL_SHARE)
    return np.round(np.maximum(*shares) / least, 9)[codes] < 1
