import pickle

import numpy as np
import pytest
from reference import check_certificate, qp_optimum, random_problem
from scipy.stats import chisquare

from sklearn_srot import PointCloud, SemiRelaxedOTTransport, solve_semi_relaxed
from sklearn_srot.algorithms._projection import project_rows
from sklearn_srot.algorithms.frank_wolfe._fenwick import FenwickTree

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

SAMPLERS = [
    {"sampling": "uniform"},
    {"sampling": "permutation"},
    {"sampling": "gap"},
    {"sampling": "gap", "gap_refresh": 5},
    {"sampling": "gap", "gap_refresh": 2, "inner_gap_update": False},
]
VARIANTS = [
    *({"solver": solver} for solver in ["fw", "pgd", "fista"]),
    {"solver": "fw", "step": "decay"},
    *(
        {"solver": solver, "step": step, **sampler}
        for solver in ["bcfw", "bcafw", "bcpfw"]
        for step in ["line_search", "decay"]
        for sampler in SAMPLERS
    ),
]


def run(a, b, C, lam, epochs, seed=0, **options):
    return solve_semi_relaxed(
        a, b, C, lam, tol=0, max_iter=epochs, init="first_row", random_state=seed, **options
    )


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_converges_to_the_qp_optimum(options):
    a, b, C, X, Y = random_problem(1)
    slow = options["solver"] in ["fw", "bcfw"] or options.get("step") == "decay"
    tol = 1e-3 if slow else 1e-7
    result = solve_semi_relaxed(a, b, PointCloud(X, Y), 0.1, tol=tol, random_state=0, **options)
    check_certificate(result, a, b, C, 0.1, tol=tol)
    assert result.value == pytest.approx(qp_optimum(a, b, C, 0.1)[0], rel=tol)


@pytest.mark.parametrize("solver", ["fw", "bcfw", "bcafw", "bcpfw", "pgd", "fista"])
def test_forbidden_pairs_and_zero_weights(solver):
    a, b, C, *_ = random_problem(2)
    a[1] = b[2] = 0
    C[C.argmin(axis=0), np.arange(len(b))] = C[0, :4] = np.inf
    result = run(b, a, C.T, 0.3, 1500, solver=solver, relax="target")
    check_certificate(result, b, a, C.T, 0.3, "target", tol=None)
    assert result.n_iter == 1500
    assert result.value == pytest.approx(qp_optimum(a, b, C, 0.3)[0], rel=1e-3)


def test_stored_and_on_demand_agree():
    a, b, C, X, Y = random_problem(0, 50, 40)
    stored, on_demand = (run(a, b, cost, 0.01, 5, solver="bcafw") for cost in [C, PointCloud(X, Y)])
    np.testing.assert_allclose(stored.plan.toarray(), on_demand.plan.toarray(), atol=1e-12)


@pytest.mark.parametrize("solver", ["fw", "bcfw"])
def test_decay_meets_its_bound_and_rate(solver):
    a, b, C, *_ = random_problem(3, 20, 15)
    lam, n = 0.05, len(b)
    runs = [run(a, b, C, lam, 400, seed, solver=solver, step="decay") for seed in range(5)]
    excess = np.mean([r.history["value"] for r in runs], axis=0) - qp_optimum(a, b, C, lam)[0]
    epochs = runs[0].history["iteration"]
    if solver == "fw":
        bound = 8 / (lam * (epochs + 2))
    else:
        bound = 2 * n / (n * epochs + 2 * n) * (4 / lam + excess[0])
    assert (excess[1:] <= bound[1:]).all()
    assert excess[400] < excess[20] / 20


def test_line_search_never_goes_uphill():
    a, b, C, *_ = random_problem(0, 30, 25)
    for solver in ["fw", "bcfw", "bcafw", "bcpfw", "pgd"]:
        assert (np.diff(run(a, b, C, 0.01, 60, solver=solver).history["value"]) <= 1e-13).all()


