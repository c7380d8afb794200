"""Seeded problems of every shape, checked against POT, SciPy and a NumPy certificate.

``python tests/differential.py [COUNT] [FIRST_SEED] [MORE_POINTS]`` is the soak. It fails unless
every problem converges to the right value. Each is solved twice: as it is, and with the compiled
size thresholds lowered, so that it takes the paths of a problem 16 to 256 times as large. One in
seven is also solved from a warm start, and another with forbidden pairs or sparse costs.
A fifth as many follow with both sides relaxed, and as many under the chi-squared divergence. Then
come entropic problems, and problems of Gromov-Wasserstein.
8,000 more points a side reach most of those paths for real, and need 5 GB for each core.
"""

import sys
import time
import warnings
from collections import Counter
from itertools import chain
from typing import NamedTuple

import numpy as np
import ot
from joblib import Parallel, delayed
from modes import lowered_thresholds
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.spatial.distance import cdist
from scipy.special import kl_div

from sklearn_srot import PointCloud, solve_exact, solve_relaxed, solve_semi_relaxed

METRICS = 4 * ["sqeuclidean"] + 2 * ["euclidean"] + ["cityblock", "cosine", "chebyshev"]
PEER_PAIRS = 600**2  # beyond this the peers take too long, and the certificate is the proof


