"""The warning that a barycentric map would pass its plan's sampling noise on to new samples."""

from weakref import WeakKeyDictionary

import numpy as np

from ...geometry import spaced
from ...utils.warnings import warn
from ..samples.moments import total_variance
from ..samples.pitfalls import warns_of_pitfalls
from ..samples.support import nearest_points
from .barycentric import BarycentricMap
from .displacements import DisplacementField

_PROBES = 256  # anchors that are compared with their neighbours, which bounds the cost
_MIN_ANCHORS = 50  # fewer are too far apart to tell noise from a map that bends
# The estimate is low, since it is a median and neighbours share part of their noise. Displacements
# that are nothing but noise score 0.3 to 0.8 of their variance, from three features on.
_MIN_SHARE_OF_DISPLACEMENTS = 0.25
_MIN_SHARE_OF_TARGET = 0.03  # of its variance: less noise does little harm

# The record lives here, so that transform changes neither the estimator nor its pickle.
_judged: WeakKeyDictionary[DisplacementField, object] = WeakKeyDictionary()


def warn_once_if_noisy(mapping: BarycentricMap) -> None:
    """Judge a fitted map at its first use with one neighbour."""
    field, claim = mapping.forward, object()
    # Since setdefault is atomic, only one of several threads finds its own claim.
    if not warns_of_pitfalls.get() or _judged.setdefault(field, claim) is not claim:
        return
    # On a line the plan keeps the order of the points, so neighbours move alike.
    if len(field.weights) < _MIN_ANCHORS or field.anchors.shape[1] == 1:
        return
    noise = displacement_noise(field)
    if noise <= _MIN_SHARE_OF_DISPLACEMENTS * total_variance(field.displacements, field.weights):
        return
    target = mapping.backward
    if noise > _MIN_SHARE_OF_TARGET * total_variance(target.anchors, target.weights):
        warn(
            "Neighbouring fitted samples have very different displacements, so these are largely "
            "sampling noise. With n_neighbors=1, transform adds that noise to each new sample. "
            'Use mapping="smooth" for a map that is accurate on new samples, or raise n_neighbors.'
        )


def displacement_noise(field: DisplacementField) -> float:
    """Half the squared difference between the displacements of nearest anchors.

    This is the difference-based estimate of a regression's residual variance. It takes the
    weighted median, so that a few outlying anchors do not decide it.
    """
    probes = spaced(len(field.weights), _PROBES)
    first, second = nearest_points(field.anchors, field.anchors[probes], 2)[1].T
    # An anchor need not be its own first neighbour, since those of two classes may coincide.
    neighbors = np.where(first == probes, second, first)
    differences = field.displacements[probes] - field.displacements[neighbors]
    squares = (differences * differences).sum(axis=1)
    order = np.argsort(squares)
    mass = np.cumsum(field.weights[probes][order])
    return float(squares[order[np.searchsorted(mass, mass[-1] / 2)]]) / 2
