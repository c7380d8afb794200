"""Applying a map to the rows of a block that should move, and leaving the others."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse, vstack

from ...geometry.sparse_points import canonical
from ...utils.typing import Floats, Mask
from ..samples.domains import target_mask
from .class_shifts import NO_ANCHOR, ClassShiftMap
from .clipped import clip_features

STAYS = -1  # in place of an anchor, for a row of the target


def move_source_rows(move: Callable[[Any], Any], X: Any, sample_domain: Any) -> Any:
    """Apply ``move`` to the rows whose domain is not negative."""
    return _move_except(move, X, target_mask(sample_domain, X.shape[0]))


def move_with_anchors(shifts: ClassShiftMap, bounds: Any, X: Any, anchors: Floats) -> Any:
    """Move each row as its anchor does, or else as a new row, and then into any bounds."""
    stays = anchors == STAYS
    own = anchors[~stays].astype(np.intp)

    def move(rows: Any) -> Any:
        moved = _move_except(partial(shifts.follow, anchors=own[own >= 0]), rows, own < 0)
        moved = _move_except(shifts.apply, moved, own >= 0) if NO_ANCHOR in own else moved
        return moved if bounds is None else clip_features(moved, bounds)

    return _move_except(move, X, stays)


def _move_except(move: Callable[[Any], Any], X: Any, stays: Mask) -> Any:
    if stays.all():
        return X.copy() if issparse(X) else np.array(X)
    if not stays.any():
        return move(X)
    moving = np.flatnonzero(~stays)
    if issparse(X):
        index = np.arange(X.shape[0])
        index[moving] = X.shape[0] + np.arange(len(moving))
        return canonical(vstack([X, move(X[moving])], format="csr")[index], X.dtype)
    out = np.array(X)
    out[moving] = move(X[moving])
    return out
