"""An order of points in which every aligned run of 2^k is a cell of a k-d tree."""

from libc.math cimport INFINITY

import numpy as np


def kd_order(const double[:, ::1] points):
    order = np.arange(points.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] index = order
    cdef double[::1] keys = np.empty(points.shape[0])
    cdef double[:, ::1] moments = np.empty((2, points.shape[1]))
    with nogil:
        split(&points[0, 0], points.shape[1], &index[0], index.shape[0], &keys[0],
              &moments[0, 0])
    return order


cdef void split(const double* points, Py_ssize_t dim, Py_ssize_t* index, Py_ssize_t count,
                double* keys, double* moments) noexcept nogil:
    cdef Py_ssize_t i, axis, half = 1
    if count <= 2:
        return
    while 2 * half < count:
        half *= 2
    axis = widest_axis(points, dim, index, count, moments, moments + dim)
    for i in range(count):
        keys[i] = points[index[i] * dim + axis]
    select_rank(keys, index, count, half)
    split(points, dim, index, half, keys, moments)
    split(points, dim, index + half, count - half, keys, moments)


cdef Py_ssize_t widest_axis(const double* points, Py_ssize_t dim, const Py_ssize_t* index,
                            Py_ssize_t count, double* sums, double* squares) noexcept nogil:
    """The axis of greatest variance."""
    cdef Py_ssize_t i, axis, widest = 0
    cdef double step, variance, greatest = -INFINITY
    for axis in range(dim):
        sums[axis] = squares[axis] = 0
    for i in range(count):
        for axis in range(dim):
            step = points[index[i] * dim + axis] - points[index[0] * dim + axis]
            sums[axis] += step
            squares[axis] += step * step
    for axis in range(dim):
        variance = squares[axis] - sums[axis] * (sums[axis] / count)
        if variance > greatest:
            greatest, widest = variance, axis
    return widest


cdef void select_rank(double* keys, Py_ssize_t* index, Py_ssize_t count,
                      Py_ssize_t rank) noexcept nogil:
    """Quickselect: afterwards no key before rank exceeds any key from rank on."""
    cdef Py_ssize_t low = 0, high = count - 1, left, right
    cdef size_t state = count
    cdef double pivot
    while low < high:
        state = state * 1103515245U + 12345U  # scattered pivots: sorted input is no worst case
        pivot = keys[low + <Py_ssize_t>((state >> 8) % <size_t>(high - low + 1))]
        left, right = low, high
        while left <= right:
            while keys[left] < pivot:
                left += 1
            while keys[right] > pivot:
                right -= 1
            if left <= right:
                keys[left], keys[right] = keys[right], keys[left]
                index[left], index[right] = index[right], index[left]
                left += 1
                right -= 1
        if right < rank:
            low = left
        if rank < left:
            high = right
