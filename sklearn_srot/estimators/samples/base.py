"""What the estimators ask of their samples, wherever those are stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

from ...utils.typing import Floats, Indices, Mask
from .moments import Moments
from .subsample import Draw
from .support import Support

Summary = TypeVar("Summary")


class Representatives(NamedTuple):
    """A row for each entry of a support's ``point_of``, with its weight and class."""

    rows: Any
    weights: Floats
    classes: Any


class Samples(ABC):
    """Checked float64 samples, dense or CSR.

    Wherever a method takes ``weights``, they are those that :meth:`check_weights` returned.
    """

    is_in_memory: ClassVar[bool]
    shape: tuple[int, int]
    rows: Any = None  # all the samples, if they are in memory

    @abstractmethod
    def check_weights(self, weights: Any, name: str) -> Any:
        """Non-negative weights with some mass, stored as the samples are. None is uniform."""

    @abstractmethod
    def select(self, mask: Mask, weights: Any) -> tuple["Samples", Any]:
        """Some of the samples, and their weights, which may have no mass."""

    def like(self, other: "Samples") -> "Samples":
        """These samples, made sparse if both sets are in memory and the other is sparse."""
        return self

    @abstractmethod
    def fold(
        self,
        summarize: Callable[..., Summary | None],
        merge: Callable[[Sequence[Summary]], Summary],
        *vectors: Any,
    ) -> Summary | None:
        """Merge ``summarize(rows, start, *entries)`` over runs of samples, in their order.

        ``start`` is the position of a run's first sample, and ``entries`` are the vectors' own for
        its samples. A summary of None is left out.
        """

    @abstractmethod
    def first_sample(self) -> Any:
        """The first sample as a matrix, once all the samples have been checked."""

    @abstractmethod
    def moments(self) -> Moments | None:
        """The unweighted moments. Chunks must have had a pass, and sparse ones have none."""

    @abstractmethod
    def support(
        self, weights: Any, labels: Indices | None, n_prototypes: int | None, seed: int
    ) -> tuple[Support, Any]:
        """The distinct samples or their prototypes, and those points' labels, if there are any.

        Samples with different labels are never merged.
        """

    @abstractmethod
    def representatives(self, support: Support, weights: Any, classes: Any) -> Representatives:
        """The samples themselves if they are in memory, and otherwise their prototypes."""

    def subsample(self, weights: Any, size: int, seed: int) -> tuple[Any, Floats]:
        """At most ``size`` samples, drawn by weight and kept in order, with weights of mass 1.

        Means under the new weights estimate those of all the samples. If no more than ``size``
        samples have weight, all of those are returned. The draw depends on the seed and on the
        samples' positions, and not on how they are stored.
        """
        draw = Draw(size, seed)
        candidates = self.fold(draw.candidates, draw.merge, weights)
        assert candidates is not None
        return draw.finish(candidates)
