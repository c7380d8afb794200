"""The index of a fitted pandas frame, in plain arrays, so that results can be aligned with it."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from ...utils.checks import is_lazy
from ...utils.warnings import warn
from .domains import Domains, FitArguments


@dataclass(frozen=True, eq=False)
class IndexLevel:
    name: Any
    labels: Any
    time_zone: str | None = None  # the labels are then in UTC


RowLabels = tuple[IndexLevel, ...] | None


def pandas_index(table: Any) -> Any:
    """None for anything but a pandas frame or series."""
    return table.index if hasattr(table, "iloc") and not is_lazy(table) else None


def fitted_row_labels(given: FitArguments, domains: Domains) -> tuple[RowLabels, RowLabels]:
    """Those of the source and of the target."""
    index = pandas_index(given.X)
    if index is not None and domains.are_stacked:
        return _stored(index[domains.is_source]), _stored(index[~domains.is_source])
    source = _stored(index)
    return source, source if domains.Y is None else _stored(pandas_index(given.Xt))


def _stored(index: Any) -> RowLabels:
    """None for the default index, and for labels that only pandas could read from a pickle."""
    if index is None or _is_default(index):
        return None
    levels = []
    for number, name in enumerate(index.names):
        level, zone = index.get_level_values(number), None
        if getattr(level, "tz", None) is not None:
            level, zone = level.tz_convert(None), str(level.tz)
        labels = level.to_numpy(copy=True)
        if labels.dtype == object and not all(map(_is_plain, set(map(type, labels)))):
            return None
        levels.append(IndexLevel(name if _is_plain(type(name)) else None, labels, zone))
    return tuple(levels)


def _is_default(index: Any) -> bool:
    is_range = type(index).__name__ == "RangeIndex"
    return is_range and (index.start, index.step, index.name) == (0, 1, None)


def _is_plain(kind: type) -> bool:
    return issubclass(kind, np.generic) or kind in (str, bytes, int, float, bool, date, type(None))


def warn_if_reordered(index: Any, labels: RowLabels, side: str) -> None:
    """For the index of values that have a row for each fitted sample of a side."""
    fitted = restored_index(labels)
    if fitted is None or fitted.nlevels != index.nlevels or index.equals(fitted):
        return
    if index.isin(fitted).all() and index.tolist() != fitted.tolist():
        warn(
            f"values has the index labels of the fitted {side} samples, but in another order. "
            "Rows are matched by position, so reorder them first, for instance with .loc."
        )


def restored_index(labels: RowLabels) -> Any:
    if labels is None:
        return None
    import pandas as pd

    levels = []
    for level in labels:
        index = pd.Index(level.labels, name=level.name, copy=True)
        if level.time_zone is not None:
            index = index.tz_localize("UTC")
            with suppress(KeyError, ValueError):  # an unknown zone: the instants still align
                index = index.tz_convert(level.time_zone)
        levels.append(index)
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
