# A column of the plan, as the few rows that it uses. Every move keeps the rows' prices current.
# An atom without mass is a cached answer of the oracle.

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.stdlib cimport realloc


cdef struct Atom:
    double mass
    double cost
    int32_t row


cdef struct ActiveSet:
    Atom* atoms
    int32_t count
    int32_t capacity
    double weight  # the sum of the masses


cdef struct Prices:
    # curvature * (row sum - a) / mu, plus a constant under the method of multipliers
    double* of_row
    double mu  # the problem's lam, which the method of multipliers raises
    double* curvatures  # NULL for all ones. Under chi-squared they are 1 / a, while mu is lam


cdef inline double curvature(Prices prices, int32_t row) noexcept nogil:
    return 1.0 if prices.curvatures == NULL else prices.curvatures[row]


cdef inline double gradient(const Atom* atom, Prices prices) noexcept nogil:
    return atom.cost + prices.of_row[atom.row]


cdef struct Extremes:
    int32_t best  # the atom of least gradient
    int32_t worst  # that of the greatest, among those with mass: the away oracle


cdef inline Extremes extremes(const ActiveSet* column, Prices prices) noexcept nogil:
    cdef int32_t position, best = 0, worst = 0
    cdef double slope, least = INFINITY, greatest = -INFINITY
    for position in range(column.count):  # without branches, which could not be predicted
        slope = gradient(&column.atoms[position], prices)
        best = position if slope < least else best
        least = slope if slope < least else least
        slope = slope if column.atoms[position].mass > 0 else -INFINITY
        worst = position if slope > greatest else worst
        greatest = slope if slope > greatest else greatest
    return Extremes(best, worst)


cdef inline int32_t append_atom(ActiveSet* column, Atom atom) noexcept nogil:
    """Return the new atom's position, or -1 if memory ran out."""
    cdef Atom* grown
    if column.count == column.capacity:
        grown = <Atom*>realloc(column.atoms, (2 * column.capacity + 2) * sizeof(Atom))
        if grown == NULL:
            return -1
        column.atoms, column.capacity = grown, 2 * column.capacity + 2
    column.atoms[column.count] = atom
    column.count += 1
    return column.count - 1


cdef inline int32_t find_atom(const ActiveSet* column, int32_t row) noexcept nogil:
    cdef int32_t position
    for position in range(column.count):
        if column.atoms[position].row == row:
            return position
    return -1


cdef inline void drop_empty_atoms(ActiveSet* column) noexcept nogil:
    cdef int32_t position, kept = 0
    for position in range(column.count):
        column.atoms[kept] = column.atoms[position]
        kept += column.atoms[kept].mass > 0
    column.count = kept


cdef inline void add_mass(Atom* atom, double mass, Prices prices) noexcept nogil:
    atom.mass += mass
    prices.of_row[atom.row] += mass * curvature(prices, atom.row) / prices.mu


cdef inline void move_towards(ActiveSet* column, int32_t vertex, double share,
                              Prices prices) noexcept nogil:
    """Give one atom a share of all the others' mass. A negative share moves away from it."""
    cdef int32_t position
    cdef double taken, moved = 0
    for position in range(column.count):
        if position != vertex:
            taken = share * column.atoms[position].mass
            add_mass(&column.atoms[position], -taken, prices)
            moved += taken
    add_mass(&column.atoms[vertex], moved, prices)
