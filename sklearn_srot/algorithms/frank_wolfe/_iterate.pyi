from typing import Any

from sklearn_srot.problem._problem import CompiledProblem
from sklearn_srot.problem.plans import Arcs

class Iterate:
    def __init__(
        self, problem: CompiledProblem, plan: Arcs, caches: bool, threads: int
    ) -> None: ...
    def solution(self) -> tuple[Any, ...]: ...
