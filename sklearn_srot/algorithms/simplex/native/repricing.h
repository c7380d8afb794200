/* Renewing the candidate list around a pivot.
 *
 * A pivot spoils the arcs next to it, and those would wait for the next sweep. Where points lie
 * along a curve, a change of price would then travel one arc in a sweep. */
#ifndef SROT_REPRICING_H
#define SROT_REPRICING_H

#include "candidate_list.h"
#include "network.h"

typedef struct {
    const Network *net;
    const Shortlist *list;
    RowIndex by_row;
    const Patches *patches;
    CandidateList *candidates;
} Repricing;

/* List a node's best arc at the present potentials, if one is worth a pivot. */
static inline void reprice_node(const Repricing *r, int32_t place)
{
    const Patches *p = r->patches;
    const Shortlist *list = r->list;
    const int32_t m = r->net->n_rows, node = p->node_at[place];
    const bool is_row = node < m;
    const uint32_t *first = is_row ? r->by_row.first + node : list->first + (node - m);
    if (first[1] - first[0] > MOST_REPRICED)
        return;
    const double own = potential_at(p, place);
    double least = -tolerance_at(r->net->tolerance, own);
    Arc best = no_arc();
    for (uint32_t at = first[0]; at < first[1]; at++) {
        const uint32_t arc = is_row ? r->by_row.arcs[at] : at;
        const int32_t other = p->place[is_row ? m + list->columns[arc] : list->rows[arc]];
        const double rise = potential_at(p, other) - own;
        const double reduced_cost = list->costs[arc] + (is_row ? -rise : rise);
        if (reduced_cost < least) {
            least = reduced_cost;
            best = (Arc){list->costs[arc], is_row ? other : place, is_row ? place : other};
        }
    }
    if (best.cost < INFINITY)
        list_arc(r->candidates, p, node, best, 0);
}

/* The root, at place 0, has no neighbours. */
static inline void reprice_near(const Repricing *r, int32_t place)
{
    const int32_t last = place ? MIN(place + REPRICED_PLACES, r->patches->n_places - 1) : 0;
    for (int32_t nearby = MAX(place - REPRICED_PLACES, 1); nearby <= last; nearby++)
        reprice_node(r, nearby);
}

#endif
