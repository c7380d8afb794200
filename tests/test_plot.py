import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import random_problem
from scipy.sparse import csr_array

from sklearn_srot import plot, solve_semi_relaxed


@pytest.fixture
def ax():
    return Figure().subplots()


def test_plan_hides_zeros_and_sums_large_ones(ax):
    plot.plot_plan([[0.5, 0], [0.2, 0.3]], ax=ax, title="mine")
    assert ax.get_title() == "mine: 25.0% zeros"
    assert ax.images[0].get_array().tolist() == [[0.5, None], [0.2, 0.3]]
    index = np.arange(100_000)
    image = plot.plot_plan(csr_array((np.ones(100_000), (index, index))), ax=ax).images[1]
    assert image.get_array().shape == (512, 512) and image.get_array().trace() == 100_000


def test_convergence_draws_the_history(ax):
    a, b, C, *_ = random_problem(0)
    result = solve_semi_relaxed(a, b, C, 0.1, solver="fista")
    (line,) = plot.plot_convergence(result, x="iteration", ax=ax, label="FISTA").lines
    np.testing.assert_allclose(line.get_ydata(), result.history["gap"] / result.value)


def test_mapping_joins_the_heaviest_pairs(ax):
    plot.plot_mapping([[1], [2], [3]], [[5], [6]], [[0.1, 0], [0, 0.9], [0, 0]], ax=ax, max_lines=1)
    lines, _, hollow, *_ = ax.collections
    assert [segment.tolist() for segment in lines.get_segments()] == [[[2, 0], [6, 1]]]
    assert hollow.get_offsets().tolist() == [[3, 0]]
    with pytest.raises(ValueError, match="plan has shape"):
        plot.plot_mapping([[1]], [[2]], np.eye(2))
