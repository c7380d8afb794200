"""solve_gromov_wasserstein, against the four-index sum and POT."""

import pickle
import tracemalloc

import numpy as np
import ot
import pytest
from differential_gromov import Case, check, quadratic_gradient, verdict
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.neighbors import kneighbors_graph

from sklearn_srot import PointCloud, solve_exact, solve_gromov_wasserstein
from sklearn_srot.runtime import memory


def within(X, metric="sqeuclidean"):
    return PointCloud(X, X, metric)


def solve(A, B, lam=0.0, **options):
    return solve_gromov_wasserstein(None, None, A, B, lam, **options)


def clouds(m=40, n=30, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(m, 3)) * [1, 0.7, 0.4], rng.normal(size=(n, 2))


def matrices(m=40, n=30, seed=0, metric="euclidean"):
    return [cdist(X, X, metric) for X in clouds(m, n, seed)]


def uniform(size):
    return np.full(size, 1 / size)


def adjacency(X, k=6):
    edges = kneighbors_graph(X, k)
    return csr_array(edges.maximum(edges.T))


def moved_copy(X, mirrored, seed=0):
    """A shuffled, rotated and shifted copy, and the row of X behind each of its rows."""
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(X.shape[1], X.shape[1])))[0]
    rotation[0] *= np.sign(np.linalg.det(rotation)) * (-1 if mirrored else 1)
    order = rng.permutation(len(X))
    return X[order] @ rotation + 7, order


def test_value_and_gradient_are_those_of_the_four_index_sum():
    rng = np.random.default_rng(0)
    A, B, C = rng.random((6, 6)), rng.random((5, 5)), rng.random((6, 5))
    result = solve(A, B, 0.3, cost=C, alpha=0.8)
    T, (alpha, beta) = result.plan.toarray(), result.potentials
    losses = (A[:, None, :, None] - B[None, :, None, :]) ** 2
    penalty = ((T.sum(axis=1) - 1 / 6) ** 2).sum() / 0.6
    value = 0.8 * np.einsum("ijkl,ij,kl", losses, T, T) + 0.2 * (T * C).sum() + penalty
    assert result.value == pytest.approx(value, rel=1e-12)
    slopes = np.einsum("ijkl,kl", losses, T) + np.einsum("ijkl,ij", losses, T)
    np.testing.assert_allclose(quadratic_gradient(A, B, T), slopes)
    G = 0.8 * slopes + 0.2 * C
    assert (alpha[:, None] + beta <= G + 1e-14).all()
    dual = alpha.mean() - 0.3 * alpha @ alpha / 2 + beta.mean()
    assert result.gap == pytest.approx((T * G).sum() + penalty - dual, abs=1e-14)


@pytest.mark.parametrize("first", range(0, 100, 20))
def test_random_problems(first):
    verdicts = map(verdict, range(first, first + 20))
    assert [text for outcome, _, text in verdicts if outcome != "right"] == []


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize("lam", [0, 1e-2, np.inf])
def test_a_copy_is_matched_exactly(lam, metric, mirrored):
    X = clouds(210)[0]
    Y, order = moved_copy(X, mirrored)
    result = solve(within(X, metric), within(Y, metric), lam)
    np.testing.assert_allclose(result.plan.toarray() * 210, np.eye(210)[:, order], atol=1e-9)
    assert 0 <= result.value < 1e-12


ANGLES = np.linspace(0, 2 * np.pi, 200, endpoint=False)
SYMMETRIC = {
    "square": np.indices((15, 15)).reshape(2, -1).T,
    "rectangle": np.indices((6, 9)).reshape(2, -1).T,
    "cube": np.indices((6, 6, 6)).reshape(3, -1).T,
    "circle": np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]),
    "line": np.arange(30.0)[:, None],
}


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize("shape", SYMMETRIC)
def test_a_symmetric_shape_is_matched_by_an_isometry(shape, metric):
    X = SYMMETRIC[shape]
    Y, _ = moved_copy(X, mirrored=True)
    partners = solve(within(X, metric), within(Y, metric)).plan.toarray().argmax(axis=1)
    np.testing.assert_allclose(cdist(Y[partners], Y[partners]), cdist(X, X), atol=1e-9)


@pytest.mark.parametrize("by_paths", [False, True])
def test_a_shuffled_graph_is_matched(by_paths):
    A = adjacency(clouds(120)[0])
    A = shortest_path(A, unweighted=True) if by_paths else A
    order = np.random.default_rng(0).permutation(120)
    assert solve(A, A[order][:, order]).value < 1e-12


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
def test_a_free_side_finds_a_part_among_distant_points(metric):
    X, far = clouds(20)[0], 30 + 5 * clouds(20, seed=1)[0]
    whole, (Y, order) = np.vstack([X, far]), moved_copy(X, mirrored=True)
    result = solve(within(Y, metric), within(whole, metric), np.inf, relax="target", n_init=64)
    np.testing.assert_array_equal(result.plan.toarray().argmax(axis=1), order)


