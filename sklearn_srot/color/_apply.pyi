from typing import Any

from numpy.typing import NDArray

def apply_table(
    colors: NDArray[Any], out: NDArray[Any], moves: NDArray[Any], white: float, n_threads: int
) -> None: ...
