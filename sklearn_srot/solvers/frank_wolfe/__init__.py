"""The Frank-Wolfe family, on sparse active sets."""

from .driver import BLOCK_SOLVERS, SAMPLINGS, STEPS, Variant, solve_by_frank_wolfe

__all__ = ["BLOCK_SOLVERS", "SAMPLINGS", "STEPS", "Variant", "solve_by_frank_wolfe"]
