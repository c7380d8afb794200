/* The convex cost of a node's marginal, as a chain of linear segments between it and the root.
 *
 * At the potential p a node sends surplus(p) to the root. Segments are `step` wide in p and cost
 * their middle. Outside the node's trust region [floor, ceiling] one endless segment costs the
 * region's edge, which holds the node's potential inside the trust region. */
#ifndef SROT_ROOT_ARCS_H
#define SROT_ROOT_ARCS_H

#include <float.h>

#include "forest.h"

typedef struct {
    double lam; /* 0 makes the marginal exact: only the two endless segments remain */
    /* 0 for the quadratic penalty. For Kullback-Leibler, a row's weight or minus a column's. */
    double scale;
    double floor, ceiling;
    /* In the basis, the range of the arc's segment. Outside it, both are the breakpoint at which
     * the arc rests. */
    double low, high;
    /* Beyond these, a KL arc carries next to nothing, so one segment spans all that. */
    double idle_below, idle_above;
    double widest; /* of an inner segment, whatever the step */
} RootArc;

typedef struct {
    double low, high, cost;
} Segment;

/* The node's flow to the root, up to a constant that keeps small flows accurate. */
static inline double surplus(const RootArc *arc, double price)
{
    if (arc->scale == 0)
        return arc->lam * price;
    return arc->scale * exp(lesser(copysign(arc->lam, arc->scale) * price, 200));
}

static inline double surplus_slope(const RootArc *arc, double price)
{
    return arc->scale == 0 ? arc->lam : arc->lam * fabs(surplus(arc, price));
}

/* The inverse of surplus. */
static inline double price_of(const RootArc *arc, double flow)
{
    if (arc->lam == 0)
        return flow >= 0 ? INFINITY : -INFINITY;
    if (arc->scale == 0)
        return flow / arc->lam;
    return (flow / arc->scale > 0 ? log(flow / arc->scale) : -INFINITY)
           / copysign(arc->lam, arc->scale);
}

static inline double capacity_of(const RootArc *arc, Segment segment)
{
    if (segment.low == -INFINITY || segment.high == INFINITY)
        return INFINITY;
    return surplus(arc, segment.high) - surplus(arc, segment.low);
}

static inline Segment idle_segment_below(const RootArc *arc)
{
    const double high = lesser(arc->idle_below, arc->ceiling);
    return (Segment){arc->floor, high, high};
}

static inline Segment idle_segment_above(const RootArc *arc)
{
    const double low = greater(arc->idle_above, arc->floor);
    return (Segment){low, arc->ceiling, low};
}

static inline Segment inner_segment(const RootArc *arc, double low, double high)
{
    const double middle = (low + high) / 2;
    low = greater(low, greater(arc->floor, lesser(arc->idle_below, arc->ceiling)));
    high = lesser(high, lesser(arc->ceiling, greater(arc->idle_above, arc->floor)));
    return (Segment){low, high, clamp(middle, low, high)};
}

static inline Segment segment_above(const RootArc *arc, double price, double step)
{
    if (arc->lam == 0 || price >= arc->ceiling)
        return (Segment){arc->ceiling, INFINITY, arc->ceiling};
    if (price < arc->idle_below)
        return idle_segment_below(arc);
    if (price >= arc->idle_above)
        return (Segment){price, arc->ceiling, idle_segment_above(arc).cost};
    return inner_segment(arc, price, price + lesser(step, arc->widest));
}

static inline Segment segment_below(const RootArc *arc, double price, double step)
{
    if (arc->lam == 0 || price <= arc->floor)
        return (Segment){-INFINITY, arc->floor, arc->floor};
    if (price > arc->idle_above)
        return idle_segment_above(arc);
    if (price <= arc->idle_below)
        return (Segment){arc->floor, price, idle_segment_below(arc).cost};
    return inner_segment(arc, price - lesser(step, arc->widest), price);
}

/* The segment that holds flow, in its middle if the trust region allows. */
static inline Segment segment_around(const RootArc *arc, double flow, double step)
{
    if (flow >= surplus(arc, arc->ceiling))
        return segment_above(arc, arc->ceiling, step);
    if (flow < surplus(arc, arc->floor))
        return segment_below(arc, arc->floor, step);
    const double price = clamp(price_of(arc, flow), arc->floor, arc->ceiling);
    if (price < arc->idle_below)
        return idle_segment_below(arc);
    if (price > arc->idle_above)
        return idle_segment_above(arc);
    const double half = lesser(step, arc->widest) / 2;
    return inner_segment(arc, price - half, price + half);
}

/* Whether the arc is in the basis with an endless segment. */
static inline bool is_unrouted(const RootArc *arc)
{
    return arc->low == -INFINITY || arc->high == INFINITY;
}

static inline double subroot_flow(const RootArc *arc, const Node *subroot)
{
    if (arc->low == -INFINITY)
        return surplus(arc, arc->high) - subroot->residual_up;
    return surplus(arc, arc->low) + subroot->residual_down;
}

/* Give a subroot the segment that holds its flow. */
static inline void choose_segment(RootArc *arc, Node *subroot, double flow, double step)
{
    const Segment segment = segment_around(arc, flow, step);
    arc->low = segment.low, arc->high = segment.high, subroot->rise = segment.cost;
    subroot->residual_up = subroot->residual_down = INFINITY;
    if (segment.high < INFINITY)
        subroot->residual_up = greater(surplus(arc, segment.high) - flow, DBL_MIN);
    if (segment.low > -INFINITY)
        subroot->residual_down = greater(flow - surplus(arc, segment.low), 0);
}

#endif
