"""Repeated samples relax under "chi2", and get a warning where "l2" holds them in place."""

import numpy as np
import pytest
from sklearn.datasets import load_iris

from sklearn_srot import BatchAligner, ColorTransfer, RelaxedOTTransport, SemiRelaxedOTTransport

pytestmark = pytest.mark.filterwarnings("error:The (source|target) has repeated")

X = np.r_[np.zeros(500), np.linspace(1, 2, 500)][:, None]
Y = np.linspace(1, 2, 200)[:, None]
JITTER = 1e-9 * np.random.default_rng(0).normal(size=X.shape)


@pytest.mark.parametrize("solver", ["auto", "simplex", "bcpfw"])
@pytest.mark.parametrize("jitter", [0, JITTER], ids=["repeated", "jittered"])
def test_chi2_leaves_out_what_the_target_lacks(solver, jitter):
    model = SemiRelaxedOTTransport(10, divergence="chi2", solver=solver, random_state=0)
    assert model.fit(X + jitter, Xt=Y).source_mass_[:500].sum() == 0


def test_chi2_equals_l2_on_distinct_samples():
    source, target = np.random.default_rng(0).normal(size=(2, 120, 3))
    first, second = (
        SemiRelaxedOTTransport(3, divergence=name).fit(source, Xt=target[:80] + 1).source_mass_
        for name in ("l2", "chi2")
    )
    np.testing.assert_allclose(first, second, atol=1e-7)
    assert 0 < np.count_nonzero(first) < 120


def test_l2_keeps_its_result_and_warns():
    with pytest.warns(UserWarning, match="source has repeated.*About 46% .*divergence='chi2'"):
        model = SemiRelaxedOTTransport(10).fit(X, Xt=Y)
    assert model.source_mass_[:500].sum() == pytest.approx(0.46, abs=0.005)


def test_warns_of_weights_and_of_either_side():
    with pytest.warns(UserWarning, match="source has repeated"):
        SemiRelaxedOTTransport(10).fit(X[499:], Xt=Y, sample_weight=np.r_[500, np.ones(500)])
    for model in SemiRelaxedOTTransport(10, relax="target"), RelaxedOTTransport(10):
        with pytest.warns(UserWarning, match="target has repeated"):
            model.fit(Y, Xt=X)


def test_warns_where_a_repeated_sample_would_gain_mass():
    target = np.r_[np.linspace(-0.01, 0.01, 800)[:, None], Y]
    with pytest.warns(UserWarning, match="source has repeated"):
        held = SemiRelaxedOTTransport(10).fit(X[450:], Xt=target).source_mass_[:50].sum()
    free = SemiRelaxedOTTransport(10, divergence="chi2").fit(X[450:], Xt=target).source_mass_
    assert held < 0.2 and free[:50].sum() > 0.7


@pytest.mark.parametrize(
    "model, source, target",
    [
        (SemiRelaxedOTTransport(10), X, X[::2] + 0.01),  # the target needs the repeats
        (SemiRelaxedOTTransport(10), Y, X),  # they are on the exact side
        (SemiRelaxedOTTransport(0), X, Y),
        (SemiRelaxedOTTransport(1e4), X, Y),
        (SemiRelaxedOTTransport(10), load_iris().data, load_iris().data[:100] + 0.3),
    ],
)
def test_no_warning_where_chi2_gives_the_same_masses(model, source, target):
    masses = model.fit(source, Xt=target).source_mass_
    other = SemiRelaxedOTTransport(model.lam, divergence="chi2").fit(source, Xt=target)
    assert abs(masses - other.source_mass_).sum() / 2 < 0.03


def test_estimators_without_a_divergence_do_not_warn():
    reference = np.repeat(np.r_[X, X][:, None] * 100, 3, axis=2).astype(np.uint8)
    image = np.repeat(Y[:, None] * 100, 3, axis=2).astype(np.uint8)
    assert ColorTransfer(10, random_state=0).fit_transform(image, reference).shape == image.shape
    assert BatchAligner(10).fit(X).transform(Y).shape == Y.shape
