"""An estimate of the chain's cumulative masses under the squared cost, by shooting.

The objective is that of _recursion.pyx, <T, C> + |T 1 - a|^2 / (2 lam).

A row's price and the mass before it determine all later ones, and each grows with both. So two
trajectories, one that ends short of the total and one that exceeds it, enclose the solution. Both
advance while their masses agree. Where they part, a shot from their midpoint replaces one of them.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals

from sklearn_srot.algorithms._rise cimport rise

import numpy as np

cdef int MOST_HALVINGS = 128  # at one row; more than the digits of a price and of a mass
cdef long long MOST_PASSES = 2000  # over the rows, in all shots together
cdef long long STEPS_BETWEEN_SIGNALS = 1 << 20


cdef struct State:  # before a row takes its mass
    double price, mass
    Py_ssize_t column  # not beyond the one in which the mass ends


@cython.final
cdef class Shooting:
    cdef const double[::1] x, y, a, lams, column_ends, highest_from
    cdef double total, accuracy
    cdef State low, high
    cdef Py_ssize_t row
    cdef int halvings
    cdef long long steps
    cdef double[::1] masses

    def __init__(self, chain, start, low, high, accuracy):
        self.x, self.y, self.a, self.lams = chain.x, chain.y, chain.a, chain.lams
        self.column_ends, self.highest_from = chain.b.cumsum(), chain.highest_from()
        self.total, self.accuracy = self.column_ends[len(chain.b) - 1], accuracy
        self.row, self.low, self.high = start, State(low, 0, 0), State(high, 0, 0)
        self.masses = np.zeros(len(chain.x))

    cdef inline Py_ssize_t _column_of(self, double mass, Py_ssize_t j) noexcept nogil:
        """By galloping from column j."""
        cdef Py_ssize_t last = self.y.shape[0] - 1, stride = 1
        while j + stride <= last and self.column_ends[j + stride - 1] < mass:
            j += stride
            stride *= 2
        while stride > 1:
            stride >>= 1
            if j + stride <= last and self.column_ends[j + stride - 1] < mass:
                j += stride
        return j

    cdef inline State _after(self, State state, Py_ssize_t i) noexcept nogil:
        state.mass += max(0.0, self.a[i] + self.lams[i] * state.price)
        state.column = self._column_of(state.mass, state.column)
        if i + 1 < self.x.shape[0]:
            state.price -= rise(self.x[i], self.x[i + 1], self.y[state.column], True)
        return state

    cdef bint _overshoots(self, State state) noexcept nogil:
        cdef Py_ssize_t i = self.row
        for i in range(self.row, self.x.shape[0]):
            # Beyond its column, a price only falls until some row takes mass.
            if self.highest_from[i] + state.price <= 0 and self.x[i] >= self.y[state.column]:
                break
            state = self._after(state, i)
            if state.mass > self.total:
                break
        self.steps += i + 1 - self.row
        return state.mass > self.total

    cdef void _halve(self) noexcept nogil:
        cdef double mass = (self.low.mass + self.high.mass) / 2
        cdef State middle = State(
            (self.low.price + self.high.price) / 2, mass, self._column_of(mass, self.low.column)
        )
        if self._overshoots(middle):
            self.high = middle
        else:
            self.low = middle

    cdef void _advance(self, long long most_steps) noexcept nogil:
        cdef State low, high
        while self.row < self.x.shape[0] and self.steps < most_steps:
            low, high = self._after(self.low, self.row), self._after(self.high, self.row)
            if high.mass - low.mass > self.accuracy and self.halvings < MOST_HALVINGS:
                self._halve()
                self.halvings += 1
            else:
                self.masses[self.row] = (low.mass + high.mass) / 2
                self.row, self.low, self.high, self.halvings = self.row + 1, low, high, 0


def cumulative_masses(chain, start, low, high, accuracy):
    """Given that the rows before start are empty, and that its price lies from low to high.

    None if the shots take too long.
    """
    cdef Shooting shooting = Shooting(chain, start, low, high, accuracy)
    cdef long long m = len(chain.x)
    while shooting.row < m:
        if shooting.steps > MOST_PASSES * m:
            return None
        with nogil:
            shooting._advance(shooting.steps + STEPS_BETWEEN_SIGNALS)
        PyErr_CheckSignals()
    return shooting.masses.base
