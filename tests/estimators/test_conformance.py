import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from reference import random_problem
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import check_array, estimator_checks, estimator_html_repr

from sklearn_srot import BatchAligner, RelaxedOTTransport, SemiRelaxedOTTransport, SmoothOTTransport

*_, X, Y = random_problem(0, 40, 30, 3)


class ShiftedTarget:
    """Supplies a target, so that the checks exercise a real map."""

    def fit(self, X, y=None, sample_weight=None):
        rows = check_array(X.toarray() if sparse.issparse(X) else X, dtype=float, input_name="X")
        weights = np.asarray(sample_weight)
        if weights.shape == rows.shape[:1] and weights.any():
            rows = rows[weights > 0]
        rows = np.unique(rows, axis=0)
        target = 1.5 * np.roll(rows, 1, axis=1)[: 1 + 3 * len(rows) // 4] + 1
        return super().fit(X, y, Xt=target, sample_weight=sample_weight)


class ShiftedSemiRelaxed(ShiftedTarget, SemiRelaxedOTTransport):
    pass


class ShiftedRelaxed(ShiftedTarget, RelaxedOTTransport):
    pass


class ShiftedSmooth(ShiftedTarget, SmoothOTTransport):
    pass


ESTIMATORS = [
    ShiftedRelaxed(),
    ShiftedSmooth(),
    ShiftedSmooth(regularizer="entropy"),
    ShiftedSemiRelaxed(),
    ShiftedSemiRelaxed(relax="target", n_neighbors=3),
    ShiftedSemiRelaxed("auto", mapping="smooth"),
    ShiftedSmooth(mapping="affine", clip=True),
    BatchAligner(),
]
FRANK_WOLFE = [
    ShiftedSemiRelaxed(solver="fw", tol=0.05),
    ShiftedSemiRelaxed(solver="bcpfw", sampling="gap", random_state=0),
]
# check_estimator gives a user's estimator no target, so the identity must conform too.
WITHOUT_TARGET = [
    SemiRelaxedOTTransport(),
    RelaxedOTTransport(),
    SmoothOTTransport(mapping="smooth"),
]


@pytest.mark.filterwarnings("error:.*given no target")
@estimator_checks.parametrize_with_checks(ESTIMATORS + FRANK_WOLFE)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:.*given no target")
@estimator_checks.parametrize_with_checks(WITHOUT_TARGET)
def test_estimator_checks_without_a_target(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", [*ESTIMATORS, WITHOUT_TARGET[0]], ids=str)
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
def test_data_frame_checks(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, estimator)


def test_the_injected_target_makes_a_real_map():
    assert np.abs(ShiftedSemiRelaxed().fit_transform(X) - X).mean() > 0.5


@pytest.mark.parametrize(("library", "name"), [(pd, "pandas"), (pl, "polars")])
def test_frames_in_and_out(library, name):
    source, target = (library.DataFrame(dict(zip("uvw", P.T, strict=True))) for P in (X, Y))
    moved = SemiRelaxedOTTransport().set_output(transform=name).fit_transform(source, Xt=target)
    assert isinstance(moved, library.DataFrame) and list(moved.columns) == list("uvw")
    np.testing.assert_array_equal(moved, SemiRelaxedOTTransport().fit_transform(X, Xt=Y))


def test_clone_pickle_and_html():
    model = SemiRelaxedOTTransport(lam=3).fit(X, Xt=Y)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).transform(X), model.transform(X)
    )
    assert clone(model).lam == 3 and not hasattr(clone(model), "coupling_")
    assert "SemiRelaxedOTTransport" in estimator_html_repr(model)


def test_default_metadata_requests():
    routing = SemiRelaxedOTTransport().get_metadata_routing()
    wanted = {"Xt", "target_weight", "sample_domain"}
    assert routing.consumes("fit", [*wanted, "sample_weight"]) == wanted
    assert routing.consumes("transform", ["sample_domain"]) == {"sample_domain"}


def test_warm_start():
    model = SemiRelaxedOTTransport(warm_start=True).fit(X, Xt=Y)
    assert model.fit(X, Xt=Y).n_iter_ == 0
    for lam, source in [(5, X), (5, X[:20]), (0, 3 * X[20:])]:
        cold = SemiRelaxedOTTransport(lam).fit_transform(source, Xt=Y)
        warm = model.set_params(lam=lam).fit_transform(source, Xt=Y)
        np.testing.assert_allclose(warm, cold, atol=1e-6)