@pytest.mark.parametrize("kind", ["equal sizes", "unequal sizes", "points", "graphs", "one domain"])
def test_exchanging_the_domains_transposes_the_plan(kind):
    rng = np.random.default_rng(2)
    X, Y = rng.random((50, 2)), rng.random((40 if kind == "unequal sizes" else 50, 2))
    a, b, A, B, C = None, None, cdist(X, X), cdist(Y, Y), None
    if kind == "points":
        a, b, A, B = *rng.dirichlet(np.ones(50), 2), within(X), within(Y)
    elif kind == "graphs":  # with as many edges each
        A, B = (csr_array(kneighbors_graph(P, 4)) for P in (X, Y))
    elif kind == "one domain":
        B, C = A, 0.1 * rng.random((50, 50))
    forth = solve_gromov_wasserstein(a, b, A, B, cost=C)
    back = solve_gromov_wasserstein(b, a, B, A, cost=None if C is None else C.T)
    assert forth.value == back.value and (forth.plan != back.plan.T).nnz == 0
    np.testing.assert_array_equal(forth.potentials[0], back.potentials[1])


def test_an_unserved_point_is_named_on_its_own_side():
    C = np.array([[0, np.inf, np.inf], [0, 0, 0]])
    with pytest.raises(ValueError, match=r"source point 0|target point [12]"):
        solve(np.eye(2), np.eye(3), cost=C)


def test_the_direction_of_edges_counts():
    A = np.triu(np.ones((12, 12)), 1)
    np.testing.assert_allclose(solve(A, A.T).plan.toarray() * 12, np.eye(12)[::-1], atol=1e-12)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
@pytest.mark.parametrize("seed", range(2))
def test_values_against_pot(seed, metric):
    (X, Y), (A, B) = clouds(60, 50, seed), matrices(60, 50, seed, metric)
    C, domains = cdist(X[:, :2], Y, "sqeuclidean"), (within(X, metric), within(Y, metric))
    fused = {"cost": PointCloud(X[:, :2], Y), "alpha": 0.3}
    free = {"lam": np.inf, "relax": "target"}
    for options, theirs in [
        ({}, ot.gromov.gromov_wasserstein2(A, B)),
        (fused, ot.gromov.fused_gromov_wasserstein2(C, A, B, alpha=0.3)),
        (free, ot.gromov.semirelaxed_gromov_wasserstein2(A, B)),
        (fused | free, ot.gromov.semirelaxed_fused_gromov_wasserstein2(C, A, B, alpha=0.3)),
    ]:
        one = solve(*domains, n_init=1, **options).value
        assert one == pytest.approx(theirs, rel=1e-3)
        assert solve(*domains, **options).value <= one


def test_more_starts_leave_a_poor_stationary_plan():
    X = clouds(250)[0]
    X[:, 1] += 0.3 * X[:, 0] ** 2
    noise = 0.05 * np.random.default_rng(1).normal(size=X.shape)
    A, B = within(X), within(X + noise)
    mirrored = solve_exact(None, None, PointCloud(X * [-1, 1, 1], X + noise))
    stuck, freed = solve(A, B, init=mirrored), solve(A, B, init=mirrored, n_init=9)
    assert stuck.converged and freed.value < stuck.value / 2
    assert solve(A, B).value == pytest.approx(freed.value, rel=1e-2)


@pytest.mark.parametrize("lam", [1, 100, np.inf])
def test_partial_steps_converge(lam):
    A, B = (adjacency(X) for X in clouds(60, 50))
    result = solve(A, B, lam, n_init=1, max_iter=200)
    check(Case(uniform(60), uniform(50), A.toarray(), B.toarray(), lam), result)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
def test_units_and_origin_do_not_matter(metric, scale):
    X, Y = clouds()
    plain = solve(within(X, metric), within(Y, metric))
    moved = solve(within((X + 1e6) * scale, metric), within((Y - 1e5) * scale, metric))
    np.testing.assert_allclose(moved.plan.toarray(), plain.plan.toarray(), atol=1e-12)
    assert moved.value == pytest.approx(plain.value * scale ** (2 + 2 * (metric != "euclidean")))


def test_a_common_offset_does_not_matter():
    A, B = matrices()
    assert solve(A + 1e7, B + 1e7).value == pytest.approx(solve(A, B).value, rel=1e-6)


def test_forms_of_input_agree_and_stay_untouched():
    X, Y = (np.round(3 * P) + 20 for P in clouds(12, 9))
    A, B = (cdist(P, P, "sqeuclidean") for P in (X, Y))
    first = solve(A, B)
    A.flags.writeable = B.flags.writeable = False
    for domains in [
        (A.astype(int).tolist(), B.astype(np.float32)),
        (A.T, csr_array(B)),
        (within(X.astype(np.uint8)), B),
        (within(csr_array(X)), PointCloud(Y, Y.copy())),
    ]:
        assert solve(*domains, init=first).value == pytest.approx(first.value, rel=1e-12)


