"""A classifier that adapts to each batch that it predicts."""

from collections.abc import Callable, Generator
from copy import deepcopy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.base import ClassifierMixin, clone
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from ..estimators.samples import tables
from ..estimators.samples.row_order import in_step
from ..estimators.state import StoredEstimator
from ..utils.checks import check_choice, check_weights, draw_seed
from ..utils.typing import Floats, Seed
from . import wrapped
from .adapted import AdaptedClassifier, check_input
from .columns import Columns, stated_mask
from .comparison import DRIFTS
from .correcting import Correcting
from .encoding import Encoding, treated_as_categorical
from .labels import batch_indices, check_labels, class_indices
from .method import LastStep, Method
from .retraining import Retraining
from .wrapped import FitParams, check_not_precomputed, split


def _offers(method: str) -> Callable[["TransportClassifier"], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self._estimator()), method)


class TransportClassifier(ClassifierMixin, StoredEstimator):
    """Adapt a classifier to each batch. A sample's result depends on its whole batch.

    So call ``predict`` on one whole site, instrument or day at a time, or name each sample's
    ``batch``. For samples that arrive one by one, :meth:`adapt` fixes the result on one batch.

    It weighs the explanations of a batch, takes the correction with the least worst-case regret,
    and warns if that regret is large. For a new population, that is no correction. For label shift,
    EM estimates the new class proportions [1]_ from calibrated scores [2]_. If a chi-squared test
    [3]_ rejects the training distribution, the continuous features may be moved back: by one
    shift, or as a mixture of Gaussians [4]_, which EM fits from semi-relaxed plans [5]_.

    Read more in the :doc:`User Guide </adaptation>`, which gives the warnings and the limits, and
    in :doc:`/pipelines` and :doc:`/choosing_lam`.

    Parameters
    ----------
    estimator : classifier, default=None
        Any classifier, pipeline or search, which is fitted by its own ``fit``. None is scaling and
        logistic regression. In a pipeline, adaptation happens just before the last step.
    transport : "auto" or transport estimator, default="auto"
        - ``"auto"``: the method above, which corrects the batch and trains nothing again.
        - An estimator such as :class:`SemiRelaxedOTTransport`: it moves the training samples to
          each batch, and the last step is trained there [6]_. Nothing tests whether that helps,
          and sparse features are made dense. It is unused if ``drift`` moves no sample.
    drift : {"auto", "features", "proportions", "none"}, default="auto"
        What may have changed between the training set and a batch.

        - ``"auto"``: the rule above decides for each batch.
        - ``"features"``: the instrument drifted, so every batch is aligned.
        - ``"proportions"``: only label shift is corrected, and no sample moves.
        - ``"none"``: the estimator's output stays as it is.
    categorical_features : "auto" or array-like of str, int or bool, default="auto"
        The columns of ``X`` that never move, nor do the features made from them alone: their
        names, their indices or a mask. ``"auto"`` finds them from dtypes and values. Text,
        category dtypes and indicators never move.
    random_state : int, RandomState or Generator, default=0
        Seeds the folds, the clustering of classes and the subsampling of large data; also a
        transport and the last step that it trains, wherever their own ``random_state`` is None.

    Attributes
    ----------
    estimator_ : classifier
        The estimator, fitted on the training samples as they are.
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    n_features_in_ : int
        The number of features, if ``X`` has columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had any.

    See Also
    --------
    AdaptedClassifier : What :meth:`adapt` returns.
    BatchAligner : The alignment alone, as a transformer.
    target_scorer : Tunes ``transport`` without the target's labels.

    References
    ----------
    .. [1] M. Saerens, P. Latinne and C. Decaestecker, "Adjusting the outputs of a classifier to
       new a priori probabilities: a simple procedure", Neural Computation 14(1), 2002.
    .. [2] A. Alexandari, A. Kundaje and A. Shrikumar, "Maximum likelihood with bias-corrected
       calibration is hard-to-beat at label shift adaptation", ICML, 2020.
    .. [3] F. E. Satterthwaite, "An approximate distribution of estimates of variance components",
       Biometrics Bulletin 2(6), 1946.
    .. [4] T. Hastie and R. Tibshirani, "Discriminant analysis by Gaussian mixtures", Journal of
       the Royal Statistical Society, Series B 58(1), 1996.
    .. [5] T. Fukunaga and H. Kasai, "Fast block-coordinate Frank-Wolfe algorithm for semi-relaxed
       optimal transport", arXiv:2103.05857, 2021.
    .. [6] N. Courty, R. Flamary, D. Tuia and A. Rakotomamonjy, "Optimal transport for domain
       adaptation", IEEE Transactions on Pattern Analysis and Machine Intelligence, 2016.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> from sklearn_srot import TransportClassifier
    >>> X, y = make_blobs(300, centers=[[0, 0], [6, 0], [0, 6]], random_state=0)
    >>> model = TransportClassifier().fit(X, y)
    >>> model.adapt(X).drift_, model.adapt(X[y > 0]).drift_, model.adapt(X + 4).drift_
    ('none', 'proportions', 'features')
    >>> batch = X[y > 0] + 4
    >>> model.score(batch, y[y > 0]) > 0.98
    True
    >>> model.predict_proportions(batch).round(1)
    array([0. , 0.5, 0.5])
    """

    _deep: bool  # whether estimator_ is split inside searches and other wrappers too
    _last_params: tuple[Any, ...]
    _learnt: tuple[Any, ...] | None  # what the method keeps, once it is needed

    def __init__(
        self,
        estimator: Any = None,
        *,
        transport: Any = "auto",
        drift: str = "auto",
        categorical_features: Any = "auto",
        random_state: Seed = 0,
    ) -> None:
        self.estimator = estimator
        self.transport = transport
        self.drift = drift
        self.categorical_features = categorical_features
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"drift": "auto", "categorical_features": "auto", **state}
        if "_frame" in state:  # format 1, whose last step was trained on dense samples
            del state["_frame"], state["_training"]
            state["_encoding"] = Encoding([], Columns.of(state["_rows"]), dense=True).stored()
            state["_last_params"] = tuple(wrapped.weights_for(None, state["_weights"]))
            state |= {"_deep": False, "_learnt": None}
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        steps, last, _ = split(self._estimator(), deep=False)
        if self.estimator is not None and (own := wrapped.tags_of([*steps, last][0])) is not None:
            for name in "sparse", "allow_nan", "positive_only":
                setattr(tags.input_tags, name, getattr(own.input_tags, name))
        return tags

    def get_metadata_routing(self) -> MetadataRouter:
        """The routing of ``fit``. Weights that the estimator requests need no second request."""
        own, estimator = super().get_metadata_routing(), self._estimator()
        if own.fit.requests.get("sample_weight") is None and wrapped.requests_weights(estimator):
            own.fit.add_request(param="sample_weight", alias=True)
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(own)
        return router.add(estimator=estimator, method_mapping=mapping)

    def _estimator(self) -> Any:
        return wrapped.default_classifier() if self.estimator is None else self.estimator

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> Self:
        """Train the estimator, calibrate its out-of-fold scores, and model the training set.

        That takes up to four more fits, each on three quarters of the samples.

        Parameters
        ----------
        X : array-like of shape (m, n_features)
            The training samples, in any form that the estimator takes.
        y : array-like of shape (m,)
            Their classes.
        sample_weight : array-like of shape (m,), default=None
            Their weights. They go to the steps that request them by metadata routing, or else to
            every step that takes any.
        **params
            Keywords for the estimator's ``fit``, such as ``groups``.

        Returns
        -------
        self
            The fitted classifier.
        """
        method = self._method()
        if self.estimator is None and issparse(X):
            raise TypeError(
                "X is sparse, but the default estimator needs dense data. Use '.toarray()', or "
                "pass an estimator that takes sparse input."
            )
        params = in_step(X=X, y=y, sample_weight=sample_weight, **params)
        X, y, sample_weight = map(params.pop, ("X", "y", "sample_weight"))
        y, weights = check_labels(X := tables.in_memory(X), y), None
        if sample_weight is not None:
            weights = check_weights(sample_weight, len(y), "sample_weight").copy()
        stated = stated_mask(self.categorical_features, tables.as_table(X))
        if any(isinstance(value, Generator) for value in self.get_params().values()):
            raise TypeError("A generator cannot be cloned. Give the estimator's cv as a list.")
        model = clone(self._estimator())
        check_not_precomputed(last := split(model, deep=False).classifier)
        keywords = wrapped.fit_params(model, weights, params)
        keywords.fit(model, deepcopy(X), y)  # a step may work in place
        _, classifier, _ = pieces = split(model, keywords, deep=method.deep)
        if not hasattr(classifier, "classes_"):
            raise TypeError(f"estimator must end in a classifier, not {type(last).__name__}.")
        check_not_precomputed(classifier)
        features, encoding, last_params = method.prepare(pieces, X, y, weights, stated)
        if stated is None:
            found = treated_as_categorical(encoding.columns, features, classifier)
            encoding = encoding.fixing(found)

        with self._all_or_nothing():
            validate_data(self, X, skip_check_array=True)
            self.estimator_, self.classes_ = model, np.asarray(classifier.classes_)
            self._y, self._weights, self._seed = y.copy(), weights, draw_seed(self.random_state)
            self._present = class_indices(y, self.classes_, weights)[0]
            self._rows, self._encoding = tables.stored(features), encoding.stored()
            self._deep, self._last_params, self._learnt = method.deep, tuple(last_params), None
            self._learnt = method.learn(last_step(self), features, (model, keywords, X))
        return self

    def _method(self) -> Method:
        check_choice(self.drift, "drift", DRIFTS)
        if self.transport != "auto" and not has_fit_parameter(self.transport, "Xt"):
            raise ValueError(
                "transport must be 'auto' or an estimator whose fit takes Xt, such as "
                f"SemiRelaxedOTTransport(); got {self.transport!r}."
            )
        retrains = self.transport != "auto" and self.drift in ("auto", "features")
        return Retraining(self.transport) if retrains else Correcting(self.drift)

    def _read(self, X: Any) -> tuple[LastStep, Any, Any]:
        """The arguments that the method takes for a batch."""
        last = last_step(self)
        features = last.encoding.features(X := tables.in_memory(X))
        check_input(self, X)
        if self._learnt is None:  # it was stored in format 1, or fitted with a transport
            self._learnt = self._method().learn(last, features, None)
        return last._replace(learnt=self._learnt), X, features

    def adapt(self, Xt: Any, yt: ArrayLike | None = None) -> AdaptedClassifier:
        """Fix the adaptation on one target, whose samples may then come one at a time.

        Parameters
        ----------
        Xt : array-like of shape (n, n_features)
            A batch of the target.
        yt : array-like of shape (n,), default=None
            The classes of some of its samples, and -1 or None on the others. A few may be wrong.

        Returns
        -------
        AdaptedClassifier
            A fitted classifier, whose attributes say what was found. This one is unchanged.
        """
        Xt, yt = in_step(Xt=Xt, yt=yt).values()
        adapted = self._method().adapt(*self._read(Xt), yt)
        for name in vars(self).keys() & {"classes_", "n_features_in_", "feature_names_in_"}:
            setattr(adapted, name, getattr(self, name))
        return adapted

    def predict(self, X: Any, *, batch: ArrayLike | None = None) -> Any:
        """Adapt to the batch, and classify its samples.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            One whole batch, or several.
        batch : array-like of shape (n,), default=None
            The name of each sample's batch. Each is adapted to on its own.

        Returns
        -------
        ndarray of shape (n,)
            The classes.
        """
        return self._output("predict", X, batch)

    @available_if(_offers("predict_proba"))
    def predict_proba(self, X: Any, *, batch: ArrayLike | None = None) -> Floats:
        """As :meth:`predict`, but the probabilities of ``classes_``, if the estimator has any."""
        return self._output("predict_proba", X, batch)

    @available_if(_offers("predict_log_proba"))
    def predict_log_proba(self, X: Any, *, batch: ArrayLike | None = None) -> Floats:
        """The logarithms of :meth:`predict_proba`."""
        return self._output("predict_log_proba", X, batch)

    @available_if(_offers("decision_function"))
    def decision_function(self, X: Any, *, batch: ArrayLike | None = None) -> Floats:
        """As :meth:`predict`, but the margins in the estimator's shape and scale, if it has any."""
        return self._output("decision_function", X, batch)

    def predict_proportions(self, X: Any, *, batch: ArrayLike | None = None) -> Floats:
        """Estimate the proportion of each class in each batch. The arguments are :meth:`predict`'s.

        Returns
        -------
        ndarray of shape (n_classes,) or (n_batches, n_classes)
            In the order of ``classes_``, and summing to 1. With ``batch``, there is a row for
            each name, in sorted order.
        """
        if batch is None:
            return self.adapt(X).proportions_
        X, batch = in_step(X=X, batch=batch).values()
        groups = batch_indices(batch, tables.as_table(X := tables.in_memory(X)).shape[0])
        return np.array([self.adapt(tables.take(X, group)).proportions_ for group in groups])

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        batch: ArrayLike | None = None,
    ) -> float:
        """The accuracy on the true classes ``y`` of :meth:`predict`, given ``X`` and ``batch``.

        ``sample_weight`` weights the samples in that mean, and does not affect the adaptation.
        """
        X, y, weights, batch = in_step(X=X, y=y, sample_weight=sample_weight, batch=batch).values()
        return float(accuracy_score(y, self.predict(X, batch=batch), sample_weight=weights))

    def _output(self, name: str, X: Any, batch: Any) -> Any:
        check_is_fitted(self)
        if self.drift == "none":
            unadapted = getattr(self.estimator_, name)(tables.in_memory(X))
            batch_indices(batch, len(unadapted))
            return unadapted
        X, batch = in_step(X=X, batch=batch).values()
        last, X, features = self._read(X)
        groups = batch_indices(batch, tables.as_table(features).shape[0])
        parts = self._method().outputs(last, X, features, name, groups)
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts)[np.argsort(np.concatenate(groups))]


def last_step(model: TransportClassifier) -> LastStep:
    check_is_fitted(model)
    steps, classifier, _ = split(model.estimator_, deep=model._deep)
    encoding, params = Encoding.restored(steps, model._encoding), FitParams(*model._last_params)
    training = model._rows, model._y, model._weights, params, model._present
    stated = not isinstance(model.categorical_features, str)
    return LastStep(encoding, classifier, *training, stated, model._seed, model._learnt)
