# The convex cost of a node's marginal, as a chain of linear segments between it and the root.
#
# At price p a node sends surplus(p) to the root. Segments are `step` wide in price and cost
# their middle price. Outside the node's trust box [floor, ceiling] one endless segment costs
# the box's edge, which holds the node's potential inside the box.

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, exp, log

from sklearn_srot.solvers.simplex._forest cimport Node


cdef struct RootArc:
    double weight
    double lam  # 0 makes the marginal exact: only the two endless segments remain
    double floor
    double ceiling
    # In the basis, the price range of the arc's segment. Outside it, both are the breakpoint
    # at which the arc rests.
    double low
    double high
    # An entropic arc carries next to nothing below this price, so one segment spans all that.
    double idle
    bint entropic  # the Kullback-Leibler penalty, in place of the quadratic one


cdef struct Segment:
    double low
    double high
    double cost


cdef inline double surplus(const RootArc* arc, double price) noexcept nogil:
    """The node's flow to the root, up to a constant that keeps small flows accurate."""
    if arc.entropic:
        return arc.weight * exp(min(arc.lam * price, 200.0))
    return arc.lam * price


cdef inline double surplus_slope(const RootArc* arc, double price) noexcept nogil:
    return arc.lam * surplus(arc, price) if arc.entropic else arc.lam


cdef inline double surplus_of_mass(const RootArc* arc, double mass) noexcept nogil:
    return mass if arc.entropic else mass - arc.weight


cdef inline double price_of(const RootArc* arc, double flow) noexcept nogil:
    """The inverse of surplus."""
    if arc.lam == 0:
        return INFINITY if flow >= 0 else -INFINITY
    if arc.entropic:
        return log(flow / arc.weight) / arc.lam if flow > 0 else -INFINITY
    return flow / arc.lam


cdef inline double flow_between(const RootArc* arc, double low, double high) noexcept nogil:
    if low == -INFINITY or high == INFINITY:
        return INFINITY
    return surplus(arc, high) - surplus(arc, low)


cdef inline Segment inner_segment(const RootArc* arc, double low, double high) noexcept nogil:
    if high <= arc.idle:
        high = min(arc.idle, arc.ceiling)
        return Segment(arc.floor, high, high)
    low, high = max(low, arc.floor, min(arc.idle, arc.ceiling)), min(high, arc.ceiling)
    return Segment(low, high, (low + high) / 2)


cdef inline Segment segment_above(const RootArc* arc, double price, double step) noexcept nogil:
    if arc.lam == 0 or price >= arc.ceiling:
        return Segment(arc.ceiling, INFINITY, arc.ceiling)
    return inner_segment(arc, price, price if price < arc.idle else price + step)


cdef inline Segment segment_below(const RootArc* arc, double price, double step) noexcept nogil:
    if arc.lam == 0 or price <= arc.floor:
        return Segment(-INFINITY, arc.floor, arc.floor)
    if price <= arc.idle:
        return Segment(arc.floor, price, min(arc.idle, arc.ceiling))
    return inner_segment(arc, price - step, price)


cdef inline Segment segment_around(const RootArc* arc, double flow, double step) noexcept nogil:
    """The segment that holds flow, in its middle if the box allows."""
    cdef double price
    if flow >= surplus(arc, arc.ceiling):
        return segment_above(arc, arc.ceiling, step)
    if flow < surplus(arc, arc.floor):
        return segment_below(arc, arc.floor, step)
    price = min(max(price_of(arc, flow), arc.floor), arc.ceiling)
    if price < arc.idle:
        return inner_segment(arc, price, price)
    return inner_segment(arc, price - step / 2, price + step / 2)


cdef inline bint is_stranded(const RootArc* arc) noexcept nogil:
    """Whether the arc is in the basis with an endless segment."""
    return arc.low == -INFINITY or arc.high == INFINITY


cdef inline double top_flow(const RootArc* arc, const Node* top) noexcept nogil:
    if arc.low == -INFINITY:
        return surplus(arc, arc.high) - top.room_up
    return surplus(arc, arc.low) + top.room_down


cdef inline void seat_top(RootArc* arc, Node* top, double flow, double step) noexcept nogil:
    """Give a top the segment that holds its flow."""
    cdef Segment segment = segment_around(arc, flow, step)
    arc.low, arc.high, top.rise = segment.low, segment.high, segment.cost
    top.room_up = top.room_down = INFINITY
    if segment.high < INFINITY:
        top.room_up = max(surplus(arc, segment.high) - flow, DBL_MIN)
    if segment.low > -INFINITY:
        top.room_down = max(flow - surplus(arc, segment.low), 0.0)