def test_alpha_at_its_ends():
    (A, B), C = matrices(), np.random.default_rng(0).random((40, 30))
    assert solve(A, B, cost=C, alpha=0).value == pytest.approx(solve_exact(None, None, C).value)
    plain = solve(A, B, alpha=0.1)
    assert solve(A, B, cost=C, alpha=1).value == pytest.approx(plain.value)
    assert plain.value_linear == 0
    C[plain.plan.nonzero()] = np.inf
    assert np.isfinite(C[solve(A, B, cost=C, alpha=1).plan.nonzero()]).all()


@pytest.mark.parametrize("lam", [0, 0.1, np.inf])
def test_stopping_short_warns_once_and_gives_the_true_gap(lam):
    A, B = matrices()
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        result = solve(A, B, lam, max_iter=1)
    assert len(caught) == 1 and not result.converged and result.n_iter == 1
    check(Case(uniform(40), uniform(30), A, B, lam), result)
    assert solve(A, B, lam, init=result).value < result.value


def test_options(capsys):
    (A, B), seen = matrices(), []
    result = solve(A, B, 0.1, callback=seen.append, verbose=True, tol=1e-9)
    assert seen == result.history.tolist() and len(seen) == result.n_iter > 1
    assert (np.diff(result.history["value"]) <= 1e-15).all() and result.gap <= 1e-9 * result.value
    assert "converged at" in capsys.readouterr().out
    assert solve(A, B, 0.1, tol=0.1).n_iter < result.n_iter
    assert solve(A, B, 0.1, init=pickle.loads(pickle.dumps(result))).n_iter == 0
    assert solve(A, B, 0.1, tol=1e-9).value == result.value


def test_random_state_seeds_the_starts():
    A, B = (adjacency(X) for X in clouds(200, 20))
    first, again, other = (solve(A, B, n_init=3, random_state=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.history["value"], again.history["value"])
    assert not np.array_equal(first.history["value"], other.history["value"])


@pytest.mark.parametrize("init", [np.ones((40, 30)), np.eye(40, 30), np.zeros((40, 30))])
@pytest.mark.parametrize("lam", [0, 0.1])
def test_any_plan_is_a_start(init, lam):
    A, B = matrices()
    check(Case(uniform(40), uniform(30), A, B, lam), solve(A, B, lam, init=init))


@pytest.mark.parametrize("lam", [0, np.inf])
def test_points_need_no_dense_array(lam):
    X, Y = clouds(4000, 4000)
    tracemalloc.start()
    try:
        solve(within(X), within(Y), lam, cost=PointCloud(X[:, :2], Y), tol=1e-2)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4000 * 4000


def test_what_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "_physical_memory", lambda: 1e9)
    X, small = np.arange(100_000.0)[:, None], np.eye(3)
    for A, B, cost, cause in [
        (eye_array(len(X)), eye_array(len(X)), None, "stored gradient"),
        (within(X), within(X), PointCloud(X, X, "euclidean"), "stored gradient"),
        (small, within(X, "euclidean"), None, "B under metric='euclidean'"),
    ]:
        with pytest.raises(MemoryError, match=rf"{cause} is dense.* bytes.*PointCloud\(X, X\)"):
            solve(A, B, cost=cost)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.ones((3, 2))}, r"A must be a square matrix.*\(3, 2\)"),
        ({"B": csr_array(np.ones((3, 2)))}, "B must be a square matrix"),
        ({"A": np.ones(3)}, "A must be a 2-D array"),
        ({"A": np.ones((0, 0))}, "A is empty"),
        ({"A": np.full((3, 3), np.nan)}, "A contains NaN"),
        ({"B": np.full((2, 2), np.inf)}, "B contains infinity.* use a finite distance"),
        ({"A": csr_array(np.full((3, 3), np.inf))}, "A contains infinity.* use a finite distance"),
        ({"A": PointCloud(np.eye(3), 2 * np.eye(3))}, r"A .* PointCloud\(X, X\)"),
        ({"B": PointCloud(np.eye(3), np.eye(2, 3))}, r"B .* PointCloud\(X, X\)"),
        ({"A": 1e200 * np.eye(3)}, "distances in A and B .* Rescale"),
        ({"b": [1e100, 1e100], "lam": 1}, "weights .* Rescale"),
        ({"a": [0.5, 0.5]}, r"a must have shape \(3,\)"),
        ({"b": [-1, 2]}, "b has a negative weight"),
        ({"b": [1, 1]}, "equal total mass"),
        ({"cost": np.ones((2, 3))}, r"cost has shape \(2, 3\), but A and B need \(3, 2\)"),
        ({"cost": [[0, np.inf]] * 3}, "cost forbids"),
        ({"init": np.ones((2, 3))}, r"init has a plan of shape \(2, 3\), but A and B"),
        *(({"alpha": alpha}, "alpha must be .* 0 to 1") for alpha in (-0.1, 1.1, np.nan, "1")),
        *(({"n_init": count}, "n_init must be") for count in (0, 1.5, "all")),
        ({"lam": -1}, "lam must be"),
        ({"relax": "both"}, "relax='both'"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        solve_gromov_wasserstein(**{"a": None, "b": None, "A": np.eye(3), "B": np.eye(2)} | changes)
