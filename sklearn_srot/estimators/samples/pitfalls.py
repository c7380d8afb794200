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

_PROBES = 8

warns_of_pitfalls = ContextVar("warns_of_pitfalls", default=True)


@contextmanager
def without_pitfall_warnings() -> Iterator[None]:
    """For the package's own calls of a transport estimator. It affects no other thread.

    It turns off the warnings of this module, and the warning about a noisy barycentric map.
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
    """Warn when X is just what a scaler leaves, and the target is on quite another scale.

    Samples in chunks must have had a pass. Sparse samples are not judged.
    """
    if not warns_of_pitfalls.get() or (summary := X.range_and_mean()) is None:
        return
    low, high, mean = summary
    varies = high > low
    if min(X.shape[0], Y.shape[0]) < 10 or not varies.any():
        return
    mean = mean[varies]
    unit_range = _is_near(low[varies], 0, 1e-8) and _is_near(high[varies], 1, 1e-5)
    if not (unit_range or _is_near(mean, 0, 1e-5)):
        return
    if (source := X.moments()) is None:
        return
    std = np.sqrt(source.variance[varies])
    if not (unit_range or _is_near(std, 1, 2e-5)) or (target := Y.moments()) is None:
        return
    ratio = np.median(np.sqrt(target.variance[varies]) / std)
    offset = np.median(np.abs(target.mean[varies] - mean) / std)
    if ratio > 4 or 0 < ratio < 1 / 4 or offset > 8:
        warn(
            "X looks scaled, but Xt does not. In a Pipeline, Xt skips the earlier steps unless "
            "metadata routing is on and the Pipeline has transform_input=['Xt']."
        )


def _is_near(values: Floats, expected: float, within: float) -> bool:
    return bool(np.abs(values - expected).max() <= within)
