"""Differences of the cost |x - y|, or of its square."""


cdef inline double rise(double left, double right, double y, bint squared) noexcept nogil:
    """The cost from right to y less that from left, without forming either. It falls with y."""
    cdef double step = right - left, lean = (right - y) + (left - y)
    return step * lean if squared else max(-step, min(lean, step))
