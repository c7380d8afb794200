"""Certificates redone in NumPy's extended precision, from the plan and the potentials alone."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

Wide = np.longdouble
TINY = 1e-303  # a sum of terms that underflow


class Side(NamedTuple):
    weights: np.ndarray
    penalty: str = "exact"  # or "none", "l2", "chi2", "kl", and "at most" in partial transport
    lam: float = 0.0


def side_of(weights, lam, divergence="l2"):
    return Side(weights, "exact" if lam == 0 else "none" if lam == np.inf else divergence, lam)


def read_plan(result, C):
    """Whether or not it converged, a result holds numbers and keeps off the forbidden pairs."""
    T = result.plan.toarray() if issparse(result.plan) else result.plan
    assert T.shape == C.shape and np.isfinite(T).all() and (T >= 0).all(), "the plan is not one"
    assert np.isfinite(C[T > 0]).all(), "the plan uses a forbidden pair"
    assert not np.isnan([result.value, result.gap]).any(), "the value or the gap is NaN"
    assert tuple(map(len, result.potentials)) == C.shape
    assert all(np.isfinite(side).all() for side in result.potentials), "potentials are not finite"
    return T.astype(Wide), *(side.astype(Wide) for side in result.potentials)


def check_marginal(weights, sums, must_serve):
    total = weights.astype(Wide).sum()
    assert np.abs(sums - weights).sum() <= 1e-9 * total + TINY, "an exact marginal is off"
    served = sums[must_serve & (weights > 1e-290 * max(total, 1))]
    assert served.all(), "a point of some weight has no mass"


def with_partners(C, a, b):
    """The rows and the columns that have an allowed pair with a point of some weight."""
    return (C[:, b > TINY] < np.inf).any(axis=1), (C[a > TINY] < np.inf).any(axis=0)


def divergence(mass, weights, power):
    """Of mass from weights * exp(power), without cancellation."""
    assert not mass[weights == 0].any(), "a point without weight has mass under KL"
    mass, asked = mass[weights > 0], (weights * np.exp(np.minimum(power, 9000)))[weights > 0]
    excess = (mass - asked) / asked
    series = asked * excess**2 * (1 / 2 - excess / 6 + excess**2 / 12)
    logs = np.log(np.where(mass > 0, mass, 1) / weights[weights > 0]) - power[weights > 0]
    return np.where(np.abs(excess) < 1e-4, series, mass * logs - mass + asked).sum()


def penalty_gap(side, mass, potential):
    """The penalty, plus mass . potential, less the side's dual. At zero it is the penalty."""
    weights, lam = side.weights.astype(Wide), Wide(side.lam)
    if side.penalty == "l2":
        return ((mass - weights + lam * potential) ** 2).sum() / (2 * lam)
    if side.penalty == "chi2":
        held = weights > 0
        assert not mass[~held].any(), "a point without weight has mass under chi2"
        excess = (mass - weights + lam * weights * potential)[held]
        return (excess**2 / weights[held]).sum() / (2 * lam)
    if side.penalty == "kl":
        return divergence(mass, weights, -lam * potential) / lam
    if side.penalty == "none":
        assert (potential >= 0).all(), "a free side has a negative potential"
        return mass @ potential
    if side.penalty == "at most":
        return np.maximum(weights - mass, 0) @ (potential.max() - potential)
    return Wide(0)


def floor_of(C, mass):
    """The gap that counts as none: no less than the documented floor, and from the data alone."""
    sizes = np.abs(C[np.isfinite(C) & (np.abs(C) > np.finfo(float).tiny)])
    if sizes.max(initial=0) > 1e-140:  # the squares behind lesser distances may have underflowed
        sizes = sizes[sizes > 1e-150]
    return 1e-9 * Wide(mass) * (sizes.min() if sizes.size else 1) + TINY * (1 + Wide(mass))


def loosened(C):
    """The greatest costs that a solver may have computed in double precision."""
    return C + 1e-14 * np.abs(C)


def check_claim(result, tol, value, gap, rounding, floor):
    """The value is as stated, and so is the gap, within what rounding the potentials can do."""
    assert abs(result.value - value) <= 1e-9 * abs(value) + rounding + floor + result.gap, (
        f"the value is {float(value):.9g}, not {result.value:.9g}"
    )
    assert gap <= 4 * (tol * abs(value) + floor) + rounding, (
        f"the gap is {float(gap):.3g}, not {result.gap:.3g}, at {float(value):.9g}"
    )


