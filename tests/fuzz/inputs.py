"""Finite but extreme costs, weights, penalties and warm starts."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array

from sklearn_srot import PointCloud, solve_semi_relaxed

FORBIDDEN = 1e30
GREATEST = np.finfo(float).max


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def magnitude(rng, most=308):
    """Mostly about 1, and otherwise anywhere from the subnormal numbers up."""
    reach = pick(rng, 0, 0, 0, 3, 12, 35, 160, 323)
    return 10.0 ** rng.uniform(-reach, min(reach, most))


def size(rng):
    return int(rng.integers(1, pick(rng, 4, 4, 9, 9, 9, 20, 20, 40, 150) + 1))


def weights(rng, count):
    """Of mass 1."""
    drawn = pick(
        rng,
        lambda: np.ones(count),
        lambda: np.ones(count),
        lambda: rng.random(count),
        lambda: rng.integers(0, 3, count).astype(float),
        lambda: 10.0 ** rng.uniform(-pick(rng, 8, 20, 60, 323), 0, count),
        lambda: np.where(rng.random(count) < 0.3, pick(rng, 0, 1e-15, 1e-40, 5e-324), 1.0),
    )()
    drawn[rng.integers(count)] = 1
    return drawn / drawn.sum()


def masses(rng, shape, is_balanced):
    first = magnitude(rng, 305)
    second = first if is_balanced or rng.random() < 0.6 else magnitude(rng, 305)
    return first * weights(rng, shape[0]), second * weights(rng, shape[1])


def points(rng, counts, dim=None, most=69):
    """Sets of points on one scale, with ties, outliers or a far offset."""
    dim = dim or pick(rng, 1, 1, 2, 2, 3, 5, 8, 14)
    has_ties, scale = rng.random() < 0.3, magnitude(rng, most - 2)
    offset = magnitude(rng, most) * (rng.random() < 0.15)
    clouds = []
    for count in counts:
        cloud = rng.integers(0, 3, (count, dim)) if has_ties else rng.normal(size=(count, dim))
        cloud = cloud * scale + offset
        if rng.random() < 0.25:
            cloud[rng.random(count) < 0.2] += magnitude(rng, most)
        clouds.append(cloud)
    return clouds


def distances(X, Y, metric):
    """In extended precision, where no square overflows or underflows."""
    steps = X.astype(np.longdouble)[:, None] - Y
    if metric == "manhattan":
        return np.abs(steps).sum(axis=2)
    return (steps**2).sum(axis=2) ** (0.5 if metric == "euclidean" else 1)


def computed(C, metric):
    """Beside greater costs, one whose square underflows is zero in double precision."""
    least = 1.5e-154 if metric == "euclidean" else 2.3e-308
    return np.where(least > C, 0, C) if C.max() > least else C


def matrix(rng, shape):
    C = pick(
        rng,
        lambda: rng.random(shape),
        lambda: rng.normal(size=shape),
        lambda: rng.integers(0, 3, shape).astype(float),
        lambda: 1 - np.eye(*shape),
        lambda: np.full(shape, pick(rng, 0.0, 1.0, -1.0)),
        lambda: 10.0 ** rng.uniform(-pick(rng, 10, 30, 323), 0, shape),
    )() * magnitude(rng, 29)
    if rng.random() < 0.2:
        C += magnitude(rng, 28) * rng.normal(size=pick(rng, (shape[0], 1), (1, shape[1]), (1, 1)))
    if rng.random() < 0.25:
        barrier = pick(rng, 1e12, 1e20, 4e29, 7e29, np.nextafter(FORBIDDEN, 0), -9e29)
        C[rng.random(shape) < pick(rng, 0.05, 0.5, 0.93)] = barrier
    if rng.random() < 0.3:
        barred = rng.random(shape) < pick(rng, 0.05, 0.3, 0.7)
        C[barred] = pick(rng, np.inf, np.inf, FORBIDDEN, 1e32, GREATEST)
    return C


def costs(rng, shape):
    """A solver's argument, and the matrix that it means, infinite where forbidden."""
    if rng.random() < 0.35:
        (X, Y), metric = points(rng, shape), pick(rng, "sqeuclidean", "euclidean", "manhattan")
        return PointCloud(X, Y, metric), computed(distances(X, Y, metric), metric)
    C = matrix(rng, shape)
    meant = np.where(C < FORBIDDEN, C, np.inf).astype(np.longdouble)
    if rng.random() < 0.2:
        pairs = np.nonzero(np.isfinite(C))
        return coo_array((C[pairs], pairs), shape), meant
    return pick(rng, np.ascontiguousarray, np.asfortranarray)(C), meant


def strength(rng, natural):
    """A penalty's parameter: often near the size that suits the data, and often anywhere."""
    value = 10.0 ** rng.uniform(-4, 3) * natural if rng.random() < 0.5 else magnitude(rng)
    return float(np.clip(value, 5e-324, GREATEST))


def typical(C):
    sizes = np.abs(C[np.isfinite(C) & (C != 0)])
    return np.median(sizes) if sizes.size else np.longdouble(1)


def warm_start(rng, shape, solve_cold):
    """None, a plan, or a result: of this problem, of another, or tampered with."""
    kind = rng.integers(24)
    if kind > 7:
        return None
    if kind < 2:
        plan = rng.random(shape) * (rng.random(shape) < pick(rng, 0, 0.2, 1)) * magnitude(rng)
        return plan if kind else coo_array(plan)
    result = solve_semi_relaxed(None, None, rng.random(shape), pick(rng, 0, 1))
    if kind > 4:
        result = solve_cold() or result
    alpha, beta = result.potentials
    return pick(
        rng,
        lambda: result,
        lambda: result,
        lambda: result,
        lambda: replace(result, potentials=(alpha[:-1], beta[:-1])),
        lambda: replace(result, potentials=(alpha + magnitude(rng), beta - magnitude(rng))),
        lambda: replace(
            result, potentials=tuple(rng.normal(size=k) * magnitude(rng, 307) for k in shape)
        ),
        lambda: replace(result, plan=result.plan * magnitude(rng)),
    )()
