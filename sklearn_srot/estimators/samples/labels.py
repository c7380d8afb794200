"""Reading the classes of the source samples, and those known for some target samples."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ...utils.checks import is_lazy, unmasked
from ...utils.typing import Floats, Indices, Mask
from .domains import Domains

UNLABELLED = -1


class Labels(NamedTuple):
    """Classes numbered from 0, on the source and perhaps on the target."""

    source: Indices
    target: Indices | None = None


def read_labels(domains: Domains, y: Any, yt: Any, purpose: str) -> Labels:
    """The classes that ``purpose`` needs. The target has none unless a sample is labelled."""
    classes, of_source = source_classes(y, domains.is_source, purpose)
    if yt is None:
        return Labels(of_source)
    if domains.Y is None:
        raise ValueError("yt is given, but there is no target: pass Xt=.")
    a, b = np.asarray(domains.a), np.asarray(domains.b)
    of_target = target_classes(yt, classes, len(b))
    if (of_target[b > 0] == UNLABELLED).all():
        return Labels(of_source)
    _check_supplied(Labels(of_source, of_target), classes, a, b)
    return Labels(of_source, of_target)


def source_classes(y: Any, is_source: Mask, purpose: str) -> tuple[Any, Indices]:
    """The sorted classes of the source samples, and each one's number. The others are not read."""
    if y is None:
        raise ValueError(f"{purpose} needs y: a class for each source sample.")
    y = y.compute() if is_lazy(y) else y
    if np.shape(y) != is_source.shape:
        raise ValueError(f"y must have shape {is_source.shape}, one per sample; got {np.shape(y)}.")
    if isinstance(y, list | tuple):
        y = np.asarray(unmasked(list(compress(y, is_source)), "y"))
    else:
        y = np.asarray(unmasked(np.asanyarray(y)[is_source], "y"))
    if y.dtype.kind in "fO":
        for label in set(y.tolist()):
            if is_missing(label):
                raise ValueError(f"{purpose} needs a class for each sample, but y has {label}.")
            if isinstance(label, float) and not label.is_integer():
                raise ValueError(f"{purpose} needs classes, but y is continuous: it has {label}.")
    try:
        return np.unique(y, return_inverse=True)
    except TypeError as error:
        raise ValueError(f"y mixes labels of different types: {error}") from error


def target_classes(yt: Any, classes: Any, count: int) -> Indices:
    """Each target sample's place among ``classes``, or ``UNLABELLED``."""
    labels = np.asarray(unmasked(yt, "yt"), dtype=object)
    if labels.shape != (count,):
        raise ValueError(f"yt must have shape ({count},), like the target; got {labels.shape}.")
    places = {label: place for place, label in enumerate(classes.tolist())}
    has_gaps = any(map(is_missing, labels.tolist()))

    def place(label: Any) -> int:
        if is_missing(label):
            return UNLABELLED
        if label == UNLABELLED and label in places and not has_gaps:
            raise ValueError(
                "-1 marks an unlabelled sample of yt, but it is also a class of y. Mark unlabelled "
                "samples with None, and -1 is read as that class; or rename it."
            )
        if label in places:
            return places[label]
        if label in (UNLABELLED, str(UNLABELLED)):  # NumPy makes a string of -1 among strings
            return UNLABELLED
        raise ValueError(
            f"yt has the class {label!r}, which y lacks. Mark unlabelled samples with -1 or None."
        )

    return np.array([place(label) for label in labels.tolist()])


def _check_supplied(labels: Labels, classes: Any, a: Floats, b: Floats) -> None:
    """Refuse target samples whose class has no weight in the source."""
    assert labels.target is not None
    lacking = np.setdiff1d(labels.target[b > 0], np.append(labels.source[a > 0], UNLABELLED))
    if len(lacking):
        name = classes.tolist()[lacking[0]]
        raise ValueError(f"yt has the class {name!r}, but its source samples have no weight.")


def is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA has no truth value
        return True
