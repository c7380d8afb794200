"""The transport arcs that the simplex may bring into its basis."""

from sklearn_srot.geometry._oracle cimport Oracle

import numpy as np


cdef class Shortlist:
    """The union of each column's chosen rows and each row's chosen columns; -1 is no choice."""

    def __init__(self, Oracle oracle, const int32_t[:, ::1] rows_of_column,
                 const int32_t[:, ::1] columns_of_row):
        cdef Py_ssize_t most = rows_of_column.size + columns_of_row.size, count, arc
        cdef int32_t[::1] rows = np.empty(most, dtype=np.int32)
        cdef int32_t[::1] columns = np.empty(most, dtype=np.int32)
        cdef int32_t n_rows = oracle.n_rows, n_nodes = n_rows + oracle.n_columns, row, node
        cdef double cost
        cdef int64_t[::1] end = np.zeros(n_nodes + 1, dtype=np.int64)
        with nogil:
            count = unite(rows_of_column, columns_of_row, &rows[0], &columns[0])
        self.partner = np.empty(2 * count + 1, dtype=np.int32)
        self.cost = np.empty(2 * count + 1)
        self.first = end
        with nogil:
            for arc in range(count):
                end[rows[arc]] += 1
                end[n_rows + columns[arc]] += 1
            for node in range(n_nodes):
                end[node + 1] += end[node]
            # Filling each list from its end leaves `end` pointing at the starts.
            for arc in range(count):
                row, node = rows[arc], n_rows + columns[arc]
                cost = oracle.cost(row, columns[arc])
                end[row] -= 1
                end[node] -= 1
                self.partner[end[row]], self.cost[end[row]] = node, cost
                self.partner[end[node]], self.cost[end[node]] = row, cost


cdef Py_ssize_t unite(const int32_t[:, ::1] rows_of_column, const int32_t[:, ::1] columns_of_row,
                      int32_t* rows, int32_t* columns) noexcept nogil:
    """List each chosen pair once, and return their number."""
    cdef Py_ssize_t count = 0, choice, slot
    cdef int32_t row, column
    cdef bint listed
    for column in range(rows_of_column.shape[0]):
        for choice in range(rows_of_column.shape[1]):
            rows[count], columns[count] = rows_of_column[column, choice], column
            count += rows[count] >= 0
    for row in range(columns_of_row.shape[0]):
        for choice in range(columns_of_row.shape[1]):
            column = columns_of_row[row, choice]
            if column >= 0:
                listed = False
                for slot in range(rows_of_column.shape[1]):
                    listed |= rows_of_column[column, slot] == row
                rows[count], columns[count] = row, column
                count += not listed
    return count
