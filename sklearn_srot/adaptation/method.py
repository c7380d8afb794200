"""What ``TransportClassifier`` asks of a method of adaptation, and what it gives to one."""

from typing import Any, NamedTuple, Protocol

from ..utils.typing import Floats, Indices
from .adapted import AdaptedClassifier
from .encoding import Encoding
from .wrapped import FitParams, Split

Prepared = tuple[Any, Encoding, FitParams]


class LastStep(NamedTuple):
    """What other modules may know of a fitted ``TransportClassifier``."""

    encoding: Encoding
    classifier: Any
    table: Any  # its training features, as tables.stored gives them
    y: Any
    weights: Floats | None
    params: FitParams  # to fit it again
    present: Indices  # the classes that have training samples with weight
    stated: bool  # whether the user named the categorical columns
    seed: int
    learnt: Any  # what the method's learn returned


class Method(Protocol):
    """In each call, ``X`` is the user's input, and ``features`` is what the last step sees."""

    @property
    def deep(self) -> bool:
        """Whether the estimator is split inside searches and other wrappers too."""

    def prepare(self, pieces: Split, X: Any, y: Any, weights: Any, stated: Any) -> Prepared:
        """The training features, their encoding, and the keywords to fit the last step again."""

    def learn(self, last: LastStep, features: Any, fit: tuple[Any, FitParams, Any] | None) -> Any:
        """Any state that it keeps, as plain tuples. ``fit`` is the estimator, its keywords and X.

        Without ``fit`` it learns from the stored table, as a table of the kind of ``features``.
        """

    def adapt(self, last: LastStep, X: Any, features: Any, yt: Any) -> AdaptedClassifier:
        """The classifier for one target."""

    def outputs(self, last: LastStep, X: Any, features: Any, name: str, groups: Any) -> list[Any]:
        """What the classifier's method of this name gives for each group of indices, a batch."""
