"""How far each feature's distribution in the weighted source is from that in the target."""

import numpy as np

from ..utils.typing import Floats
from ..utils.warnings import warn
from . import tuning
from .features import Features, moments


def balance_table(features: Features, masses: Floats) -> dict[str, np.ndarray]:
    """The estimator's ``balance_``, in the order of the user's columns."""
    table = {
        "feature": np.array(features.names),
        "smd_before": standardised_differences(features, features.a),
        "smd_after": standardised_differences(features, masses),
        "ks_before": ks_distances(features, features.a),
        "ks_after": ks_distances(features, masses),
    }
    order = np.argsort(features.columns, kind="stable")
    return {key: column[order] for key, column in table.items()}


def standardised_differences(features: Features, masses: Floats) -> Floats:
    """The source's mean minus the target's, over their pooled deviation before weighting."""
    m, of_numbers = len(masses), []
    for column in features.numbers.T:
        mean, variance = moments(column[m:], features.b)
        deviation = np.sqrt((moments(column[:m], features.a)[1] + variance) / 2)
        of_numbers.append((moments(column[:m], masses)[0] - mean, deviation))
    of_indicators = np.c_[np.subtract(*features.shares(masses)), features.indicator_scales()]
    differences, deviations = np.vstack([*of_numbers, of_indicators]).T
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(differences == 0, 0, differences / deviations)


def ks_distances(features: Features, masses: Floats) -> Floats:
    """The greatest difference of the two distribution functions, over the observed values."""
    of_numbers = [_ks_distance(column, masses, features.b) for column in features.numbers.T]
    return np.r_[of_numbers, np.abs(np.subtract(*features.shares(masses)))]


def _ks_distance(column: Floats, a: Floats, b: Floats) -> float:
    is_observed = ~np.isnan(column)
    totals = a @ is_observed[: len(a)], b @ is_observed[len(a) :]
    if not min(totals):
        return np.nan
    ranks = np.unique(column[is_observed], return_inverse=True)[1]
    steps = np.bincount(ranks, np.r_[a / totals[0], -b / totals[1]][is_observed])
    return float(np.abs(steps.cumsum()).max())


def warn_of_unmatched_means(features: Features, masses: Floats, advice: str) -> None:
    differences = np.nan_to_num(np.abs(standardised_differences(features, masses)), posinf=np.inf)
    # Levels that the source lacks have a warning of their own, which goes by their share.
    width, is_gap = features.numbers.shape[1], features.unmatched_gaps
    differences[width:][features.shares(features.a)[0] == 0] = 0
    if len(gaps := np.flatnonzero(is_gap & (differences[width:] > tuning.MAX_DIFFERENCE))):
        warn(
            f"The source has more missing values than the target in many features. In {len(gaps)} "
            f"of them, such as {features.names[width + gaps[0]]!r}, the shares were not matched, "
            "since too few rows would be left. The means of the observed values still count."
        )
    differences[width:][is_gap] = 0
    if count := np.count_nonzero(differences > tuning.MAX_DIFFERENCE):
        worst = np.argsort(-differences, kind="stable")[: min(count, tuning.MAX_NAMED)]
        listed = ", ".join(f"{features.names[j]!r} ({differences[j]:.2f})" for j in worst)
        warn(
            f"The means of {count} of {len(differences)} features could not be matched. The "
            f"greatest standardised differences that remain are in {listed}. {advice}"
        )


def warn_of_small_size(features: Features, size: float) -> None:
    if size < tuning.MIN_SIZE_SHARE * min(features.sizes):
        warn(
            f"The weights have an effective size of only {size:.3g}, so estimates will be noisy. "
            "Few source rows resemble the target in all features. Leave out features that do not "
            "matter, or state a greater effective_size."
        )
