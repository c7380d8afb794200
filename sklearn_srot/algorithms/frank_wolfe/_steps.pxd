# The kinds of block step. Each improves one column of the plan T under
# <T, C> + |T 1 - a|^2 / (2 mu), given its best and its worst atom. The norm weighs each row by
# its curvature.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

from sklearn_srot.algorithms.frank_wolfe._active_sets cimport (
    ActiveSet, Extremes, Prices, add_mass, curvature, gradient, move_towards,
)


cdef enum StepKind:
    PLAIN
    AWAY
    PAIRWISE


cdef struct StepRule:
    StepKind kind
    double decay  # the step size to take, or negative for a line search
    double relaxation  # multiplies the exact step of a line search; below 2 it is still a descent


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
            d.norm += mass * (mass * curvature(prices, column.atoms[position].row))
            d.others += mass
    d.norm += d.others * (d.others * curvature(prices, column.atoms[vertex].row))
    return d


cdef inline double step_size(double descent, double norm, StepRule rule,
                             Prices prices) noexcept nogil:
    if rule.decay >= 0:
        return rule.decay
    if not descent > 0:
        return 0
    # A light column's norm underflows.
    return rule.relaxation * prices.mu * descent / norm if norm > 0 else INFINITY


cdef inline void plain_step(ActiveSet* column, int32_t best, StepRule rule,
                            Prices prices) noexcept nogil:
    cdef Direction d = towards(column, best, prices)
    move_towards(column, best, min(step_size(d.descent, d.norm, rule, prices), 1.0), prices)


cdef inline void away_step(ActiveSet* column, int32_t best, int32_t worst, StepRule rule,
                           Prices prices) noexcept nogil:
    cdef Direction d = towards(column, worst, prices)
    cdef double size, limit
    if d.others == 0 or -d.descent <= towards(column, best, prices).descent:
        plain_step(column, best, rule, prices)
        return
    size, limit = step_size(-d.descent, d.norm, rule, prices), column.atoms[worst].mass / d.others
    move_towards(column, worst, -min(size, limit), prices)
    if size >= limit:
        add_mass(&column.atoms[worst], -column.atoms[worst].mass, prices)


cdef inline void pairwise_step(ActiveSet* column, int32_t best, int32_t worst, StepRule rule,
                               Prices prices) noexcept nogil:
    cdef double drop = (gradient(&column.atoms[worst], prices)
                        - gradient(&column.atoms[best], prices))
    cdef double norm = (curvature(prices, column.atoms[worst].row)
                        + curvature(prices, column.atoms[best].row))
    cdef double mass = (rule.decay * column.weight if rule.decay >= 0
                        else rule.relaxation * prices.mu * drop / norm)
    if drop > 0:
        mass = min(mass, column.atoms[worst].mass)
        add_mass(&column.atoms[worst], -mass, prices)
        add_mass(&column.atoms[best], mass, prices)


cdef inline void take_step(ActiveSet* column, Extremes ends, StepRule rule,
                           Prices prices) noexcept nogil:
    if rule.kind == PAIRWISE:
        pairwise_step(column, ends.best, ends.worst, rule, prices)
    elif rule.kind == AWAY:
        away_step(column, ends.best, ends.worst, rule, prices)
    else:
        plain_step(column, ends.best, rule, prices)
