/* The default solver, whole: from a problem without idle points to a certified solution. */
#ifndef SROT_SIMPLEX_H
#define SROT_SIMPLEX_H

#include "rounds.h"

typedef enum {
    LEVEL_SOLVED,  /* a coarse problem of this shape */
    MASS_STRANDED, /* a round ended without a feasible plan */
    GAP_CHECKED    /* an iteration: a round that ended feasible */
} EventKind;

typedef struct {
    EventKind kind;
    int32_t n_rows, n_columns;
    int64_t iteration;
    double seconds, value, gap, stranded;
} Event;

typedef struct {
    double tol;
    int64_t max_iter;
    /* An earlier solution without forbidden pairs, unless alpha is NULL. */
    Plan plan;
    const double *alpha;
    bool is_feasible; /* whether that plan has this problem's exact marginals */
    /* Told of each event, if it is not NULL. It returns whether to give up. */
    bool (*listener)(void *context, const Event *event);
    void *context;
} Settings;

typedef struct {
    Solution solution;
    /* If mass is stranded at the end there is no solution, and this row lacks some. */
    double stranded;
    int32_t lacking;
    bool is_infeasible; /* and more rounds would not help */
    Event *history;     /* the checks of the gap */
    int64_t n_checks;
    Counters counters;
} Outcome;

void solve_by_simplex(Run *run, const Problem *problem, const Settings *settings, Outcome *outcome);

/* ladder.c: row prices near the optimal ones, from ever coarser problems. If the last of
 * those may already meet the tolerance, lifted gets its plan, split among the points. That may be
 * NULL, or has room for 2 m + 3 n arcs. error gets that of the prices which the last level
 * started from, as a guess at the error of these. */
double *estimate_prices(Run *run, const Problem *problem, const Settings *settings, Plan *lifted,
                        double *error, Counters *counters);
/* The nearest prices at which the rows ask for a mass that the columns can supply. */
void fit_to_mass(const Problem *problem, double *prices);

/* smoothing.c: improve the row prices of a problem with exact columns, and keep the list up with
 * them. Return the radius that the first boxes then need. */
double smooth_start(Run *run, Listing *listing, double *prices);

/* windows.c: pivot a basis with exact columns that was just planted from prices. */
bool fits_windows(const Run *run, const Costs *costs);
void pivot_in_windows(Run *run, Network *net, const Shortlist *list, double radius);

static inline void announce(Run *run, const Settings *settings, Event event)
{
    if (settings->listener && settings->listener(settings->context, &event))
        run_abandon(run, RUN_INTERRUPTED);
}

/* distinct.c: a problem with identical points merged and neighbours side by side. */
typedef struct {
    Problem problem;
    Groups rows, columns; /* where the original points went; `of` is NULL if they stayed */
} Reduced;

Reduced reduce(Run *run, const Problem *problem);
/* What is known beforehand, in the reduced problem's terms. */
Settings reduce_start(Run *run, const Problem *problem, const Reduced *reduced, Settings settings);
Solution expand(Run *run, const Problem *problem, const Reduced *reduced, Solution solution);

#endif
