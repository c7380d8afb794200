from sklearn_srot._typing import Floats
from sklearn_srot.algorithms.chain.chain import Chain

def cumulative_masses(
    chain: Chain, start: int, low: float, high: float, accuracy: float
) -> Floats | None: ...
