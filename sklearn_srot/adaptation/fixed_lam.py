"""``BatchAligner`` with a number for ``lam``: the barycentric map of that one plan.

Stored aligners depend on these results, which must not change.
"""

import numpy as np

from ..estimators.samples.pitfalls import without_pitfall_warnings
from ..estimators.semi_relaxed import SemiRelaxedOTTransport
from ..geometry import distinct_rows, point_geometry, spaced
from ..utils.typing import Floats
from . import tuning


@without_pitfall_warnings()
def barycentric_map(
    transport: SemiRelaxedOTTransport, batch: Floats, reference: Floats, n_neighbors: int | str
) -> Floats:
    transport.set_output(transform="default").fit(batch, Xt=reference)
    if n_neighbors == "auto":
        if (
            len(batch) < tuning.LOCAL_SAMPLES
            or _excess_distance(batch, reference) <= tuning.LOCAL_DISTANCE
        ):
            return batch + _shrunk_mean(transport.transform(batch) - batch)
        n_points = min(len(batch), transport.n_prototypes or len(batch))
        n_neighbors = max(round(n_points**0.5 / 2), 1)
    return transport.set_params(n_neighbors=n_neighbors).transform(batch)


def _excess_distance(batch: Floats, reference: Floats) -> float:
    """The batch's median distance to its nearest reference samples, less the reference's own.

    Distances are squared, between standardised features, and relative to the total variance.
    """
    varies = np.ptp(reference, axis=0) > 0
    if not varies.any():
        return 0.0
    scale = reference.std(axis=0)[varies] * np.sqrt(varies.sum())
    landmarks = _distinct_subsample(reference, tuning.LOCAL_REFERENCE_SIZE)[:, varies] / scale
    subsample = _distinct_subsample(batch, tuning.LOCAL_BATCH_SIZE)[:, varies] / scale
    of_batch = point_geometry(landmarks, subsample, "sqeuclidean").nearest(1)
    leave_one_out = point_geometry(landmarks, landmarks[::4], "sqeuclidean").nearest(2)
    return float(np.median(of_batch.values[:, -1]) - np.median(leave_one_out.values[:, -1]))


def _distinct_subsample(samples: Floats, size: int) -> Floats:
    """Distinct samples, whose choice does not depend on their order."""
    points = samples[distinct_rows(samples)[0]]
    return points[spaced(len(points), size)]


def _shrunk_mean(displacements: Floats) -> Floats:
    """The mean displacement, shrunk towards 0 by the positive-part James-Stein rule."""
    mean = displacements.mean(axis=0)
    signal, noise = mean @ mean, displacements.var(axis=0, ddof=1).sum() / len(displacements)
    return mean * (1 - noise / signal) if signal > noise else np.zeros_like(mean)
