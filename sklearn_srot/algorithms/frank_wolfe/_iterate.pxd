cimport cython
from libc.stdint cimport int32_t

from sklearn_srot.algorithms.frank_wolfe._active_sets cimport ActiveSet, Prices
from sklearn_srot.algorithms.frank_wolfe._steps cimport StepRule
from sklearn_srot.geometry._oracle cimport Cheapest, Search
from sklearn_srot.problem._problem cimport Certificate, CompiledProblem, Plan, Problem
from sklearn_srot.runtime._call cimport Call, Run


@cython.final
cdef class Iterate:
    cdef CompiledProblem owner
    cdef const Problem* problem
    cdef Call call
    cdef Run* run
    cdef ActiveSet* columns
    cdef int32_t n_rows, n_columns
    cdef Prices prices
    cdef double[::1] multipliers  # of the rows; they have no effect while mu is lam
    cdef int n_cached  # rows for each column; 0 is no cache
    cdef Search* search  # for passes
    cdef Search* single_search  # for one column; it may be the same
    cdef double* scratch
    cdef double* gaps  # each column's, at the last answer of the oracle

    # As of the last check.
    cdef void* mark  # the plan, its row sums and alpha lie above it
    cdef Plan plan
    cdef Cheapest cheapest
    cdef double* row_sums
    cdef double* alpha
    cdef double* beta
    cdef Certificate certificate

    cdef void _prepare(self) noexcept nogil
    cdef int32_t _append(self, int32_t column, int32_t row, double mass) noexcept nogil
    cdef int32_t _atom(self, int32_t column, int32_t row) noexcept nogil
    cdef void _list_plan(self) noexcept nogil
    cdef void _set_mu(self, double mu) noexcept nogil
    cdef void _compute_prices(self) noexcept nogil
    cdef void check(self) noexcept nogil
    cdef void update_multipliers(self, double mu) noexcept nogil
    cdef void fill_caches(self) noexcept nogil
    cdef double block_step(self, int32_t column, StepRule rule) noexcept nogil
    cdef double line_search(self) noexcept nogil
    cdef void full_step(self, double share) noexcept nogil
