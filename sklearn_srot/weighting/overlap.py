"""Finding the part of the target that has no counterpart in the source."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from ..estimators.samples.support import nearest_points
from ..geometry import spaced
from ..utils.typing import Floats, Mask
from ..utils.warnings import warn
from . import tuning
from .features import Features, moments
from .reading import Rows


class Finding(NamedTuple):
    rows: Mask  # of the target
    cause: str


def warn_of_poor_overlap(rows: Rows, features: Features) -> None:
    b = features.b
    findings = [*_unseen_levels(rows, features), *_beyond_range(features)]
    share = b @ np.any([found.rows for found in findings], axis=0) if findings else 0.0
    if share >= tuning.MIN_UNMATCHED_SHARE:
        findings.sort(key=lambda found: -(b @ found.rows))
        causes = [f"{b @ found.rows:.1%} has {found.cause}" for found in findings]
    else:
        share, names = _isolated(features)
        if share < tuning.MIN_ISOLATED_SHARE:
            return
        causes = [f"it lies far from every source row, mainly in {names}"]
    if (more := len(causes) - tuning.MAX_NAMED) > 0:
        causes[tuning.MAX_NAMED :] = [f"and so on in {more} more features"]
    warn(
        f"{share:.1%} of the target has no counterpart in the source: {'; '.join(causes)}. No "
        "weights can represent those rows. Remove them from Xt, or leave out a feature that only "
        "identifies rows or domains."
    )


def _unseen_levels(rows: Rows, features: Features) -> Iterator[Finding]:
    (m, n), count = features.sizes, len(features.a)
    for j, levels, codes in rows.categories():
        source, target = codes[:count], codes[count:]
        is_unseen = ~np.isin(target, source) & ~np.isnan(target)
        if not (share := features.b @ is_unseen):
            continue
        # If both sides are alike, an unseen level is as common in the target as a level that
        # occurs once is in the source (Good and Turing). This is the binomial test of that.
        shares = np.bincount(np.unique(source, return_inverse=True)[1], features.a)
        singles = m * shares[shares < 1.5 / m].sum()
        chance = betainc(share * n, singles + 1, n / (m + n))
        if chance < tuning.OVERLAP_ALPHA or share >= tuning.LARGE_UNSEEN_SHARE:
            code = np.bincount(target[is_unseen].astype(int), features.b[is_unseen]).argmax()
            cause = f"an unseen category in {rows.names[j]!r}, such as {levels[code]!r}"
            yield Finding(is_unseen, cause)


def _beyond_range(features: Features) -> Iterator[Finding]:
    (m, n), count = features.sizes, len(features.a)
    for name, column in zip(features.names, features.numbers.T, strict=False):
        source, target = column[:count], column[count:]
        margin = tuning.RANGE_MARGIN * np.sqrt(moments(source, features.a)[1])
        excess = np.maximum(np.fmin.reduce(source) - target, target - np.fmax.reduce(source))
        # Most of the target may begin just where the source ends, as with a time stamp.
        is_far = excess > (0 if features.b @ (excess > 0) > 0.5 else margin)
        share = features.b @ is_far
        # Heavy tails pass any margin. But if both sides are alike, the k most extreme values are
        # all the target's with a probability of only (n / (m + n))^k.
        chance = 2 * features.numbers.shape[1] * (n / (m + n)) ** (share * n)
        if chance < tuning.OVERLAP_ALPHA or features.b @ (excess > margin) > 0.5:
            yield Finding(is_far, f"values of {name!r} outside the source's range")


def _isolated(features: Features) -> tuple[float, str]:
    """The share of the target in empty regions inside the source's ranges, and the features."""
    m = len(features.a)
    complete = np.flatnonzero(~np.isnan(features.numbers).any(axis=0))
    probes = spaced(m, tuning.PROBED_ROWS)
    scales = _robust_deviations(features.numbers[np.ix_(probes, complete)])
    complete, scales = complete[scales > 0], scales[scales > 0]
    if not len(complete):
        return 0.0, ""
    points = np.ascontiguousarray(features.numbers[:, complete] / scales)
    source, target = points[:m], points[m:]
    usual = np.quantile(nearest_points(source, source[probes], 2)[0].max(axis=1), 0.99)
    probes = spaced(len(target), tuning.PROBED_ROWS)
    squares, nearest = (found[:, 0] for found in nearest_points(source, target[probes]))
    is_far = squares > max(tuning.ISOLATION_RATIO**2 * usual, tuning.ISOLATION_MARGIN**2)
    weights = features.b[probes] / features.b[probes].sum() * is_far
    parts = weights @ (target[probes] - source[nearest]) ** 2
    main = np.argsort(-parts, kind="stable")[: tuning.MAX_NAMED]
    main = main[parts[main] >= parts.max() / 4]
    return float(weights.sum()), ", ".join(repr(features.names[j]) for j in complete[main])


def _robust_deviations(values: Floats) -> Floats:
    """Without the outer 1% at each end, where one outlier would hide every empty region."""
    if not values.size:
        return np.empty(0)
    clipped = values.clip(*np.quantile(values, [0.01, 0.99], axis=0, method="nearest"))
    return np.where(np.ptp(clipped, axis=0) > 0, clipped.std(axis=0), 0)
