"""What earlier releases stored must open, whole. Never rewrite a file in stored/: add one."""

import inspect
import lzma
import pickle
import pickletools
import subprocess
import sys
import typing
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import sklearn_srot as srot
from sklearn_srot import SemiRelaxedOTTransport, solve_exact
from sklearn_srot.utils.pickling import add_new_parameters

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("path", sorted(STORED.glob("format*.pkl.xz")), ids=lambda path: path.name)
def test_pickled_estimators(path):
    cases = pickle.loads(lzma.decompress(path.read_bytes()))
    assert len(cases) >= 5
    for model, given, expected in cases:
        np.testing.assert_allclose(model.transform(given), expected, atol=1e-6)
        if hasattr(model, "coupling_"):
            assert model.coupling_.sum() == pytest.approx(model.result_.plan.sum())


def transports(version):
    return pickle.loads(lzma.decompress((STORED / f"transports{version}.pkl.xz").read_bytes()))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", [2, 3])
def test_transport_estimators_keep_the_results_of_every_method(version):
    cases = transports(version)
    assert len(cases) >= 25
    arguments = {"transform": "X", "inverse_transform": "Xt", "score": "X", "transform_labels": "y"}
    for name, case in cases.items():
        for model in case["model"], pickle.loads(pickle.dumps(case["model"])):
            assert repr(model) == repr(clone(model))
            for method, argument in arguments.items():
                found, expected = getattr(model, method)(case[argument]), case[method]
                assert type(found) is type(expected), (name, method)
                assert np.max(abs(found - expected)) < 1e-12, (name, method)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_estimators_from_before_clip():
    cases = transports(2)
    model, X = (cases["dense, n_neighbors=1"][key] for key in ("model", "X"))
    assert model.get_params()["clip"] is False
    expected = cases["dense, n_neighbors=5"]["transform"]
    np.testing.assert_allclose(model.set_params(n_neighbors=5).transform(X), expected, atol=1e-12)
    with pytest.raises(ValueError, match="clip=True needs .* Fit again"):
        model.set_params(clip=True).transform(X)
    assert model.fit(X, Xt=X + 1).transform(X + 99).max() == X.max() + 1
    identity = cases["dense, no target"]["model"].set_params(clip=True)
    np.testing.assert_array_equal(identity.transform(X + 99), X + 99)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_smooth_and_affine_maps_keep_their_results():
    cases = pickle.loads(lzma.decompress((STORED / "smooth3.pkl.xz").read_bytes()))
    assert len(cases) == 5
    for model, X, moved in cases:
        np.testing.assert_allclose(model.transform(X), moved, atol=1e-10)
        np.testing.assert_allclose(
            model.transform(model.inverse_transform(moved)), moved, atol=1e-7
        )
        assert model.score(X) > model.score(X + 3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", [2, 3])
def test_estimators_from_before_transfer(version):
    for name, case in transports(version).items():
        model, shares = pickle.loads(pickle.dumps(case["model"])), case["transform_labels"]
        y = np.asarray(case["y"])
        found = model.transfer(y[:, None] == np.unique(y[y >= 0]), to="target")
        expected = np.where(shares.any(axis=1, keepdims=True), shares, np.nan)
        np.testing.assert_allclose(found, expected, atol=1e-12, err_msg=name)
        if model.result_ is not None:
            with pytest.raises(ValueError, match="score_samples needs .* Fit again"):
                model.score_samples(case["X"])
            with pytest.raises(ValueError, match="transfer with X needs .* Fit again"):
                model.transfer(shares, X=case["X"])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_transfer_and_score_samples_keep_their_results():
    new, cases = pickle.loads(lzma.decompress((STORED / "transfer4.pkl.xz").read_bytes()))
    assert len(cases) == 7
    for name, (model, values, expected) in cases.items():
        found = [model.score_samples(new)] + [
            model.transfer(values[to], to=to, X=X) for to in values for X in (None, new)
        ]
        for result, stored in zip(found, expected, strict=True):
            np.testing.assert_allclose(result, stored, atol=1e-9, err_msg=name)
    pd = pytest.importorskip("pandas")
    model, values, _ = cases["index"]
    assert model.transfer(pd.DataFrame(values["source"])).index[-1] == "row 23"


def test_an_unknown_map_is_refused():
    state = SemiRelaxedOTTransport().fit([[0.0]], Xt=[[1.0]]).__getstate__()
    state["_map"]["kind"] = "future"
    with pytest.raises(ValueError, match="'future'. Upgrade"):
        SemiRelaxedOTTransport().__setstate__(state)


def test_a_pickle_stores_the_fitted_points_once():
    X, Y = np.random.default_rng(0).normal(size=(2, 50, 400))
    model = SemiRelaxedOTTransport(lam=0).fit(X, Xt=Y)
    for own in model, pickle.loads(pickle.dumps(model)):  # each side's points and displacements
        assert len(pickle.dumps(own)) < 4.5 * X.nbytes


def test_skops_stores_the_maps():
    skops = pytest.importorskip("skops.io")
    X, y = make_blobs(30, random_state=0)
    model = SemiRelaxedOTTransport(n_neighbors="class", clip=True).fit(X, y, Xt=X[:20] + 1)
    data = skops.dumps(model)
    untrusted = skops.get_untrusted_types(data=data)
    assert all(name.count(".") == 1 for name in untrusted if "srot" in name)
    copy = skops.loads(data, trusted=untrusted)
    np.testing.assert_array_equal(copy.transform(2 * X), model.transform(2 * X))
    np.testing.assert_array_equal(copy.score_samples(2 * X), model.score_samples(2 * X))
    np.testing.assert_array_equal(copy.transfer(X[:20], X=X), model.transfer(X[:20], X=X))


def test_estimators_from_before_metric_params():
    cases = pickle.loads(lzma.decompress((STORED / "format1.pkl.xz").read_bytes()))
    models = [getattr(model, "transport_", model) for model, *_ in cases]
    for model in models:
        assert clone(model).get_params()["metric_params"] is None
        assert repr(model) == repr(clone(model)) and "metric_params" not in repr(model)
        if hasattr(model, "coupling_"):
            assert model.fit([[0.0]], Xt=[[4.0]]).transform([[1.0]]) == pytest.approx(5)


def adaptation(kind, version=1):
    pytest.importorskip("sklearn", "1.9", "an older one cannot open the classifiers inside")
    content = lzma.decompress((STORED / f"adaptation{version}.pkl.xz").read_bytes())
    return pickle.loads(content)[kind]


@pytest.mark.parametrize("version", [1, 2])
def test_adapted_classifiers_keep_their_predictions(version):
    for name, (stored, rows, labels, proba) in adaptation("adapted", version).items():
        for model in stored, pickle.loads(pickle.dumps(stored)):
            np.testing.assert_array_equal(model.predict(rows), labels)
            assert model.drift_ == ("proportions" if name == "proportions" else "features")
            if proba is not None:
                np.testing.assert_allclose(model.predict_proba(rows), proba, atol=1e-12)


@pytest.mark.parametrize("version", [1, 2])
def test_classifiers_and_aligners_follow_the_present_method(version):
    for model, rows, labels in adaptation("classifiers", version).values():
        assert clone(model).get_params()["drift"] == "auto"
        assert np.mean(model.predict(rows) == labels) > 0.95
        assert pickle.loads(pickle.dumps(model)).adapt(rows).drift_ == "features"
    model, rows, _ = adaptation("classifiers", version)["default"]
    assert model.adapt(np.vstack([rows, [[-9999, 0]]])).outliers_.nonzero()[0].tolist() == [85]
    for name in "classes", "no classes":  # the rows were shifted by 3
        assert (
            np.abs(adaptation("aligners", version)[name][0].transform(rows) - rows + 3).mean() < 1
        )
    np.testing.assert_array_equal(adaptation("scorer", version).Xt, rows)


def test_stated_settings_keep_their_results():
    model, rows, _ = adaptation("classifiers")["transport"]
    aligner, _, aligned = adaptation("aligners")["lam"]
    stored, _, _, proba = adaptation("adapted")["transport"]
    X, y = make_blobs(150, centers=[[0, 0], [5, 0], [0, 5]], random_state=0)
    for own in model, clone(model).fit(X, y):
        adapted = own.adapt(rows)
        np.testing.assert_allclose(adapted.predict_proba(rows), proba, atol=1e-6)
        for name in "proportions_", "class_shifts_", "distance_":
            np.testing.assert_allclose(getattr(adapted, name), getattr(stored, name), atol=1e-6)
    for own in aligner, clone(aligner).fit(X, y):
        np.testing.assert_allclose(own.transform(rows), aligned, atol=1e-9)


def test_estimators_inside_gain_the_parameters_that_scikit_learn_has_added():
    last = LogisticRegression(max_iter=7)
    del last.warm_start
    state = {"estimator": make_pipeline(last)}
    state["circle"] = [state]
    add_new_parameters(state)
    assert clone(last).get_params() == LogisticRegression(max_iter=7).get_params()


def test_pickled_point_clouds():
    # Both run from (0, 0) and (4, 1) to (1, 2) and (4, 4).
    squared, chebyshev = pickle.loads(
        lzma.decompress((STORED / "point_clouds1.pkl.xz").read_bytes())
    )
    assert solve_exact(None, None, squared).value == (5 + 9) / 2
    assert solve_exact(None, None, chebyshev).value == (2 + 3) / 2
    assert repr(chebyshev) == "PointCloud(shape=(2, 2), metric='chebyshev')"


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        SemiRelaxedOTTransport().__setstate__({"_srot_format": 99})


def test_pickled_result():
    result = pickle.loads(lzma.decompress((STORED / "result1.pkl.xz").read_bytes()))
    np.testing.assert_allclose(result.plan.toarray(), [[0.25, 0], [0.25, 0.5]])
    assert result.converged and result.value == result.history["value"][-1] == 2
    assert solve_exact([0.25, 0.75], None, [[1, 4], [3, 2]], init=result).n_iter == 0


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_pickled_implicit_plans():
    X, Y, model = pickle.loads(lzma.decompress((STORED / "implicit2.pkl.xz").read_bytes()))
    expected = srot.solve_entropic(None, None, srot.PointCloud(X, Y), model.gamma_, tol=1e-11).plan
    np.testing.assert_allclose(model.result_.apply(Y), expected @ Y, atol=1e-9)
    np.testing.assert_allclose(model.coupling_, expected, atol=1e-9)


def test_pickled_barycenter():
    result = pickle.loads(lzma.decompress((STORED / "barycenter1.pkl.xz").read_bytes()))
    assert result.points.tolist() == [[1], [5]] and result.value == 1


def test_a_former_module_opens_before_the_package_is_imported():
    content = lzma.decompress((STORED / "result1.pkl.xz").read_bytes())
    assert "sklearn_srot.solvers.result" in strings_in(content)
    code = "import pickle, sys; assert pickle.load(sys.stdin.buffer).value == 2"
    subprocess.run([sys.executable, "-P", "-c", code], input=content, check=True)


def strings_in(content):
    strings = (value for _, value, _ in pickletools.genops(content) if isinstance(value, str))
    return {word for string in strings for word in string.split()}


def public_objects():
    X, y = make_blobs(90, centers=[[0, 0], [5, 0], [0, 5]], random_state=0)
    image, reference = np.random.default_rng(0).random((2, 8, 8, 3))
    for transport in "auto", SemiRelaxedOTTransport():
        classifier = srot.TransportClassifier(transport=transport).fit(X, y)
        yield from (classifier, classifier.adapt(X + 3), classifier.adapt(X[y > 0]))
    for kind in SemiRelaxedOTTransport, srot.RelaxedOTTransport, srot.SmoothOTTransport:
        yield kind(n_neighbors="class", n_prototypes=20, random_state=0).fit(X, y, Xt=X + 3, yt=y)
    yield from (srot.BatchAligner().fit(X), srot.BatchAligner().fit(X, y))
    yield srot.ColorTransfer(random_state=0).fit(image, reference)
    yield srot.TransportWeights().fit(X, Xt=X[y > 0])
    yield from (cloud := srot.PointCloud(X, X + 3), solve_exact(None, None, cloud))
    yield from (srot.wasserstein_barycenter([X], 3), srot.target_scorer(X))
    yield srot.wasserstein_distance


def test_new_pickles_name_no_private_module():
    objects = list(public_objects())
    classes = {name for name in srot.__all__ if inspect.isclass(getattr(srot, name))}
    assert classes <= {type(item).__name__ for item in objects}
    for item in objects:
        content = pickle.dumps(item)
        named = {string for string in strings_in(content) if string.startswith("sklearn_srot")}
        assert named == {"sklearn_srot"}, item
        assert type(pickle.loads(content)) is type(item)


def test_public_names_keep_their_hints_and_the_source_of_their_code():
    assert typing.get_type_hints(srot.TransportResult)["gap"] is float
    assert typing.get_type_hints(srot.PointCloud.__init__)["return"] is type(None)
    assert inspect.getsource(solve_exact).startswith("def solve_exact(")
    assert "self.lam = lam" in inspect.getsource(SemiRelaxedOTTransport.__init__)
