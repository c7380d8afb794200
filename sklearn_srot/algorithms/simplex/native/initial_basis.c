/* The first basis: a forest from prices or from an earlier plan, with flows that fit it. */
#include "grouping.h"
#include "network.h"

Network network_new(Run *run, int32_t n_rows, int32_t n_columns, int32_t n_relaxed,
                    bool is_segmented, Counters *counters)
{
    const int32_t root = n_rows + n_columns;
    Network net = {n_rows, root, n_relaxed, is_segmented, .counters = counters};
    net.weights = TAKE(run, root, double);
    net.nodes = ZEROS(run, root + 1, Node);
    net.root_arcs = TAKE(run, n_relaxed, RootArc);
    net.potential = ZEROS(run, root + 1, double);
    net.order = TAKE(run, root + 1, int32_t);
    net.paths[0] = TAKE(run, root + 1, int32_t);
    net.paths[1] = TAKE(run, root + 1, int32_t);
    net.known = TAKE(run, root + 1, uint8_t);
    net.pricing = pricing_new(run, &net);
    net.requests = is_segmented ? requests_new(run, &net) : NULL;
    return net;
}

/* sign is 1 for a row, and -1 for a column. */
static RootArc nonbasic_arc(const Marginal *side, int32_t point, double sign, double centre,
                            double radius, double mass)
{
    double scale = 0;
    switch (side->penalty) { /* without a default, so that the compiler asks for a new penalty */
    case EXACT:
    case UNCONSTRAINED:
    case QUADRATIC:
        break;
    case KULLBACK_LEIBLER:
        scale = sign * side->weights[point];
    }
    RootArc arc = {lam_of(side, point), scale,    centre - radius, centre + radius, centre, centre,
                   -INFINITY,           INFINITY, INFINITY};
    if (scale != 0)
        *(sign > 0 ? &arc.idle_below : &arc.idle_above) = price_of(&arc, sign * IDLE_MASS * mass);
    return arc;
}

static Network without_tree(Run *run, const Problem *problem, const double *prices,
                            Cheapest cheapest, double radius, double step, Counters *counters)
{
    const Marginal *rows = &problem->rows, *columns = &problem->columns;
    const int32_t m = rows->count, n = columns->count;
    Network net = network_new(run, m, n, columns->penalty == EXACT ? m : m + n,
                              rows->penalty != EXACT, counters);
    net.step = step;
    memcpy(net.weights, rows->weights, m * sizeof(double));
    memcpy(net.weights + m, columns->weights, n * sizeof(double));
    for (int32_t i = 0; i < m; i++)
        net.root_arcs[i] = nonbasic_arc(rows, i, 1, prices[i], radius, problem->mass / n);
    for (int32_t j = 0; m + j < net.n_relaxed; j++) {
        double centre = best_potential(columns, j, least_value(cheapest, j));
        net.root_arcs[m + j] = nonbasic_arc(columns, j, -1, centre, radius, problem->mass / n);
    }
    /* No exact side bounds the flows, and a wide segment would offer far too much at its cost. */
    for (int32_t node = 0; columns->penalty == KULLBACK_LEIBLER && node < m + n; node++)
        net.root_arcs[node].widest = 1 / net.root_arcs[node].lam;
    return net;
}

/* While the node's root arc is nonbasic. */
static double nonbasic_mass(const Network *net, int32_t node)
{
    return mass_at(net, node, node < net->n_relaxed ? net->root_arcs[node].low : 0);
}

/* Given parents, and an order with parents first, set the flows from the leaves up. A row whose
 * arc cannot carry what it lacks becomes a subroot. */
static void set_basic_flows(Run *run, Network *net, const Costs *costs)
{
    const int32_t m = net->n_rows;
    Block *mark = run_mark(run);
    double *carried = ZEROS(run, net->root, double); /* by the arcs from a node's children */
    for (int32_t i = net->root - 1; i >= 0; i--) {
        const int32_t node = net->order[i], parent = net->nodes[node].parent;
        const double mass = nonbasic_mass(net, node);
        double flow = mass - carried[node];
        if (node >= m) {
            flow = greater(flow, 0);
            net->nodes[node] = (Node){parent, 0, cost_of(costs, parent, node - m), INFINITY, flow};
        } else if (parent != net->root && flow > NEGLIGIBLE * mass
                   && flow <= (1 + NEGLIGIBLE) * nonbasic_mass(net, parent) - carried[parent]) {
            net->nodes[node] = (Node){parent, 0, -cost_of(costs, node, parent - m), flow, INFINITY};
        } else {
            RootArc *arc = net->root_arcs + node;
            double excess = carried[node] - (arc->scale == 0 ? net->weights[node] : 0);
            net->nodes[node].parent = net->root;
            /* Rounding must not decide which edge of its trust region an exact row sits at. */
            excess = !net->is_segmented && fabs(excess) <= NEGLIGIBLE * mass ? greater(excess, 0)
                                                                             : excess;
            choose_segment(arc, net->nodes + node, excess, net->step);
            continue;
        }
        carried[parent] += flow;
    }
    run_release(run, mark);
    check_invariants(net);
}

/* Where a column feeds many rows, each of those that is no column's best hangs under its own best
 * column. Otherwise it would take a pivot for every row to get any mass. */
