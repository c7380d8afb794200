"""Bringing the pickled state of a transport estimator from an earlier release up to date."""

from inspect import signature
from typing import Any

from .maps.barycentric import BarycentricMap
from .maps.class_shifts import ClassShiftMap
from .maps.codec import encode
from .maps.displacements import DisplacementField
from .plan.fitted import FittedSide

# The parameters that some release lacked, with the values that give its behaviour.
_ADDED_PARAMETERS = {
    "clip": False,
    "divergence": "l2",
    "local_steps": "auto",
    "mapping": None,
    "metric_params": None,
}
# The fitted state that formats 1 to 3 lack. It cannot be derived from what they do have.
_ADDED_STATE = {"_memberships": None, "_potential": None, "_row_labels": (None, None)}


def up_to_date(estimator_class: type, state: dict[str, Any]) -> dict[str, Any]:
    """A copy of the state, as the present release would have stored it."""
    state = dict(state)
    for name, value in _ADDED_PARAMETERS.items():
        if name not in state and _takes(estimator_class, name):
            state[name] = value
    if "_forward" in state:
        _convert_tuples(state)
    if "_map" in state:
        state = _ADDED_STATE | state
    return state


def _takes(estimator_class: type, parameter: str) -> bool:
    """Whether the class or a base has the parameter, since a user's subclass may hide it."""
    constructors = (vars(cls).get("__init__") for cls in estimator_class.__mro__[:-1])
    return any(parameter in signature(init).parameters for init in constructors if init)


def _convert_tuples(state: dict[str, Any]) -> None:
    """Formats 1 and 2 kept each direction of a map as (anchors, weights, displacements)."""
    forward, backward = (DisplacementField(*state.pop(name)) for name in ("_forward", "_backward"))
    state["_map"] = encode(BarycentricMap(forward, backward))
    state["_source"] = encode(FittedSide(forward.anchors, forward.weights))
    state["_target"] = encode(FittedSide(backward.anchors, backward.weights))
    state["_class_map"] = state["_score_target"] = None
    if (by_class := state.pop("_by_class", None)) is not None:
        forward, backward = (DisplacementField(*way) for way in by_class)
        state["_class_map"] = encode(ClassShiftMap(forward, backward))
