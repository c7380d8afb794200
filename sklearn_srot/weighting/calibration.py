"""The least change of the plan's masses that gives the source the target's means.

This is survey calibration with the chi-squared distance and a ridge. For masses ``r``, it solves::

    minimise    sum (w - r)^2 / (2 q) + |Z' w - goal|^2 / (2 ridge)
    subject to  w >= 0,  sum w = 1

Here ``Z`` holds the standardised features, and ``q`` is mostly ``r``. The solution is
``w = max(r + q * (Z @ coef), 0)``, with a constant among the columns of ``Z``. The dual is a
convex, piecewise quadratic function of ``coef``, which Newton's method minimises.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, lstsq, qr
from scipy.optimize import brentq
from scipy.sparse import csr_array

from ..utils.typing import Floats
from . import tuning
from .features import Features, moments


class Calibration(NamedTuple):
    """``Z`` in a dense and a sparse block. The first column of the dense block is the constant."""

    dense: Floats
    sparse: csr_array
    goal: Floats
    a: Floats
    n_means: int

    @classmethod
    def of(cls, features: Features) -> Self:
        """With the means that weights could match, each taken alone."""
        m = len(features.a)
        centred = (_centred(column[:m], column[m:], features.b) for column in features.numbers.T)
        dense = np.column_stack([np.ones(m), *(column for column in centred if column.any())])
        dense[:, 1:] *= np.sqrt(_priorities(np.abs(features.a @ dense[:, 1:])))
        counts, shares = features.indicators[:m].sum(axis=0), _reachable_shares(features)
        shares[features.unmatched_gaps] = np.nan
        kept = np.flatnonzero((counts > 0) & (counts < m) & ~np.isnan(shares))
        n_means = dense.shape[1] - 1 + len(kept)
        if dense.shape[1] > m + 1:  # a rotation keeps the penalty, and leaves only m columns
            dense = np.c_[dense[:, 0], qr(dense[:, 1:].T, mode="r")[0][:m].T]
        scales = features.indicator_scales()[kept]
        sparse = csr_array(features.indicators[:m][:, kept].multiply(1 / scales))
        goal = np.r_[1, np.zeros(dense.shape[1] - 1), shares[kept] / scales]
        return cls(dense, sparse, goal, features.a, n_means)

    def differences(self, masses: Floats) -> Floats:
        return np.r_[masses @ self.dense, masses @ self.sparse] - self.goal

    def apply(self, masses: Floats, ridge: float, start: Floats | None) -> tuple[Floats, Floats]:
        """The calibrated masses and their ``coef``, starting from that of another ridge."""
        coef = np.zeros(len(self.goal)) if start is None else start
        spread = masses + tuning.SOURCE_SHARE * (self.a - masses)
        ridges = np.r_[0, np.full(len(coef) - 1, ridge)]
        unclipped = masses + spread * self._times(coef)
        for _ in range(tuning.MAX_NEWTON_STEPS):
            gradient = self.differences(np.maximum(unclipped, 0)) + ridges * coef
            if np.abs(gradient).max() < tuning.NEWTON_TOL:
                break
            step = -_solve(self._gram(spread * (unclipped >= 0)) + np.diag(ridges), gradient)
            change = self._times(step)
            linear, quadratic = step @ (ridges * coef - self.goal), step @ (ridges * step)
            if not (length := _step_length(unclipped, spread, change, linear, quadratic)):
                break
            coef, unclipped = coef + length * step, unclipped + length * spread * change
        calibrated = np.maximum(unclipped, 0)
        return calibrated / calibrated.sum(), coef

    def _times(self, coef: Floats) -> Floats:
        width = self.dense.shape[1]
        return self.dense @ coef[:width] + self.sparse @ coef[width:]

    def _gram(self, weights: Floats) -> Floats:
        held = np.flatnonzero(weights)
        dense, sparse, weights = self.dense[held], self.sparse[held], weights[held, None]
        weighted = dense * weights
        cross, square = sparse.T @ weighted, (sparse.T @ sparse.multiply(weights)).toarray()
        return np.block([[dense.T @ weighted, cross.T], [cross, square]])


def _solve(hessian: Floats, gradient: Floats) -> Floats:
    try:
        return cho_solve(cho_factor(hessian), gradient)
    except LinAlgError:  # rounding has outweighed the ridge
        return lstsq(hessian, gradient)[0]


def _step_length(
    unclipped: Floats, spread: Floats, change: Floats, linear: float, quadratic: float
) -> float:
    """The dual's minimum along a Newton step, up to its full length. 0 if it does not descend."""

    def slope(length: float) -> float:
        masses = np.maximum(unclipped + length * spread * change, 0)
        return masses @ change + linear + length * quadratic

    if slope(0) >= 0:
        return 0.0
    return 1.0 if slope(1) <= 0 else brentq(slope, 0, 1, xtol=1e-14, rtol=1e-6, disp=False)


def _centred(source: Floats, target: Floats, b: Floats) -> Floats:
    """The source's values minus the target's mean, or zeros if that mean is out of reach.

    A missing value becomes 0, so that the means of the observed values are matched.
    """
    low, high = np.fmin.reduce(source), np.fmax.reduce(source)
    margin = tuning.OUTLIER_MARGIN * (high - low)
    is_outlier = (target < low - margin) | (target > high + margin)
    mean = moments(np.where(is_outlier, target.clip(low, high), target), b)[0]
    overlaps = ((target >= low) & (target <= high)).any()
    is_reachable = low < mean < high or (overlaps and mean in (low, high))
    return np.nan_to_num(source - mean) if is_reachable else np.zeros(len(source))


def _priorities(differences: Floats) -> Floats:
    if not len(differences):
        return differences
    usual = max(float(np.median(differences)), tuning.MATCHED)
    return np.clip(differences / usual, 1, tuning.MAX_PRIORITY)


def _reachable_shares(features: Features) -> Floats:
    """The target's shares, with those of levels that the source lacks spread over the others.

    Each level takes a part in proportion to its deviation, which minimises the greatest
    standardised difference. The shares are NaN for a column in which the sides have no level in
    common.
    """
    source, target = features.shares(features.a)
    columns = features.columns[features.numbers.shape[1] :]
    unseen = np.bincount(columns, target * (source == 0) * features.is_level)[columns]
    scales = features.indicator_scales() * (source > 0)
    totals = np.bincount(columns, scales)[columns]
    parts = scales / np.where(totals > 0, totals, 1)
    return np.where(unseen < 1 - 1e-9, target + unseen * parts, np.nan)
