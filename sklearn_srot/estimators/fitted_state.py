"""What a fit leaves behind, for the methods of the transport estimators to read."""

from dataclasses import replace

from ..utils.checks import check_flag
from .map_estimation import MapEstimation
from .maps.barycentric import BarycentricMap
from .maps.base import TransportMap
from .maps.class_shifts import ClassShiftMap
from .maps.clipped import ClippedMap
from .maps.displacements import check_neighbors
from .plan.fitted import FittedSide

_NEIGHBOR_WORDS = ("all", "class")


class FittedState(MapEstimation):
    """The fitted map and the points of both sides, under the parameters as they now are."""

    clip: bool

    _map: TransportMap  # as fitted: _current_map adds the parameters that may change after fit
    _class_map: ClassShiftMap | None  # only after a fit with n_neighbors="class"
    _source: FittedSide
    _target: FittedSide

    def _check_map_parameters(self) -> None:
        check_neighbors(self.n_neighbors, _NEIGHBOR_WORDS)
        check_flag(self.clip, "clip")
        self._check_mapping()

    def _current_map(self) -> TransportMap:
        """The fitted map under ``n_neighbors`` and ``clip``, which may have been set after fit."""
        self._check_map_parameters()
        mapping = self._map
        if self.n_neighbors == "class":
            if self._class_map is None:
                raise ValueError("n_neighbors='class' was set after fit. Fit again, with y.")
            mapping = self._class_map
        elif isinstance(mapping, BarycentricMap):
            mapping = replace(mapping, n_neighbors=self.n_neighbors)
        if not self.clip or self.result_ is None:  # without a target there is no range to keep to
            return mapping
        if self._target.bounds is None:
            raise self._fitted_too_early("clip=True needs the features' ranges")
        return ClippedMap(mapping, self._source.bounds, self._target.bounds)

    def _fitted_too_early(self, need: str) -> ValueError:
        """The error for a pickle that lacks some state."""
        return ValueError(
            f"{need}, but this {type(self).__name__} was fitted by a release that did not keep "
            "them. Fit again."
        )
