"""The Frank-Wolfe iterate, and the compiled loops that move it."""

cimport cython
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free

from sklearn_srot.geometry._oracle cimport Oracle
from sklearn_srot.algorithms.frank_wolfe._active_sets cimport (
    ActiveSet, Atom, Prices, append_atom, drop_empty_atoms, find_atom, move_towards,
)
from sklearn_srot.algorithms.frank_wolfe._fenwick cimport FenwickTree
from sklearn_srot.algorithms.frank_wolfe._steps cimport (
    Step, away_step, pairwise_step, plain_step, towards,
)

import numpy as np

BLOCK_SOLVERS = ("bcfw", "bcafw", "bcpfw")
cdef Step[3] BLOCK_STEPS = [plain_step, away_step, pairwise_step]


@cython.final
cdef class Iterate:
    """A plan with exact columns. ``prices`` is kept equal to ``(row sums - a) / lam``."""

    cdef Oracle oracle
    cdef ActiveSet* columns
    cdef Py_ssize_t n_columns
    cdef double[::1] price_buffer, scratch
    cdef Prices prices
    cdef Step step
    cdef bint decays
    cdef public double n_steps  # block steps so far, which set the decay

    def __init__(self, Oracle oracle, const int32_t[::1] rows, const int32_t[::1] columns,
                 const double[::1] flows, double[::1] prices, double lam, solver, bint decays):
        cdef Py_ssize_t arc
        self.oracle, self.price_buffer, self.decays = oracle, prices, decays
        self.prices = Prices(&prices[0], lam)
        self.scratch = np.empty(oracle.scratch_size)
        self.step = BLOCK_STEPS[BLOCK_SOLVERS.index(solver) if solver in BLOCK_SOLVERS else 0]
        self.columns = <ActiveSet*>calloc(oracle.n_columns, sizeof(ActiveSet))
        if self.columns == NULL:
            raise MemoryError
        self.n_columns = oracle.n_columns
        for arc in range(rows.shape[0]):
            self._append(columns[arc], rows[arc], flows[arc])

    def __dealloc__(self):
        cdef Py_ssize_t column
        for column in range(self.n_columns):
            free(self.columns[column].atoms)
        free(self.columns)

    cdef int32_t _append(self, Py_ssize_t column, int32_t row, double mass) except -1 nogil:
        cdef int32_t position = append_atom(&self.columns[column],
                                            Atom(mass, self.oracle.cost(row, column), row))
        if position < 0:
            with gil:
                raise MemoryError("The Frank-Wolfe active sets do not fit in memory.")
        self.columns[column].weight += mass
        return position

    cdef int32_t _atom(self, Py_ssize_t column, int32_t row) except -1 nogil:
        cdef int32_t position = find_atom(&self.columns[column], row)
        return position if position >= 0 else self._append(column, row, 0)

    cdef int _visit(self, Py_ssize_t column, double* gap) except -1 nogil:
        """Take one block step, and report the column's gap before it."""
        cdef double decay = -1
        cdef int32_t row = self.oracle.best_row(column, self.prices.of_row, &self.scratch[0])
        cdef int32_t position = self._atom(column, row)
        gap[0] = towards(&self.columns[column], position, self.prices).descent
        if self.decays:
            decay = 2.0 * self.n_columns / (self.n_steps + 2.0 * self.n_columns)
        self.step(&self.columns[column], position, decay, self.prices)
        drop_empty_atoms(&self.columns[column])
        self.n_steps += 1
        return 0

    def visit(self, const int64_t[::1] columns):
        """Take a block step on each of these columns in turn."""
        cdef Py_ssize_t i
        cdef double gap
        with nogil:
            for i in range(columns.shape[0]):
                self._visit(columns[i], &gap)

    def visit_by_gap(self, const double[::1] uniforms, FenwickTree gaps not None, bint update):
        """Take a block step on a column drawn from gaps, for each uniform number."""
        cdef Py_ssize_t i, column
        cdef double gap
        with nogil:
            for i in range(uniforms.shape[0]):
                column = gaps.draw(uniforms[i])
                self._visit(column, &gap)
                if update:
                    gaps.update(column, gap)

    def move_all(self, const int32_t[::1] rows, double share):
        """Move a share of every column to its row."""
        cdef Py_ssize_t column
        with nogil:
            for column in range(self.n_columns):
                move_towards(&self.columns[column], self._atom(column, rows[column]), share,
                             self.prices)
                drop_empty_atoms(&self.columns[column])

    def support(self):
        """The rows, columns and flows of the plan."""
        cdef Py_ssize_t column, position, count = 0
        for column in range(self.n_columns):
            count += self.columns[column].count
        cdef int32_t[::1] rows = np.empty(count, dtype=np.int32)
        cdef int32_t[::1] columns = np.empty(count, dtype=np.int32)
        cdef double[::1] flows = np.empty(count)
        count = 0
        for column in range(self.n_columns):
            for position in range(self.columns[column].count):
                rows[count], columns[count] = self.columns[column].atoms[position].row, column
                flows[count] = self.columns[column].atoms[position].mass
                count += 1
        return np.asarray(rows), np.asarray(columns), np.asarray(flows)
