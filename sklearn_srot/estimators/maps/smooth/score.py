"""How accurate a map is likely to be, judged without labels or pairs."""

from typing import Any

import numpy as np

from ....geometry.sparse_points import densified
from ....runtime.threads import serial_blas
from ....utils.typing import Floats
from ...samples.base import Samples
from ...samples.support import nearest_points
from ..base import TransportMap
from .masses import Relaxation, Reweighting
from .outliers import without_outliers
from .sample import Sample
from .tuning import DISPLACEMENT_PENALTY, MAX_SCORE_SAMPLES

_FLOOR = 1e-3  # of the mean squared distance, so that a few exact matches do not decide
_UNUSED = 0.1  # a point's mass over its weight


class MapScore:
    """Scores maps on one source sample. ``free`` has an infinite lam for each relaxed side.

    The misfit is the mean logarithm of the squared distance from each point of the exact side to
    its nearest neighbour on the other. Up to constants, that is the Kozachenko-Leonenko estimate of
    a cross-entropy. A map that moves one class onto another fits well too, which the penalty on
    uneven displacements tells apart.
    """

    def __init__(self, source: Sample, target: Sample, free: Relaxation) -> None:
        sides = (side.at_most(MAX_SCORE_SAMPLES, 0) for side in (source, target))
        self._source, self._target = without_outliers(*sides)
        self._free, self._reweighting = free, Reweighting(self._source, self._target, free, 0)

    def __call__(self, mapping: TransportMap) -> float:
        given, whole = self._source, self._target
        moved = mapping.apply(given.points)
        source, target = self._reweighting(moved)
        unit = whole.variance or given.variance or 1.0
        if self._free.target > self._free.source:
            misfit = _misfit(given.moved_to(moved), whole, target.weights, unit)
        else:
            misfit = _misfit(target, given.moved_to(moved), source.weights, unit)
        unevenness = np.sqrt(given.variance_of(moved - given.points) / unit)
        # The penalty levels off, since under a great drift a map is no worse for moving unevenly.
        return -float(misfit + DISPLACEMENT_PENALTY * unevenness / (1 + unevenness))


def _misfit(exact: Sample, relaxed: Sample, masses: Floats, unit: float) -> float:
    """As if the relaxed side's points without mass were more points like its others.

    Or a map would gain by piling a surplus class onto the rest, which brings neighbours nearer. The
    second neighbours show what a change of density is worth, whatever the intrinsic dimension.
    """
    distances = nearest_points(relaxed.points, exact.points, 2)[0] / unit
    floor = _FLOOR * (exact.weights @ distances[:, 0]) + 1e-16
    logarithms = exact.weights @ np.log(distances + floor)
    used = relaxed.weights @ (masses >= _UNUSED * relaxed.weights)
    return logarithms[0] + (logarithms[-1] - logarithms[0]) * np.log(used)


def score_held_out(
    mapping: TransportMap, samples: Samples, weights: Any, target: Sample, free: Relaxation
) -> float:
    """The score on a fixed subsample of the samples that have weight."""
    rows, weights = samples.subsample(weights, MAX_SCORE_SAMPLES, 0)
    with serial_blas():
        return MapScore(Sample.of(densified(rows, "score"), weights), target, free)(mapping)
