"""Matching the columns of two data frames, of pandas, Polars, Arrow or Dask."""

from collections import Counter
from typing import Any

from ...utils.checks import column_labels, is_arrow


def with_columns_of(X: Any, Xt: Any) -> Any:
    """The target's columns that X has, in X's order. Only distinct strings count as names."""
    ours, theirs = column_labels(X), column_labels(Xt)
    if ours is None or theirs is None or ours == theirs:
        return Xt
    counts = Counter(theirs)
    are_names = all(isinstance(label, str) and counts[label] <= 1 for label in ours)
    if not are_names or len(set(ours)) < len(ours):
        raise ValueError(
            f"Xt must have the columns of X in the same order: expected {ours}, got {theirs}."
        )
    if missing := [label for label in ours if label not in counts]:
        raise ValueError(
            f"Xt lacks columns that X has: {missing}. In a Pipeline, transform_input=['Xt'] sends "
            "Xt through the earlier steps."
        )
    return Xt.select(ours) if is_arrow(Xt) else Xt[ours]
