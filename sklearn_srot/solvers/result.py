"""What every solver returns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from .._typing import Floats


@dataclass(frozen=True, eq=False)
class TransportResult:
    """A transport plan, with the certificate of how near it is to optimal.

    Attributes
    ----------
    plan : scipy.sparse.csr_array or ndarray of shape (m, n)
        The mass sent between each source point and each target point. It is sparse with no
        stored zeros, except for entropic plans, which are dense.
    value : float
        The objective at ``plan``.
    value_linear : float
        The transport cost ``<T, C>`` alone.
    potentials : tuple of ndarray
        The dual variables ``(alpha, beta)``, of shapes (m,) and (n,). For exact, semi-relaxed
        and relaxed problems, ``alpha[i] + beta[j] <= C[i, j]`` for all pairs.
    gap : float
        ``value`` minus the dual objective at ``potentials``, taken over all pairs. The optimal
        value lies between ``value - gap`` and ``value``.
    converged : bool
        Whether ``gap`` met the tolerance.
    n_iter : int
        The iterations run.
    history : structured ndarray
        The fields ``iteration``, ``time`` (in seconds), ``value`` and ``gap`` at each check.
    """

    plan: csr_array | Floats = field(repr=False)
    value: float
    value_linear: float
    potentials: tuple[Floats, Floats] = field(repr=False)
    gap: float
    converged: bool
    n_iter: int
    history: NDArray[np.void] = field(repr=False)
