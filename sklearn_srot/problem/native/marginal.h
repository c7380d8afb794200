/* What a plan's row or column sums must be, or what they pay for deviating.
 * A point's price is minus its potential: the slope of the penalty at the mass it carries. */
#ifndef SROT_MARGINAL_H
#define SROT_MARGINAL_H

#include "costs.h"

typedef enum {
    EXACT,
    UNCONSTRAINED,   /* the limit of an infinite lam */
    QUADRATIC,       /* (mass - weight)^2 / (2 lam scale) */
    KULLBACK_LEIBLER /* (mass log(mass / weight) - mass + weight) / lam */
} Penalty;

typedef struct {
    Penalty penalty;
    int32_t count;
    const double *weights;
    double lam;
    /* Of the quadratic penalty, and NULL for all ones. The chi-squared divergence points this at
     * the weights. Otherwise it counts the points that were merged into each. */
    const double *scales;
} Marginal;

/* The rounding of each addition is kept, so that a million terms lose no digit. */
typedef struct {
    double sum, lost;
} Sum;

static inline void add_to(Sum *sum, double term)
{
    double next = sum->sum + term, part = next - sum->sum;
    sum->lost += (sum->sum - (next - part)) + (term - part);
    sum->sum = next;
}

static inline double total(Sum sum) { return isfinite(sum.sum) ? sum.sum + sum.lost : sum.sum; }

static inline bool is_penalised(const Marginal *side)
{
    return side->penalty != EXACT && side->penalty != UNCONSTRAINED;
}

static inline bool is_chi_squared(const Marginal *side) { return side->scales == side->weights; }

static inline double scale_of(const Marginal *side, int32_t point)
{
    return side->scales ? side->scales[point] : 1;
}

static inline double lam_of(const Marginal *side, int32_t point)
{
    return side->lam * scale_of(side, point);
}

double total_weight(const Marginal *side);
/* The finite potential up to limit with the greatest dual. */
double best_potential(const Marginal *side, int32_t point, double limit);
/* The mass at which the penalty's slope is this price. */
double demand_at(const Marginal *side, int32_t point, double price);
/* How fast that mass follows the price. */
double demand_slope_at(const Marginal *side, int32_t point, double price);
/* The side's term of the dual objective, at the potentials sign * values. */
double dual_term(const Marginal *side, const double *values, double sign);
/* penalty + mass . potentials - dual, without cancellation. At NULL potentials, the penalty. */
double penalty_gap(const Marginal *side, const double *mass, const double *potentials);
/* The penalty on masses that differ from the weights by a small share of each. */
double penalty_of_error(const Marginal *side, double share);
/* How fast the total mass follows all prices, at the prices sign * values. */
double total_slope(const Marginal *side, const double *values, double sign);
/* A change of price that moves about as much mass as a point has. */
double widest_step(const Marginal *side, const double *prices);
/* What to add to all prices, so that the points demand this total mass. */
double shift_to_mass(const Marginal *side, const double *prices, double mass);
/* Bring prices into the range in which each point demands between none and all of the mass. */
void clip_prices(const Marginal *side, double *prices, double mass);

/* One point for each group, which acts like its members at about the groups' prices, if given. */
Marginal merge_points(Run *run, const Marginal *side, Groups groups, const double *prices);

#endif
