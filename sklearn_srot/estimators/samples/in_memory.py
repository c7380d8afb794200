"""Samples in one dense array or CSR matrix."""

from collections.abc import Callable, Sequence
from typing import Any

from scipy.sparse import issparse

from ...geometry.sparse_points import alike
from ...utils.checks import check_weights, unmasked
from ...utils.typing import Floats, Indices, Mask
from .base import Representatives, Samples, Summary
from .moments import Moments, feature_bounds
from .support import Support, find_labelled_support, find_support


class InMemorySamples(Samples):
    is_in_memory = True

    def __init__(self, rows: Any) -> None:
        self.rows, self.shape = rows, rows.shape

    def check_weights(self, weights: Any, name: str) -> Floats:
        return check_weights(unmasked(weights, name), self.shape[0], name)

    def select(self, mask: Mask, weights: Floats) -> tuple[Samples, Floats]:
        return InMemorySamples(self.rows[mask]), weights[mask]

    def like(self, other: Samples) -> Samples:
        if not isinstance(other, InMemorySamples) or not issparse(other.rows):
            return self
        return InMemorySamples(alike(self.rows, other.rows)[0])

    def fold(
        self,
        summarize: Callable[..., Summary | None],
        merge: Callable[[Sequence[Summary]], Summary],
        *vectors: Any,
    ) -> Summary | None:
        return summarize(self.rows, 0, *vectors)

    def first_sample(self) -> Any:
        return self.rows[:1].copy()

    def moments(self) -> Moments | None:
        return Moments.of(self.rows)

    def support(
        self, weights: Floats, labels: Indices | None, n_prototypes: int | None, seed: int
    ) -> tuple[Support, Any]:
        if labels is None:
            support = find_support(self.rows, weights, n_prototypes, seed)
        else:
            support, labels = find_labelled_support(self.rows, weights, labels, n_prototypes, seed)
        bounds = feature_bounds(self.rows if weights.all() else self.rows[weights > 0])
        return support._replace(bounds=bounds), labels

    def representatives(self, support: Support, weights: Floats, classes: Any) -> Representatives:
        return Representatives(self.rows, weights, classes)
