"""The compiled face of a problem: its certificate, and the verdict on it."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcpy

from sklearn_srot.geometry._oracle cimport CompiledCosts
from sklearn_srot.runtime._call cimport Call

import numpy as np

cdef dict PENALTIES = {"exact": EXACT, "none": UNCONSTRAINED, "quadratic": QUADRATIC,
                       "kullback_leibler": KULLBACK_LEIBLER}
cdef object empty = np.empty, FLOAT = np.dtype(np.float64), INDEX = np.dtype(np.int32)


cdef void* data_of(array, dtype, Py_ssize_t count) except? NULL:
    """Where a contiguous array's items lie. A memoryview would take several times as long."""
    cdef Py_buffer view
    if array.dtype is not dtype and array.dtype != dtype:
        raise TypeError(f"Expected an array of {dtype}, got {array.dtype}.")
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* data = view.buf
    cdef Py_ssize_t found = view.len // view.itemsize
    PyBuffer_Release(&view)
    if found != count:
        raise IndexError(f"Expected an array of {count} items, got {found}.")
    return data


cdef double* view_floats(array, Py_ssize_t count) except? NULL:
    return <double*>data_of(array, FLOAT, count)


cdef copied(const void* items, Py_ssize_t count, dtype, size_t size):
    array = empty(count, dtype)
    if count:
        memcpy(data_of(array, dtype, count), items, count * size)
    return array


cdef copy_floats(const double* values, Py_ssize_t count):
    return copied(values, count, FLOAT, sizeof(double))


cdef tuple copy_plan(Plan plan):
    return (copied(plan.rows, plan.count, INDEX, sizeof(int32_t)),
            copied(plan.columns, plan.count, INDEX, sizeof(int32_t)),
            copy_floats(plan.flows, plan.count))


cdef Plan view_plan(plan) except *:
    rows, columns, flows = plan
    cdef Py_ssize_t count = len(flows)
    return Plan(<int32_t*>data_of(rows, INDEX, count), <int32_t*>data_of(columns, INDEX, count),
                view_floats(flows, count), count)


cdef Marginal view_marginal(side, Py_ssize_t count) except *:
    cdef Marginal marginal = Marginal(PENALTIES[side.formulas], count,
                                      view_floats(side.weights, count), side.lam, NULL)
    if marginal.penalty == QUADRATIC and side.is_relative:
        marginal.scales = marginal.weights
    return marginal


def best_potentials(side, const double[:] limits not None):
    """The finite potentials up to the limits with the greatest dual."""
    cdef Marginal marginal = view_marginal(side, limits.shape[0])
    cdef double[::1] out = empty(marginal.count)
    cdef int32_t point
    for point in range(marginal.count):
        out[point] = best_potential(&marginal, point, limits[point])
    return out.base


cdef struct Case:
    const Problem* problem
    Plan plan
    double* alpha
    Cheapest least
    double* beta
    Certificate certificate
    bint verdict


cdef void measure(Run* run, void* data) noexcept nogil:
    cdef Case* c = <Case*>data
    c.certificate = certify(run, c.problem, c.plan, c.alpha, c.least, c.beta)


cdef void judge(Run* run, void* data) noexcept nogil:
    cdef Case* c = <Case*>data
    c.verdict = is_feasible(run, c.problem, c.plan)


cdef void serve(Run* run, void* data) noexcept nogil:
    cdef Case* c = <Case*>data
    c.verdict = serve_light_points(run, c.problem, &c.plan, c.alpha, c.beta)


cdef class CompiledProblem:
    """A Problem of problem.h. Plans are contiguous arrays of int32, int32 and float64.

    An index or a length that does not fit the problem raises IndexError.
    """

    def __init__(self, CompiledCosts costs not None, cost_range, rows, columns, double entropy):
        self.arrays = costs, rows, columns
        self.problem = Problem(costs.costs, Range(cost_range[0], cost_range[1], cost_range[2]),
                               view_marginal(rows, costs.costs.n_rows),
                               view_marginal(columns, costs.costs.n_columns), 0, entropy)
        self.problem.mass = total_weight(&self.problem.columns)

    def certify(self, plan, alpha, least):
        """Return beta, the value, its linear part, the gap and the slack."""
        cdef Case c
        cdef Py_ssize_t n = self.problem.columns.count, k = max(least.shape[1], 1)
        beta = empty(n)
        c.problem, c.plan = &self.problem, view_plan(plan)
        c.alpha, c.beta = view_floats(alpha, self.problem.rows.count), view_floats(beta, n)
        c.least = Cheapest(view_floats(least, n * k), NULL, k)
        Call().perform(measure, &c)
        return (beta, c.certificate.value, c.certificate.value_linear, c.certificate.gap,
                c.certificate.slack)

    def serve_light_points(self, plan, alpha, beta):
        """The new plan, or None if this one will do. It changes the potentials in place."""
        cdef Case c
        cdef Call call = Call()
        c.problem, c.plan = &self.problem, view_plan(plan)
        c.alpha = view_floats(alpha, self.problem.rows.count)
        c.beta = view_floats(beta, self.problem.columns.count)
        call.perform(serve, &c)
        return copy_plan(c.plan) if c.verdict else None

    def may_underflow(self):
        return may_underflow(&self.problem)

    def meets_tolerance(self, double value, double gap, double tol):
        return meets_tolerance(&self.problem, value, gap, tol)

    def is_feasible(self, plan):
        cdef Case c
        c.problem, c.plan = &self.problem, view_plan(plan)
        Call().perform(judge, &c)
        return c.verdict

    def meets_marginals(self, row_sums, column_sums):
        cdef const Problem* p = &self.problem
        return (meets_marginal(p, &p.rows, view_floats(row_sums, p.rows.count))
                and meets_marginal(p, &p.columns, view_floats(column_sums, p.columns.count)))
