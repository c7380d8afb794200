"""Local steps: Frank-Wolfe steps among a column's active and cached rows, without the oracle.

They minimise <T, C> + |T 1 - a|^2 / (2 mu) with every other entry of the plan T held at zero.
On a fixed support, exact block steps in a fixed order are Gauss-Seidel on a graph Laplacian.
Longer steps make that successive over-relaxation, which carries mass much further in a sweep.
"""

from sklearn_srot.algorithms.frank_wolfe._active_sets cimport (
    Atom, curvature, drop_empty_atoms, extremes,
)
from sklearn_srot.algorithms.frank_wolfe._steps cimport StepRule, take_step
from sklearn_srot.runtime._call cimport run_mark, run_poll, run_release, run_take

cdef double OVER_RELAXATION = 1.9
cdef enum:
    EXACT_SWEEPS = 6  # the last ones, which damp the overshoot before the gap is measured
    PERIOD = 16  # sweeps from one look at all cached rows to the next


cdef struct Segment:
    # A column with two active atoms. Every kind of step moves along the line between them.
    double mass[2]
    double cost_difference
    int32_t row[2]


cdef struct WorkingSet:
    # The columns that can move without a new row. Most have one active atom, and are left out.
    Segment* segments
    Atom** sources  # the two atoms behind each segment
    ActiveSet** wide  # the columns with more than two active atoms
    int32_t n_segments, n_wide


cdef inline void enlist(WorkingSet* working, ActiveSet* column) noexcept nogil:
    cdef Atom* active[4]
    cdef int32_t position, count = 0
    cdef Segment* segment
    for position in range(column.count):
        active[min(count, 3)] = &column.atoms[position]
        count += column.atoms[position].mass > 0
    if count > 2:
        working.wide[working.n_wide] = column
        working.n_wide += 1
    elif count == 2:
        segment = &working.segments[working.n_segments]
        segment.cost_difference = active[0].cost - active[1].cost
        for position in range(2):
            segment.mass[position] = active[position].mass
            segment.row[position] = active[position].row
            working.sources[2 * <int64_t>working.n_segments + position] = active[position]
        working.n_segments += 1


cdef inline void write_back(WorkingSet* working) noexcept nogil:
    cdef int64_t end
    for end in range(2 * <int64_t>working.n_segments):
        working.sources[end].mass = working.segments[end // 2].mass[end % 2]
    working.n_segments = working.n_wide = 0


cdef inline void sweep_segments(WorkingSet* working, double relaxation,
                                Prices prices) noexcept nogil:
    cdef double reach = relaxation * prices.mu, inverse_mu = 1 / prices.mu
    cdef double moved, first, second, first_curvature, second_curvature
    cdef Segment* segment
    cdef int32_t i
    for i in range(working.n_segments):
        segment = &working.segments[i]
        first, second = prices.of_row[segment.row[0]], prices.of_row[segment.row[1]]
        first_curvature = curvature(prices, segment.row[0])
        second_curvature = curvature(prices, segment.row[1])
        moved = (reach / (first_curvature + second_curvature)
                 * (segment.cost_difference + (first - second)))
        moved = moved if moved < segment.mass[0] else segment.mass[0]
        moved = moved if moved > -segment.mass[1] else -segment.mass[1]
        segment.mass[0] -= moved
        segment.mass[1] += moved
        prices.of_row[segment.row[0]] = first - moved * first_curvature * inverse_mu
        prices.of_row[segment.row[1]] = second + moved * second_curvature * inverse_mu


cdef inline void sweep_working_set(WorkingSet* working, StepRule rule,
                                   Prices prices) noexcept nogil:
    cdef int32_t i
    if prices.curvatures == NULL:  # the constant takes the division out of this copy of the loop
        sweep_segments(working, rule.relaxation, Prices(prices.of_row, prices.mu, NULL))
    else:
        sweep_segments(working, rule.relaxation, prices)
    for i in range(working.n_wide):
        take_step(working.wide[i], extremes(working.wide[i], prices), rule, prices)


cdef inline void restore_weight(ActiveSet* column) noexcept nogil:
    """The heaviest atom takes up the rounding of the steps."""
    cdef int32_t position, heaviest = 0
    cdef double total = 0
    for position in range(column.count):
        total += column.atoms[position].mass
        if column.atoms[position].mass > column.atoms[heaviest].mass:
            heaviest = position
    column.atoms[heaviest].mass += column.weight - total


cdef void sweep_locally(Run* run, ActiveSet* columns, int32_t n_columns, Prices prices,
                        StepKind kind, int64_t n_sweeps) noexcept nogil:
    """Sweep over the columns in their order, and then empty their caches."""
    cdef void* mark = run_mark(run)
    cdef WorkingSet working = WorkingSet(
        <Segment*>run_take(run, n_columns, sizeof(Segment), False),
        <Atom**>run_take(run, n_columns, 2 * sizeof(Atom*), False),
        <ActiveSet**>run_take(run, n_columns, sizeof(ActiveSet*), False), 0, 0)
    cdef StepRule rule = StepRule(kind, -1, OVER_RELAXATION)
    cdef int64_t sweep
    cdef int32_t j
    for sweep in range(n_sweeps):
        if sweep >= n_sweeps - EXACT_SWEEPS:
            rule.relaxation = 1
        if sweep % PERIOD:
            sweep_working_set(&working, rule, prices)
            continue
        run_poll(run)
        write_back(&working)
        for j in range(n_columns):
            take_step(&columns[j], extremes(&columns[j], prices), rule, prices)
            enlist(&working, &columns[j])
    write_back(&working)
    for j in range(n_columns):
        restore_weight(&columns[j])
        drop_empty_atoms(&columns[j])
    run_release(run, mark)
