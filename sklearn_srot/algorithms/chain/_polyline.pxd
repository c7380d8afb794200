"""Mass as a nondecreasing, piecewise-linear function of price, with its vertices in a splay tree.

Shifts and added slopes reach a subtree lazily, so each operation takes O(log n) amortised steps.
Vertex 0 stands for the empty tree: it may be written to, and nothing depends on its contents.
"""

from libc.stdint cimport int32_t


cdef struct Shear:  # takes (price, mass) to (price + shift, mass + lift + slope * price)
    double shift, lift, slope


cdef struct Vertex:
    double price, mass
    Shear pending  # still to be applied to both subtrees
    int32_t left, right


cdef struct Polyline:
    Vertex* vertices
    int32_t count
    double least_mass  # left of the first vertex
    double last_slope  # right of the last


cdef inline void shear(Polyline* line, int32_t tree, Shear by) noexcept nogil:
    cdef Vertex* top = line.vertices + tree
    if not tree:
        return
    top.mass += by.lift + by.slope * top.price
    top.price += by.shift
    top.pending.lift += by.lift + by.slope * top.pending.shift
    top.pending.slope += by.slope
    top.pending.shift += by.shift


cdef inline void push_down(Polyline* line, int32_t tree) noexcept nogil:
    cdef Vertex* top = line.vertices + tree
    shear(line, top.left, top.pending)
    shear(line, top.right, top.pending)
    top.pending = Shear(0, 0, 0)


cdef inline int32_t new_vertex(Polyline* line, double price, double mass, int32_t left,
                               int32_t right) noexcept nogil:
    line.count += 1
    line.vertices[line.count] = Vertex(price, mass, Shear(0, 0, 0), left, right)
    return line.count


cdef struct Split:
    int32_t left, right  # the two trees
    int32_t before, after  # the last vertex of the one, and the first of the other


cdef inline bint is_beyond(const Vertex* vertex, double key, bint by_mass) noexcept nogil:
    return (vertex.mass if by_mass else vertex.price) > key


cdef inline Split split(Polyline* line, int32_t tree, double key, bint by_mass) noexcept nogil:
    """Part the vertices up to a price or a mass from those beyond it, by top-down splaying."""
    cdef Vertex* vertices = line.vertices
    cdef Split parts = Split(0, 0, 0, 0)
    cdef int32_t* left_end = &parts.left
    cdef int32_t* right_end = &parts.right
    cdef int32_t child
    while tree:
        push_down(line, tree)
        if is_beyond(vertices + tree, key, by_mass):
            child = vertices[tree].left
            if child and is_beyond(vertices + child, key, by_mass):
                push_down(line, child)
                vertices[tree].left, vertices[child].right = vertices[child].right, tree
                tree = child
            right_end[0] = parts.after = tree
            right_end = &vertices[tree].left
            tree = right_end[0]
        else:
            child = vertices[tree].right
            if child and not is_beyond(vertices + child, key, by_mass):
                push_down(line, child)
                vertices[tree].right, vertices[child].left = vertices[child].left, tree
                tree = child
            left_end[0] = parts.before = tree
            left_end = &vertices[tree].right
            tree = left_end[0]
    left_end[0] = right_end[0] = 0
    return parts


cdef inline double interpolate(double x, double x0, double y0, double x1,
                               double y1) noexcept nogil:
    """From the nearer end, since the other may be very far."""
    if x - x0 <= x1 - x:
        return y0 + (y1 - y0) * ((x - x0) / (x1 - x0)) if x > x0 else y0
    return y1 - (y1 - y0) * ((x1 - x) / (x1 - x0))


cdef inline double mass_at(const Polyline* line, Split parts, double price) noexcept nogil:
    cdef const Vertex* before = line.vertices + parts.before
    cdef const Vertex* after = line.vertices + parts.after
    if not parts.before:
        return line.least_mass
    if not parts.after:
        return before.mass + line.last_slope * (price - before.price)
    return interpolate(price, before.price, before.mass, after.price, after.mass)


cdef inline double price_at(const Polyline* line, Split parts, double mass) noexcept nogil:
    cdef const Vertex* before = line.vertices + parts.before
    cdef const Vertex* after = line.vertices + parts.after
    if not parts.before:
        return after.price
    if not parts.after:
        return before.price + (mass - before.mass) / line.last_slope
    return interpolate(mass, before.mass, before.price, after.mass, after.price)
