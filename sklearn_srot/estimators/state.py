"""Keeping fitted state whole: through an interrupted fit, and from one release to the next."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.base import BaseEstimator

from ..utils.pickling import add_new_parameters

# Raise this when the stored attributes change, and convert older states as they load. For the
# transport estimators, that is done in conversion.py.
FORMAT = 4


class StoredEstimator(BaseEstimator):
    """An estimator whose pickles carry the version of their layout."""

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_srot_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (stored := state.pop("_srot_format", FORMAT)) > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {stored}, but this release "
                f"reads up to format {FORMAT}. Upgrade sklearn-srot."
            )
        add_new_parameters(state)
        super().__setstate__(state)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Restore the attributes if the block fails or is interrupted."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise
