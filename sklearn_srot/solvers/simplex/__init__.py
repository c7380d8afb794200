"""The default solver: a multiscale network simplex with convex costs on the marginals."""

from .driver import solve_by_simplex

__all__ = ["solve_by_simplex"]
