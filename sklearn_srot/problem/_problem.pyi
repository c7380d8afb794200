from sklearn_srot.geometry._oracle import CompiledCosts
from sklearn_srot.geometry.base import Range
from sklearn_srot.problem.marginals import Marginal
from sklearn_srot.problem.plans import Arcs
from sklearn_srot.utils.typing import Floats, Indices

def best_potentials(side: Marginal, limits: Floats) -> Floats: ...

class CompiledProblem:
    def __init__(
        self,
        costs: CompiledCosts,
        cost_range: Range,
        rows: Marginal,
        columns: Marginal,
        entropy: float,
    ) -> None: ...
    def certify(
        self, plan: Arcs, alpha: Floats, least: Floats
    ) -> tuple[Floats, float, float, float, float]: ...
    def may_underflow(self) -> bool: ...
    def meets_tolerance(self, value: float, gap: float, tol: float) -> bool: ...
    def is_feasible(self, plan: Arcs) -> bool: ...
    def serve_light_points(
        self, plan: Arcs, alpha: Floats, beta: Floats
    ) -> tuple[Indices, Indices, Floats] | None: ...
    def meets_marginals(self, row_sums: Floats, column_sums: Floats) -> bool: ...
