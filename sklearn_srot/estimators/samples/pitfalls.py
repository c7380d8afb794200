"""Warnings for a pipeline that has mixed up the source and the target."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from scipy.sparse import issparse
from scipy.spatial.distance import cdist

from ...geometry import spaced
from ...geometry.sparse_points import densified
from ...utils.typing import Floats
from ...utils.warnings import warn
from .base import Samples
from .preprocessing import skipped_preprocessing

_PROBES = 8

warns_of_pitfalls = ContextVar("warns_of_pitfalls", default=True)


@contextmanager
def without_pitfall_warnings() -> Iterator[None]:
    """For the package's own calls of a transport estimator. It affects no other thread.

    It turns off the warnings of this module, and those about a noisy barycentric map and about
    repeated samples.
    """
    token = warns_of_pitfalls.set(False)
    try:
        yield
    finally:
        warns_of_pitfalls.reset(token)


def warn_if_target(X: Floats, source: Floats, target: Floats) -> None:
    """Warn when a batch to transport consists of the fitted target's own samples."""
    if X.shape[0] < _PROBES or not warns_of_pitfalls.get():
        return
    probes = densified(X[spaced(X.shape[0], _PROBES)], "transform")
    is_target = all(_contains(target, probe) for probe in probes)
    if is_target and not any(_contains(source, probe) for probe in probes):
        warn(
            "These are the target's own samples, and transform is moving them as if they were "
            "source samples. Pass sample_domain=-1 to leave them as they are, call the later "
            "steps directly, or use BatchAligner."
        )


def _contains(points: Any, sample: Floats) -> bool:
    if issparse(points):
        columns = np.flatnonzero(sample)
        as_long = points[np.diff(points.indptr) == len(columns)]
        is_equal = as_long.data == sample[as_long.indices]
        return bool(is_equal.reshape(as_long.shape[0], len(columns)).all(axis=1).any())
    similar = points[points[:, 0] == sample[0]]
    return bool((cdist(similar, sample[None], "chebyshev") == 0).any())


def warn_if_unscaled(X: Samples, Y: Samples) -> None:
    """Warn when X is just what a scaler or a projection leaves, and the target is unlike that.

    Samples in chunks must have had a pass.
    """
    if warns_of_pitfalls.get() and skipped_preprocessing(X, Y):
        warn(
            "X looks scaled, but Xt does not. In a Pipeline, Xt skips the earlier steps, such as a "
            "scaler or a projection, unless metadata routing is on and the Pipeline has "
            "transform_input=['Xt']."
        )