static void attach_unchosen_rows(Run *run, Network *net, const Shortlist *list,
                                 const double *prices, Cheapest cheapest)
{
    const int32_t m = net->n_rows;
    Block *mark = run_mark(run);
    double *least = TAKE(run, m, double);
    for (int32_t i = 0; i < m; i++)
        least[i] = NO_VALUE / 2;
    for (int32_t node = m; node < net->root; node++)
        least[net->nodes[node].parent] = -INFINITY;
    for (int32_t j = 0; j < list->n_columns; j++)
        for (uint32_t arc = first_arc(list, j); arc < first_arc(list, j + 1); arc++) {
            const int32_t i = row_of(list, arc);
            const double slack = list->costs[arc] + prices[i] - least_value(cheapest, j);
            /* The row's potential must start within its trust region. */
            if (slack < least[i] && slack < prices[i] - net->root_arcs[i].floor)
                least[i] = slack, net->nodes[i].parent = m + j;
        }
    int32_t count = 0;
    for (int layer = 0; layer < 3; layer++)
        for (int32_t node = 0; node < net->root; node++)
            if (layer == (node >= m ? 1 : net->nodes[node].parent == net->root ? 0 : 2))
                net->order[count++] = node;
    run_release(run, mark);
}

Network basis_from_prices(Run *run, const Problem *problem, const double *prices,
                          const Shortlist *list, Cheapest cheapest, double radius, double step,
                          Counters *counters)
{
    Network net = without_tree(run, problem, prices, cheapest, radius, step, counters);
    for (int32_t node = 0; node < net.root; node++) {
        const int32_t column = node - net.n_rows;
        net.nodes[node].parent = column < 0 ? net.root : best_row(run, cheapest, column);
        net.order[node] = node;
    }
    if (has_many_rows(list->n_rows, list->n_columns))
        attach_unchosen_rows(run, &net, list, prices, cheapest);
    set_basic_flows(run, &net, problem->costs);
    return net;
}

/* The trees are those of a breadth-first search along the plan's pairs. */
Network basis_from_plan(Run *run, const Problem *problem, const double *prices, Cheapest cheapest,
                        Plan plan, double radius, double step, Counters *counters)
{
    Network net = without_tree(run, problem, prices, cheapest, radius, step, counters);
    const int32_t m = net.n_rows;
    Block *mark = run_mark(run);
    int64_t *latest = ZEROS(run, net.root, int64_t); /* lists of arc ends, counted from 1 */
    int64_t *earlier = TAKE(run, 2 * plan.count + 1, int64_t);
    for (int64_t end = 0; end < 2 * plan.count; end++) {
        const int32_t node = end % 2 ? m + plan.columns[end / 2] : plan.rows[end / 2];
        earlier[end + 1] = latest[node], latest[node] = end + 1;
    }
    memset(net.known, 0, net.root);
    for (int32_t start = 0, count = 0, next = 0; start < net.root; start++) {
        if (net.known[start])
            continue;
        net.known[start] = true, net.order[count++] = start;
        net.nodes[start].parent = start < m ? net.root : best_row(run, cheapest, start - m);
        for (; next < count; next++)
            for (int64_t end = latest[net.order[next]]; end > 0; end = earlier[end]) {
                const int64_t arc = (end - 1) / 2;
                const int32_t other = end % 2 ? m + plan.columns[arc] : plan.rows[arc];
                if (!net.known[other]) {
                    net.known[other] = true, net.order[count++] = other;
                    net.nodes[other].parent = net.order[next];
                }
            }
    }
    run_release(run, mark);
    set_basic_flows(run, &net, problem->costs);
    return net;
}

enum { CLASSES_PER_OCTAVE = 4, FLOW_CLASSES = 32 * CLASSES_PER_OCTAVE };

/* Class 0 has the flows from 2^8 up. The leading bits of a number are about its logarithm. */
static int flow_class(double flow)
{
    const double bounded = clamp(flow, 0x1p-23, 0x1p8), greatest = 0x1p8;
    uint64_t bits, top;
    memcpy(&bits, &bounded, sizeof bits), memcpy(&top, &greatest, sizeof top);
    return (int)((top - bits) / (((uint64_t)1 << 52) / CLASSES_PER_OCTAVE));
}

static int32_t find_set(int32_t *leader, int32_t node)
{
    for (; leader[node] != node; node = leader[node])
        leader[node] = leader[leader[node]];
    return node;
}

/* Kruskal's algorithm. A rough order will do, so a counting sort gives it. */
Plan heaviest_forest(Run *run, Plan plan, int32_t n_rows, int32_t n_columns)
{
    if (!plan.count)
        return plan;
    Plan forest = plan_new(run, n_rows + n_columns);
    Block *mark = run_mark(run);
    int32_t first[FLOW_CLASSES + 1] = {0}, *order = TAKE(run, plan.count, int32_t);
    int32_t *leader = counting(run, n_rows + n_columns);
    for (int32_t arc = 0; arc < plan.count; arc++)
        first[flow_class(plan.flows[arc]) + 1]++;
    for (int rank = 0; rank < FLOW_CLASSES; rank++)
        first[rank + 1] += first[rank];
    for (int32_t arc = 0; arc < plan.count; arc++)
        order[first[flow_class(plan.flows[arc])]++] = arc;
    for (const int32_t *arc = order; arc < order + plan.count; arc++) {
        const int32_t row = plan.rows[*arc], column = plan.columns[*arc];
        const int32_t one = find_set(leader, row), other = find_set(leader, n_rows + column);
        if (one != other)
            leader[other] = one, append_arc(&forest, row, column, plan.flows[*arc]);
    }
    run_release(run, mark);
    return forest;
}
