/* Reading the basis, and moving its trust regions. */
#include "network.h"

void sum_potentials(Network *net)
{
    const Node *nodes = net->nodes;
    int32_t *stack = net->paths[0], *order = net->order;
    uint8_t *restrict known = net->known;
    double *potential = net->potential;
    memset(known, 0, net->root);
    known[net->root] = true;
    for (int32_t start = 0, root = net->root; start < root; start++) {
        int32_t node = start, height = 0;
        for (; !known[node]; node = nodes[node].parent)
            known[node] = true, stack[height++] = node;
        for (double sum = potential[node]; height > 0; *order++ = node) {
            node = stack[--height];
            potential[node] = sum += nodes[node].rise;
        }
    }
}

static inline bool is_subroot(const Network *net, int32_t node)
{
    return net->nodes[node].parent == net->root;
}

static void renew_segment(Network *net, int32_t subroot)
{
    RootArc *arc = net->root_arcs + subroot;
    choose_segment(arc, net->nodes + subroot, subroot_flow(arc, net->nodes + subroot), net->step);
}

void recenter(Network *net, double radius, double step, double origin)
{
    net->step = step;
    sum_potentials(net);
    for (int32_t node = 0; node < net->n_relaxed; node++) {
        RootArc *arc = net->root_arcs + node;
        const double centre = net->potential[node] - origin;
        arc->floor = centre - radius, arc->ceiling = centre + radius;
        if (is_subroot(net, node))
            renew_segment(net, node);
        else if (net->is_segmented)
            arc->floor = lesser(arc->floor, arc->low),
            arc->ceiling = greater(arc->ceiling, arc->low);
    }
}

/* Between two KL sides, the endless segment of a trust region among idle prices would offer
 * any mass for next to nothing, and partners would take exponentially much. So regions reach to
 * within a few e-folds of zero, and no further: without them, far prices move slowly. */
static void open_kl_regions(Network *net)
{
    const double reach = 10 / greater(net->root_arcs[0].lam, net->root_arcs[net->n_rows].lam);
    for (int32_t node = 0; node < net->n_relaxed; node++) {
        RootArc *arc = net->root_arcs + node;
        if (node < net->n_rows)
            arc->ceiling = greater(arc->ceiling, -reach);
        else
            arc->floor = lesser(arc->floor, reach);
        if (is_subroot(net, node))
            renew_segment(net, node);
    }
}

/* Such a cycle would run from a column's floor, along a listed arc, to a row's ceiling. */
void bound_cycles(Network *net, const Shortlist *list, double margin)
{
    if (net->n_relaxed > net->n_rows && net->root_arcs[net->n_rows].scale != 0)
        open_kl_regions(net);
    for (int32_t node = net->n_rows; node < net->n_relaxed; node++) {
        RootArc *arc = net->root_arcs + node;
        const double floor = arc->floor;
        const uint32_t end = first_arc(list, node - net->n_rows + 1);
        for (uint32_t i = first_arc(list, node - net->n_rows); i < end; i++)
            arc->floor = lesser(arc->floor,
                                list->costs[i] - margin + net->root_arcs[row_of(list, i)].ceiling);
        if (arc->floor < floor && is_subroot(net, node))
            renew_segment(net, node);
    }
}

double unrouted_mass(const Network *net, int32_t *lacking)
{
    double excess = 0, deficit = 0, greatest = 0;
    *lacking = -1;
    for (int32_t node = 0; node < net->n_relaxed; node++) {
        const Node *subroot = net->nodes + node;
        if (!is_subroot(net, node))
            continue;
        if (net->root_arcs[node].high == INFINITY)
            excess += subroot->residual_down;
        else if (net->root_arcs[node].low == -INFINITY) {
            deficit += subroot->residual_up;
            if (subroot->residual_up > greatest)
                greatest = subroot->residual_up, *lacking = node;
        }
    }
    /* With exact rows, mass of one sign alone is rounding in the totals. */
    return net->is_segmented ? excess + deficit : lesser(excess, deficit);
}

int32_t count_trees(const Network *net)
{
    int32_t count = 0;
    for (int32_t node = 0; node < net->n_relaxed; node++)
        count += is_subroot(net, node);
    return count;
}

void read_plan(Run *run, const Network *net, Cheapest cheapest, Plan *plan)
{
    const int32_t m = net->n_rows, n = net->root - m;
    const double *a = net->weights, *b = net->weights + m;
    plan->count = 0;
    for (int32_t node = 0; node < net->root; node++) {
        const Node *arc = net->nodes + node;
        if (is_subroot(net, node))
            continue;
        const int32_t row = MIN(node, arc->parent), column = MAX(node, arc->parent) - m;
        const double flow = lesser(arc->residual_up, arc->residual_down);
        if (flow > NEGLIGIBLE * lesser(b[column], a[row] > 0 ? a[row] : INFINITY))
            append_arc(plan, row, column, flow);
    }
    if (net->n_relaxed > m)
        return;
    Block *mark = run_mark(run);
    const double *sums = row_sums(run, transposed_plan(*plan), n);
    for (int64_t arc = 0; arc < plan->count; arc++)
        plan->flows[arc] = plan->flows[arc] / sums[plan->columns[arc]] * b[plan->columns[arc]];
    /* A column can be lighter than the rounding of its neighbours, and so be lost. */
    for (int32_t column = 0; column < n; column++)
        if (sums[column] == 0)
            append_arc(plan, best_row(run, cheapest, column), column, b[column]);
    run_release(run, mark);
}
