"""The chain's prices and plan, by dynamic programming over the rows.

They minimise <T, C> + |T 1 - a|^2 / (2 lam) between sorted points, with exact columns. p[i] is the
price of row i, and S[i] the mass of the rows up to it.

After row i, a polyline gives the S[i] to which each price p[i] leads if the rows so far meet their
conditions. A row adds a hinge to it. The step to the next row shifts each part of it by that
part's column's difference in cost, which opens a flat piece between each two columns. At the last
row the total fixes the price, and the others follow backwards.

Step i tells apart only the columns first[i] to last[i], its band. The result is optimal if S[i]
lies within them, or if the difference in cost is constant beyond them.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, int32_t

from sklearn_srot.algorithms._rise cimport rise
from sklearn_srot.algorithms.chain._polyline cimport (
    Polyline, Shear, Split, Vertex, mass_at, new_vertex, price_at, shear, split,
)

import numpy as np

cdef Py_ssize_t ROWS_BETWEEN_SIGNALS = 4096


@cython.final
cdef class Recursion:
    """Takes ascending points, and bands whose first columns never fall."""

    cdef const double[::1] x, y, a, b, lams, thresholds, highest_from
    cdef const int32_t[::1] first, last
    cdef bint squared
    cdef Polyline line
    cdef int32_t root
    cdef Py_ssize_t origin  # masses count from this column's start, which keeps them small
    cdef double[::1] cut_prices  # a stack: for each step, p[i] at each cut within its band
    cdef Py_ssize_t n_cuts

    def __init__(self, chain, first, last):
        self.x, self.y, self.a, self.b, self.lams, self.thresholds, self.squared = chain
        self.highest_from = chain.highest_from()
        self.first, self.last = first, last
        cuts = int((last - first).sum(dtype=np.int64))
        self.cut_prices = np.empty(cuts)
        vertices = 2 * (len(chain.x) + cuts + 1)
        if vertices <= INT32_MAX:
            self.line.vertices = <Vertex*> PyMem_Malloc(vertices * sizeof(Vertex))
        if not self.line.vertices:
            raise MemoryError
        self.line.vertices[0] = Vertex(0, 0, Shear(0, 0, 0), 0, 0)

    def __dealloc__(self):
        PyMem_Free(self.line.vertices)

    cdef void _add_row(self, Py_ssize_t i) noexcept nogil:
        cdef double hinge = -self.thresholds[i]
        cdef Split parts = split(&self.line, self.root, hinge, False)
        cdef double mass = mass_at(&self.line, parts, hinge)
        shear(&self.line, parts.right, Shear(0, self.a[i], self.lams[i]))
        self.root = new_vertex(&self.line, hinge, mass, parts.left, parts.right)
        self.line.last_slope += self.lams[i]

    cdef void _move_origin(self, Py_ssize_t column) noexcept nogil:
        while self.origin < column:
            shear(&self.line, self.root, Shear(0, -self.b[self.origin], 0))
            self.line.least_mass -= self.b[self.origin]
            self.origin += 1

    cdef double _closing_price(self) noexcept nogil:
        """The price at which the rows so far serve all columns."""
        cdef double mass = 0, price
        cdef Py_ssize_t j
        for j in range(self.origin, self.b.shape[0]):
            mass += self.b[j]
        cdef Split parts = split(&self.line, self.root, mass, True)
        price = price_at(&self.line, parts, mass)
        self.root = new_vertex(&self.line, price, mass, parts.left, parts.right)
        return price

    cdef double _rise(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return rise(self.x[i], self.x[i + 1], self.y[j], self.squared)

    cdef bint _are_empty_after(self, Py_ssize_t i) noexcept nogil:
        """Whether all later rows are. A far one's price would round the others' away."""
        cdef Py_ssize_t j = self.y.shape[0] - 1
        if self.last[i] < j or self.x[i + 1] < self.y[j]:
            return False
        cdef double price = self._closing_price() - self._rise(i, j)
        return self.highest_from[i + 1] + price <= 0

    cdef void _step(self, Py_ssize_t i) noexcept nogil:
        """Shift each column's part once: a shift there and back would lose digits."""
        cdef Polyline* line = &self.line
        cdef int32_t rest = self.root, shifted = 0, flat_end = 0, part
        cdef double mass = 0, price
        cdef Split parts
        cdef Py_ssize_t j
        for j in range(self.first[i], self.last[i]):
            mass += self.b[j]
            parts = split(line, rest, mass, True)
            if not parts.before:
                parts.before = flat_end
            price = self.cut_prices[self.n_cuts] = price_at(line, parts, mass)
            self.n_cuts += 1
            part = self._joined(shifted, flat_end, parts.left, -self._rise(i, j))
            shifted = new_vertex(line, price - self._rise(i, j), mass, part, 0)
            flat_end, rest = new_vertex(line, price, mass, 0, 0), parts.right
        self.root = self._joined(shifted, flat_end, rest, -self._rise(i, self.last[i]))

    cdef int32_t _joined(self, int32_t shifted, int32_t vertex, int32_t part,
                         double shift) noexcept nogil:
        """One tree of three in order, after a shift of the last two. The first two may be empty."""
        shear(&self.line, part, Shear(shift, 0, 0))
        if not vertex:
            return part
        self.line.vertices[vertex].price += shift
        self.line.vertices[vertex].left, self.line.vertices[vertex].right = shifted, part
        return vertex

    cdef Py_ssize_t _forwards(self, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        """Take in these rows. Return the last row that can have mass if it is met, or else -1."""
        cdef Py_ssize_t i
        for i in range(begin, end):
            self._add_row(i)
            if i == self.x.shape[0] - 1:
                return i
            self._move_origin(self.first[i])
            if self._are_empty_after(i):
                return i
            self._step(i)
        return -1

    cdef void _backwards(self, Py_ssize_t last_row, double[::1] prices,
                         int32_t[::1] cuts) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double at_cut
        prices[last_row], cuts[last_row] = self._closing_price(), self.y.shape[0]
        for i in range(last_row - 1, -1, -1):
            self.n_cuts -= self.last[i] - self.first[i]
            prices[i] = prices[i + 1] + self._rise(i, self.first[i])
            for j in range(self.first[i], self.last[i]):
                at_cut = self.cut_prices[self.n_cuts + j - self.first[i]]
                if prices[i] <= at_cut:
                    break
                prices[i] = prices[i + 1] + self._rise(i, j + 1)
                if prices[i] <= at_cut:
                    prices[i], cuts[i] = at_cut, j + 1
                    break

    cdef tuple _solve(self):
        cdef Py_ssize_t m = self.x.shape[0], begin = 0, last_row = -1
        cdef double[::1] prices = np.full(m, -INFINITY)
        cdef int32_t[::1] cuts = np.zeros(m, np.int32)
        while last_row < 0:
            with nogil:
                last_row = self._forwards(begin, min(begin + ROWS_BETWEEN_SIGNALS, m))
            begin += ROWS_BETWEEN_SIGNALS
            PyErr_CheckSignals()
        with nogil:
            self._backwards(last_row, prices, cuts)
        return prices.base, cuts.base


def prices_and_cuts(chain, first, last):
    """Each row's price, and the number of columns before the cut that follows it, or 0 if none."""
    return Recursion(chain, first, last)._solve()


def plan_between_cuts(const double[::1] masses not None, const double[::1] b not None,
                      const int32_t[::1] ends not None):
    """Serve the columns in order and in full: the rows, the columns and the flows.

    A row with ends[i] > 0 serves all that is left of the first ends[i] columns, whatever its mass,
    so that no rounding crosses a cut. The last row must end them all.
    """
    cdef Py_ssize_t m = masses.shape[0], n = b.shape[0], i, j = 0, count = 0, closer = 0
    cdef int32_t[::1] rows = np.empty(m + n, np.int32), columns = np.empty(m + n, np.int32)
    cdef double[::1] flows = np.empty(m + n)
    cdef double supply, demand = b[0], flow
    with nogil:
        for i in range(m):
            while closer < i or (closer < m - 1 and not ends[closer]):
                closer += 1
            supply = INFINITY if ends[i] else masses[i]
            while supply > 0 and j < min(ends[closer], n):
                flow = supply if supply < demand else demand
                rows[count], columns[count], flows[count] = i, j, flow
                count += 1
                supply, demand = supply - flow, demand - flow
                if not demand > 0:
                    j += 1
                    demand = b[j] if j < n else 0
    return rows.base[:count], columns.base[:count], flows.base[:count]
