"""The user's estimator: fitted by its own ``fit``, and split before its last step."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import Tags, get_tags
from sklearn.utils import metadata_routing as routing
from sklearn.utils.validation import has_fit_parameter

from ..estimators.samples import tables
from ..utils.typing import Floats, Indices

_SEEDED = ("xgboost", "lightgbm")  # libraries in which a random_state of None is a fixed seed


def default_classifier() -> Pipeline:
    return make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))


class FitParams(NamedTuple):
    """The keywords of an estimator's ``fit``, and whether metadata routing is to deliver them."""

    params: dict[str, Any]
    routed: bool

    def fit(self, model: Any, X: Any, y: Any, method: str = "fit") -> Any:
        with config_context(enable_metadata_routing=self.routed):
            return getattr(model, method)(X, y, **self.params)

    def fit_clone(self, model: Any, X: Any, y: Any, kept: Indices, method: str = "fit") -> Any:
        """A clone that is fitted on some samples, and what ``method`` returned."""
        model, position = clone(model), np.full(len(y), -1)
        position[kept] = np.arange(len(kept))
        for name, cv in model.get_params().items():  # splits that list indices are renumbered
            cv = cv.split() if hasattr(cv, "test_fold") else cv  # as of a PredefinedSplit
            if name.split("__")[-1] == "cv" and np.iterable(cv) and not isinstance(cv, str):
                pairs = ([position[np.asarray(side)] for side in pair] for pair in cv)
                splits = [(train[train >= 0], test[test >= 0]) for train, test in pairs]
                model.set_params(**{name: [pair for pair in splits if all(map(len, pair))]})
        params = dict(self.params)
        for name, value in params.items():
            is_list = isinstance(value, list | tuple)
            if ((len(value),) if is_list else getattr(value, "shape", ())[:1]) == (len(y),):
                params[name] = tables.take(value, kept)
        return model, self._replace(params=params).fit(model, tables.take(X, kept), y[kept], method)

    def of_part(self, pipeline: Pipeline, index: int, part: Any, method: str) -> "FitParams":
        """As the pipeline hands them to the step at ``index``, or to its slice from there on."""
        if not (self.routed and self.params):
            name, step = pipeline.steps[index]
            own = tuple(f"{n}__" for n, _ in ([(name, step)] if part is step else part.steps))
            start = len(own[0]) if part is step else 0
            params = {k[start:]: v for k, v in self.params.items() if k.startswith(own)}
            return FitParams(params, self.routed)
        wanted = routing.get_routing_for_object(part).consumes(method, list(self.params))
        params = _routed({name: self.params[name] for name in wanted}, part, method)
        for name in params.keys() & (pipeline.transform_input or ()) if index else ():
            value, apply = params[name], pipeline[:index].transform
            params[name] = tuple(map(apply, value)) if isinstance(value, tuple) else apply(value)
        return FitParams(params, True)


class Split(NamedTuple):
    steps: list[Any]  # the transformers
    classifier: Any  # what takes their output
    params: list[FitParams]  # of each step, and then of the classifier


def split(model: Any, params: FitParams | None = None, *, deep: bool) -> Split:
    """Split through nested pipelines; if ``deep``, also through fitted wrappers of one.

    A sampler stays with the classifier, since it acts only when that is trained.
    """
    params = params or FitParams({}, False)
    if isinstance(model, Pipeline):
        parts = [step for _, step in model.steps]
        samplers = [k for k, step in enumerate(parts) if hasattr(step, "fit_resample")]
        end, last = (samplers[0], model[samplers[0] :]) if samplers else (len(parts) - 1, parts[-1])
        steps = {k: step for k, step in enumerate(parts[:end]) if not isinstance(step, str | None)}
        own = [params.of_part(model, k, step, "fit_transform") for k, step in steps.items()]
        params = params.of_part(model, end, last, "fit")
        inner = Split([], last, [params]) if samplers else split(last, params, deep=deep)
        return Split([*steps.values(), *inner.steps], inner.classifier, own + inner.params)
    if deep and isinstance(model, FrozenEstimator):
        if (inner := split(model.estimator, deep=True)).steps:
            frozen = [FrozenEstimator(step) for step in inner.steps]
            return Split(frozen, FrozenEstimator(inner.classifier), inner.params)
    elif deep and isinstance(model, FixedThresholdClassifier | TunedThresholdClassifierCV):
        if (inner := split(getattr(model, "estimator_", model.estimator), params, deep=True)).steps:
            model = copy(model)
            model.estimator = model.estimator_ = inner.classifier
            return inner._replace(classifier=model)
    elif deep and hasattr(model, "best_estimator_"):
        return split(model.best_estimator_, params, deep=True)
    return Split([], model, [params])


