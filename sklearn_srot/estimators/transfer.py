"""Carrying values and classes through the plan: ``transfer`` and ``transform_labels``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse
from sklearn.utils.validation import check_is_fitted

from ..geometry.sparse_points import densified
from ..problem.result import plan_of
from ..utils.checks import check_choice, column_labels, is_lazy
from ..utils.typing import Floats, Indices, Mask
from .fitted_state import FittedState
from .maps.smooth.staged import StagedMap
from .plan.fitted import mass_shares
from .plan.means import weighted_means
from .plan.membership import Membership
from .samples.base import Samples
from .samples.in_memory import InMemorySamples
from .samples.labels import source_classes
from .samples.row_labels import RowLabels, pandas_index, restored_index, warn_if_reordered
from .samples.row_order import warn_if_shuffled
from .samples.support import nearest_points
from .samples.validation import read_samples, validate_unnamed
from .samples.values import Values

_SIDES = ("source", "target")
_OTHER_SIDE = {"source": "target", "target": "source"}


class ValueTransfer(FittedState):
    """Takes means of one side's values, with the weights that the plan gives to the other side.

    A mean is taken in steps: over the samples of each point, over each point's partners in the
    plan, and then over the points that stand in for each sample of the result.
    """

    _row_labels: tuple[RowLabels, RowLabels]  # of the source and the target

    def transfer(self, values: Any, *, to: str = "source", X: ArrayLike | None = None) -> Any:
        """Carry values from one side to the other, as means that the plan weights.

        With ``to="source"``, the fitted source sample ``i`` gets
        ``sum_j T[i, j] values[j] / sum_j T[i, j]``, where ``T`` is the plan. The values need not be
        the features: the plan may be fitted on principal components, and carry genes.

        Parameters
        ----------
        values : array-like, sparse matrix, data frame or series of shape (n,) or (n, n_values)
            A row for each fitted sample of the *other* side, in the order of :meth:`fit`, or for
            each sample of stacked domains. Numbers give means, and Booleans give shares. Classes
            must be one-hot encoded first. A NaN is left out of each mean that it would enter, and
            a mean of nothing but NaN is NaN.
        to : {"source", "target"}, default="source"
            The side that gets the values.
        X : array-like or sparse matrix of shape (n_samples, n_features), default=None
            Samples of the side ``to``, fitted or new, that get the values in place of the fitted
            ones. A Dask array or DataFrame is read block by block, and the result is in memory.

        Returns
        -------
        ndarray, CSR matrix, data frame or series of shape (n_samples,) or (n_samples, n_values)
            A row for each sample of ``X``, or else for each fitted sample of the side ``to``. It
            is the same kind of container as ``values``, in float32 where those are, and otherwise
            in float64. A pandas result has the index of the samples that it describes, if they
            came with one. Of a fitted index, strings, numbers and times are kept, and other labels
            give way to positions.

            Without ``X``, a sample that has no mass gets NaN, which a sparse result stores in
            every column. Pass the fitted samples as ``X`` to give each of them a value.

        See Also
        --------
        transform_labels : The share of each of the source's classes in each target sample.

        Notes
        -----
        A sample of ``X`` gets the mean result of the fitted samples that :meth:`transform` would
        take its displacement from. Those are its ``n_neighbors`` nearest with mass, or all of its
        class under ``"class"``. Under ``"all"``, every sample gets the same value. With a smooth or
        affine map, it is the one that is nearest after the move.

        A sparse plan gives each sample only a few partners, so the result is about as noisy as a
        single value. To predict noisy values, pass ``X`` and set ``n_neighbors`` to about 10. With
        a smooth or affine map, fit a regressor on the target instead, and apply it to the result
        of :meth:`transform`.

        Identical samples get the same result, and so do the samples of one prototype, unless the
        plan keeps their classes apart.

        Examples
        --------
        >>> from sklearn_srot import SemiRelaxedOTTransport
        >>> source, target = [[0.0], [1.0], [50.0]], [[0.5], [1.5]]
        >>> model = SemiRelaxedOTTransport(lam=10).fit(source, Xt=target)
        >>> model.transfer([10, 20]).round()  # the outlier has no mass
        array([10., 20., nan])
        >>> model.transfer([10, 20], X=[[0.9], [50.0]]).round()
        array([20., 20.])
        >>> model.transfer([True, False, False], to="target").round()
        array([1., 0.])
        """
        check_is_fitted(self)
        check_choice(to, "to", _SIDES)
        warn_if_shuffled(values, "values")
        plan, receivers, givers = self._plan_towards(to)
        table = Values.of(values)
        is_giver = self._giving_rows(table.given.shape[0], to, len(givers.share), receivers)
        steps = [givers.shares(plan.shape[1]).T, plan]
        if X is not None:
            steps += self._steps_to_new_samples(X, to, plan.shape[0])
        else:
            steps.append(receivers.shares(plan.shape[0]).sign())
        means = weighted_means(steps, table.matrix(is_giver))
        return table.like_given(means, self._result_index(table.given, X, to, is_giver))

    def transform_labels(self, y: ArrayLike) -> Floats:
        """Carry the source's classes to the target samples, through the plan.

        Parameters
        ----------
        y : array-like of shape (m,)
            The classes of the fitted source samples, or the whole ``y`` of stacked domains.

        Returns
        -------
        ndarray of shape (n, n_classes)
            The share of each target sample's mass that comes from each class, in sorted order. A
            sample that receives no mass has only zeros.
        """
        check_is_fitted(self)
        warn_if_shuffled(y, "y")
        is_source, plan = self._is_source, self._coupling()
        if is_source is None or np.shape(y) != is_source.shape:
            is_source = np.ones(plan.shape[0], dtype=bool)
        return mass_shares(plan, source_classes(y, is_source, "transform_labels")[1])

    def _plan_towards(self, to: str) -> tuple[Any, Membership, Membership]:
        """A plan whose rows are the side ``to``, and the samples of its rows and of its columns."""
        plan = self._coupling()  # after a fit on chunks, this also finds the memberships
        if self._memberships is None or self.result_ is None:  # an older pickle, or the identity
            source, target = map(Membership.unmerged, plan.shape)
        else:  # coupling_ may split the samples of one point unevenly, to stay sparse
            plan, (source, target) = plan_of(self.result_), self._memberships
        return (plan, source, target) if to == "source" else (plan.T, target, source)

    def _giving_rows(
        self, count: int, to: str, n_givers: int, receivers: Membership
    ) -> Mask | None:
        """Check the number of values. If they are stacked, return which are the giving side's."""
        if count == n_givers:
            return None
        other, is_source = _OTHER_SIDE[to], self._is_source
        if is_source is not None and count == len(is_source):
            return is_source if other == "source" else ~is_source
        message = f"With to={to!r}, values needs a row for each of the {n_givers} {other} samples"
        if is_source is not None:
            message += f", or for each of the {len(is_source)} stacked samples"
        message += f", but it has {count}."
        if count == len(receivers.share):
            message += f" The {to} has {count} samples: to carry their values, pass to={other!r}."
        raise ValueError(message)

    def _result_index(self, values: Any, X: Any, to: str, is_giver: Mask | None) -> Any:
        """The pandas index of the samples that get the values, or None for their positions."""
        if (index := pandas_index(values)) is None:
            return None
        labels = dict(zip(_SIDES, self._row_labels, strict=True))
        if is_giver is None:
            warn_if_reordered(index, labels[_OTHER_SIDE[to]], _OTHER_SIDE[to])
        if X is not None:
            return pandas_index(X)
        return restored_index(labels[to]) if is_giver is None else index[~is_giver]

    def _steps_to_new_samples(self, X: Any, to: str, n_points: int) -> list[csr_array]:
        """The weights that new samples give to their side's points, as ``transform`` has them."""
        self._current_map()  # which checks the parameters
        if self.result_ is None:
            raise ValueError(
                f"This {type(self).__name__} was fitted without a target, so it has kept no "
                "samples to compare X with. Fit it with Xt=."
            )
        side = self._source if to == "source" else self._target
        if side.in_result is None:
            raise self._fitted_too_early("transfer with X needs the positions of the samples")
        samples = self._read_new_samples(X, to)

        if self.n_neighbors == "class" and (shifts := self._class_map) is not None:
            field = shifts.forward if to == "source" else shifts.backward
            members = shifts.source_members if to == "source" else shifts.target_members
            if members is not None:
                groups = members.group_of[_nearest(field.anchors, samples, 1)]
                return [members.weights, _selection(groups, members.weights.shape[0])]

        if self.n_neighbors in ("all", "class") or int(self.n_neighbors) >= len(side.weights):
            everyone = _selection(side.in_result[None], n_points, side.weights[None])
            return [everyone, _selection(np.zeros((samples.shape[0], 1), np.intp), 1)]

        move = self._map.apply if to == "source" and isinstance(self._map, StagedMap) else None
        nearest = _nearest(side.points, samples, int(self.n_neighbors), move)
        return [_selection(side.in_result[nearest], n_points, side.weights[nearest])]

    def _read_new_samples(self, X: Any, to: str) -> Samples:
        # The names that fit records are the source's. The target may have come without any.
        have_names = hasattr(self, "feature_names_in_") and column_labels(X) is not None
        if to == "source" or have_names or is_lazy(X):
            return read_samples(self, X, max_in_memory_samples=0, reset=False)
        return InMemorySamples(validate_unnamed(self, X, accept_sparse="csr", dtype=np.float64))


def _nearest(
    anchors: Any, samples: Samples, k: int, move: Callable[[Any], Any] | None = None
) -> Indices:
    """Each sample's k nearest anchors, once any map has moved both."""
    anchors = anchors if move is None else move(anchors)

    def search(X: Any, start: int) -> Indices:
        X = X if issparse(anchors) else densified(X, "A plan that was fitted on dense samples")
        return nearest_points(anchors, X if move is None else move(X), k)[1]

    return np.asarray(samples.fold(search, np.concatenate))


def _selection(columns: Indices, n_columns: int, weights: Floats | None = None) -> csr_array:
    """A matrix whose row i has ``weights[i]`` in the columns ``columns[i]``."""
    weights = np.ones(columns.shape) if weights is None else weights
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    return csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(columns), n_columns))
