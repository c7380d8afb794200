"""Choosing lam and the calibration's ridge, for an automatic or a stated effective size."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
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
from .reading import effective_size

# The positions of 0, LAM and MAX_LAM on the scale lam / (lam + LAM), on which lam is searched.
_KNOTS = (0.0, 0.5, tuning.MAX_LAM / (tuning.MAX_LAM + tuning.LAM))


class Weighting(NamedTuple):
    lam: float
    masses: Floats  # of the source's distinct rows, after any calibration
    size: float
    ridge: float = np.inf
    coef: Floats | None = None  # of the calibration


class Search:
    """The weightings of one source. Each lam is solved once, from the nearest one before it."""

    def __init__(
        self, source: Support, b: Floats, cost: PointCloud, calibration: Calibration | None
    ) -> None:
        self._source, self._b, self._cost, self._calibration = source, b, cost, calibration
        self._results: dict[float, TransportResult] = {}
        self._matched: dict[float, Weighting] = {}

    def result(self, lam: float) -> TransportResult:
        if lam not in self._results:
            nearest = min(self._results, key=lambda known: abs(known - lam), default=None)
            init = None if nearest is None else self._results[nearest]
            self._results[lam] = solve_semi_relaxed(
                self._source.weights,
                self._b,
                self._cost,
                lam,
                divergence="chi2",
                init=init,
                tol=tuning.TOL,
            )
        return self._results[lam]

    def automatic(self, lam: float) -> Weighting:
        """With the means matched, unless that fails or costs too much of the effective size."""
        plain = self._uncalibrated(lam)
        if self._calibration is None:
            return plain
        fits_noise = lam == tuning.MIN_LAM and self._calibration.n_means > tuning.MANY_MEANS
        least, kept = tuning.SIZE_SHARES_WITHOUT_SHIFT if fits_noise else tuning.SIZE_SHARES
        path = self._ridge_path(plain, least * plain.size)
        is_matched = np.abs(self._calibration.differences(path[-1].masses)).max() <= tuning.MATCHED
        if path[-1].size >= (least if is_matched else kept) * plain.size:
            return path[-1]
        return self._on_path(path, kept * plain.size)

    def of_size(self, size: float, stated: object) -> Weighting:
        """``stated`` is the size as the user wrote it."""
        count = len(self._source.share)
        if size <= count and (found := self._search(size)) is not None:
            return found
        sizes = [self._uncalibrated(0).size, *(self._at(position).size for position in _KNOTS)]
        most = floor(10 * max(sizes) + 1e-6) / 10
        least = min(ceil(10 * min(sizes) - 1e-6) / 10, most)
        raise ValueError(
            f"effective_size={stated} is not possible for these data. It must be between "
            f"{least:.10g} and {most:.10g}, which are shares of {least / count:.3g} and "
            f"{most / count:.3g} of the {count} rows."
        )

    def _search(self, size: float) -> Weighting | None:
        """The means come first: transport gets the effective size that matching them leaves."""
        unweighted = self._uncalibrated(0)
        path = self._ridge_path(unweighted, size)
        if len(path) > 1 and path[-1].size < size and _lies_between(size, unweighted, path[-1]):
            return self._on_path(path, size)
        for low, high in pairwise(_KNOTS):
            if _lies_between(size, self._at(low), self._at(high)):
                return _find(self._at, low, high, size)
        if _lies_between(size, unweighted, self._at(0)):  # matching can even out sample weights
            return self._on_path(self._ridge_path(unweighted), size)
        return None

    def _at(self, position: float) -> Weighting:
        """With matched means. The logarithm of the size is nearly linear in the position."""
        if position not in self._matched:
            plain = self._uncalibrated(tuning.LAM * position / (1 - position))
            self._matched[position] = self._ridge_path(plain)[-1]
        return self._matched[position]

    def _uncalibrated(self, lam: float) -> Weighting:
        masses = self.result(lam).plan.sum(axis=1) if lam else self._source.weights
        return Weighting(lam, masses, effective_size(self._source, masses))

    def _calibrated(self, plain: Weighting, ridge: float, start: Weighting) -> Weighting:
        assert self._calibration is not None
        masses, coef = self._calibration.apply(plain.masses, ridge, start.coef)
        return Weighting(plain.lam, masses, effective_size(self._source, masses), ridge, coef)

    def _ridge_path(self, plain: Weighting, least_size: float = 0) -> list[Weighting]:
        """Ever closer means, until they are matched or the size has fallen below a limit.

        Where they cannot be matched, Newton's method is slow at a small ridge without this path.
        """
        path = [plain]
        for ridge in tuning.RIDGES if self._calibration is not None else ():
            path.append(self._calibrated(plain, ridge, path[-1]))
            if path[-1].size < least_size <= plain.size:
                break
        return path

    def _on_path(self, path: list[Weighting], size: float) -> Weighting:
        """The weighting of a size that lies between those at the ends of a path."""
        loose, tight = [pair for pair in pairwise(path) if _lies_between(size, *pair)][-1]

        @cache
        def at(position: float) -> Weighting:
            if position in (0, 1):
                return tight if position else loose
            inverse = (1 - position) / loose.ridge + position / tight.ridge
            return self._calibrated(path[0], 1 / inverse, loose)

        return _find(at, 0, 1, size)


def _misfit(weighting: Weighting, size: float) -> float:
    """Zero within the tolerance, which ends the search for a root."""
    ratio = weighting.size / size
    return 0.0 if abs(ratio - 1) <= tuning.SIZE_RTOL else float(np.log(ratio))


def _lies_between(size: float, first: Weighting, second: Weighting) -> bool:
    return _misfit(first, size) * _misfit(second, size) <= 0


def _find(at: Callable[[float], Weighting], low: float, high: float, size: float) -> Weighting:
    return at(brentq(lambda position: _misfit(at(position), size), low, high))