class Case(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    C: np.ndarray
    cost: object
    lam: float | tuple[float, float]
    kind: str  # exact, l2, chi2, kl, relaxed, or with a lam for each side, such as "kl pair"
    relax: str
    label: str


def curve(rng, count, dim):
    along = rng.random((count, 1))
    return np.cos(along * np.arange(1, dim + 1) ** 0.5 * 3 + np.arange(dim))


def grid(rng, count, dim):
    side = int(np.ceil(count ** (1 / min(dim, 3))))
    return np.arange(count)[:, None] // side ** (np.arange(dim) % 3) % side / side


def clusters(rng, count, dim):
    centres = rng.normal(size=(5, dim)) * 10 ** rng.uniform(0.5, 3)
    return centres[rng.choice(5, count, p=rng.dirichlet(np.ones(5)))] + normal(rng, count, dim)


def normal(rng, count, dim):
    return rng.normal(size=(count, dim))


def heavy(rng, count, dim):
    return rng.standard_t(rng.choice([1, 2]), size=(count, dim))


def repeats(rng, count, dim):
    return rng.integers(0, 4, size=(count, dim)).astype(float)


SHAPES = [normal, normal, curve, grid, clusters, heavy, repeats]


def draw_weights(rng, count):
    weights = [
        np.ones(count),
        rng.random(count) + 1e-3,
        np.r_[1, rng.integers(0, 3, count - 1)],
        10 ** rng.uniform(-12, 0, count),
    ][rng.choice(4, p=[0.55, 0.25, 0.1, 0.1])]
    return weights / weights.sum()


def draw(seed, largest=3000, more=0):
    rng = np.random.default_rng([11, seed])
    m, n = more + np.ceil(largest ** (rng.random(2) ** 0.5) - 0.5).astype(int)
    n = m if rng.random() < 0.45 else n
    dim = rng.choice([1, 1, 1, 2, 2, 2, 3, 3, 5, 8, 14, 50, 200, 1000])
    dim = int(min(dim, max(14, 2e8 // (m * n))))
    first = rng.choice(SHAPES)
    second = first if rng.random() < 0.6 else rng.choice(SHAPES)
    X, Y = first(rng, m, dim), second(rng, n, dim)
    twist = rng.choice(["plain", "plain", "apart", "apart", "scales", "offset", "twins"])
    if twist == "apart":
        Y = Y + 10 ** rng.uniform(0.5, 4) * rng.normal(size=dim)
    elif twist == "scales":
        scales = 10 ** rng.uniform(-3, 3, dim)
        X, Y = X * scales, (Y + rng.choice([0, 1])) * scales
    elif twist == "offset":
        X, Y = X + 1e5, Y + 1e5
    elif twist == "twins":
        Y = X[rng.permutation(max(m, n))[:n] % m] + rng.choice([0, 1e-7, 1e-2]) * Y
    metric = str(rng.choice(METRICS))
    C = cosine_distances(X, Y) if metric == "cosine" else cdist(X, Y, metric)
    cost = PointCloud(X, Y, metric)
    if rng.random() < 0.3:
        cost = C = C - (C.mean() if rng.random() < 0.15 else 0)
    a, b = draw_weights(rng, m), draw_weights(rng, n)
    kind = str(rng.choice(["exact", "l2", "kl", "relaxed"], p=[0.45, 0.33, 0.12, 0.1]))
    relax = str(rng.choice(["source", "target"]))
    spread = spread_of(C)
    size = 1 if kind == "kl" else m if relax == "source" else n
    lam = 0.0 if kind == "exact" else 10 ** rng.uniform(-4, 4) / (size * spread)
    if kind != "exact":
        a = a * rng.choice([1, 1, 1, 0.3, 7])
    label = (
        f"{kind} {m}x{n}x{dim} {first.__name__}/{second.__name__} {twist} {metric}"
        f"{' stored' * (cost is C)} lam={lam * size * spread:.1g}"
    )
    return Case(a, b, C, cost, lam, kind, relax, label)


def draw_pair(seed, largest=3000, more=0):
    """The same data with both sides relaxed, each by its own lam."""
    case, rng = draw(seed, largest, more), np.random.default_rng([12, seed])
    C, kind = case.C, str(rng.choice(["kl pair", "l2 pair"], p=[0.8, 0.2]))
    spread = spread_of(C)
    free = 10 ** (rng.uniform(-4, 4) + rng.choice([0, 1, 4]) * rng.uniform(-1, 1, 2))
    lams = free / spread / (1 if kind == "kl pair" else np.array(C.shape))
    if kind == "kl pair":  # a negative cost multiplies the mass, here by up to exp(20)
        lams /= max(1, -C.min() / (1 / lams).sum() / 20)
    a = case.a * rng.choice([1, 1, 1, 0.3, 1e-4, 1e4])
    label = f"{kind} {free[0]:.1g} {free[1]:.1g} mass {a.sum():.1g} on {case.label}"
    return case._replace(a=a, lam=tuple(lams), kind=kind, label=label)


def draw_chi2(seed, largest=3000, more=0):
    """The same data under the chi-squared divergence, on one side or on both."""
    case, rng = draw(seed, largest, more), np.random.default_rng([16, seed])
    C, kind = case.C, str(rng.choice(["chi2", "chi2 pair"], p=[0.75, 0.25]))
    free = 10 ** (rng.uniform(-4, 4) + rng.choice([0, 1, 4]) * rng.uniform(-1, 1, 2))
    lam = tuple(free / spread_of(C)) if kind == "chi2 pair" else free.min() / spread_of(C)
    label = f"{kind} {free[0]:.1g} {free[1]:.1g} on {case.label}"
    return case._replace(lam=lam, kind=kind, label=label)


def spread_of(C):
    return C.std() if C.std() > 1e-9 * np.abs(C).max() else np.abs(C).max() or 1


def cosine_distances(X, Y):
    """Without the cancellation of ``1 - cos``. A zero vector is at 1 from everything."""
    norms = [np.linalg.norm(points, axis=1, keepdims=True) for points in (X, Y)]
    units = [p / np.where(norm > 0, norm, 1) for p, norm in zip((X, Y), norms, strict=True)]
    return np.where((norms[0] == 0) | (norms[1].T == 0), 1, cdist(*units, "sqeuclidean") / 2)


def solve(case, solver="auto", tol=None, init=None):
    a, b, _, cost, lam, kind, relax, _ = case
    tol = tol or (1e-9 if kind == "exact" else 1e-6)
    options = {"tol": tol, "init": init}
    if kind == "exact":
        return solve_exact(a, b, cost, solver=solver, **options), tol
    if kind == "relaxed":
        return solve_relaxed(a, b, cost, lam, **options), tol
    if kind.endswith("pair"):
        return solve_relaxed(a, b, cost, lam, divergence=kind.split()[0], **options), tol
    options |= {"relax": relax, "divergence": kind, "solver": solver}
    return solve_semi_relaxed(a, b, cost, lam, **options), tol


def solve_as_if_large(case, seed):
    """Only at a loose tol can a coarse plan be the answer, or the pivots end early."""
    divisor, tol = (16, 64, 256)[seed % 3], (None, None, 1e-3, 0.1)[seed % 4]
    with lowered_thresholds(divisor):
        return solve(case, solvers_for(case)[-1], tol)


def solve_warm(case, seed):
    """From the answer to weights that differ by a little, or by much."""
    rng = np.random.default_rng([13, seed])
    b = case.b * (1 + rng.choice([1e-4, 0.5]) * rng.random(len(case.b)))
    with lowered_thresholds(64):
        start = solve(case._replace(b=b * case.b.sum() / b.sum()), tol=1e-6)[0]
        return solve(case, "simplex", init=start)


def solve_with_fewer_pairs(case, result, seed):
    """Forbid most pairs that an optimal plan does not use, which leaves the value as it is."""
    rng = np.random.default_rng([14, seed])
    kept = (result.plan.toarray() > 0) | (rng.random(case.C.shape) < 0.2)
    sparse = coo_array((case.C[kept], kept.nonzero()), kept.shape)
    cost = [sparse, np.where(kept, case.C, np.inf), np.where(kept, case.C, 1e32)][rng.integers(3)]
    with lowered_thresholds(64):
        return solve(case._replace(cost=cost))


def check_frank_wolfe(case, best, seed):
    """A few epochs need not converge, but the optimum must lie within their gap."""
    rng = np.random.default_rng([15, seed])
    options = {
        "solver": str(rng.choice(["bcfw", "bcafw", "bcpfw"])),
        "sampling": str(rng.choice(["uniform", "permutation", "gap"])),
        "local_steps": int(rng.choice([0, 3, 50])),
        "divergence": case.kind,
    }
    with lowered_thresholds(16):
        result = solve_semi_relaxed(
            *case[:2], case.cost, case.lam, relax=case.relax, max_iter=8, random_state=0, **options
        )
    rounding = 1e-12 * (abs(result.value) + np.abs(case.C).max())
    assert best.value - best.gap - rounding <= result.value, f"{options} is below the optimum"
    assert result.value - result.gap <= best.value + rounding, f"{options} has a false gap"
    assert (np.diff(result.history["value"]) <= rounding).all(), f"{options} went uphill"
    if result.converged:
        check(case, result, 1e-6)


def solvers_for(case):
    """On a line "auto" sorts or solves a chain, so the simplex is asked as well."""
    is_on_line = isinstance(case.cost, PointCloud) and case.cost.X.shape[1] == 1
    return ["auto", "simplex"] if is_on_line and case.kind in ("exact", "l2", "chi2") else ["auto"]


def side_terms(kind, lam, weights, mass, potential):
    """One side's penalty and its term of the dual, in extended precision."""
    w, potential = weights.astype(np.longdouble), potential.astype(np.longdouble)
    if kind == "exact":
        assert np.abs(mass - weights).max() <= 1e-11 * weights.sum(), "a marginal is not exact"
        return 0, mass.astype(np.longdouble) @ potential
    if kind == "kl":
        held = w > 0
        return kl_div(mass, weights).sum() / lam, -w[held] @ np.expm1(-lam * potential[held]) / lam
    if kind == "chi2":
        held = w > 0
        assert not mass[~held].any(), "a point without weight has mass"
        penalty = ((mass - w)[held] ** 2 / w[held]).sum() / (2 * lam)
        return penalty, w @ (potential - lam * potential**2 / 2)
    return ((mass - w) ** 2).sum() / (2 * lam), (w - lam * potential / 2) @ potential


def check(case, result, tol):
    """Assert that a result is right. No allowance grows with what the solver returned."""
    a, b, C, cost, lam, kind, relax, _ = case
    plan, (alpha, beta) = result.plan.tocoo(), result.potentials
    assert (plan.data > 0).all() and np.isfinite(alpha).all() and np.isfinite(beta).all()
    rows, columns = plan.sum(axis=1), plan.sum(axis=0)
    kinds = (kind, "exact") if relax == "source" else ("exact", kind)
    lams = np.broadcast_to(lam, 2)
    if kind in ("relaxed", "l2 pair"):
        kinds, lams = ("l2", "l2"), 2 * lams
    elif kind.endswith("pair"):
        kinds = 2 * kind.split()[:1]
    terms = [
        side_terms(kinds[0], lams[0], a, rows, alpha),
        side_terms(kinds[1], lams[1], b, columns, beta),
    ]
    paid = plan.data.astype(np.longdouble) * C[plan.row, plan.col]
    value = paid.sum() + terms[0][0] + terms[1][0]
    excess = np.maximum((alpha[:, None] + beta - C).max(axis=0), 0)
    gap = value - terms[0][1] - terms[1][1] + np.maximum(b, columns) @ excess

    magnitudes = np.abs(C)
    least = magnitudes.min(axis=0, where=magnitudes > 0, initial=magnitudes.max() or 1)
    rounding = 1e-13 * np.abs(paid).sum() + 1e-11 * b.sum() * np.median(least)
    if "cosine" in case.label and cost is not C:  # directions are known to rounding only
        rounding += 1e-14 * np.sqrt(C.max()) + 1e-28
    if "kl" in kinds:
        rounding += 1e-15 * (a.sum() + b.sum()) / lams.min()
    allowed = tol * abs(value) + rounding
    assert abs(result.value - value) <= allowed / 100 + rounding, f"{result.value} is not {value}"
    assert gap <= 1.01 * allowed, f"the gap is {gap:.3g}, not {result.gap:.3g}, at {value:.9g}"

    # Whatever its marginals are, the plan must be the cheapest one that has them.
    if C.size <= PEER_PAIRS and plan.nnz:
        peer = peer_cost(rows, columns, C)
        assert paid.sum() <= peer + allowed + 1e-13 * magnitudes.max() * rows.sum(), (
            f"a peer has {peer}, below {paid.sum()}"
        )


def peer_cost(a, b, C):
    if len(a) == len(b) and np.ptp(np.r_[a, b]) <= 1e-15 * a[0]:
        return a[0] * C[linear_sum_assignment(C)].sum()
    shifted = C - C.min()
    plan = ot.emd(a / a.sum(), b / b.sum(), shifted / (shifted.max() or 1), numItermax=10**8)
    return a.sum() * (plan * C).sum()


def verdict(seed, drawing=draw, more=0):
    case, started = drawing(seed, more=more), time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            answers = [solve(case, solver) for solver in solvers_for(case)]
            answers.append(solve_as_if_large(case, seed))
            if seed % 7 == 1:
                answers.append(solve_warm(case, seed))
            fewer = [solve_with_fewer_pairs(case, answers[0][0], seed)] if seed % 7 == 2 else []
            seconds = time.perf_counter() - started
            for result, _ in answers + fewer:
                if not result.converged:
                    return "unconverged", seconds, f"{seed} {case.label}: {result}"
            for result, tol in answers:
                check(case, result, tol)
            if case.kind in ("l2", "chi2"):
                check_frank_wolfe(case, answers[0][0], seed)
            for result, tol in fewer:
                first = answers[0][0]
                allowed = (
                    first.gap + result.gap + tol * abs(first.value) + 1e-13 * abs(case.C).max()
                )
                assert abs(result.value - first.value) <= allowed, f"{result} with fewer pairs"
    except Exception as error:
        return "wrong", time.perf_counter() - started, f"{seed} {case.label}: {error!r}"
    return "right", seconds, f"{seed} {case.label}"


def soak(count=5000, first=0, more=0):
    import differential_entropic  # which draws its points here
    import differential_gromov

    tally, times = Counter(right=0, wrong=0, unconverged=0), []
    seeds = range(first, first + count)
    jobs = [delayed(verdict)(seed, draw, more) for seed in seeds]
    jobs += [delayed(verdict)(seed, draw_pair, more) for seed in seeds if seed % 5 == 0]
    jobs += [delayed(verdict)(seed, draw_chi2, more) for seed in seeds if seed % 5 == 1]
    for other in differential_entropic, differential_gromov:
        jobs += [delayed(other.verdict)(seed) for seed in seeds[: count // 10]]
    far = differential_gromov.draw_far
    jobs += [delayed(differential_gromov.verdict)(seed, far) for seed in seeds[: count // 10]]
    # The workers have one thread each, so some problems wait for this process and its threads.
    apart = Parallel(-1, return_as="generator_unordered")(jobs[count // 10 :])
    here = (function(*arguments) for function, arguments, _ in jobs[: count // 10])
    for outcome, seconds, text in chain(apart, here):
        tally[outcome] += 1
        times.append((seconds, text))
        if outcome != "right":
            print(f"{outcome}: {text}", flush=True)
    for seconds, text in sorted(times)[-5:]:
        print(f"slow, {seconds:.1f} s: {text}")
    print(", ".join(f"{number} {outcome}" for outcome, number in tally.items()), end="")
    print(f"; {sum(seconds for seconds, _ in times):.0f} s in the solvers")
    return tally["right"] == len(jobs)


if __name__ == "__main__":
    sys.exit(not soak(*map(int, sys.argv[1:])))
