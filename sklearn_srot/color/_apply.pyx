"""Trilinear look-up of colour displacements."""

from cython.parallel cimport prange
from libc.stdint cimport uint8_t, uint16_t

ctypedef fused Level:
    uint8_t
    uint16_t
    float
    double


def apply_table(const Level[:, ::1] colors, Level[:, ::1] out, const float[:, :, :, ::1] moves,
                double white, int n_threads):
    """Add to each colour its displacement. A fourth channel is copied.

    moves has shape (size, size, size, 4) and is in the colours' own unit. Its last axis is
    padded so that a node is one vector.
    """
    cdef Py_ssize_t pixel, channels = colors.shape[1]
    cdef int size = moves.shape[0]
    cdef float scale = (size - 1) / white
    for pixel in prange(colors.shape[0], nogil=True, schedule="static", num_threads=n_threads):
        recolor(&colors[pixel, 0], &out[pixel, 0], &moves[0, 0, 0, 0], size, scale, white)
        if channels == 4:
            out[pixel, 3] = colors[pixel, 3]


cdef inline float mix(float first, float second, float share) noexcept nogil:
    return first + share * (second - first)


cdef inline void recolor(const Level* color, Level* out, const float* node, int size, float scale,
                         double white) noexcept nogil:
    cdef int channel, cell, green = 4 * size, red = green * size
    cdef float position, low, high
    cdef float[3] share
    cdef float[4] move
    cdef int[3] stride = [red, green, 4]
    for channel in range(3):
        position = color[channel] * scale
        if Level is float or Level is double:  # this order also takes a masked NaN to 0
            position = min(position, <float>(size - 1)) if position > 0 else 0
        cell = min(<int>position, size - 2)
        share[channel] = position - cell
        node += cell * stride[channel]
    for channel in range(4):
        low = mix(mix(node[channel], node[channel + 4], share[2]),
                  mix(node[channel + green], node[channel + green + 4], share[2]), share[1])
        high = mix(mix(node[channel + red], node[channel + red + 4], share[2]),
                   mix(node[channel + red + green], node[channel + red + green + 4], share[2]),
                   share[1])
        move[channel] = mix(low, high, share[0])
    for channel in range(3):
        if Level is float or Level is double:
            out[channel] = <Level>min(max(color[channel] + move[channel], 0), white)
        else:
            cell = <int>(color[channel] + move[channel] + <float>0.5)
            out[channel] = <Level>min(max(cell, 0), <int>white)
