"""The warning that the squared distance holds repeated samples near their weight."""

import numpy as np

from ...geometry import Geometry
from ...problem.result import TransportResult
from ...utils.typing import Floats
from ...utils.warnings import warn
from ..samples.pitfalls import warns_of_pitfalls
from ..samples.support import Sides

_HEAVY = 2.0  # mean weights, above which a point counts as repeated
_LEAST_SHARE = 0.15  # of the total mass. Lower estimates come from mild repeats, and are rough


def warn_if_repeats_are_held(
    geometry: Geometry, sides: Sides, result: TransportResult, is_relaxed: tuple[bool, bool]
) -> None:
    """Warn if much of the mass of an ``"l2"`` plan would move once its heavy points were split."""
    for side, name in enumerate(("source", "target")):
        weights = sides[side].weights
        if not is_relaxed[side] or weights.max() * len(weights) <= _HEAVY:
            continue
        if not warns_of_pitfalls.get():
            return
        sent, received = (result.plan.sum(axis=axis) for axis in (1 - side, side))
        costs = geometry.T if side else geometry
        share = _held_mass(costs, weights, sent, received, -result.potentials[side])
        if share >= _LEAST_SHARE:
            warn(
                f"The {name} has repeated or heavily weighted samples, which hardly relax under "
                f"divergence='l2'. About {share:.0%} of the mass would move if they differed "
                "slightly. Use divergence='chi2', which relaxes them like any other samples."
            )


def _held_mass(
    geometry: Geometry, weights: Floats, sent: Floats, received: Floats, prices: Floats
) -> float:
    """An estimate of the mass that heavy rows would lose or gain, if each were split.

    A row that is split in ``size`` parts of the mean weight has a price ``size`` times nearer to
    zero. Its mass then changes by no more than it demands at the present price, and by no more
    than the columns bring if each takes its cheapest row at the new prices.
    """
    size = weights * len(weights)
    is_heavy = size > _HEAVY
    demanded = np.maximum(weights + size * (sent - weights), 0)
    change = np.where(is_heavy, demanded - sent, 0)
    if _moved(change) >= _LEAST_SHARE:  # only then is a pass over the pairs of use
        cheapest = geometry.cheapest(np.where(is_heavy, prices / size, prices))
        served = np.flatnonzero(received)
        brought = np.bincount(cheapest.rows_of(served)[:, 0], received[served], len(weights))
        change = np.clip(brought - sent, np.minimum(change, 0), np.maximum(change, 0))
    return _moved(change)


def _moved(change: Floats) -> float:
    return float(max(change[change > 0].sum(), -change[change < 0].sum()))
