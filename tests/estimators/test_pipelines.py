import warnings

import numpy as np
import pytest
from scipy.sparse import csr_array
from skada import make_da_pipeline
from sklearn import config_context
from sklearn.datasets import load_digits, load_iris
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import (
    MaxAbsScaler,
    MinMaxScaler,
    Normalizer,
    QuantileTransformer,
    RobustScaler,
    StandardScaler,
)

from sklearn_srot import BatchAligner, SemiRelaxedOTTransport
from sklearn_srot.estimators.samples.pitfalls import without_pitfall_warnings

CENTERS = np.array([[0, 0], [8, 0], [0, 8], [8, 8]])
LAMS = [0.01, 0.1, 1, 10, 100]


def blobs(seed, count, shift=0, classes=4):
    rng = np.random.default_rng(seed)
    y = rng.permutation(count) % classes
    return CENTERS[y] + rng.normal(size=(count, 2)) + shift, y


XS, YS = blobs(0, 200)
XT, YT = blobs(1, 160, shift=5)


def steps():
    return [
        ("transport", SemiRelaxedOTTransport()),
        ("classify", LogisticRegression(max_iter=1000)),
    ]


def test_step_parameter_without_routing():
    assert LogisticRegression().fit(XS, YS).score(XT, YT) < 0.5
    search = GridSearchCV(Pipeline(steps()), {"transport__lam": [0.01, 0.1]}, n_jobs=2)
    search.fit(XS, YS, transport__Xt=XT)
    assert search.best_estimator_[-1].score(XT, YT) > 0.9


def test_transform_input_with_routing():
    with config_context(enable_metadata_routing=True):
        pipeline = Pipeline([("scale", StandardScaler()), *steps()], transform_input=["Xt"])
        search = GridSearchCV(pipeline, {"transport__lam": [0.01, 0.1]}, n_jobs=2)
        best = search.fit(100 * XS, YS, Xt=(100 * XT,)).best_estimator_
        assert (best.predict(100 * XT, sample_domain=-1) == YT).mean() > 0.9
        with pytest.warns(UserWarning, match="target's own samples"):
            assert search.score(100 * XT, YT) < 0.5


def test_skada_pipeline():
    X, y = np.vstack([XS, XT]), np.r_[YS, np.full(len(YT), -1)]
    domain = np.repeat([1, -2], [len(YS), len(YT)])
    with config_context(enable_metadata_routing=True):
        pipeline = make_da_pipeline(StandardScaler(), *steps())
        folds = [(np.r_[train, len(XS) : len(X)], test) for train, test in KFold(3).split(XS)]
        search = GridSearchCV(pipeline, {"transport__lam": [0.01, 0.1]}, cv=folds, n_jobs=2)
        search.fit(X, y, sample_domain=domain)
        assert search.best_score_ > 0.9
        predicted = search.best_estimator_.predict(XT, sample_domain=domain[len(XS) :])
    assert (predicted == YT).mean() > 0.9


def test_a_target_that_skipped_the_scaler_is_noticed():
    pipeline = Pipeline([("scale", StandardScaler()), steps()[0]])
    with pytest.warns(UserWarning, match="transform_input"):
        pipeline.fit(100 * XS, YS, transport__Xt=100 * XT)
    with warnings.catch_warnings(action="error"):
        pipeline.fit(XS, YS, transport__Xt=StandardScaler().fit(XS).transform(XT)).transform(XS)


def assert_warns_only_of_the_raw_target(step, source, target):
    pipeline = Pipeline([("step", step), steps()[0]])
    with pytest.warns(UserWarning, match="transform_input"):
        pipeline.fit(source, transport__Xt=target)
    with warnings.catch_warnings(action="error"):
        pipeline.fit(source, transport__Xt=pipeline[0].transform(target))


@pytest.mark.parametrize(
    "step",
    [
        StandardScaler(with_mean=False),
        RobustScaler(),
        RobustScaler(with_centering=False),
        MinMaxScaler((2, 5)),
        MaxAbsScaler(),
        Normalizer(),
        QuantileTransformer(n_quantiles=20, output_distribution="normal"),
        PCA(),
        PCA(whiten=True),
        TruncatedSVD(4, random_state=0),
    ],
    ids=str,
)
def test_other_steps_that_the_target_skipped_are_noticed(step):
    iris = load_iris().data
    assert_warns_only_of_the_raw_target(step, iris[::2], iris[1::2])
    source, target = np.random.default_rng(0).normal(size=(2, 60, 4)) * [10, 30, 100, 300]
    assert_warns_only_of_the_raw_target(step, source, target + 5)


def test_sparse_samples_that_skipped_a_scaler_are_noticed():
    digits = csr_array(load_digits().data[:100])
    assert_warns_only_of_the_raw_target(MaxAbsScaler(), digits[:50], digits[50:])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[0, 1], [-1, 0, 1]])
