# The kinds of block step. Each improves one column, given the atom that the oracle chose.
# `decay` is the step size to take, or negative for an exact line search.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from sklearn_srot.algorithms.frank_wolfe._active_sets cimport (
    ActiveSet, Prices, add_mass, gradient, move_towards,
)

ctypedef void (*Step)(ActiveSet*, int32_t best, double decay, Prices) noexcept nogil


cdef struct Direction:
    # From the column to the vertex that puts all its mass on one atom.
    double descent  # minus the objective's slope
    double norm  # squared
    double others  # the mass of the other atoms


cdef inline Direction towards(const ActiveSet* column, int32_t vertex,
                              Prices prices) noexcept nogil:
    cdef Direction d = Direction(0, 0, 0)
    cdef double mass, at_vertex = gradient(&column.atoms[vertex], prices)
    cdef int32_t position
    for position in range(column.count):
        if position != vertex:
            mass = column.atoms[position].mass
            d.descent += mass * (gradient(&column.atoms[position], prices) - at_vertex)
            d.norm += mass * mass
            d.others += mass
    d.norm += d.others * d.others
    return d


cdef inline int32_t worst_atom(const ActiveSet* column, Prices prices) noexcept nogil:
    """The away oracle. Only the last atom can be empty, and that is the oracle's choice."""
    cdef int32_t position, worst = 0
    for position in range(1, column.count):
        if gradient(&column.atoms[position], prices) > gradient(&column.atoms[worst], prices):
            worst = position
    return worst


cdef inline double step_size(double descent, double norm, double decay,
                             Prices prices) noexcept nogil:
    if decay >= 0:
        return decay
    if not descent > 0:
        return 0
    return prices.lam * descent / norm if norm > 0 else INFINITY  # a light column's norm underflows


cdef inline void plain_step(ActiveSet* column, int32_t best, double decay,
                            Prices prices) noexcept nogil:
    cdef Direction d = towards(column, best, prices)
    move_towards(column, best, min(step_size(d.descent, d.norm, decay, prices), 1.0), prices)


cdef inline void away_step(ActiveSet* column, int32_t best, double decay,
                           Prices prices) noexcept nogil:
    cdef int32_t worst = worst_atom(column, prices)
    cdef Direction d = towards(column, worst, prices)
    cdef double size, limit
    if d.others == 0 or -d.descent <= towards(column, best, prices).descent:
        plain_step(column, best, decay, prices)
        return
    size, limit = step_size(-d.descent, d.norm, decay, prices), column.atoms[worst].mass / d.others
    move_towards(column, worst, -min(size, limit), prices)
    if size >= limit:
        add_mass(&column.atoms[worst], -column.atoms[worst].mass, prices)


cdef inline void pairwise_step(ActiveSet* column, int32_t best, double decay,
                               Prices prices) noexcept nogil:
    cdef int32_t worst = worst_atom(column, prices)
    cdef double drop = (gradient(&column.atoms[worst], prices)
                        - gradient(&column.atoms[best], prices))
    cdef double mass = decay * column.weight if decay >= 0 else prices.lam * drop / 2
    if drop > 0:
        mass = min(mass, column.atoms[worst].mass)
        add_mass(&column.atoms[worst], -mass, prices)
        add_mass(&column.atoms[best], mass, prices)
