"""What keeps pickles usable: the module names in them, and scikit-learn's estimators inside."""

import sys
from functools import cache
from inspect import signature
from typing import Any

from sklearn.base import BaseEstimator

# Old pickles name the module that defined a class. List it here when it is moved or deleted.
_FORMER_MODULES = (
    "estimators.adapted",
    "estimators.batch_aligner",
    "estimators.classifier",
    "estimators.scoring",
    "solvers.result",
)


def pickle_under(package: str, names: list[str]) -> None:
    """Have a package's classes and functions pickle as its own, and answer for former modules.

    As with any class whose ``__module__`` is reassigned, ``inspect.getsource`` then finds its
    methods, but not the class statement.
    """
    module = sys.modules[package]
    for item in filter(callable, (getattr(module, name) for name in names)):
        item.__module__ = package
    sys.modules.update({f"{package}.{former}": module for former in _FORMER_MODULES})


def add_new_parameters(state: dict[str, Any]) -> None:
    """Give the scikit-learn estimators in a state the defaults of parameters added since.

    Without them they cannot be cloned: ``LogisticRegression`` gained ``alpha`` in version 1.10.
    """
    pending: list[Any] = [state]
    seen = set()
    while pending:
        item = pending.pop()
        if id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, BaseEstimator):
            for name, default in _defaults(type(item).__init__).items():
                if not hasattr(item, name):
                    setattr(item, name, default)
            item = vars(item)
        parts = item.values() if isinstance(item, dict) else item
        pending += [part for part in parts if isinstance(part, BaseEstimator | dict | list | tuple)]


@cache
def _defaults(constructor: Any) -> dict[str, Any]:
    """Only scikit-learn's own new parameters are known to keep the old behaviour by default."""
    if not getattr(constructor, "__module__", "").startswith("sklearn."):
        return {}
    parameters = signature(constructor).parameters.values()
    return {one.name: one.default for one in parameters if one.default is not one.empty}