def test_plain_flags_do_not_look_scaled(values):
    flags = np.random.default_rng(0).choice(values, (50, 4))
    SemiRelaxedOTTransport().fit(flags, Xt=9 * flags).fit(flags, Xt=flags + 9)


@pytest.mark.filterwarnings("error")
def test_the_package_can_turn_the_warnings_off():
    with without_pitfall_warnings():
        SemiRelaxedOTTransport().fit(StandardScaler().fit_transform(XS), Xt=9 * XT).transform(
            9 * XT
        )


def test_a_tuple_keeps_the_target_whole():
    target = blobs(2, len(XS))[0]

    def target_size(model, X, y=None):
        return model.coupling_.shape[1]

    search = GridSearchCV(SemiRelaxedOTTransport(), {"lam": [1]}, scoring=target_size, cv=2)
    assert search.fit(XS, Xt=target).best_score_ == 100
    assert search.fit(XS, Xt=(target,), target_weight=(np.ones(200),)).best_score_ == 200


@pytest.mark.parametrize("relax", ["source", "target"])
@pytest.mark.parametrize("seed", range(3))
def test_score_asks_for_more_relaxation_when_classes_are_missing(seed, relax):
    best = {}
    for classes in [4, 2]:
        sides = [blobs(seed, 400)[0], blobs(seed + 9, 300, 3, classes)[0]]
        source, target = sides if relax == "source" else sides[::-1]
        search = GridSearchCV(SemiRelaxedOTTransport(relax=relax), {"lam": LAMS}, cv=3)
        best[classes] = search.fit(source, Xt=target).best_params_["lam"]
    assert best[4] <= 1 and best[2] >= 10


def test_score_by_hand():
    model = SemiRelaxedOTTransport(0).fit([[0], [10]], Xt=[[1], [13]])
    # The rows move by 1 and 3 (a variance of 1), and land 1 and 2 from the target's points.
    assert model.score([[1], [8], [99]], sample_domain=[1, 1, -1]) == -(1 + (1 + 4) / 2)


def test_batch_aligner_in_a_grid_search_over_batches():
    batches = [blobs(seed, 80, shift) for seed, shift in enumerate([0, 0.5, -0.5])]
    X, y = map(np.concatenate, zip(*batches, strict=True))
    pipeline = make_pipeline(StandardScaler(), BatchAligner(), LogisticRegression())
    grid = {"batchaligner__lam": [0.1, "auto"], "batchaligner__n_neighbors": [5, "all"]}
    search = GridSearchCV(pipeline, grid, cv=GroupKFold(3), n_jobs=2)
    search.fit(X, y, groups=np.repeat(range(3), 80))
    assert search.best_score_ > 0.95 and search.score(XT, YT) > 0.9


@pytest.mark.parametrize(("shift", "classes"), [(5, 4), (500, 4), (0, 2), (3, 3)])
def test_batch_aligner_defaults(shift, classes):
    pipeline = make_pipeline(StandardScaler(), BatchAligner(), LogisticRegression()).fit(XS, YS)
    assert pipeline.score(*blobs(5, 120, shift, classes)) > 0.93


@pytest.mark.parametrize("options", [{"metric": "eucledean"}, {"lam": "high"}, {"tol": -1}])
def test_batch_aligner_checks_its_parameters_in_fit(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        BatchAligner(**options).fit(XS)


def test_warnings_point_at_the_caller():
    with pytest.warns(UserWarning, match="no target") as direct:
        SemiRelaxedOTTransport().fit_transform(XS)
    with pytest.warns(ConvergenceWarning) as nested:
        SemiRelaxedOTTransport(solver="fw", max_iter=1).fit(XS, Xt=XT)
    assert direct[0].filename == nested[0].filename == __file__


def test_batch_aligner_undoes_a_stretch():
    batch, labels = blobs(5, 200)
    pipeline = make_pipeline(BatchAligner(), LogisticRegression()).fit(XS, YS)
    aligned = pipeline[0].transform(batch * [20, 1])
    assert aligned[:, 0].std() < 6 and pipeline[1].score(aligned, labels) > 0.9


def test_batch_aligner_is_the_transport_with_the_reference_relaxed():
    aligner = BatchAligner(2.0, n_neighbors=3)
    np.testing.assert_array_equal(aligner.fit_transform(XS), XS)
    transport = SemiRelaxedOTTransport(2.0, relax="target", n_neighbors=3)
    np.testing.assert_allclose(aligner.transform(XT), transport.fit_transform(XT, Xt=XS))
    np.testing.assert_array_equal(aligner.transform(XT[:1]), XT[:1])
    with pytest.raises(ValueError, match="lam must be"):
        BatchAligner(lam=-1).fit(XS)
