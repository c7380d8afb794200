"""Checks of user input. Each error names the argument and the cause."""

import os
from collections.abc import Collection
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_random_state

from ._typing import Floats, Indices, Seed

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def as_floats(values: Any, name: str) -> Floats:
    """Convert to an aligned float64 array, without a copy where possible."""
    if issparse(values):
        raise TypeError(f"{name} is sparse, but dense data is required. Use '.toarray()'.")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill or remove them first.")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise ValueError("complex data is not supported")
        return np.require(array, np.float64, "A")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from error


def check_finite(array: Floats, name: str) -> None:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains {'NaN' if np.isnan(array).any() else 'infinity'}.")


def check_matrix(values: Any, name: str, *, finite: bool = True) -> Floats:
    """A float64 array with two axes, neither of them empty."""
    array = as_floats(values, name)
    if array.ndim != 2:
        raise ValueError(f"{name} must be a 2-D array, got shape {array.shape}.")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}.")
    if finite:
        check_finite(array, name)
    return array


def check_weights(weights: Any, count: int, name: str) -> Floats:
    """Non-negative weights with some mass. None is uniform with mass 1."""
    if weights is None:
        return np.full(count, 1 / count)
    array = as_floats(weights, name)
    if array.shape != (count,):
        raise ValueError(f"{name} must have shape ({count},), one per point; got {array.shape}.")
    check_finite(array, name)
    if array.min() < 0:
        raise ValueError(f"{name} has a negative weight: {array.min():g} at {array.argmin()}.")
    if not array.any():
        raise ValueError(f"{name} has no mass: all weights are zero.")
    return np.ascontiguousarray(array)


def check_labels(labels: Any, count: int, name: str, used: Any = slice(None)) -> Indices:
    """Number the group lasso's classes from 0, on the rows that are used."""
    if labels is None:
        raise ValueError(f"regularizer='group_lasso' needs {name}: a label for each source row.")
    array = np.asarray(labels)
    if array.shape != (count,):
        raise ValueError(f"{name} must have shape ({count},), one per row; got {array.shape}.")
    if array.dtype.kind == "f":
        check_finite(array[used], name)
    try:
        return np.unique(array[used], return_inverse=True)[1]
    except TypeError as error:
        raise ValueError(f"{name} mixes labels of different types: {error}") from error


def check_same_columns(first: Any, second: Any, first_name: str, second_name: str) -> None:
    """Refuse two data frames whose columns would be misread by position."""
    if hasattr(first, "columns") and hasattr(second, "columns"):
        ours, theirs = list(first.columns), list(second.columns)
        if ours != theirs:
            raise ValueError(
                f"{second_name} must have the columns of {first_name} in the same order: "
                f"expected {ours}, got {theirs}."
            )


def check_number(value: Any, name: str, *, zero: bool = True, infinite: bool = False) -> float:
    """A real number that is not negative, and zero or infinite only where allowed."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if (number > 0 or (zero and number == 0)) and (infinite or number < np.inf):
            return number
    kind = ("" if infinite else "finite ") + ("non-negative" if zero else "positive")
    raise ValueError(f"{name} must be a {kind} number, got {value!r}.")


def check_count(value: Any, name: str) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise ValueError(f"{name} must be a positive integer, got {value!r}.")
    return int(value)


def check_choice(value: Any, name: str, choices: Collection[str], context: str = "") -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not valid{context}; choose from {listed}.")


def draw_seed(random_state: Seed) -> int:
    """One integer seed, from any kind of ``random_state``."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    return int(check_random_state(random_state).randint(2**31 - 1))


def check_memory(shape: tuple[int, int], arrays: float, method: str, instead: str) -> None:
    """Refuse a method whose dense float64 arrays cannot fit in this machine's memory."""
    needed, limit = int(8 * arrays * shape[0] * shape[1]), memory_limit()
    if needed > limit:
        raise MemoryError(
            f"{method} is dense: {shape[0]} by {shape[1]} points need {needed:,} bytes "
            f"({needed / 1e9:.1f} GB), and this machine has {limit / 1e9:.1f} GB. "
            f"Use {instead}, with memory linear in the points."
        )


@cache
def memory_limit() -> float:
    limits = [np.inf]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)
