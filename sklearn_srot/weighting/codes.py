"""Which numeric columns may hold codes of categories."""

import numpy as np

from ..utils.typing import Floats
from . import tuning


def guessed_levels(source: Floats, target: Floats, size: float) -> dict[int, Floats]:
    """The values of each such column. ``size`` is both sides' combined effective size.

    A wrong guess costs some effective size for each level, so the columns with the fewest levels
    come first, and their total is limited. Two values need no levels, since a mean says all.
    """
    found = {}
    for j, (own, other) in enumerate(zip(source.T, target.T, strict=True)):
        own, other = own[~np.isnan(own)], other[~np.isnan(other)]
        levels = np.union1d(own, other)
        repeats = 2 < len(levels) <= (len(own) + len(other)) / 2
        if repeats and _are_codes(levels) and np.isin(other, own).sum() > len(other) / 2:
            found[j] = levels
    counts = np.array([len(levels) for levels in found.values()])
    most = tuning.MAX_GUESSED_LEVELS * size
    # Columns with equally many levels are kept or left together, so their order does not matter.
    return {j: own for j, own in found.items() if counts[counts <= len(own)].sum() <= most}


def _are_codes(levels: Floats) -> bool:
    """Few values, or whole numbers that count from about zero. A sample lacks the rare codes."""
    if len(levels) <= tuning.FEW_VALUES:
        return True
    counts_from_zero = -1 <= levels[0] <= 1 + levels[-1] / 10
    is_dense = levels[-1] <= min(2 * len(levels), tuning.MAX_CODE)
    return bool(counts_from_zero and is_dense and (levels == levels.round()).all())
