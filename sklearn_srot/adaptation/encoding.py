"""From the user's input to the features that the last step sees, and to their numeric matrix."""

import warnings
from copy import deepcopy
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import TransformerMixin, clone

from ..estimators.samples import tables
from ..geometry import spaced
from ..utils.typing import Floats, Indices, Mask
from . import tuning
from .columns import Columns
from .response import Response
from .wrapped import FitParams, Split


class Encoding(NamedTuple):
    steps: list[Any]
    columns: Columns  # of the features
    dense: bool  # whether sparse features are made dense
    # The input's columns, and a value for each that no imputer would choose. None without steps.
    inputs: tuple[Columns, Floats] | None = None

    @classmethod
    def of(cls, steps: list[Any], X: Any, features: Any, fixed: Mask | None, dense: bool) -> Self:
        """``fixed`` masks columns of ``X``, to which those that hold no numbers are added.

        Features that depend only on those never move. With None, only their own dtypes fix them.
        """
        if fixed is not None:
            fixed = fixed | ~tables.holds_numbers(tables.as_table(X))
        if not steps:
            return cls(steps, Columns.of(features, fixed), dense)
        subsample = tables.take(X, spaced(features.shape[0], tuning.PERTURBED_SAMPLES))
        inputs = Columns.of(table := tables.as_table(subsample), fixed)
        if not tables.width(table):
            return cls(steps, Columns.of(features), dense)
        samples = inputs.read(table)
        maxima = np.fmax.reduce(samples, axis=0)
        encoding = cls(steps, Columns.of(features), dense, (inputs, maxima))
        if fixed is None or not fixed.any():
            return encoding
        shuffled = inputs.write(table, samples[np.random.default_rng(0).permutation(len(samples))])
        return encoding.fixing(encoding._differences(subsample, shuffled).sum(axis=0) == 0)

    def fixing(self, mask: Mask) -> Self:
        """With more fixed columns, among the numeric ones."""
        return self._replace(columns=self.columns._replace(fixed=self.columns.fixed | mask))

    def stored(self) -> tuple[Any, ...]:
        inputs = self.inputs and (tuple(self.inputs[0]), self.inputs[1])
        return tuple(self.columns), self.dense, inputs

    @classmethod
    def restored(cls, steps: list[Any], state: tuple[Any, ...]) -> Self:
        columns, dense, inputs = state
        return cls(steps, Columns(*columns), dense, inputs and (Columns(*inputs[0]), inputs[1]))

    def features(self, X: Any) -> Any:
        for step in self.steps:
            X = step.transform(X)
        return tables.densified(X) if self.dense else X

    def matrix(self, X: Any, features: Any) -> Floats:
        """The features' matrix. A value that an earlier step imputed is NaN, so it never moves."""
        matrix = self.columns.read(tables.as_table(features))
        if self.inputs is None:
            return matrix
        (inputs, maxima), table = self.inputs, tables.as_table(X)
        try:
            missing = np.isnan(inputs.read(table))
        except (TypeError, ValueError, IndexError):  # in a column that the steps drop
            return matrix
        if len(incomplete := np.flatnonzero(missing.any(axis=1))):
            missing, values = missing[incomplete], matrix[incomplete, : len(self.columns.numeric)]
            part = tables.take(table, incomplete)
            filled = inputs.write(part, np.where(missing, maxima, np.nan))
            imputed = self._differences(part, filled) & (values != 1)
            # A step that mixes columns spreads a missing value over features that do drift.
            imputed &= (imputed.sum(axis=1) <= missing.sum(axis=1))[:, None]
            matrix[incomplete, : values.shape[1]] = np.where(imputed, np.nan, values)
        return matrix

    def _differences(self, *inputs: Any) -> Mask:
        """Which numbers among the features differ between two inputs."""
        first, second = (
            tables.numbers(tables.as_table(self.features(X)), self.columns.numeric) for X in inputs
        )
        return ~np.isclose(first, second, rtol=1e-9, atol=0, equal_nan=True)


def training_features(pieces: Split, X: Any, y: Any, *, like_new: bool) -> Any:
    """As the last step was trained on them; if ``like_new``, as new samples are distributed.

    The two differ from the steps' ``transform`` where a step's ``fit_transform`` does. That of
    ``TargetEncoder`` is cross-fitted, while its ``transform`` leaks each training sample's label.
    """
    for step, params in zip(pieces.steps, pieces.params, strict=False):
        features, inherited = step.transform(deepcopy(X)), TransformerMixin.fit_transform
        if getattr(type(step), "fit_transform", inherited) is not inherited:
            with warnings.catch_warnings(action="ignore"):  # the estimator's own fit has warned
                trained = _as_trained(step, params, X, y, features)
                if trained is not None and (not like_new or _resembles_new(step, params, X, y)):
                    features = trained
        X = features
    return X


