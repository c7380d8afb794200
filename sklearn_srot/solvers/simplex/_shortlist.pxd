from libc.stdint cimport int32_t, int64_t


cdef class Shortlist:
    # The arcs of node v are first[v]..first[v + 1]. Each arc is listed at both of its ends.
    cdef int64_t[::1] first
    cdef int32_t[::1] partner
    cdef double[::1] cost
