"""Choosing lam and the calibration's ridge, for an automatic or a stated effective size."""

from collections.abc import Callable
from functools import cache
from math import ceil, floor
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..estimators.samples.support import Support
from ..geometry import PointCloud
from ..problem.result import TransportResult
from ..solvers.semi_relaxed import solve_semi_relaxed
from ..utils.typing import Floats
from . import tuning
from .calibration import Calibration
from .features import effective_size


class Weighting(NamedTuple):
    lam: float
    masses: Floats  # of the source's distinct rows, after any calibration
    size: float
    is_limited: bool = False  # whether the means were matched less closely, to keep the size


class Search:
    """The weightings of one source. Each lam is solved once, from the nearest one before it."""

    def __init__(
        self, source: Support, b: Floats, cost: PointCloud, calibration: Calibration | None
    ) -> None:
        self._source, self._b, self._cost, self._calibration = source, b, cost, calibration
        self._results: dict[float, TransportResult] = {}

    def result(self, lam: float) -> TransportResult:
        if lam not in self._results:
            nearest = min(self._results, key=lambda known: abs(known - lam), default=None)
            init = None if nearest is None else self._results[nearest]
            self._results[lam] = solve_semi_relaxed(
                self._source.weights, self._b, self._cost, lam, divergence="chi2", init=init
            )
        return self._results[lam]

    def automatic(self, lam: float) -> Weighting:
        """With the means matched, unless that fails or costs too much of the effective size."""
        exact, plain = self._weighting(lam), self._weighting(lam, np.inf)
        if self._calibration is None:
            return plain
        fits_noise = lam == tuning.MIN_LAM and self._calibration.n_means > tuning.MANY_MEANS
        least, kept = tuning.SIZE_SHARES_WITHOUT_SHIFT if fits_noise else tuning.SIZE_SHARES
        is_matched = np.abs(self._calibration.differences(exact.masses)).max() <= tuning.MATCHED
        if exact.size >= (least if is_matched else kept) * plain.size:
            return exact
        return self._by_ridge(lam, kept * plain.size)

    def of_size(self, size: float, stated: object) -> Weighting:
        """The means come first: transport gets the effective size that matching them leaves."""

        # The logarithm of the size is nearly linear in this position, from 0 to 1.
        @cache
        def at(position: float) -> Weighting:
            return self._weighting(tuning.LAM * position / (1 - position))

        last = tuning.MAX_LAM / (tuning.MAX_LAM + tuning.LAM)
        unweighted = self._weighting(0, np.inf)
        if at(0).size < size and _lies_between(size, at(0), unweighted):
            return self._by_ridge(0, size)
        for low, high in (0, 0.5), (0.5, last):
            if _lies_between(size, at(low), at(high)):
                return _find(at, low, high, size)
        if _lies_between(size, at(0), unweighted):  # uneven sample weights can reverse the order
            return self._by_ridge(0, size)
        sizes = [unweighted.size, *(at(position).size for position in (0, 0.5, last))]
        least, most = ceil(10 * min(sizes) - 1e-6) / 10, floor(10 * max(sizes) + 1e-6) / 10
        least, count = min(least, most), len(self._source.share)
        raise ValueError(
            f"effective_size={stated!r} is not possible for these data. It must be between "
            f"{least:.10g} and {most:.10g}, which are shares of {least / count:.3g} and "
            f"{most / count:.3g} of the {count} rows."
        )

    def _weighting(self, lam: float, ridge: float = tuning.MIN_RIDGE) -> Weighting:
        masses = self.result(lam).plan.sum(axis=1) if lam else self._source.weights
        if self._calibration is not None and ridge < np.inf:
            masses = self._calibration.apply(masses, ridge)
        return Weighting(lam, masses, effective_size(self._source, masses))

    def _by_ridge(self, lam: float, size: float) -> Weighting:
        @cache
        def at(position: float) -> Weighting:
            ridge = tuning.MIN_RIDGE * (tuning.MAX_RIDGE / tuning.MIN_RIDGE) ** position
            return self._weighting(lam, ridge if position < 1 else np.inf)

        return _find(at, 0, 1, size)._replace(is_limited=True)


def _misfit(weighting: Weighting, size: float) -> float:
    """Zero within the tolerance, which ends the search for a root."""
    ratio = weighting.size / size
    return 0.0 if abs(ratio - 1) <= tuning.SIZE_RTOL else float(np.log(ratio))


def _lies_between(size: float, first: Weighting, second: Weighting) -> bool:
    return _misfit(first, size) * _misfit(second, size) <= 0


def _find(at: Callable[[float], Weighting], low: float, high: float, size: float) -> Weighting:
    return at(brentq(lambda position: _misfit(at(position), size), low, high))
