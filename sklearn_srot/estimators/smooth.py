"""The smooth transport estimator."""

from typing import Any

import numpy as np

from .._checks import check_labels, check_number
from .._typing import Floats, Seed
from ..geometry import Geometry, Metric
from ..solvers.result import TransportResult
from ..solvers.smooth import solve_smooth
from .base import BaseTransport
from .domains import Domains
from .scaling import cost_spread
from .support import Support, find_labelled_support


class SmoothOTTransport(BaseTransport):
    """Map source rows to a target by balanced transport with a penalty that spreads the plan.

    See :func:`solve_smooth`. The methods, the other parameters and the attributes are those of
    :class:`SemiRelaxedOTTransport`, with ``gamma_`` in place of ``lam_``.

    Parameters
    ----------
    gamma : float, default=1.0
        The strength of the penalty.
    regularizer : {"l2", "entropy", "group_lasso"}, default="l2"
        The group lasso takes its groups from ``y``, and steers each target row to one class.
        With the entropy, ``coupling_`` is dense.
    mu : float, default=1.0
        The weight of the group lasso.
    scale_gamma : bool, default=True
        Whether ``gamma`` and ``mu`` are free of the data's unit and size. Then ``gamma_`` is
        ``gamma * spread / 10`` for the entropy and ``n`` times that otherwise, and ``mu`` is
        divided by ``n``, the number of target points.
    solver : str, default="auto"
        As in :func:`solve_smooth`.

    Examples
    --------
    >>> from sklearn_srot import SmoothOTTransport
    >>> model = SmoothOTTransport(gamma=40).fit([[0.0], [1.0]], Xt=[[0.0], [1.0]])
    >>> model.transform([[0.0], [1.0]]).round(2).ravel()
    array([0.25, 0.75])
    """

    def __init__(
        self,
        gamma: float = 1.0,
        *,
        regularizer: str = "l2",
        mu: float = 1.0,
        scale_gamma: bool = True,
        metric: Metric = "sqeuclidean",
        solver: str = "auto",
        n_neighbors: int | str = 1,
        n_prototypes: int | None = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.gamma = gamma
        self.regularizer = regularizer
        self.mu = mu
        self.scale_gamma = scale_gamma
        self.metric = metric
        self.solver = solver
        self.n_neighbors = n_neighbors
        self.n_prototypes = n_prototypes
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose

    def _source_support(self, domains: Domains, y: Any, seed: int) -> tuple[Support, Any]:
        if self.regularizer != "group_lasso":
            return super()._source_support(domains, y, seed)
        labels = check_labels(y, len(domains.is_source), "y", domains.is_source)
        return find_labelled_support(domains.X, domains.a, labels, self.n_prototypes, seed)

    def _solve(
        self, geometry: Geometry, a: Floats, b: Floats, labels: Any, init: Any, seed: int
    ) -> TransportResult:
        self.gamma_, mu = check_number(self.gamma, "gamma", zero=False), check_number(self.mu, "mu")
        if self.scale_gamma:
            size = 1 if self.regularizer == "entropy" else len(b)
            self.gamma_, mu = self.gamma_ * size * cost_spread(geometry, a, b) / 10, mu / len(b)
        grouped = self.regularizer == "group_lasso"
        return solve_smooth(
            a,
            b,
            geometry,
            self.gamma_,
            regularizer=self.regularizer,
            solver=self.solver,
            groups=np.asarray(labels) if grouped else None,
            mu=mu if grouped else None,
            **self._options(geometry, init, seed),
        )
