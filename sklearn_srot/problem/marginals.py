"""What a plan's row or column sums must be, or the penalty on their deviation.

``DIVERGENCES`` is all that the Python code knows of a penalty. Its formulas are compiled: see
``native/penalty.h``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..utils._summary import summarize
from ..utils.checks import check_choice
from ..utils.typing import Floats, Indices
from ._problem import best_potentials


class Divergence(NamedTuple):
    """A penalty on masses that differ from their weights."""

    formulas: str  # the name of the compiled ones
    # Whether it compares a mass with its weight by their ratio. Splitting a point then changes
    # nothing, so lam means the same at any count, and a point without weight gets no mass.
    is_relative: bool
    # The optimal masses before they are clipped at zero, from the weights and lam times the prices.
    demand: Callable[[Floats, Floats], Floats]

    @property
    def is_quadratic(self) -> bool:
        return self.formulas == "quadratic"


DIVERGENCES = {
    "l2": Divergence("quadratic", False, lambda weights, x: weights + x),
    "kl": Divergence("kullback_leibler", True, lambda weights, x: weights * np.exp(x)),
    "chi2": Divergence("quadratic", True, lambda weights, x: weights * (1 + x)),
}


def check_divergence(name: str) -> Divergence:
    """The penalty that a user has named."""
    check_choice(name, "divergence", tuple(DIVERGENCES))
    return DIVERGENCES[name]


class Marginal(NamedTuple):
    """Weights, and a penalty that is ``"exact"``, ``"none"`` or one of ``DIVERGENCES``."""

    weights: Floats
    penalty: str = "exact"
    lam: float = 0.0

    @property
    def is_exact(self) -> bool:
        return self.penalty == "exact"

    @property
    def is_relative(self) -> bool:
        return self.penalty in DIVERGENCES and DIVERGENCES[self.penalty].is_relative

    @property
    def formulas(self) -> str:
        return DIVERGENCES[self.penalty].formulas if self.penalty in DIVERGENCES else self.penalty

    @property
    def scales(self) -> Floats:
        """A quadratic penalty is ``sum((mass - weights) ** 2 / scales) / (2 lam)``."""
        return self.weights if self.is_relative else np.ones(len(self.weights))

    @property
    def has_idle(self) -> bool:
        """Whether some point is idle: it has no mass in any plan of finite value."""
        return (self.is_exact or self.is_relative) and summarize(self.weights)[0] == 0

    @property
    def can_carry(self) -> Indices:
        return np.flatnonzero(self.weights) if self.has_idle else np.arange(len(self.weights))

    def take(self, points: Indices) -> "Marginal":
        return self._replace(weights=self.weights[points])

    def best_potential(self, limit: Floats) -> Floats:
        """The finite potential up to ``limit`` with the greatest dual."""
        return best_potentials(self, limit)
