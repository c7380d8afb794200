"""Whatever ``solver="auto"`` runs can be asked for by its name."""

from functools import partial

import numpy as np
import pytest
from reference import dense, random_problem

from sklearn_srot import (
    PointCloud,
    solve_entropic,
    solve_exact,
    solve_relaxed,
    solve_semi_relaxed,
    solve_smooth,
)

A, B, C, X, Y = random_problem(0)
LINE = PointCloud(X[:, :1], Y[:, :1])
GROUPS = {"regularizer": "group_lasso", "groups": np.arange(len(A)) % 3}


@pytest.mark.parametrize(
    ("solver", "solve"),
    [
        *(
            ("simplex", partial(solve_relaxed, A, B, C, lam, divergence=divergence))
            for lam in (0.1, 0, np.inf, (0, 0.1), (0.1, np.inf))
            for divergence in ("l2", "chi2", "kl")
        ),
        ("sorting", partial(solve_exact, A, B, LINE)),
        *(("sorting", partial(solve_semi_relaxed, A, B, LINE, lam)) for lam in (0, 0.1, np.inf)),
        ("newton", partial(solve_smooth, A, B, C, 1.0)),
        ("newton", partial(solve_smooth, A, B, C, 1.0, **GROUPS)),
        ("anderson", partial(solve_smooth, A, B, C, 0.1, regularizer="entropy")),
        ("anderson", partial(solve_entropic, A, B, C, 0.1)),
    ],
)
def test_the_name_gives_the_result_of_auto(solver, solve):
    named, auto = solve(solver=solver), solve()
    np.testing.assert_array_equal(dense(named.plan), dense(auto.plan))
    assert named.converged and named.n_iter == auto.n_iter


@pytest.mark.parametrize(
    ("solver", "solve", "message"),
    [
        ("sorting", partial(solve_exact, A, B, C), "one feature"),
        ("sorting", partial(solve_semi_relaxed, A, B, PointCloud(X, Y), 0.1), "one feature"),
        ("sorting", partial(solve_semi_relaxed, A, B, LINE, 0.1, divergence="kl"), "'kl'"),
        ("newton", partial(solve_smooth, A, B, C, 1.0, regularizer="entropy"), "'anderson'"),
        ("anderson", partial(solve_smooth, A, B, C, 1.0), "'newton'"),
    ],
)
def test_a_solver_is_refused_where_it_does_not_apply(solver, solve, message):
    with pytest.raises(ValueError, match=message):
        solve(solver=solver)
