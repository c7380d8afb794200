"""Choosing a correction by minimax weighted regret, and warning of what it may cost."""

from typing import NamedTuple

import numpy as np

from ..utils.typing import Floats, Indices
from ..utils.warnings import warn
from . import tuning
from .comparison import Move

_ADVICE = "Pass drift='features' if the instrument drifted, or drift='none' if it did not."
_WARNINGS = {
    "none": "This batch was left as it is, but it could also come from a drifted instrument, and "
    f"then many predictions are wrong. {_ADVICE}",
    "features": "This batch was moved towards the training samples, but it could also be a new "
    f"population or another drift, and then the move does harm. {_ADVICE}",
    "proportions": "This batch seems to have new class proportions, and the predictions follow "
    "them. If so, expect fewer errors in all, though balanced accuracy falls as a rule. It could "
    "also be a new population, and then the correction does harm. Pass drift='proportions' to "
    "accept it, or drift='none' to prevent it.",
}


class Explanation(NamedTuple):
    """One account of a batch, and what the correction that suits it predicts for the inliers."""

    name: str  # of that correction, as in drift_
    move: Move
    log_weight: float
    proba: Floats | None = None  # of the classes if the account is true; None without a classifier
    predicted: Indices | None = None


def least_regret(explanations: list[Explanation]) -> int:
    """The plausible one whose correction has the least worst-case weighted loss of accuracy."""
    regret = np.maximum(_regrets(explanations)[0], tuning.MIN_REGRET)
    np.fill_diagonal(regret, 0)
    weights, is_plausible = _weights(explanations)
    return int(np.where(is_plausible, (regret * weights).max(axis=1), np.inf).argmin())


def warn_of_regret(explanations: list[Explanation], chosen: int) -> None:
    """If doing nothing, which is the first, or another plausible move could be much better.

    A new population can look like anything, so however little weight it has, it counts unless the
    move is confirmed.
    """
    name, move, _, proba, _ = explanations[chosen]
    is_rival = _weights(explanations)[1]
    is_rival &= [other.name == "features" and other.move is not move for other in explanations]
    is_rival &= name == "none" or proba is not None  # only a classifier can compare two moves
    is_rival[0] = not move.is_confirmed
    if (_regrets(explanations)[:, chosen, is_rival] > tuning.MAX_REGRET).any():
        warn(_WARNINGS[name])


def _weights(explanations: list[Explanation]) -> tuple[Floats, Indices]:
    """Relative to the greatest, and a mask of the explanations that are plausible."""
    log_weights = np.array([explanation.log_weight for explanation in explanations])
    weights = np.exp(log_weights - log_weights.max())
    return weights, weights >= tuning.RIVAL_DISCREPANCY**-tuning.SHARPNESS


def _regrets(explanations: list[Explanation]) -> Floats:
    """In accuracy, then in balanced accuracy: of each correction (rows) by each account (columns).

    Without a classifier the worst is assumed, that only an account's own correction is any good.
    """
    regrets = 1 - np.array([np.eye(len(explanations))] * 2)
    for j, (*_, proba, own) in enumerate(explanations):
        if proba is None or own is None:
            continue
        sizes, classes = proba.sum(axis=0), np.arange(proba.shape[1])
        seen, hits = sizes >= min(1, sizes.max()), proba * (own[:, None] == classes)
        for i, predicted in enumerate(np.array([other.predicted for other in explanations])):
            lost = (hits - proba * (predicted[:, None] == classes)).sum(axis=0)
            expected = lost.sum() / len(own), (lost[seen] / sizes[seen]).mean()
            regrets[:, i, j] = np.maximum(
                expected, tuning.CHANGE_REGRET * np.mean(predicted != own)
            )
    return regrets
