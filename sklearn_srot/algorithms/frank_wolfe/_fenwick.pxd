cimport cython


@cython.final
cdef class FenwickTree:
    cdef double[::1] weights
    cdef double[::1] sums  # sums[i] covers the (i & -i) weights that end with weight i - 1
    cdef Py_ssize_t size, top_bit
    cdef double total

    cdef void _rebuild(self) noexcept nogil
    cdef void reset(self, const double* weights) noexcept nogil
    cpdef void update(self, Py_ssize_t index, double weight) noexcept nogil
    cpdef Py_ssize_t draw(self, double uniform) noexcept nogil
