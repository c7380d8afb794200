"""The method ``score_samples`` of the transport estimators."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ..utils.typing import Floats
from .fitted_state import FittedState
from .maps.smooth.staged import StagedMap
from .plan.potential import TargetPotential
from .samples.validation import read_samples


class SampleScores(FittedState):
    """Extends the source's dual potential to any sample."""

    _potential: TargetPotential | None  # None for the identity, and in older pickles

    def score_samples(self, X: ArrayLike) -> Floats:
        """Score how much use the target has for each source sample. Low scores mark novelty.

        The score of a sample ``x`` is ``max_j (beta[j] - C(x, Xt[j]))``, where ``C`` is the cost
        under ``metric`` and ``beta`` is the target's dual potential. So a sample scores low if it
        is far from the target, or if the source has more samples like it than the target needs.
        A smooth or affine map moves ``x`` first. A sample's score does not depend on the others.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Source samples, fitted or new. A Dask array or DataFrame is read block by block.

        Returns
        -------
        ndarray of shape (n_samples,)
            The scores, in the unit of the cost. Compare them only within one fit. Without a
            target, they are all 0.

        See Also
        --------
        score : One number that measures the map, and is not the mean of these scores.

        Notes
        -----
        The score extends minus the source's dual potential ``alpha`` to any sample. For a fitted
        sample that carries mass, it equals ``-alpha`` of ``result_.potentials``, up to the
        solver's accuracy. With ``n_prototypes`` that holds for the prototypes.

        - If the source is relaxed and ``lam`` is finite, such a sample's score is positive when it
          sends more than its weight, and negative when it sends less. Unlike ``source_mass_``, the
          score also ranks the samples that send nothing.
        - As ``lam`` grows, surplus counts for less and distance for more. At ``lam=inf`` with
          ``relax="target"``, the score is minus the cost to the nearest target sample.
        - If both marginals are exact, as at ``lam=0`` and in :class:`SmoothOTTransport`, the
          potentials are fixed only up to a constant, so the sign means nothing. At ``lam=0``, even
          their differences may depend on the solver.
        - The penalty of :class:`SmoothOTTransport` spreads each sample's mass, so the scores differ
          from ``-alpha``. Under ``"l2"`` they are greater by ``gamma_`` times the sample's greatest
          entry of the plan.
        - If the target's marginal is exact, its outliers must be supplied too, so samples near
          them score very high. With ``relax="target"`` and ``divergence="l2"``, that is bounded.
        - After a fit with ``yt``, a sample takes the class of its nearest fitted sample, and the
          target samples of other classes do not count. If none is left, the score is ``-inf``.

        Examples
        --------
        >>> from sklearn_srot import SemiRelaxedOTTransport
        >>> source, target = [[0.0], [1.0], [9.0]], [[0.0], [1.0]]
        >>> model = SemiRelaxedOTTransport(lam=10).fit(source, Xt=target)
        >>> model.score_samples([[0.1], [5.0], [9.0]]).round()
        array([  2., -14., -62.])
        """
        check_is_fitted(self)
        if self._potential is None and self.result_ is not None:
            raise self._fitted_too_early("score_samples needs the target points' potentials")
        samples = read_samples(self, X, max_in_memory_samples=0, reset=False)
        return np.asarray(samples.fold(self._score_block, np.concatenate))

    def _score_block(self, X: Any, start: int) -> Floats:
        if self._potential is None:  # the identity costs nothing
            return np.zeros(X.shape[0])
        if isinstance(self._map, StagedMap):  # the plan starts from the moved source, unclipped
            X = self._map.apply(X)
        return self._potential.scores(X, self.metric, self.metric_params)