def certify_linear(result, C, rows, columns, tol):
    """For every problem whose dual asks that alpha + beta <= C."""
    T, alpha, beta = read_plan(result, C)
    if not result.converged:
        return
    sums, used = (T.sum(axis=1), T.sum(axis=0)), T > 0
    partnered = with_partners(C, rows.weights, columns.weights)
    for side, mass, must_serve in zip((rows, columns), sums, partnered, strict=True):
        if side.penalty == "exact":
            check_marginal(side.weights, mass, must_serve)
    # Lower the potentials of a side that has no sign to keep, until they hold for all pairs.
    loose = loosened(C)
    if columns.penalty == "none" or (rows.penalty == "exact" and columns.penalty != "exact"):
        alpha = np.minimum(alpha, (loose - beta).min(axis=1))
    else:
        beta = np.minimum(beta, (loose - alpha[:, None]).min(axis=0))
    paid = T[used] * C[used]
    value, gap = paid.sum(), (T[used] * (C - alpha[:, None] - beta)[used]).sum()
    rounding = 1e-13 * np.abs(paid).sum()
    for side, mass, potential in zip((rows, columns), sums, (alpha, beta), strict=True):
        value += penalty_gap(side, mass, 0 * potential) if side.penalty != "at most" else 0
        gap += penalty_gap(side, mass, potential)
        if side.penalty in ("l2", "chi2", "kl"):  # sums of doubles may hit the weights exactly
            rounding += (1e-29 * mass * (mass if side.penalty == "l2" else 1)).sum() / side.lam
    rounding += 1e-28 * abs(value)
    exact = [side for side in (rows, columns) if side.penalty == "exact"]
    mass = max(side.weights.sum() for side in exact or (rows, columns))
    check_claim(result, tol, value, gap, rounding, floor_of(C, mass))


def certify_regularized(result, C, a, b, strength, kind, tol, groups=None, mu=0.0):
    """For the penalties "l2" and "entropy" of solve_smooth, and "kl" of solve_entropic."""
    T, alpha, beta = read_plan(result, C)
    if not result.converged:
        return
    for axis, weights, partnered in zip((1, 0), (a, b), with_partners(C, a, b), strict=True):
        check_marginal(weights, T.sum(axis), partnered & (kind == "l2"))
    a, b, strength, used = a.astype(Wide), b.astype(Wide), Wide(strength), T > 0
    paid, C = T[used] * C[used], loosened(C)
    gains = (alpha[:, None] + beta - C) / strength
    if kind == "l2":
        parts = np.eye(len(a)) if groups is None else np.unique(groups)[:, None] == groups
        penalty = (T**2).sum() / 2 + mu * np.sqrt(parts @ T**2).sum()
        blur = 1e-15 * (np.abs(alpha)[:, None] + np.abs(beta)) / strength
        dual = -np.inf
        for drop in 0, result.gap / b.sum():  # a steep dual may need room for rounding
            norms = np.sqrt(parts @ np.maximum(gains - blur - drop / strength, 0) ** 2)
            paid_back = strength * (np.maximum(norms - mu, 0) ** 2).sum() / 2
            dual = max(dual, a @ alpha + b @ (beta - drop) - paid_back)
    else:
        # Given beta, the best alpha has a closed form, which no rounding of alpha can spoil.
        held, prior = a > 0, np.outer(a, b) if kind == "kl" else np.ones_like(T)
        penalty = (T[used] * np.log(T[used] / prior[used])).sum()
        exponents = ((beta - C) / strength + np.log(prior))[held][:, b > 0]
        top = exponents.max(axis=1)
        sums = np.log(np.exp(exponents - top[:, None]).sum(axis=1)) + top
        dual = b @ beta + strength * (a[held] @ (np.log(a[held]) - sums))
        if kind == "kl":
            penalty, dual = (
                penalty + prior.sum() - b.sum(),
                dual + strength * (prior.sum() - b.sum()),
            )
    value = paid.sum() + strength * penalty
    rounding = 1e-13 * np.abs(paid).sum() + (kind != "l2") * 1e-12 * strength * b.sum()
    rounding += 1e-13 * abs(value)
    check_claim(result, tol, value, value - dual, rounding, floor_of(C, b.sum()))


def certify_unbalanced(result, C, rows, columns, epsilon, tol):
    """For solve_entropic with a lam. The gap is a sum of divergences, so nothing cancels."""
    T, alpha, beta = read_plan(result, C)
    if not result.converged:
        return
    sums, used, epsilon = (T.sum(axis=1), T.sum(axis=0)), T > 0, Wide(epsilon)
    prior, paid = np.outer(rows.weights.astype(Wide), columns.weights), T[used] * C[used]
    value = paid.sum() + epsilon * divergence(T, prior, 0 * prior)
    rounding = 1e-13 * np.abs(paid).sum() + 1e-12 * epsilon * (T.sum() + prior.sum())
    # The exponents are known to the rounding of their terms, so take the most favourable.
    blur = 1e-14 * (np.abs(alpha)[:, None] + np.abs(beta) + np.where(np.inf > C, np.abs(C), 0))
    gains = alpha[:, None] + beta - C
    gains = np.clip(epsilon * np.log(T / prior), gains - blur, gains + blur)
    gap = epsilon * divergence(T, prior, np.maximum(np.nan_to_num(gains) / epsilon, -9000))
    for side, mass, potential in zip((rows, columns), sums, (alpha, beta), strict=True):
        if side.penalty == "exact":
            check_marginal(side.weights, mass, False)
        elif side.penalty == "kl":
            value += penalty_gap(side, mass, 0 * potential)
            gap += penalty_gap(side, mass, potential)
            rounding += 1e-29 * mass.sum() / side.lam
        else:
            assert not potential[mass > 0].any(), "a free side has potentials"
    mass = max(rows.weights.sum(), columns.weights.sum())
    check_claim(result, tol, value, gap, rounding + 1e-13 * abs(value), floor_of(C, mass))
