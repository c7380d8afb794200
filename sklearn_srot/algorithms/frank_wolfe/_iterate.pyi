from sklearn_srot._typing import Floats, Indices
from sklearn_srot.geometry._oracle import Oracle

from ._fenwick import FenwickTree

BLOCK_SOLVERS: tuple[str, ...]

class Iterate:
    n_steps: float
    def __init__(
        self,
        oracle: Oracle,
        rows: Indices,
        columns: Indices,
        flows: Floats,
        prices: Floats,
        lam: float,
        solver: str,
        decays: bool,
    ) -> None: ...
    def visit(self, columns: Indices) -> None: ...
    def visit_by_gap(self, uniforms: Floats, gaps: FenwickTree, update: bool) -> None: ...
    def move_all(self, rows: Indices, share: float) -> None: ...
    def support(self) -> tuple[Indices, Indices, Floats]: ...
