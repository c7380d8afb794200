"""Warnings and errors quote what the user set, not what the estimator made of it."""

import pickle
import warnings

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from sklearn_srot import (
    BatchAligner,
    RelaxedOTTransport,
    SemiRelaxedOTTransport,
    SmoothOTTransport,
    solve_exact,
    solve_relaxed,
    solve_semi_relaxed,
)
from sklearn_srot.algorithms.sinkhorn import scaling
from sklearn_srot.utils.exceptions import Infeasible, OutOfRange

X, Y = np.random.default_rng(0).normal(size=(2, 40, 3))


@pytest.fixture
def few_iterations(monkeypatch):
    """The default limit takes many seconds to reach, and max_iter turns off the tighter tol."""
    monkeypatch.setattr(scaling, "_DEFAULT_ITERATIONS", 30)


def test_only_the_users_tol_is_judged_and_quoted(few_iterations):
    model = SmoothOTTransport(0.1, regularizer="entropy", tol=2e-10)
    with pytest.warns(ConvergenceWarning, match="tol=2e-10") as caught:
        missed = model.fit(X, Xt=Y).result_
    assert [warning.filename for warning in caught] == [__file__] and not missed.converged
    with warnings.catch_warnings(action="error"):
        met = model.set_params(tol=2 * missed.gap / abs(missed.value)).fit(X, Xt=Y).result_
    assert met.converged
    np.testing.assert_array_equal(met.plan, missed.plan)
    with pytest.warns(ConvergenceWarning, match="tol=1e-11"):
        model.set_params(tol=1e-11).fit(X, Xt=Y)


def test_settings_that_scaling_takes_out_of_range():
    with pytest.raises(ValueError, match=r"gamma=1e\+308 leaves"):
        SmoothOTTransport(1e308).fit(X, Xt=Y)
    with pytest.raises(ValueError, match=r"with lam=1e\+308 \(which"):
        SemiRelaxedOTTransport(1e308, solver="fw").fit(X / 100, Xt=Y / 100)
    with pytest.raises(ValueError, match=r"with lam=5e-324 \(which scale_lam takes to 0\)"):
        RelaxedOTTransport(5e-324, solver="lbfgsb").fit(X, Xt=Y)


def test_a_forbidding_metric_is_named():
    with pytest.raises(ValueError, match=r"metric=.* forbids every pair .* a sample of the exact"):
        SemiRelaxedOTTransport(metric=lambda x, y: np.inf).fit(X, Xt=Y)


def test_unrouted_mass_is_not_blamed_on_a_merged_point_or_on_yt():
    model = SemiRelaxedOTTransport(0, metric=lambda x, y: 0.0 if x[0] == y[0] else np.inf)
    for labels in {}, {"y": [0, 0, 0], "yt": [0, -1]}:
        with pytest.raises(ValueError, match=r"^metric=.* share of 0.167 .* a sample cannot"):
            model.fit([[0.0], [0.0], [1.0]], Xt=[[0.0], [1.0]], **labels)


@pytest.mark.parametrize(
    ("solve", "kind", "message"),
    [
        (lambda: solve_exact(None, None, [[1, np.inf]]), Infeasible, "point 1 of the exact side"),
        (
            lambda: solve_semi_relaxed(None, None, [[1, np.inf], [1, np.inf]], 0, relax="target"),
            Infeasible,
            "0.5 of the mass cannot move, and target point 1",
        ),
        (lambda: solve_relaxed([1e300], [1e300], [[1e-9]], 1e308), OutOfRange, "leave the range"),
    ],
)
def test_errors_come_back_whole_from_a_worker(solve, kind, message):
    with pytest.raises(kind, match=message) as caught:
        solve()
    caught.value.add_note("in fold 2")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), copy.args, vars(copy)) == (kind, caught.value.args, vars(caught.value))
    assert isinstance(copy, ValueError)


def test_too_large_for_the_entropy():
    rows = np.arange(400_000.0)[:, None]
    with pytest.raises(MemoryError, match=r"regularizer='entropy' .* regularizer='l2'"):
        SmoothOTTransport(regularizer="entropy", solver="dual").fit(rows, Xt=rows)


def test_batch_aligner_does_not_complain_of_its_own_choices():
    with warnings.catch_warnings(action="error"):
        far = BatchAligner(n_prototypes=1).fit(X).transform(Y + 100)
        np.testing.assert_allclose(far.mean(axis=0), X.mean(axis=0), atol=1)
        nearly_the_reference = np.vstack([np.repeat(X, 20, axis=0), X + 1e-3])
        same = BatchAligner(n_prototypes=40).fit(X).transform(nearly_the_reference)
        np.testing.assert_allclose(same, nearly_the_reference, atol=0.2)


@pytest.mark.parametrize("kind", [SemiRelaxedOTTransport, RelaxedOTTransport, SmoothOTTransport])
def test_a_string_is_not_a_boolean(kind):
    for name, default in kind().get_params().items():
        if isinstance(default, bool):
            with pytest.raises(ValueError, match=f"{name} must be True or False, got 'False'"):
                kind(**{name: "False"}).fit([[0.0], [1.0]], Xt=[[2.0]])
    for value in np.True_, 0, 1.0, None:
        kind(warm_start=value, verbose=0).fit([[0.0], [1.0]], Xt=[[2.0]])
