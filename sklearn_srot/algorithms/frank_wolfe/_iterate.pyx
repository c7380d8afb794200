"""The Frank-Wolfe iterate: a plan with exact columns, its oracle, and its certificate.

It minimises <T, C> + |T 1 - a|^2 / (2 lam). The gradient is C plus one price for each row. Under
the method of multipliers, the prices are those of the subproblem in _multipliers.pxd, but the
certificate is still that of lam.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from sklearn_srot.algorithms.frank_wolfe._active_sets cimport (
    Atom, Extremes, append_atom, curvature, drop_empty_atoms, extremes, find_atom, gradient,
    move_towards,
)
from sklearn_srot.algorithms.frank_wolfe._steps cimport take_step, towards
from sklearn_srot.geometry._oracle cimport (
    Costs, best_row, cheapest_new, cheapest_row, cost_of, find_cheapest, find_row,
)
from sklearn_srot.problem._problem cimport (
    Marginal, append_arc, certify, check_plan, copy_floats, copy_plan, negated, plan_new, row_sums,
    scale_of, total_weight, view_plan,
)
from sklearn_srot.runtime._call cimport (
    RUN_OUT_OF_MEMORY, run_abandon, run_mark, run_release, size_threshold, take_floats,
)

cdef int CACHED_ROWS = 6
# The cache answers for the oracle while it offers this share of the column's last known gap.
cdef double CACHE_HIT = 0.25
# The arithmetic in a column from which pruning repays the upkeep of its bounds after each step.
cdef int32_t PRUNED_FROM = 32768


cdef void prepare(Run* run, void* iterate) noexcept nogil:
    (<Iterate>iterate)._prepare()


@cython.final
cdef class Iterate:
    """It starts from a feasible plan, checked. Its compiled methods run as tasks of ``call``."""

    def __init__(self, CompiledProblem problem not None, plan, bint caches, int threads,
                 double mu, double[::1] multipliers not None):
        if len(multipliers) != problem.problem.rows.count:
            raise IndexError("Expected one multiplier for each row.")
        self.prices.mu, self.multipliers = mu, multipliers
        self.owner, self.problem, self.call = problem, &problem.problem, Call(threads)
        self.run, self.n_cached = &self.call.run, CACHED_ROWS if caches else 0
        self.columns = <ActiveSet*>calloc(self.problem.columns.count, sizeof(ActiveSet))
        if self.columns == NULL:
            raise MemoryError
        self.n_rows, self.n_columns = self.problem.rows.count, self.problem.columns.count
        self.plan = view_plan(plan)
        self.call.perform(prepare, <void*>self)

    def __dealloc__(self):
        cdef int32_t column
        for column in range(self.n_columns):
            free(self.columns[column].atoms)
        free(self.columns)

    def solution(self):
        """The fields of a Solution at the last check, with the plan's three arrays as a tuple."""
        return (copy_plan(self.plan), copy_floats(self.alpha, self.n_rows),
                copy_floats(self.beta, self.n_columns), self.certificate.value,
                self.certificate.value_linear, self.certificate.gap, self.certificate.slack)

    cdef void _prepare(self) noexcept nogil:
        cdef Run* run = self.run
        cdef const Costs* costs = self.problem.costs
        cdef int64_t arc
        check_plan(run, self.problem, self.plan)
        for arc in range(self.plan.count):
            self._append(self.plan.columns[arc], self.plan.rows[arc], self.plan.flows[arc])
        self.search = self.single_search = costs.kind.search(run, costs, True)
        if self.search.set_price != NULL and costs.work < size_threshold(run, PRUNED_FROM):
            self.single_search = costs.kind.search(run, costs, False)
        self.scratch = take_floats(run, max(<size_t>self.n_rows, self.search.scratch_size), True)
        self.cheapest = cheapest_new(run, costs, max(self.n_cached, 1))
        self.prices.of_row = take_floats(run, self.n_rows, True)
        if self.problem.rows.scales != NULL:
            self.prices.curvatures = take_floats(run, self.n_rows, False)
        self._set_mu(self.prices.mu)
        self.gaps = take_floats(run, self.n_columns, True)
        self.beta = take_floats(run, self.n_columns, True)
        self.mark = run_mark(run)
        self.check()

    cdef int32_t _append(self, int32_t column, int32_t row, double mass) noexcept nogil:
        cdef Atom atom = Atom(mass, cost_of(self.problem.costs, row, column), row)
        cdef int32_t position = append_atom(&self.columns[column], atom)
        if position < 0:
            run_abandon(self.run, RUN_OUT_OF_MEMORY)
        self.columns[column].weight += mass
        return position

    cdef int32_t _atom(self, int32_t column, int32_t row) noexcept nogil:
        cdef int32_t position = find_atom(&self.columns[column], row)
        return position if position >= 0 else self._append(column, row, 0)

    cdef void _list_plan(self) noexcept nogil:
        cdef int64_t count = 0
        cdef int32_t column
        cdef Atom atom
        for column in range(self.n_columns):
            count += self.columns[column].count
        run_release(self.run, self.mark)
        self.plan = plan_new(self.run, count)
        for column in range(self.n_columns):
            for atom in self.columns[column].atoms[:self.columns[column].count]:
                append_arc(&self.plan, atom.row, column, atom.mass)
        self.row_sums = row_sums(self.run, self.plan, self.n_rows)

    cdef void _set_mu(self, double mu) noexcept nogil:
        """Under chi-squared, a row's own mu is lam * a plus a share of the proximal mu - lam.

        In proportion to a, light rows would pass mass on slowly. In equal shares, their own masses
        would stay wrong for long. So they get the geometric mean of both.
        """
        cdef const Marginal* rows = &self.problem.rows
        cdef double weight, mean, share = rows.lam / mu
        cdef int32_t row
        self.prices.mu = mu
        if self.prices.curvatures == NULL:
            return
        mean = total_weight(rows) / self.n_rows
        for row in range(self.n_rows):
            weight = max(rows.scales[row], DBL_MIN)
            self.prices.curvatures[row] = 1 / (
                share * weight + (1 - share) * max(weight, sqrt(weight) * sqrt(mean)))

    cdef void _compute_prices(self) noexcept nogil:
        cdef const Marginal* rows = &self.problem.rows
        cdef double kept, share = rows.lam / self.prices.mu
        cdef int32_t row
        for row in range(self.n_rows):
            kept = 1 - share * (scale_of(rows, row) * curvature(self.prices, row))
            self.prices.of_row[row] = (
                (self.row_sums[row] - rows.weights[row]) * curvature(self.prices, row)
                / self.prices.mu + kept * self.multipliers[row])

    cdef void check(self) noexcept nogil:
        """Ask the oracle for all columns at once, and measure the plan against its answers."""
        cdef int32_t column
        cdef Atom atom
        self._list_plan()
        self._compute_prices()  # afresh, which sheds the rounding of the updates
        self.alpha = negated(self.run, self.prices.of_row, self.n_rows)
        find_cheapest(self.run, self.search, self.prices.of_row, self.n_cached > 0, self.cheapest)
        self.certificate = certify(self.run, self.problem, self.plan, self.alpha, self.cheapest,
                                   self.beta)
        for column in range(self.n_columns):
            self.gaps[column] = 0
            for atom in self.columns[column].atoms[:self.columns[column].count]:
                self.gaps[column] += atom.mass * (gradient(&atom, self.prices) - self.beta[column])

    cdef void update_multipliers(self, double mu) noexcept nogil:
        """Right after a check, make its prices the multipliers of a subproblem at this mu."""
        cdef Search* search = self.single_search
        cdef int32_t row
        memcpy(&self.multipliers[0], self.prices.of_row, self.n_rows * sizeof(double))
        self._set_mu(mu)
        self._compute_prices()
        if search.set_price != NULL:
            for row in range(self.n_rows):
                search.set_price(search, row, self.prices.of_row[row])

    cdef void fill_caches(self) noexcept nogil:
        """Give each column its best rows of the last check, as atoms without mass."""
        cdef int32_t column, row = 0
        cdef int slot
        for column in range(self.n_columns):
            for slot in range(self.cheapest.k):
                if find_row(self.cheapest, column, slot, &row):
                    self._atom(column, row)

    cdef double block_step(self, int32_t column, StepRule rule) noexcept nogil:
        """Take one step, and return the column's gap before it."""
        cdef ActiveSet* active = &self.columns[column]
        cdef Extremes ends = extremes(active, self.prices)
        cdef double gap = towards(active, ends.best, self.prices).descent if self.n_cached else 0
        cdef Search* search = self.single_search
        cdef int32_t row
        cdef Atom atom
        if not (self.n_cached and gap >= CACHE_HIT * self.gaps[column]):
            row = cheapest_row(self.run, search, column, self.prices.of_row,
                               gradient(&active.atoms[ends.best], self.prices), self.scratch)
            ends.best = self._atom(column, row)
            gap = self.gaps[column] = towards(active, ends.best, self.prices).descent
        take_step(active, ends, rule, self.prices)
        if search.set_price != NULL:
            for atom in active.atoms[:active.count]:
                search.set_price(search, atom.row, self.prices.of_row[atom.row])
        if not self.n_cached:
            drop_empty_atoms(active)
        return gap

    cdef double line_search(self) noexcept nogil:
        """The best share of all columns to move to their rows of the last check."""
        cdef double* at_vertex = self.scratch
        cdef double change, norm = 0, descent = self.prices.mu * self.certificate.gap
        cdef int32_t row, column
        memset(at_vertex, 0, self.n_rows * sizeof(double))
        for column in range(self.n_columns):
            row = best_row(self.run, self.cheapest, column)
            at_vertex[row] += self.problem.columns.weights[column]
        for row in range(self.n_rows):
            change = at_vertex[row] - self.row_sums[row]
            norm += change * (change * curvature(self.prices, row))
        return descent / norm if descent < norm else 1.0

    cdef void full_step(self, double share) noexcept nogil:
        """Move a share of every column to its row of the last check."""
        cdef int32_t column, position
        for column in range(self.n_columns):
            position = self._atom(column, best_row(self.run, self.cheapest, column))
            move_towards(&self.columns[column], position, share, self.prices)
            drop_empty_atoms(&self.columns[column])
