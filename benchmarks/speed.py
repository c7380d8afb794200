"""The default solver against POT's ot.emd, with every certificate checked independently."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import clarabel
import numpy as np
import ot
from common import (
    Pair,
    absolute_lam,
    emd,
    histograms,
    palettes,
    parser,
    pixels,
    relative_gap,
    report,
    significant,
    timed,
    uniform,
)
from scipy import sparse
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from sklearn_srot import (
    PointCloud,
    SemiRelaxedOTTransport,
    runtime_info,
    semi_relaxed_path,
    solve_semi_relaxed,
)
from sklearn_srot.algorithms.simplex._simplex import PHASES
from sklearn_srot.geometry import as_geometry
from sklearn_srot.geometry._oracle import kd_order
from sklearn_srot.geometry.points import PointCosts, PointSet

LAMS = [0, 0.01, 1, 10]
COUNTS = ["pivots", "sweeps", "rounds", "oracle_passes"]
Rows = Iterator[list[str]]


def gaussians(count: int) -> Pair:
    rng = np.random.default_rng(0)
    return uniform(rng.normal(size=(count, 50)), rng.normal(size=(count, 50)) + 0.5)


def clusters(count: int) -> Pair:
    """Twelve tight clusters of uneven mass, and 1% of far outliers."""
    rng, sides = np.random.default_rng(0), []
    for _ in range(2):
        points = rng.choice(rng.normal(0, 10, (12, 3)), count, p=rng.dirichlet(np.ones(12)))
        points += rng.normal(0, 0.3, points.shape)
        points[: count // 100] = rng.normal(0, 200, (count // 100, 3))
        sides.append(points)
    return uniform(*sides)


def dithered_pixels(data: Path, m: int, n: int) -> Pair:
    """Pixels with noise below one level, so that the solver has no repeats to merge."""
    rng = np.random.default_rng(1)
    return uniform(*(P + rng.random(P.shape) for P in pixels(data, m, n)[:2]))


def ours(pair: Pair, lam: float, metric: str, matrix: np.ndarray | None, repeats: int) -> float:
    """The median seconds to a gap of 1e-6, which is then recomputed."""
    lam = absolute_lam(pair, lam, metric)

    def solve() -> object:
        cost = PointCloud(pair.X, pair.Y, metric) if matrix is None else matrix
        return solve_semi_relaxed(pair.a, pair.b, cost, lam)

    seconds, result = timed(solve, repeats)
    if not (gap := relative_gap(result, pair, lam, metric)) <= 1e-6:
        raise AssertionError(f"the recomputed gap is {gap:.2e}")
    return seconds


def compare(
    name: str, pair: Pair, repeats: int, metric: str = "sqeuclidean", stored: bool = False
) -> list[str]:
    """The peer runs this many times, and ours at least three."""
    matrix = cdist(pair.X, pair.Y, metric) if stored else None
    peer, _ = timed(partial(emd, pair, metric, matrix), repeats)
    times = [ours(pair, lam, metric, matrix, max(repeats, 3)) for lam in LAMS]
    return [name, f"{peer:.3g}", *(f"{t:.3g} ({peer / t:.1f}x)" for t in times)]


def against_emd(data: Path, quick: bool, repeats: int) -> Rows:
    yield compare("256 colours", palettes(data, 256), 21)
    yield compare("1,024 colours", palettes(data, 1024), 7)
    yield compare("4,096 colours", palettes(data, 4096), repeats)
    yield compare("4,096 colours, Euclidean", palettes(data, 4096), repeats, "euclidean")
    yield compare("4,096 colours, stored", palettes(data, 4096), repeats, stored=True)
    if not quick:
        yield compare("4,096 Gaussians in 50-D", gaussians(4096), repeats)
        yield compare("64 by 64 histograms", histograms(data, 64), repeats)
        yield compare("4,096 in clusters, with outliers", clusters(4096), repeats)
        yield compare("10,000 pixels", pixels(data, 10_000, 10_000), repeats)


def oracle(data: Path, quick: bool) -> Rows:
    pair = palettes(data, 4096)
    cloud, wide = PointCloud(pair.X, pair.Y), gaussians(4096)
    prices = -solve_semi_relaxed(pair.a, pair.b, cloud, absolute_lam(pair, 1)).potentials[0]
    matrix, square = np.asfortranarray(cdist(pair.X, pair.Y, "sqeuclidean")), np.ones((2000, 2000))
    pairs, geometry = matrix.size, as_geometry(cloud)

    def full_scan() -> None:
        geometry.compiled.cheapest(prices, 1, False, runtime_info()["n_threads"], pruned=False)

    def rates(work: Callable[[], object], amount: float) -> list[str]:
        figures = []
        for threads in [1, 2]:
            with threadpool_limits(threads):
                figures.append(amount / timed(work, 9)[0] / 1e9)
        return [f"{figures[0]:.2f}", f"{figures[1]:.2f}", f"{figures[1] / figures[0]:.2f}"]

    row_order, column_order = kd_order(pair.X, 1), kd_order(pair.Y, 1)
    rows = PointSet(pair.X[row_order], "sqeuclidean").indexed()
    local = PointCosts(rows, PointSet(pair.Y[column_order], "sqeuclidean"))
    product, flops = partial(np.dot, square, square), 2 * len(square) ** 3
    solve = partial(solve_semi_relaxed, pair.a, pair.b, cloud, absolute_lam(pair, 1))
    for name, work, amount in [
        ("stored", partial(as_geometry(matrix).cheapest, prices), pairs),
        ("limit: BLAS reading that matrix", partial(np.dot, prices, matrix), pairs),
        ("3-D, every pair", full_scan, pairs),
        ("limit: peak flops / 10 a pair", product, flops / 10),
        ("3-D, pruned", partial(local.cheapest, prices[row_order]), pairs),
        ("50-D", as_geometry(PointCloud(wide.X, wide.Y)).nearest, len(wide.X) * len(wide.Y)),
        ("limit: peak flops / 100 a pair", product, flops / 100),
        ("a whole solve, as pairs of the problem", solve, pairs),
    ]:
        yield [name, *rates(work, amount)]


def conic(pair: Pair, lam: float) -> None:
    """The same quadratic programme in Clarabel, with the row sums as variables of their own."""
    m, n = len(pair.a), len(pair.b)
    sums = sparse.vstack(
        [sparse.kron(sparse.eye(m), np.ones((1, n))), sparse.kron(np.ones((1, m)), sparse.eye(n))]
    )
    A = sparse.vstack([sparse.hstack([sums, -sparse.eye(m + n, m)]), -sparse.eye(m * n, m * n + m)])
    C = cdist(pair.X, pair.Y, "sqeuclidean")
    P = sparse.diags(np.r_[np.zeros(m * n), np.full(m, 1 / (lam * n * C.mean()))])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel = False, 1e-6
    cones = [clarabel.ZeroConeT(m + n), clarabel.NonnegativeConeT(m * n)]
    q, right = np.r_[C.ravel() / C.mean(), np.zeros(m)], n * np.r_[pair.a, pair.b, np.zeros(m * n)]
    status = clarabel.DefaultSolver(P.tocsc(), q, A.tocsc(), right, cones, settings).solve().status
    if "Solved" not in str(status):
        raise RuntimeError(status)


def others(data: Path, quick: bool, repeats: int) -> Rows:
    def row(name: str, mine: float, theirs: float) -> list[str]:
        return [name, f"{mine:.3g}", f"{theirs:.4g}", significant(theirs / mine, 3)]

    small = palettes(data, 256)
    lam = absolute_lam(small, 1)
    solve = partial(solve_semi_relaxed, small.a, small.b, PointCloud(small.X, small.Y), lam)
    mine = timed(solve, 21)[0]
    yield row("Clarabel, 256 colours", mine, timed(partial(conic, small, lam), repeats)[0])

    pair, new = pixels(data, 4096, 4096), np.random.default_rng(1).uniform(0, 255, (10**6, 3))
    model = SemiRelaxedOTTransport().fit(pair.X, Xt=pair.Y)
    peer = ot.da.EMDTransport(max_iter=10**9).fit(Xs=pair.X, Xt=pair.Y)
    theirs = 1000 * timed(partial(peer.transform, Xs=new[:1000]), 3)[0]
    name = "POT's transform of a million samples (timed on 1,000)"
    yield row(name, timed(partial(model.transform, new), 3)[0], theirs)

    pair = palettes(data, 4096)
    problem = pair.a, pair.b, PointCloud(pair.X, pair.Y)
    lams = absolute_lam(pair, 1) * np.logspace(-2, 2, 10)
    with threadpool_limits(1):
        cold = sum(timed(partial(solve_semi_relaxed, *problem, lam), 3)[0] for lam in lams)
        path = timed(partial(semi_relaxed_path, *problem, lams), 5)[0]
    yield row("ten separate solves, against semi_relaxed_path, on one thread", path, cold)


def profile(data: Path, quick: bool) -> Rows:
    """What one solve does, over all levels of its multiscale hierarchy."""
    cases = {f"{size:,} colours": palettes(data, size) for size in [256, 1024, 4096]}
    if not quick:
        cases["4,096 Gaussians in 50-D"] = gaussians(4096)
        cases["100,000 distinct pixels"] = dithered_pixels(data, 100_000, 100_000)
    for name, pair in cases.items():
        for lam in [0, 1]:
            cloud = PointCloud(pair.X, pair.Y)
            counters = solve_semi_relaxed(pair.a, pair.b, cloud, absolute_lam(pair, lam))._counters
            yield [
                f"{name}, lam={lam}",
                f"{counters['cycle_arcs'] / max(counters['pivots'], 1):.1f}",
                *(f"{counters[key]:,}" for key in COUNTS),
                *(f"{seconds:.3g}" for seconds in counters["seconds"]),
            ]


BY_LAM = [f"lam={lam}" for lam in LAMS]
TABLES = {
    "emd": (against_emd, ["seconds", "ot.emd", *BY_LAM]),
    "oracle": (oracle, ["billion pairs a second", "1 thread", "2 threads", "gain"]),
    "others": (others, ["peer", "ours (s)", "peer (s)", "speed-up"]),
    "profile": (profile, ["solve", "mean cycle", *COUNTS, *(f"{phase} (s)" for phase in PHASES)]),
}

if __name__ == "__main__":
    options = parser(__doc__, "also write the tables into this folder, as CSV")
    options.add_argument("--quick", action="store_true", help="fewer sizes and repeats")
    options.add_argument("--only", choices=TABLES, nargs="+", default=["emd", "others"])
    options.add_argument("--peer-repeats", type=int, default=3, help="of the slow peers")
    arguments = options.parse_args()
    if arguments.peer_repeats < 1:
        options.error("--peer-repeats must be positive")
    warnings.filterwarnings("error", module="sklearn_srot")
    print(runtime_info())
    for key in arguments.only:
        rows, header = TABLES[key]
        if key in ("emd", "others"):
            rows = partial(rows, repeats=1 if arguments.quick else arguments.peer_repeats)
        output = arguments.output and arguments.output / f"speed_{key}.csv"
        report(header, rows(arguments.data, arguments.quick), output)
