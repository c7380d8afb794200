"""What smooth and affine maps take, what they refuse, and the plan that comes with them."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from drifts import Blobs, error, smooth
from scipy.sparse import csr_array
from sklearn.linear_model import LogisticRegression

from sklearn_srot import (
    ColorTransfer,
    RelaxedOTTransport,
    SemiRelaxedOTTransport,
    SmoothOTTransport,
    TransportClassifier,
)

# The warning about repeats concerns the plan, and not the map.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The (source|target) has rep")
X, Y, NEW, TRUTH = Blobs(4).task(150)
EXPECTED = smooth().fit(X, Xt=Y).transform(NEW)


@pytest.mark.parametrize("relax", ["source", "target"])
@pytest.mark.parametrize("solver", ["simplex", "fw", "bcfw", "bcafw", "bcpfw", "pgd", "fista"])
def test_the_plan_is_that_of_the_moved_source_by_the_chosen_solver(solver, relax):
    model = smooth(5, solver=solver, relax=relax, tol=0.05).fit(X, Xt=Y)
    options = {"scale_lam": False, "relax": relax}
    exact = SemiRelaxedOTTransport(model.lam_, **options).fit(model.transform(X), Xt=Y)
    assert -1e-12 <= model.result_.value - exact.result_.value <= model.dual_gap_ + 1e-12
    costs = ((model.transform(X)[:, None] - Y) ** 2).sum(axis=2)
    assert (model.coupling_.toarray() * costs).sum() == pytest.approx(model.result_.value_linear)
    default = smooth(5, relax=relax).fit(X, Xt=Y)
    np.testing.assert_array_equal(model.transform(NEW), default.transform(NEW))


@pytest.mark.parametrize(
    "model",
    [
        smooth(0),
        smooth(np.inf),
        smooth(divergence="kl"),
        smooth(metric="manhattan"),
        smooth(n_prototypes=10),
        smooth("auto", scale_lam=False),
        RelaxedOTTransport((1, 0), mapping="affine"),
        RelaxedOTTransport(1e-3, mapping="affine", scale_lam=False),
        SmoothOTTransport(mapping="affine", regularizer="entropy"),
    ],
    ids=str,
)
def test_other_settings(model):
    assert error(model.fit(X, Xt=Y).transform(NEW), TRUTH) < error(NEW, TRUTH) / 2
    assert np.isfinite(model.score(NEW))


def test_an_absolute_lam_means_what_lam__reports():
    blobs = Blobs(6)
    source, target = blobs.draw(400), blobs.draw(400, [0, 1, 2]) + 0.5
    fits = [smooth(lam).fit(source, Xt=target) for lam in (0.1, 30)]
    for own, other in fits, fits[::-1]:
        moved = smooth(own.lam_, scale_lam=False).fit(source, Xt=target).transform(source)
        assert error(moved, own.transform(source)) < error(moved, other.transform(source)) / 10


def test_a_weight_is_a_repeated_row_in_any_order_and_unit():
    rng = np.random.default_rng(0)
    a, b = rng.integers(4, size=(2, 150))
    weighted = smooth("auto").fit(X, Xt=Y, sample_weight=a / 7, target_weight=b * 1e9)
    source, target = (rng.permutation(P.repeat(w, axis=0)) for P, w in ((X, a), (Y, b)))
    repeated = smooth("auto").fit(source, Xt=target)
    np.testing.assert_allclose(weighted.transform(NEW), repeated.transform(NEW), atol=1e-6)


def test_weights_change_the_distribution():
    source, target, new = np.random.default_rng(0).normal(size=(3, 3000, 1))
    # A normal that is tilted by exp(x / 2) has a mean of a half.
    model = smooth(0).fit(source, Xt=target, target_weight=np.exp(target[:, 0] / 2))
    assert error(model.transform(new), new + 0.5) < 0.5


def test_copies_of_rows_add_no_evidence():
    found = smooth().fit(X.repeat(20, axis=0), Xt=Y.repeat(20, axis=0)).transform(NEW)
    np.testing.assert_allclose(found, EXPECTED, atol=1e-6)


def test_features_with_few_values_are_not_few_rows():
    source, target = np.random.default_rng(0).integers(3, size=(2, 900, 2))
    assert error(smooth().fit(source, Xt=5 * target).transform(source), 5 * source) < 1


@pytest.mark.parametrize(("scale", "origin"), [(1e-8, 0), (1e8, 0), (1, 1e7)])
def test_the_unit_and_the_origin_do_not_matter(scale, origin):
    model = smooth().fit(scale * X + origin, Xt=scale * Y + origin)
    assert error((model.transform(scale * NEW + origin) - origin) / scale, EXPECTED) < 1e-3


@pytest.mark.parametrize("mapping", ["smooth", "affine"])
def test_constant_columns_are_shifted(mapping):
    source, target = (np.column_stack([P, np.full((150, 2), c)]) for P, c in ((X, 0.1), (Y, 7.3)))
    model = smooth(mapping=mapping).fit(source, Xt=target)
    found = model.transform(np.column_stack([NEW, np.full((150, 2), [0.1, 1.1])]))
    assert error(found[:, :4], TRUTH) < 1.5 * error(EXPECTED, TRUTH)
    np.testing.assert_allclose(found[:, 4:], np.full((150, 2), [7.3, 8.3]), atol=0.05)
    np.testing.assert_allclose(found[:, 4], 7.3, atol=1e-9)


@pytest.mark.parametrize("side", [0, 1])
def test_a_column_that_is_constant_on_one_side(side):
    sides = [X.copy(), Y.copy()]
    sides[side][:, 0] = 3
    model = smooth(0).fit(sides[0], Xt=sides[1])
    assert np.abs(model.transform(NEW)).max() < 3 * np.abs(TRUTH).max()
    np.testing.assert_allclose(model.inverse_transform(model.transform(NEW)), NEW, atol=1e-6)


def test_more_features_than_rows():
    source, target, new, truth = Blobs(600).task(80)
    model = smooth("auto").fit(source, Xt=target)
    assert error(model.transform(new), truth) < min(5, error(new, truth) / 5)


@pytest.mark.parametrize("lam", [0, 1, "auto"])
@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 150), (150, 1), (2, 3), (9, 150), (150, 9)])
def test_too_few_rows_give_a_shift(m, n, lam):
    model = smooth(lam).fit(X[:m], Xt=Y[:n])
    np.testing.assert_allclose(model.transform(NEW), NEW + Y[:n].mean(0) - X[:m].mean(0), atol=1e-9)
    assert np.isfinite(model.score(NEW[:1]))


@pytest.mark.parametrize("lam", [0, "auto"])
def test_equal_rows_give_a_shift(lam):
    model = smooth(lam).fit(np.ones((50, 2)), Xt=np.full((50, 2), 3.0))
    np.testing.assert_allclose(model.transform([[0.0, 5.0]]), [[2, 7]])


def test_frames_float32_sparse_rows_and_stacked_domains():
    source, target, new = (pd.DataFrame(P, columns=list("abcd")) for P in (X, Y, NEW))
    model = smooth().set_output(transform="pandas").fit(source, Xt=target)
    pd.testing.assert_frame_equal(model.transform(new), pd.DataFrame(EXPECTED, columns=new.columns))
    model = smooth()
    moved = model.fit_transform(np.vstack([X, Y]), sample_domain=np.repeat([1, -1], 150))
    np.testing.assert_array_equal(moved, np.vstack([model.transform(X), Y]))
    assert (single := model.transform(NEW.astype(np.float32))).dtype == np.float32
    for found in single, model.transform(csr_array(NEW)).toarray():
        np.testing.assert_allclose(found, EXPECTED, atol=1e-5)
    np.testing.assert_allclose(model.transform(NEW[7:8]), EXPECTED[7:8], atol=1e-12)


def test_dask_arrays_give_the_map_of_numpy():
    source, target, new = (da.from_array(P, chunks=(40, 4)) for P in (X, Y, NEW))
    model = smooth(n_prototypes=3).fit(source, Xt=target)
    assert isinstance(moved := model.transform(new), da.Array)
    np.testing.assert_allclose(moved.compute(), EXPECTED, atol=1e-9)
    np.testing.assert_allclose(model.inverse_transform(moved).compute(), NEW, atol=1e-7)
    domain = np.where(np.arange(150) < 20, -1, 1)
    expected = smooth().fit(X, Xt=Y).score(NEW[20:])
    assert model.score(new, sample_domain=domain) == pytest.approx(expected)
    assert model.source_mass_.shape == (150,)


def test_many_rows_are_subsampled():
    source, target, new, truth = Blobs(3).task(30_000)
    order = np.argsort(source[:, 0])  # so that the first rows would not do
    assert error(smooth(n_prototypes=50).fit(source[order], Xt=target).transform(new), truth) < 0.05


def test_clip_and_pickle():
    model = pickle.loads(pickle.dumps(smooth(clip=True).fit(X, Xt=Y)))
    unclipped = smooth().fit(X, Xt=Y).transform(3 * NEW)
    assert unclipped.max() > Y.max()
    np.testing.assert_array_equal(model.transform(3 * NEW), unclipped.clip(Y.min(0), Y.max(0)))


def test_no_target_and_the_target_itself_warn():
    with pytest.warns(UserWarning, match="no target"):
        np.testing.assert_array_equal(smooth("auto").fit(X).transform(NEW), NEW)
    with pytest.warns(UserWarning, match="target's own samples"):
        smooth().fit(X, Xt=Y).transform(Y)


def test_inside_the_other_estimators():
    labels = X[:, 0] > np.median(X[:, 0])
    model = TransportClassifier(LogisticRegression(), transport=smooth("auto")).fit(X, labels)
    assert model.score(TRUTH + 5, NEW[:, 0] > np.median(X[:, 0])) > 0.9
    image, reference = np.random.default_rng(0).random((2, 30, 30, 3))
    transfer = ColorTransfer(transport=smooth("auto"), random_state=0)
    assert transfer.fit_transform(image, reference / 2).mean() == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (SemiRelaxedOTTransport("auto"), {}, "lam='auto' needs mapping='smooth'"),
        (RelaxedOTTransport("auto"), {}, "lam='auto' needs mapping='smooth'"),
        (smooth("best"), {}, "lam must be"),
        (smooth(-1), {}, "lam must be"),
        (smooth(relax="both"), {}, "relax='both' is not valid"),
        (smooth(mapping="linear"), {}, "mapping='linear' is not valid.*'smooth', 'affine'"),
        (smooth(n_neighbors=5), {}, "n_neighbors=5 belongs to the barycentric map"),
        (smooth(), {"X": csr_array(X)}, "does not take sparse samples"),
        (smooth(), {"Xt": csr_array(Y)}, "does not take sparse samples"),
        (smooth(), {"y": np.arange(150) % 2, "yt": np.arange(150) % 2}, "cannot keep to yt"),
        (smooth(), {"Xt": Y * np.nan}, "NaN"),
    ],
)
def test_what_is_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.fit(**{"X": X, "Xt": Y, **arguments})
    assert not hasattr(model, "n_features_in_")


@pytest.mark.parametrize("seed", range(60))
def test_awkward_samples_give_a_finite_invertible_map(seed):
    rng = np.random.default_rng(seed)
    n_features = rng.choice([1, 2, 5, 40])

    def draw():
        shape = rng.choice([3, 11, 16, 40, 250]), n_features
        rows = [
            rng.normal(size=shape),
            rng.standard_cauchy(shape),
            rng.integers(2, size=shape),
            rng.exponential(size=shape) * (rng.random(shape) < 0.05),
            np.outer(rng.normal(size=shape[0]), rng.normal(size=n_features)),
        ][rng.integers(5)]
        weights = [np.ones(shape[0]), np.exp(rng.normal(0, rng.choice([1, 30]), shape[0]))]
        return rows * 10.0 ** rng.choice([0, 0, -3, 3], n_features), weights[rng.integers(2)]

    (source, a), (target, b) = draw(), draw()
    lam = [0, 1, 1e3, "auto"][rng.integers(4)]
    models = [
        smooth(lam),
        smooth(lam, relax="target"),
        RelaxedOTTransport("auto", mapping="smooth"),
    ]
    model = models[rng.integers(3)].set_params(random_state=seed)
    stacked, domain = np.vstack([source, target]), np.repeat([1, -1], [len(a), len(b)])
    moved = model.fit(stacked, sample_weight=np.r_[a, b], sample_domain=domain).transform(
        source, sample_domain=1
    )
    assert np.isfinite(model.score(source))
    again = model.transform(model.inverse_transform(moved))
    np.testing.assert_allclose(again, moved, rtol=1e-5, atol=1e-6 * np.abs(moved).max())
