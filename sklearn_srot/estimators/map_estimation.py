"""The part of a transport estimator that fits the maps of ``mapping="smooth"`` and ``"affine"``."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from scipy.sparse import issparse

from ..geometry import Geometry, PointCloud, as_geometry
from ..runtime.threads import serial_blas
from ..utils.checks import check_choice
from ..utils.typing import Floats
from .maps.smooth.estimation import MODELS, MapEstimator
from .maps.smooth.masses import Relaxation
from .maps.smooth.outliers import without_outliers
from .maps.smooth.sample import Sample
from .maps.smooth.staged import StagedMap
from .maps.smooth.tuning import MAX_FIT_SAMPLES, MAX_SCORE_SAMPLES
from .plan.estimator import PlanEstimator
from .samples.domains import Domains
from .samples.outliers import gross_outliers
from .samples.support import Support

WeightedCosts = Callable[[], tuple[Geometry, Floats, Floats]]


class MapEstimation(PlanEstimator):
    """A subclass whose problem relaxes a side says which, and by how much."""

    mapping: str | None
    n_neighbors: int | str

    def _relaxed_sides(self) -> Relaxation:
        """An infinite lam for each side that the problem relaxes."""
        return Relaxation(0.0, 0.0)

    def _scale_free_lams(self, costs: WeightedCosts) -> Relaxation:
        """Each side's stated lam. The costs and weights give its unit, if it is absolute."""
        return Relaxation(0.0, 0.0)

    def _chooses_lam(self) -> bool:
        return isinstance(lam := getattr(self, "lam", None), str) and lam == "auto"

    def _check_mapping(self) -> None:
        if self.mapping is None:
            if self._chooses_lam():
                raise ValueError(
                    "lam='auto' needs mapping='smooth' or 'affine'. For the barycentric map, state "
                    "a number, or search over lam with target_scorer."
                )
            return
        check_choice(self.mapping, "mapping", MODELS, " (None is the barycentric map)")
        if self.n_neighbors != 1:
            raise ValueError(
                f"n_neighbors={self.n_neighbors!r} belongs to the barycentric map, mapping=None. "
                f"With mapping={self.mapping!r}, leave it at 1."
            )

    def _check_dense(self, points: Any) -> None:
        if self.mapping is not None and issparse(points):
            raise ValueError(
                f"mapping={self.mapping!r} does not take sparse samples, since it moves every "
                "feature. Reduce them with TruncatedSVD, call toarray(), or use mapping=None."
            )

    def _estimate_map(
        self, domains: Domains, source: Support, target: Support, seed: int
    ) -> tuple[StagedMap, Sample]:
        """The map, and the sample of the target that ``score`` needs. It may set ``best_lam_``.

        The map is fitted on samples, and not on the supports, since prototypes vary too little.
        """
        _, X, a, Y, b = domains
        assert Y is not None and self.mapping is not None
        estimator = MapEstimator(self.mapping, self._relaxed_sides(), seed, len(target.weights))
        with serial_blas():
            samples = without_outliers(
                Sample.of(*X.subsample(a, MAX_FIT_SAMPLES, seed)),
                Sample.of(*Y.subsample(b, MAX_FIT_SAMPLES, seed + 1)),
            )
            if self._chooses_lam():
                self.best_lam_ = estimator.best_lam(*samples)
                lams = estimator.free.at(self.best_lam_)
            else:
                lams = self._scale_free_lams(partial(self._centered_costs, source, target))
            mapping = estimator.fit(*samples, lams)
        return mapping, replace(samples[1].at_most(MAX_SCORE_SAMPLES, seed), order=None)

    def _centered_costs(self, source: Support, target: Support) -> tuple[Geometry, Floats, Floats]:
        in_source, in_target = gross_outliers(source, target)
        source, target = source.without(in_source), target.without(in_target)
        shift = target.weights @ target.points - source.weights @ source.points
        cloud = PointCloud(source.points + shift, target.points, self.metric, self.metric_params)
        return as_geometry(cloud), source.weights, target.weights
