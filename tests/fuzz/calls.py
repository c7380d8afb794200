"""One function for each public solver: it draws the arguments, calls it, and checks the answer."""

import warnings
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from traceback import extract_tb

import numpy as np
from modes import CAN_FLUSH, flushing_subnormals, lowered_thresholds
from scipy.optimize import linear_sum_assignment, linprog
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching
from sklearn.exceptions import ConvergenceWarning

import sklearn_srot as srot
from sklearn_srot.runtime.threads import serial_kernels

from . import inputs
from .gromov import gromov
from .inputs import pick
from .judge import (
    Side,
    Wide,
    certify_linear,
    certify_regularized,
    certify_unbalanced,
    floor_of,
    side_of,
)


class Refused(Exception):
    """A ValueError that the package raised itself, with a cause in its own words."""


class Trial:
    """Makes the calls of one seed, in its floating-point mode and with its size thresholds."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([19, seed])
        self.flushes, self.divisor = rng.random() < 0.5 and CAN_FLUSH, pick(rng, 1, 1, 64, 256)
        self.shape = inputs.size(rng), inputs.size(rng)
        if rng.random() < 0.3:
            self.shape = self.shape[0], self.shape[0]
        self.is_threaded = seed % 7 == 0  # seldom, since each core has a process of its own
        self.warned, self.last = False, None

    def __call__(self, function, *args, **options):
        self.last = partial(function, *args, **options)
        try:
            with (
                warnings.catch_warnings(record=True, action="always") as caught,
                lowered_thresholds(self.divisor),
                nullcontext() if self.is_threaded else serial_kernels(),
                flushing_subnormals() if self.flushes else nullcontext(),
            ):
                answer = self.last()
        except ValueError as error:
            frame = extract_tb(error.__traceback__)[-1]
            is_ours = "sklearn_srot" in frame.filename
            if is_ours and (frame.filename.endswith(".pyx") or frame.line.startswith("raise")):
                raise Refused(error) from error
            raise
        self.warned = any(issubclass(item.category, ConvergenceWarning) for item in caught)
        if hasattr(answer, "gap"):
            assert answer.converged != self.warned, "the warning and converged disagree"
        return answer

    def as_read(self, values):
        return np.where(self.flushes & (np.abs(values) < np.finfo(float).tiny), 0, values)

    def sides(self, a, b, lams, divergence):
        return (
            side_of(self.as_read(w), lam, divergence) for w, lam in zip((a, b), lams, strict=True)
        )

    def transport(self, is_balanced):
        a, b = inputs.masses(self.rng, self.shape, is_balanced)
        cost, C = inputs.costs(self.rng, self.shape)
        return a, b, cost, self.as_read(C)

    def solve(self, function, *args, is_slow=False, **options):
        """With a drawn tol, max_iter and init. Return the result and the tol."""
        rng = self.rng
        options["tol"] = pick(rng, 1e-2, 1e-6, 1e-6, 1e-6, 1e-9, 1e-9, 0.0)
        options["max_iter"] = pick(rng, 1, 5, 30) if is_slow else pick(rng, 1, *7 * [None])

        def solve_cold():
            with suppress(Refused):
                return self(function, *args, **options)

        options.setdefault("init", inputs.warm_start(rng, self.shape, solve_cold))
        return self(function, *args, **options), options["tol"]

    def lam(self, b, C, divergence="l2", limits=True):
        if limits and self.rng.random() < 0.2:
            return pick(self.rng, 0.0, np.inf)
        mass = Wide(b.sum()) / len(C) if divergence == "l2" else 1
        lam = inputs.strength(self.rng, mass / inputs.typical(C))
        return max(lam, 2.3e-308) if self.flushes else lam  # or it would be lam=0


@contextmanager
def infeasible_only_if_true(a, b, C):
    """Refuse the claim that no plan exists, where all mass moves with room to spare."""
    try:
        yield
    except Refused as error:
        if "forbids" in str(error):
            assert np.isinf(C).any(), "nothing is forbidden"
            a, b = (side / side.sum() for side in (a, b))
            if C.size <= 400 and min(a.min(), b.min()) > 1e-4:
                rows, columns = np.nonzero(np.inf > C)
                sums = np.r_[
                    np.arange(len(a))[:, None] == rows, np.arange(len(b))[:, None] == columns
                ]
                is_feasible = len(rows) and linprog(0 * rows, A_eq=sums, b_eq=np.r_[a, b]).success
                assert not is_feasible, "a plan exists"
        raise


def semi_relaxed(trial):
    rng, options = trial.rng, {"relax": pick(trial.rng, "source", "target")}
    solver = pick(rng, *6 * ["auto"], "simplex", "fw", "bcfw", "bcafw", "bcpfw", "pgd", "fista")
    is_simplex = solver in ("auto", "simplex")
    divergence = pick(rng, "l2", "l2", "chi2", *["kl"] * is_simplex)
    a, b, cost, C = trial.transport(False)
    lam = trial.lam(b, C, divergence, is_simplex)
    if lam == 0:
        a, b = inputs.masses(rng, C.shape, True)
    if "fw" in solver:
        options["step"], options["random_state"] = pick(rng, "line_search", "decay"), 0
    if solver.startswith("bc"):
        options["sampling"] = pick(rng, "uniform", "permutation", "gap", "gap")
        options["gap_refresh"], options["inner_gap_update"] = pick(rng, 1, 3), rng.random() < 0.5
        options["local_steps"] = pick(rng, "auto", "auto", 0, 1, 20)
    if rng.random() < 0.05:
        options["init"] = "first_row"
    options |= {"solver": solver, "divergence": divergence, "is_slow": not is_simplex}
    with infeasible_only_if_true(a, b, C):
        result, tol = trial.solve(srot.solve_semi_relaxed, a, b, cost, lam, **options)
    lams = (lam, 0) if options["relax"] == "source" else (0, lam)
    certify_linear(result, C, *trial.sides(a, b, lams, divergence), tol)


def path(trial):
    a, b, cost, C = trial.transport(True)
    lams = [trial.lam(b, C) for _ in range(2)]
    lams.append(lams[0] * 0.95)  # near enough for a warm start
    for lam, result in zip(lams, trial(srot.semi_relaxed_path, a, b, cost, lams), strict=True):
        assert result.converged or trial.warned
        certify_linear(result, C, side_of(a, lam), Side(b), 1e-6)


def exact(trial):
    solver = pick(trial.rng, *5 * ["auto"], "simplex", "highs", "admm_primal", "admm_dual")
    a, b, cost, C = trial.transport(True)
    with infeasible_only_if_true(a, b, C):
        result, tol = trial.solve(
            srot.solve_exact, a, b, cost, solver=solver, is_slow="admm" in solver
        )
    certify_linear(result, C, Side(a), Side(b), tol)


def relaxed(trial):
    by_simplex = [("auto", divergence) for divergence in ("l2", "chi2", "kl")]
    solver, divergence = pick(trial.rng, *2 * by_simplex, ("lbfgsb", "l2"))
    a, b, cost, C = trial.transport(False)
    lams = [trial.lam(b, C, divergence, solver == "auto") for _ in range(2)]
    lams = pick(trial.rng, lams, 2 * lams[:1])
    options = {"solver": solver, "divergence": divergence, "is_slow": solver != "auto"}
    with infeasible_only_if_true(a, b, C):
        result, tol = trial.solve(srot.solve_relaxed, a, b, cost, tuple(lams), **options)
    lams = [Wide(lam) * (2 if divergence == "l2" else 1) for lam in lams]
    certify_linear(result, C, *trial.sides(a, b, lams, divergence), tol)


def partial_mass(trial):
    a, b, cost, C = trial.transport(False)
    mass = min(a.sum(), b.sum()) * pick(trial.rng, 0, 1, 1e-9, 1e-40, *trial.rng.random(4))
    result, tol = trial.solve(srot.solve_partial, a, b, cost, mass)
    sides = (Side(np.minimum(weights, 2 * mass), "at most") for weights in (a, b))
    certify_linear(result, C, *sides, tol)
    if result.converged:
        assert abs(result.plan.sum() - mass) <= 1e-9 * mass + 1e-303, "another mass has moved"
        for axis, weights in (1, a), (0, b):
            assert (result.plan.sum(axis) <= weights + 2e-9 * mass + 1e-303).all()


def smooth(trial):
    rng, (a, b, cost, C) = trial.rng, trial.transport(True)
    regularizer = pick(rng, "l2", "l2", "entropy", "group_lasso")
    options = {"solver": pick(rng, "auto", "auto", "dual", "semi_dual", "alternating")}
    lasso = {}
    if regularizer == "group_lasso":
        lasso = {"groups": rng.integers(3, size=len(a)), "mu": inputs.strength(rng, b.mean())}
        options["solver"] = pick(rng, "auto", "dual")
    kind = "entropy" if regularizer == "entropy" else "l2"
    gamma = inputs.strength(rng, inputs.typical(C) / (Wide(b.mean()) if kind == "l2" else 1))
    options |= {"regularizer": regularizer, "is_slow": True, **lasso}
    with infeasible_only_if_true(a, b, C):
        result, tol = trial.solve(srot.solve_smooth, a, b, cost, gamma, **options)
    certify_regularized(result, C, a, b, gamma, kind, tol, **lasso)


def entropic(trial):
    rng, is_balanced = trial.rng, trial.rng.random() < 0.5
    a, b, cost, C = trial.transport(is_balanced)
    epsilon = inputs.strength(rng, inputs.typical(C))
    lams = (0.0, 0.0) if is_balanced else (trial.lam(b, C, "kl"), trial.lam(b, C, "kl"))
    options = {"solver": pick(rng, "auto", "auto", "sinkhorn", "log"), "lam": lams, "is_slow": True}
    with infeasible_only_if_true(a, b, C):
        result, tol = trial.solve(srot.solve_entropic, a, b, cost, epsilon, **options)
    sums = result.apply(np.ones(len(b)))
    if any(lams):
        certify_unbalanced(result, C, *trial.sides(a, b, lams, "kl"), epsilon, tol)
    else:
        certify_regularized(result, C, a, b, epsilon, "kl", tol)
    np.testing.assert_allclose(sums, result.plan.sum(axis=1), rtol=1e-12, atol=1e-300)


def assignment(trial):
    cost, C = inputs.costs(trial.rng, trial.shape)
    partners = maximum_bipartite_matching(csr_array(np.inf > C))
    try:
        rows, columns = trial(srot.solve_assignment, cost)
    except Refused as error:
        assert "infeasible" not in str(error) or (partners >= 0).sum() < min(C.shape)
        raise
    assert len(set(rows)) == len(set(columns)) == min(C.shape) and C[rows, columns].max() < np.inf
    if not trial.warned:
        ours, theirs = C[rows, columns], C[linear_sum_assignment(C.astype(float))]
        allowed = 1e-9 * np.abs(ours).sum() + floor_of(C, max(C.shape))
        assert ours.sum() <= theirs.sum() + allowed, "SciPy has a cheaper assignment"


def check_value(value, a, b, C, lam):
    """Compare with a solve that NumPy certifies, in units that suit it, if there is one."""
    a, b = ((side / side.astype(Wide).sum()).astype(float) for side in (a, b))
    unit = max(abs(value), np.abs(C[np.inf > C]).max() * Wide(1e-20)) or Wide(1)
    floor = floor_of(C, 1) / unit
    C, scaled = (C / unit).astype(float), float(lam * unit)
    if (scaled == 0, scaled == np.inf) != (lam == 0, lam == np.inf):
        return
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        result = srot.solve_semi_relaxed(a, b, C, scaled)
        certify_linear(result, C.astype(Wide), side_of(a, scaled), Side(b), 1e-6)
        # Where a weight's rounding travels far, or pays a steep penalty, it outweighs the value.
        rounding = 1e-13 * np.abs(C[np.inf > C]).max() + (1e-28 / scaled if scaled else 0)
        if result.converged:
            error = abs(value / unit - result.value)
            assert error <= 1e-5 * abs(result.value) + rounding + floor, (
                f"the value is {result.value} units, not {value / unit}"
            )


def distance(trial):
    rng, p = trial.rng, pick(trial.rng, 1, 2, 2, 1.5, 3, 9)
    (X, Y), (a, b) = (
        inputs.points(rng, trial.shape, most=305),
        inputs.masses(rng, trial.shape, False),
    )
    found = trial(srot.wasserstein_distance, X, Y, a, b, p=p)
    assert 0 <= found < np.inf
    a, b = trial.as_read(a), trial.as_read(b)
    if not trial.warned and found > 1e-300:
        check_value(Wide(found) ** p, a, b, inputs.distances(X, Y, "euclidean") ** p, 0)


def pairwise_distances(trial):
    rng, p = trial.rng, pick(trial.rng, 1, 2, 2, 3)
    clouds = inputs.points(rng, [*trial.shape, 3], most=305)
    weights = [inputs.weights(rng, len(cloud)) for cloud in clouds]
    C = inputs.distances(*clouds[:2], "euclidean") ** p
    lam = pick(rng, 0, trial.lam(weights[1], C))
    found = trial(srot.pairwise_wasserstein, clouds, weights=weights, p=p, lam=lam)
    assert (found >= 0).all()
    if not trial.warned and found[0, 1] > 1e-300:
        check_value(Wide(found[0, 1]) ** p, *weights[:2], C, lam)


def pairwise_histograms(trial):
    rng, (cost, C) = trial.rng, inputs.costs(trial.rng, trial.shape)
    H, K = map(np.array, zip(*(inputs.masses(rng, C.shape, False) for _ in "12"), strict=True))
    lam = pick(rng, 0, trial.lam(np.ones(1), C))
    found = trial(srot.pairwise_emd, H, K, cost=cost, lam=lam)
    assert not np.isnan(found).any()
    if not trial.warned and min(H[0].sum(), K[1].sum()) > 1e-280:
        check_value(Wide(found[0, 1]), H[0], K[1], C, lam)


def barycenter(trial):
    rng = trial.rng
    *clouds, start = inputs.points(rng, [*trial.shape, min(trial.shape)])
    weights = [inputs.weights(rng, len(cloud)) for cloud in clouds]
    lam = pick(rng, 0, trial.lam(np.ones(1), inputs.distances(*clouds, "sqeuclidean")))
    options = {"weights": weights, "shares": [1, 0], "lam": lam, "max_iter": 4}
    if is_mixed := rng.random() < 0.5:
        options["shares"] = inputs.weights(rng, 2)
    found = trial(srot.wasserstein_barycenter, clouds, start, **options)
    assert np.isfinite(found.points).all() and found.value >= 0
    if (
        not (trial.warned or is_mixed)
        and found.value > (1e-11 * np.abs(np.vstack([*clouds, start])).max()) ** 2
    ):
        C = inputs.distances(clouds[0], found.points, "sqeuclidean")
        check_value(Wide(found.value), weights[0], np.ones(len(start)), C, lam)


def estimator(trial):
    rng, (X, Y) = trial.rng, inputs.points(trial.rng, trial.shape)
    (a, b), strength = inputs.masses(rng, trial.shape, False), inputs.strength(rng, 1)
    model = pick(
        rng,
        srot.SemiRelaxedOTTransport(strength, scale_lam=rng.random() < 0.7),
        srot.SemiRelaxedOTTransport(strength, solver="bcpfw", sampling="gap", max_iter=5),
        srot.RelaxedOTTransport(strength, divergence=pick(rng, "l2", "chi2", "kl")),
        srot.SmoothOTTransport(strength, regularizer=pick(rng, "l2", "entropy"), max_iter=5),
    ).set_params(random_state=0)
    moved = trial(model.fit_transform, X, Xt=Y, sample_weight=a, target_weight=b)
    assert moved.shape == X.shape and np.isfinite(moved).all()


CALLS = [
    *8 * [semi_relaxed],
    *4 * [exact, relaxed],
    *3 * [entropic],
    *2 * [smooth, assignment, partial_mass, gromov],
    *[path, distance, pairwise_distances, pairwise_histograms, barycenter, estimator],
]


def run(seed):
    """Return "certified", "warned" or "refused". Any other end is an exception."""
    trial = Trial(seed)
    try:
        with np.errstate(all="ignore"):
            CALLS[seed % len(CALLS)](trial)
    except Refused:
        return "refused"
    return "warned" if trial.warned else "certified"