def nested_estimators(model: Any) -> list[Any]:
    """The model and all the estimators inside it."""
    if isinstance(model, FrozenEstimator):
        return [model, *nested_estimators(model.estimator)]
    found = [model]
    for value in model.get_params().values() if hasattr(model, "get_params") else ():
        if isinstance(value, FrozenEstimator):
            found += nested_estimators(value)
        elif hasattr(value, "get_params") and not isinstance(value, type):
            found.append(value)
    if hasattr(model, "best_estimator_"):
        found += nested_estimators(model.best_estimator_)
    return found


def seed_all(model: Any, rng: np.random.Generator) -> None:
    """Give a seed to each estimator and splitter in a clone that lacks one, also in a grid."""
    if isinstance(model, FrozenEstimator | type) or type(model).__module__.startswith(_SEEDED):
        return
    if getattr(model, "random_state", 0) is None:
        model.random_state = int(rng.integers(2**31 - 1))
    parts = model.get_params(deep=False) if hasattr(model, "get_params") else model
    if isinstance(parts, dict | list | tuple):
        for part in parts.values() if isinstance(parts, dict) else parts:
            seed_all(part, rng)


def tags_of(model: Any) -> Tags | None:
    try:
        return get_tags(model)
    except AttributeError:  # it does not inherit from BaseEstimator
        return None


def check_not_precomputed(classifier: Any) -> None:
    """Unless the classifier has the steps that compute its kernel or distances."""
    nested = nested_estimators(classifier)
    if any(isinstance(part, Pipeline) for part in nested):
        return
    for part in nested:
        if (tags := tags_of(part)) is not None and tags.input_tags.pairwise:
            raise ValueError(
                f"{type(part).__name__} takes a precomputed kernel or distances, whose columns are "
                "training samples, not features that can drift. Give it the features and a kernel "
                "or metric by name, or use BatchAligner before the step that computes them."
            )


def fit_params(model: Any, weights: Floats | None, params: dict[str, Any]) -> FitParams:
    """Weights go where routing requests them, or else to every step that takes any."""
    routed = get_config()["enable_metadata_routing"]
    if routed and (params or weights is None or requests_weights(model)):
        params = params if weights is None else {**params, "sample_weight": weights}
        return FitParams({} if isinstance(model, FrozenEstimator) else _routed(params, model), True)
    return FitParams(weights_for(model, weights).params | params, False)


def _routed(params: dict[str, Any], model: Any, method: str = "fit") -> dict[str, Any]:
    """The keywords of its method, under the names that it knows them by."""
    mapping = routing.MethodMapping().add(caller="fit", callee=method)
    router = routing.MetadataRouter(owner="TransportClassifier")
    router.add(model=model, method_mapping=mapping)
    return dict(routing.process_routing(router, "fit", **params)["model"][method]) if params else {}


def weights_for(model: Any, weights: Floats | None) -> FitParams:
    return FitParams({} if weights is None else dict.fromkeys(_weight_names(model), weights), False)


def requests_weights(model: Any) -> bool:
    return bool(routing.get_routing_for_object(model).consumes("fit", ["sample_weight"]))


def _weight_names(model: Any) -> list[str]:
    if isinstance(model, Pipeline):
        *steps, (name, last) = model.steps
        fitted = [(n, step) for n, step in steps if hasattr(step, "fit")]
        names = [f"{n}__sample_weight" for n, s in fitted if has_fit_parameter(s, "sample_weight")]
        return names + [f"{name}__{inner}" for inner in _weight_names(last)]
    if hasattr(model, "refit") and isinstance(getattr(model, "estimator", None), Pipeline):
        return _weight_names(model.estimator)  # a search hands its keywords on
    return ["sample_weight"]
