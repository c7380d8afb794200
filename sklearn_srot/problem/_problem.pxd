from libc.stdint cimport int32_t, int64_t

from sklearn_srot.geometry._oracle cimport Cheapest, Costs, Range
from sklearn_srot.runtime._call cimport Run


cdef extern from "problem.h" nogil:
    ctypedef enum Penalty:
        EXACT
        UNCONSTRAINED
        QUADRATIC
        KULLBACK_LEIBLER
    ctypedef struct Marginal:
        Penalty penalty
        int32_t count
        const double* weights
        double lam
        const double* scales
    ctypedef struct Problem:
        const Costs* costs
        Range range
        Marginal rows
        Marginal columns
        double mass
        double entropy
    ctypedef struct Plan:
        int32_t* rows
        int32_t* columns
        double* flows
        int64_t count
    ctypedef struct Certificate:
        double value
        double value_linear
        double gap
        double slack

    Plan plan_new(Run*, int64_t room)
    void append_arc(Plan*, int32_t row, int32_t column, double flow)
    double* row_sums(Run*, Plan, int32_t n_rows)
    double* negated(Run*, const double* values, int32_t count)
    void check_plan(Run*, const Problem*, Plan)
    double total_weight(const Marginal*)
    double scale_of(const Marginal*, int32_t point)
    double best_potential(const Marginal*, int32_t point, double limit)
    Certificate certify(Run*, const Problem*, Plan, const double* alpha, Cheapest, double* beta)
    bint may_underflow(const Problem*)
    bint meets_tolerance(const Problem*, double value, double gap, double tol)
    bint meets_marginal(const Problem*, const Marginal*, const double* sums)
    bint serve_light_points(Run*, const Problem*, Plan*, double* alpha, double* beta)
    bint is_feasible(Run*, const Problem*, Plan)
    bint is_converged(Run*, const Problem*, Plan, double value, double gap, double tol)


cdef class CompiledProblem:
    cdef Problem problem
    cdef object arrays  # that the problem points into


cdef double* view_floats(array, Py_ssize_t count) except? NULL
cdef Plan view_plan(plan) except *
cdef tuple copy_plan(Plan plan)
cdef copy_floats(const double* values, Py_ssize_t count)