def _as_trained(step: Any, params: FitParams, X: Any, y: Any, features: Any) -> Any:
    """What ``fit_transform`` gives, or None if that is ``features``, the result of transform."""
    trained = params.fit(twin := clone(step), deepcopy(X), y, "fit_transform")
    sides = [tables.as_table(side) for side in (trained, twin.transform(deepcopy(X)), features)]
    if len({side.shape for side in sides}) > 1:
        return None
    columns = Columns.of(sides[0]).numeric
    first, second, own = (tables.numbers(side, columns) for side in sides)
    tolerance = tuning.ROUNDING * np.nanstd(first, axis=0) + 1e-9 * np.abs(first)
    if not (differs := (np.abs(first - second) > tolerance).any(axis=0)).any():
        return None
    if not (np.abs(second - own) > tolerance).any():
        return trained
    # An unseeded clone has other axes. Least squares maps them to those of the fitted step.
    first, second = (np.c_[side[:, differs], np.ones(len(side))] for side in (first, second))
    mapping = np.linalg.lstsq(np.nan_to_num(second), np.nan_to_num(own[:, differs]), rcond=None)[0]
    return tables.with_numbers(sides[2], columns[differs], first @ mapping)


def _resembles_new(step: Any, params: FitParams, X: Any, y: Any) -> bool:
    """Whether held-out samples look more like the result of fit_transform than of transform.

    They do after cross-fitting, but not after a step that adds noise to the training samples.
    """
    order = np.random.default_rng(0).permutation(len(y))
    test, train = np.split(order, [int(tuning.HELD_OUT_SHARE * len(y)) + 1])
    try:
        twin, trained = params.fit_clone(step, X, y, train, "fit_transform")
        sides = [trained, *(twin.transform(tables.take(X, part)) for part in (train, test))]
    except Exception:  # any step may fail on fewer samples, in its own way
        return True
    read = Columns.of(tables.as_table(trained)).read
    first, second, new = (
        np.nanquantile(read(tables.as_table(s)), tuning.QUANTILES, 0) for s in sides
    )
    return bool(np.nansum(np.abs(first - new) - np.abs(second - new)) <= 0)


def response_of(classifier: Any, features: Any) -> Response:
    probed = spaced(features.shape[0], tuning.PROBED_SAMPLES)
    return Response.of(classifier, tables.take(features, probed))


def treated_as_categorical(columns: Columns, features: Any, classifier: Any) -> Mask:
    """Which numeric columns a classifier treats as categorical, found by perturbing them.

    A slight change then raises an error, or changes the scores of over a tenth of the samples by
    over a tenth of their standard deviation. Groups of columns are tested by bisection.
    """
    subsample = tables.take(features, spaced(features.shape[0], tuning.PROBED_SAMPLES))
    samples, steps = columns.read(subsample), np.zeros(len(columns.fixed_in_matrix))
    for j in np.flatnonzero(~columns.fixed):
        levels = np.unique(samples[~np.isnan(samples[:, j]), j])
        if 1 < len(levels) <= len(samples) / 2:
            steps[j] = tuning.PERTURBATION * np.diff(levels).min()
    found, candidates = np.zeros_like(columns.fixed), np.flatnonzero(steps)
    if not len(candidates):
        return found
    subsample = tables.take(subsample, kept := spaced(len(samples), tuning.PERTURBED_SAMPLES))
    response = response_of(classifier, features)
    before = response.floored(response.scores(classifier, subsample))

    def is_sensitive(group: Indices) -> bool:
        change = steps * np.isin(np.arange(len(steps)), group)
        perturbed = columns.write(subsample, samples[kept] + change)
        try:
            with warnings.catch_warnings(action="ignore"):
                after = response.floored(response.scores(classifier, perturbed))
                effect = np.abs(after - before).max(axis=1)
        except Exception:  # whatever its encoder raises for an unknown category
            return True
        return bool(np.mean(effect > 0.1 * before.std(axis=0).max()) > 0.1)

    groups = [candidates]
    while groups:
        if is_sensitive(group := groups.pop()):
            found[group] = len(group) == 1
            groups += np.array_split(group, 2) if len(group) > 1 else []
    return found
