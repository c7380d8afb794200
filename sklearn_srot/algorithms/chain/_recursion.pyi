from sklearn_srot._typing import Floats, Indices
from sklearn_srot.algorithms.chain.chain import Chain

def prices_and_cuts(chain: Chain, first: Indices, last: Indices) -> tuple[Floats, Indices]: ...
def plan_between_cuts(
    masses: Floats, b: Floats, ends: Indices
) -> tuple[Indices, Indices, Floats]: ...
