"""Fitted state as plain dictionaries, tuples and arrays, so a pickle names no private class."""

from dataclasses import fields, is_dataclass
from typing import Any

from ..plan.fitted import FittedSide
from ..plan.membership import Membership
from ..plan.potential import TargetPotential
from ..samples.row_labels import IndexLevel
from .barycentric import BarycentricMap
from .class_shifts import ClassMembers, ClassShiftMap
from .clipped import ClippedMap
from .displacements import DisplacementField
from .smooth.affine import Affine
from .smooth.bumps import Bumps
from .smooth.curves import Curves
from .smooth.entropic import EntropicMap
from .smooth.sample import Sample
from .smooth.staged import StagedMap

# Pickles record these names and the names of the fields. A field that is added needs a default.
_CLASSES: dict[str, type] = {
    "affine": Affine,
    "barycentric": BarycentricMap,
    "bumps": Bumps,
    "class_members": ClassMembers,
    "class_shifts": ClassShiftMap,
    "clipped": ClippedMap,
    "curves": Curves,
    "displacements": DisplacementField,
    "entropic": EntropicMap,
    "index_level": IndexLevel,
    "membership": Membership,
    "sample": Sample,
    "side": FittedSide,
    "staged": StagedMap,
    "target_potential": TargetPotential,
}
_KINDS = {cls: kind for kind, cls in _CLASSES.items()}


def encode(value: Any) -> Any:
    """Arrays are not copied, so a pickle stores once those that several objects share."""
    if isinstance(value, tuple):
        return tuple(map(encode, value))
    if not is_dataclass(value):
        return value
    stored = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    return {"kind": _KINDS[type(value)], "fields": stored}


def decode(stored: Any) -> Any:
    if isinstance(stored, tuple):
        return tuple(map(decode, stored))
    if not isinstance(stored, dict):
        return stored
    if (kind := stored["kind"]) not in _CLASSES:
        raise ValueError(f"This release has no map of the kind {kind!r}. Upgrade sklearn-srot.")
    return _CLASSES[kind](**{name: decode(value) for name, value in stored["fields"].items()})
