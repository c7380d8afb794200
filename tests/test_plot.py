import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import random_problem
from scipy.sparse import csr_array
from sklearn.datasets import make_blobs

from sklearn_srot import (
    BatchAligner,
    SemiRelaxedOTTransport,
    TransportClassifier,
    TransportWeights,
    plot,
    solve_semi_relaxed,
)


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


@pytest.mark.parametrize("n_features", [1, 2, 5])
@pytest.mark.parametrize(
    "model",
    [
        TransportClassifier(),
        TransportClassifier(transport=SemiRelaxedOTTransport(0)),
        BatchAligner(),
        SemiRelaxedOTTransport(0),
    ],
)
def test_alignment_closes_the_gap(model, n_features):
    X, y = make_blobs(90, centers=np.outer([0, 8, 16], np.ones(n_features)), random_state=0)
    Xt, y = X + 2, np.array(list("abc"))[y]
    model.fit(X, y, **({"Xt": Xt} if isinstance(model, SemiRelaxedOTTransport) else {}))
    axes = plot.plot_alignment(model, X, Xt, y, axes=Figure().subplots(1, 2), max_points=50)
    before, after = ([dots.get_offsets()[:, 0] for dots in ax.collections] for ax in axes)
    assert len(before[0]) == 50 and [ax.get_title() for ax in axes] == ["before", "after"]
    assert np.abs(np.subtract(*after)).mean() < 0.3 * np.abs(np.subtract(*before)).mean()
    legend = [text.get_text() for text in axes[1].get_legend().get_texts()]
    assert legend == ["source", "batch", "a", "b", "c"]
    if isinstance(model, TransportClassifier):
        source, batch = (dots.get_facecolors()[:, :3] for dots in axes[1].collections)
        np.testing.assert_array_equal(source, batch)


def test_alignment_names_bad_arguments(ax):
    X = np.eye(3)
    with pytest.raises(TypeError, match="got str"):
        plot.plot_alignment("model", X, X)
    with pytest.raises(ValueError, match="axes must be a pair"):
        plot.plot_alignment(BatchAligner().fit(X), X, X, axes=ax)
    with pytest.raises(ValueError, match="but Xt has 2"):
        plot.plot_alignment(BatchAligner().fit(X), X, X[:, :2])


@pytest.mark.filterwarnings("ignore:.*(no counterpart|could not be matched)")
def test_balance_draws_the_features_that_differ_most(ax):
    X = np.random.default_rng(0).normal(size=(200, 5))
    X[:, 3] = 0
    Xt = X + [0.2, 0, -0.5, 1, 0]
    X[:, 4] = Xt[:, 4] = np.nan
    model = TransportWeights().fit(X, Xt=Xt)
    plot.plot_balance(model, ax=ax, max_features=3)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x3", "x2", "x0"]
    assert ax.get_ylabel() == "3 of 5 features" and ax.yaxis_inverted()
    before, after = (dots.get_offsets()[:, 0] for dots in ax.collections[1:])
    edge = ax.get_xlim()[1]
    np.testing.assert_allclose(before, [edge, 0.5 / X[:, 2].std(), 0.2 / X[:, 0].std()])
    np.testing.assert_allclose(after, [edge, 0, 0], atol=1e-6)
    ax = plot.plot_balance(model, statistic="ks", ax=Figure().subplots(), max_features=3)
    drawn = ax.collections[2].get_offsets()[:, 0]
    np.testing.assert_allclose(drawn, model.balance_["ks_after"][[3, 2, 0]])


def test_balance_names_bad_arguments():
    with pytest.raises(TypeError, match="got BatchAligner"):
        plot.plot_balance(BatchAligner())
    with pytest.raises(ValueError, match="not fitted"):
        plot.plot_balance(TransportWeights())
    with pytest.raises(ValueError, match="statistic='mean' is not valid"):
        plot.plot_balance(TransportWeights().fit(np.eye(3), Xt=np.eye(3)), statistic="mean")
