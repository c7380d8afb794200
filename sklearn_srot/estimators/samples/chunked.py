"""Samples in a Dask array, which are read block by block. Dask is imported when one arrives."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ...runtime.threads import n_threads, serial_kernels
from ...utils.checks import as_floats, check_finite, is_lazy
from ...utils.typing import Floats, Indices, Mask
from .base import Representatives, Samples, Summary
from .blocks import fold_blocks, in_chunks, merge_present, selected, with_sizes
from .moments import Moments
from .prototypes import find_prototypes
from .support import Support

_ENTRIES_PER_SLICE = 2**21  # of a block at a time, which bounds the temporary arrays


class ChunkedSamples(Samples):
    """A Dask array in whole rows and blocks of known sizes. ``check`` reads a block's samples."""

    is_in_memory = False

    def __init__(self, array: Any, check: Callable[[Any], Floats]) -> None:
        self.array, self.check, self.shape = array.rechunk({1: -1}), check, array.shape
        self._moments: Moments | None = None  # known after a pass over dense samples

    def check_weights(self, weights: Any, name: str) -> Any:
        """The weights stay a Dask array, whose greatest entry is 1."""
        import dask.array as da

        chunks = self.array.chunks[0]
        if weights is None:
            return da.ones(self.shape[0], chunks=(chunks,))
        weights = with_sizes(weights) if is_lazy(weights) else as_floats(weights, name)
        if weights.shape != self.shape[:1]:
            raise ValueError(
                f"{name} must have shape ({self.shape[0]},), one per point; got {weights.shape}."
            )
        weights = in_chunks(weights, chunks)
        find = partial(_extremes, name)
        (least, at), greatest = fold_blocks(find, _merge_extremes, weights[:, None])
        if least < 0:
            raise ValueError(f"{name} has a negative weight: {least:g} at {at}.")
        if greatest == 0:
            raise ValueError(f"{name} has no mass: all weights are zero.")
        return weights.map_blocks(partial(_scaled, name, greatest), meta=np.empty(0))

    def select(self, mask: Mask, weights: Any) -> tuple[Samples, Any]:
        return ChunkedSamples(selected(self.array, mask), self.check), selected(weights, mask)

    def fold(
        self,
        summarize: Callable[..., Summary | None],
        merge: Callable[[Sequence[Summary]], Summary],
        *vectors: Any,
    ) -> Summary | None:
        """The order of merging depends on the chunks alone.

        So neither the scheduler nor a task that is run again changes the result.
        """
        columns = [in_chunks(vector, self.array.chunks[0])[:, None] for vector in vectors]
        is_serial = self.array.numblocks[0] >= n_threads()  # Dask's threads then fill the cores
        merge_both = partial(_merge_both, merge)
        read = partial(_read, self.check, summarize, merge_both, self._moments is None, is_serial)
        summary, moments = fold_blocks(read, merge_both, self.array, *columns)
        self._moments = self._moments or moments
        return summary

    def first_sample(self) -> Any:
        return self.fold(_first_sample, itemgetter(0))

    def moments(self) -> Moments | None:
        return self._moments

    def support(
        self, weights: Any, labels: Indices | None, n_prototypes: int | None, seed: int
    ) -> tuple[Support, Any]:
        assert n_prototypes is not None  # without prototypes, a Dask array is read into memory
        return find_prototypes(self, weights, labels, n_prototypes, seed)

    def representatives(self, support: Support, weights: Any, classes: Any) -> Representatives:
        order, classes = support.point_of, support.members.classes
        return Representatives(support.points[order], support.weights[order], classes)


def _merge_both(merge: Callable[[Sequence[Any]], Any], pairs: Sequence[Any]) -> tuple[Any, Any]:
    summaries, moments = zip(*pairs, strict=True)
    return merge_present(merge, summaries), merge_present(Moments.merged, moments)


def _read(
    check: Callable[[Any], Floats],
    summarize: Callable[..., Any],
    merge_both: Callable[[Sequence[Any]], Any],
    needs_moments: bool,
    is_serial: bool,
    start: int,
    block: Any,
    *columns: Any,
) -> tuple[Any, Moments | None]:
    """A block's summary and its moments."""
    size, found = block.shape[0], (None, None)
    step = size if issparse(block) else max(1, _ENTRIES_PER_SLICE // block.shape[1])
    with serial_kernels() if is_serial else nullcontext():
        for at in range(0, size, step):
            samples = check(block if step >= size else block[at : at + step])
            summary = summarize(samples, start + at, *(part[at : at + step, 0] for part in columns))
            moments = Moments.of(samples) if needs_moments and not issparse(samples) else None
            found = merge_both([found, (summary, moments)])
    return found


def _first_sample(samples: Floats, start: int) -> Floats:
    return samples[:1].copy()


def _extremes(name: str, start: int, block: Any) -> tuple[tuple[float, int], float]:
    """The least weight with its position, and the greatest."""
    weights = as_floats(block, name)
    check_finite(weights, name)
    return (float(weights.min()), start + int(weights.argmin())), float(weights.max())


def _merge_extremes(parts: Sequence[Any]) -> tuple[tuple[float, int], float]:
    return min(least for least, _ in parts), max(greatest for _, greatest in parts)


def _scaled(name: str, greatest: float, block: Any) -> Floats:
    return as_floats(block, name) / greatest
