from sklearn_srot._typing import Floats, Indices
from sklearn_srot.geometry._oracle import Oracle

from ._shortlist import Shortlist

class Network:
    n_pivots: int
    def __init__(
        self,
        oracle: Oracle,
        weights: Floats,
        lam: Floats,
        entropic: bool,
        prices: Floats,
        best_rows: Indices,
        radius: float,
        step: float,
    ) -> None: ...
    def recenter(self, radius: float, step: float) -> None: ...
    def stranded_mass(self) -> tuple[float, float]: ...
    def optimize(self, shortlist: Shortlist, sweeps: int) -> bool: ...
    def balance(self) -> None: ...
    def potentials(self) -> Floats: ...
    def support(self) -> tuple[Indices, Indices, Floats]: ...
