import dask
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import config_context
from sklearn.base import clone

from sklearn_srot import BatchAligner, RelaxedOTTransport, SemiRelaxedOTTransport, SmoothOTTransport

X, Y = np.random.default_rng(0).normal(size=(2, 12, 3))
DOMAIN = np.arange(12) % 3 - 1
TRANSPORTS = [SemiRelaxedOTTransport, RelaxedOTTransport, SmoothOTTransport]


def with_mask(values):
    masked = np.ma.array(values, copy=True)
    masked[(4,) + (0,) * (masked.ndim - 1)] = np.ma.masked
    return masked


def in_blocks(values):
    return da.from_array(values, chunks=(5, 2)[: values.ndim])


def no_computing():
    return dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("It was computed."))


def uses_of_rows(kind):
    """Every way in which rows reach an estimator."""
    if kind is BatchAligner:
        return [kind().fit, kind().fit_transform, kind().fit(Y).transform]
    model = kind().fit(X, Xt=Y)
    return [
        lambda rows: kind().fit(rows, Xt=Y),
        lambda rows: kind().fit(X, Xt=rows),
        lambda rows: kind().fit(X, Xt=(rows,)),
        lambda rows: kind().fit_transform(rows, sample_domain=DOMAIN),
        lambda rows: dask.compute(model.transform(rows)),
        lambda rows: dask.compute(model.inverse_transform(rows)),
        model.score,
    ]


@pytest.mark.parametrize("kind", [*TRANSPORTS, BatchAligner])
@pytest.mark.parametrize("form", [np.asanyarray, list, in_blocks])
def test_masked_rows_are_refused(kind, form):
    for use in uses_of_rows(kind):
        with pytest.raises(ValueError, match=r"Xt? has masked entries"):
            use(form(with_mask(X)))


@pytest.mark.parametrize("form", [np.asanyarray, list, in_blocks])
def test_masked_weights_and_domains_are_refused(form):
    model, masked = SemiRelaxedOTTransport().fit(X, Xt=Y), form(with_mask(np.ones(12)))
    for name, use in [
        ("sample_weight", lambda **given: model.fit(X, Xt=Y, **given)),
        ("target_weight", lambda **given: model.fit(X, Xt=Y, **given)),
        ("sample_domain", lambda **given: model.fit(X, Xt=Y, **given)),
        ("sample_weight", lambda **given: model.score(X, **given)),
        ("sample_domain", lambda **given: model.transform(X, **given)),
        ("sample_domain", lambda **given: model.transform(in_blocks(X), **given).compute()),
    ]:
        with pytest.raises(ValueError, match=f"{name} has masked entries"):
            use(**{name: masked})


@pytest.mark.parametrize("form", [np.asanyarray, list, in_blocks])
def test_masked_labels_are_refused_where_they_are_read(form):
    model, labels = SmoothOTTransport(regularizer="group_lasso"), np.arange(12) % 2
    with pytest.raises(ValueError, match="y has masked entries"):
        model.fit(X, form(with_mask(labels)), Xt=Y)
    expected = model.fit_transform(X, labels, sample_domain=DOMAIN)
    unlabelled_target = np.ma.array(labels, mask=DOMAIN < 0)
    moved = model.fit_transform(X, unlabelled_target, sample_domain=DOMAIN)
    np.testing.assert_array_equal(moved, expected)


def test_a_mask_that_hides_nothing_is_accepted():
    model = SemiRelaxedOTTransport()
    moved = model.fit_transform(np.ma.array(X, mask=False), Xt=np.ma.array(Y))
    np.testing.assert_array_equal(moved, model.fit_transform(X, Xt=Y))


@pytest.mark.parametrize("kind", [*TRANSPORTS, BatchAligner])
@pytest.mark.parametrize("form", [np.asarray, in_blocks])
@pytest.mark.parametrize("bad", [np.nan, -np.inf])
def test_assume_finite_does_not_skip_the_check(kind, form, bad):
    bad = np.inf if kind is BatchAligner and np.isnan(bad) else bad  # it takes missing cells
    rows = form(with_mask(X).filled(bad))
    with config_context(assume_finite=True), dask.config.set(scheduler="synchronous"):
        for use in uses_of_rows(kind):
            with pytest.raises(ValueError, match=r"Xt? contains (NaN|infinity)"):
                use(rows)


@pytest.mark.parametrize(
    "form",
    [
        list,
        in_blocks,
        pl.Series,
        pd.Index,
        lambda values: pd.Series(values, index=np.arange(12)[::-1]),
        lambda values: pd.Series(values, dtype="Int64"),
        lambda values: pd.Series(values, dtype="category"),
    ],
)
def test_dask_rows_with_any_kind_of_domain(form):
    model = SemiRelaxedOTTransport().fit(X, Xt=Y)
    with no_computing():
        lazy = model.transform(in_blocks(X), sample_domain=form(DOMAIN))
    expected = np.where(DOMAIN[:, None] < 0, X, model.transform(X))
    np.testing.assert_array_equal(lazy.compute(), expected)
    with pytest.raises(ValueError, match=r"sample_domain must have shape \(7,\)"):
        model.transform(in_blocks(X[:7]), sample_domain=form(DOMAIN))


def test_dask_rows_of_unknown_number():
    model, kept = SemiRelaxedOTTransport().fit(X, Xt=Y), X[:, 0] > 0
    rows = in_blocks(X)[in_blocks(kept)]
    np.testing.assert_array_equal(model.transform(rows).compute(), model.transform(X[kept]))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        model.transform(rows, sample_domain=DOMAIN[kept])


@pytest.mark.parametrize("kind", TRANSPORTS)
@pytest.mark.parametrize("library", [pd, pl])
def test_set_output_leaves_dask_lazy(kind, library):
    plain = kind().fit(X, Xt=Y)
    framed = clone(plain).set_output(transform=library.__name__)
    results = [framed.fit_transform(in_blocks(X), Xt=Y)]
    with no_computing():
        results.append(framed.transform(X=in_blocks(X)))
        with config_context(transform_output=library.__name__):
            results.append(plain.transform(in_blocks(X)))
    for lazy in results:
        np.testing.assert_array_equal(lazy.compute(), plain.transform(X))
    assert isinstance(framed.transform(X), library.DataFrame)