def test_away_and_pairwise_steps_beat_plain_ones():
    a, b, C, *_ = random_problem(0, 40, 40)
    gaps = {s: run(a, b, C, 0.02, 300, solver=s).gap for s in ["bcfw", "bcafw", "bcpfw"]}
    assert max(gaps["bcafw"], gaps["bcpfw"]) < gaps["bcfw"] / 10


def test_fista_beats_plain_gradient():
    a, b, C, *_ = random_problem(0, 40, 40)
    assert run(a, b, C, 0.01, 300, solver="fista").gap < run(a, b, C, 0.01, 300, solver="pgd").gap


def test_gap_sampling_survives_an_optimal_start():
    result = run([1.0], [0.5, 0.5], [[1.0, 2.0]], 1.0, 3, solver="bcpfw", sampling="gap")
    assert (result.value, result.gap, result.n_iter) == (1.5, 0, 3)


@pytest.mark.parametrize("size", [1, 2, 8, 37])
def test_fenwick_tree_draws_in_proportion(size):
    rng = np.random.default_rng(size)
    weights = rng.random(size) + 0.1
    tree = FenwickTree(1e12 * rng.random(size))  # whose rounding must not linger
    weights[1::3] = 0
    for index, weight in enumerate(weights):
        tree.update(index, weight)
    quantiles = rng.random(20_000)
    drawn = [tree.draw(u) for u in quantiles]
    counts, held = np.bincount(drawn, minlength=size), weights > 0
    assert not counts[~held].any()
    if held.sum() > 1:
        assert chisquare(counts[held], 20_000 * weights[held] / weights.sum()).pvalue > 1e-3
    assert drawn == np.searchsorted(weights.cumsum(), quantiles * weights.sum()).tolist()


def test_fenwick_tree_is_uniform_without_weight():
    assert [FenwickTree(np.zeros(4)).draw(u) for u in [0, 0.3, 0.6, 0.99]] == [0, 1, 2, 3]


def test_projection_equals_the_sorting_formula():
    rng = np.random.default_rng(0)
    values, totals = rng.normal(size=(200, 30)).round(1), 10 ** rng.uniform(-3, 2, 200)
    ranked = -np.sort(-values)
    thresholds = ((ranked.cumsum(axis=1) - totals[:, None]) / np.arange(1, 31)).max(axis=1)
    expected = np.maximum(values - thresholds[:, None], 0)
    project_rows(values, totals, 2)
    np.testing.assert_allclose(values, expected, atol=1e-12)


def decay(problem, solver, epochs, init=None, lam=0.1):
    options = {"solver": solver, "step": "decay", "tol": 0, "random_state": epochs}
    return solve_semi_relaxed(*problem, lam, max_iter=epochs, init=init, **options)


def test_decay_goes_on_exactly_where_it_ended():
    problem, result = random_problem(0, 30, 25)[:3], None
    for _ in range(3):
        result = decay(problem, "fw", 40, pickle.loads(pickle.dumps(result)))
    np.testing.assert_allclose(
        result.plan.toarray(), decay(problem, "fw", 120).plan.toarray(), atol=1e-14
    )


@pytest.mark.parametrize("solver", ["fw", "bcfw", "bcafw", "bcpfw"])
def test_decay_does_not_undo_a_warm_start(solver):
    problem = random_problem(0, 30, 25)[:3]
    first = decay(problem, solver, 300)
    usual = np.median(first.history["gap"][-20:])
    for init in first, first.plan, solve_semi_relaxed(*problem, 0.1):
        assert decay(problem, solver, 50, init).history["gap"].max() < 4 * usual
    # On another problem, the old schedule's steps would be too short.
    assert decay(problem, solver, 50, first, lam=10).gap < 1e-3


def test_the_estimator_continues_its_decay():
    *_, X, Y = random_problem(0, 30, 25)
    options = {"solver": "fw", "step": "decay", "tol": 0, "warm_start": True}
    twice = SemiRelaxedOTTransport(max_iter=40, **options).fit(X, Xt=Y).fit(X, Xt=Y)
    once = SemiRelaxedOTTransport(max_iter=80, **options).fit(X, Xt=Y)
    np.testing.assert_allclose(twice.coupling_.toarray(), once.coupling_.toarray(), atol=1e-14)
