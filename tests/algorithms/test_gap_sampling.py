"""Gap sampling visits columns in proportion to their gaps, which a uniform sampler cannot fake."""

import numpy as np
import pytest
from scipy.stats import chisquare

from sklearn_srot import SemiRelaxedOTTransport, solve_semi_relaxed

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

SOLVERS = ["bcfw", "bcafw", "bcpfw"]


def visited(gaps, seed, epochs=1, **options):
    """Each column starts on a row that costs its gap more. One visit moves it for good."""
    n = len(gaps)
    options = {"sampling": "gap", "solver": "bcpfw", "init": "first_row", "tol": 0} | options
    cost = np.array([gaps, np.zeros(n)])
    result = solve_semi_relaxed(
        [0, n], np.ones(n), cost, 1e12, max_iter=epochs, random_state=seed, **options
    )
    return result.plan.toarray()[1] > 0.5


@pytest.mark.parametrize("solver", SOLVERS)
def test_columns_are_drawn_in_proportion_to_their_gaps(solver):
    gaps = np.repeat([1.0, 3.0, 10.0], 2000)
    missed = ~visited(gaps, 0, solver=solver, inner_gap_update=False).reshape(3, -1)
    expected = 2000 * (1 - gaps[::2000] / gaps.sum()) ** len(gaps)
    counts = missed.sum(axis=1)
    test = chisquare(np.r_[counts, 2000 - counts], np.r_[expected, 2000 - expected], ddof=2)
    assert test.pvalue > 1e-3


def test_a_visit_stores_the_gap_only_if_asked():
    """Five columns hold nearly all the gap. The rest get a turn once those have been seen to."""
    gaps = np.r_[np.full(5, 1e9), np.ones(495)]
    assert visited(gaps, 0, inner_gap_update=False).sum() == 5
    assert visited(gaps, 0, inner_gap_update=True).sum() > 250
    assert visited(gaps, 0, inner_gap_update=0).sum() == 5
    with pytest.raises(ValueError, match="inner_gap_update must be"):
        visited(gaps, 0, inner_gap_update="False")


def test_gaps_are_refreshed_on_schedule():
    gaps, options = np.r_[np.full(5, 1e9), np.ones(495)], {"inner_gap_update": False}
    assert visited(gaps, 0, epochs=3, gap_refresh=3, **options).sum() == 5
    assert visited(gaps, 0, epochs=4, gap_refresh=3, **options).sum() > 250


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_estimator_samples_by_gap(solver):
    """All targets start at their optimum but 20, which each crowd the nearer of two sources."""
    centres = 100.0 * np.arange(400)
    X = np.r_[centres, centres[:20] + 1][:, None]
    weights = np.r_[np.full(20, 0.5), np.ones(380), np.full(20, 0.5)]

    def settled(sampling, seed):
        options = {"solver": solver, "sampling": sampling, "local_steps": 0, "random_state": seed}
        model = SemiRelaxedOTTransport(1e-4, scale_lam=False, max_iter=1, **options)
        model.fit(X, Xt=centres[:, None], sample_weight=weights)
        return np.count_nonzero(model.source_mass_[400:])

    # An epoch of uniform draws misses a column with probability 1 / e.
    assert [settled("gap", seed) for seed in range(10)] == [20] * 10
    assert 100 < sum(settled("uniform", seed) for seed in range(10)) < 150
