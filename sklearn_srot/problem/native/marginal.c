#include "penalty.h"

/* A side without a penalty has lam = 0, at which the quadratic demand and dual term are its own. */
static const Formulas *const FORMULAS[] = {
    [EXACT] = &quadratic_formulas,
    [UNCONSTRAINED] = &quadratic_formulas,
    [QUADRATIC] = &quadratic_formulas,
    [KULLBACK_LEIBLER] = &kl_formulas,
};

double total_weight(const Marginal *side)
{
    Sum sum = {0};
    for (int32_t i = 0; i < side->count; i++)
        add_to(&sum, side->weights[i]);
    return total(sum);
}

double best_potential(const Marginal *side, int32_t point, double limit)
{
    if (is_penalised(side))
        limit = lesser(limit, FORMULAS[side->penalty]->highest_potential(side, point));
    return limit < INFINITY || (is_penalised(side) && side->weights[point] > 0) ? limit : 0;
}

double demand_at(const Marginal *side, int32_t point, double price)
{
    return FORMULAS[side->penalty]->demand(side, point, price);
}

double demand_slope_at(const Marginal *side, int32_t point, double price)
{
    return FORMULAS[side->penalty]->demand_slope(side, point, price);
}

double dual_term(const Marginal *side, const double *values, double sign)
{
    Sum sum = {0};
    for (int32_t i = 0; i < side->count; i++)
        add_to(&sum, FORMULAS[side->penalty]->dual(side, i, sign * values[i]));
    return total(sum);
}

double penalty_gap(const Marginal *side, const double *mass, const double *potentials)
{
    Sum sum = {0};
    for (int32_t i = 0; i < side->count && is_penalised(side); i++)
        add_to(&sum,
               FORMULAS[side->penalty]->gap(side, i, mass[i], potentials ? potentials[i] : 0));
    return total(sum);
}

double penalty_of_error(const Marginal *side, double share)
{
    double sum = 0;
    for (int32_t i = 0; i < side->count && is_penalised(side); i++)
        sum += FORMULAS[side->penalty]->penalty_of_error(side, i, share);
    return sum;
}

double total_slope(const Marginal *side, const double *values, double sign)
{
    double sum = 0;
    for (int32_t i = 0; i < side->count; i++)
        sum += demand_slope_at(side, i, sign * values[i]);
    return sum;
}

double widest_step(const Marginal *side, const double *prices)
{
    return is_penalised(side) ? FORMULAS[side->penalty]->widest_step(side, prices) : INFINITY;
}

double shift_to_mass(const Marginal *side, const double *prices, double mass)
{
    return is_penalised(side) ? FORMULAS[side->penalty]->shift_to_mass(side, prices, mass) : 0;
}

void clip_prices(const Marginal *side, double *prices, double mass)
{
    if (is_penalised(side))
        FORMULAS[side->penalty]->clip_prices(side, prices, mass);
}

Marginal merge_points(Run *run, const Marginal *side, Groups groups, const double *prices)
{
    /* Under the other penalties a point's demand is in proportion to its weight, so a group's
     * weight says all. */
    const bool counts_members = side->penalty == QUADRATIC && !is_chi_squared(side);
    double *weights = ZEROS(run, groups.count, double);
    double *members = counts_members ? ZEROS(run, groups.count, double) : NULL;
    Block *mark = run_mark(run);
    double *heaviest = ZEROS(run, groups.count, double);
    for (int32_t i = 0; i < side->count; i++)
        heaviest[groups.of[i]] = greater(heaviest[groups.of[i]], side->weights[i]);
    for (int32_t i = 0; i < side->count; i++) {
        const int32_t group = groups.of[i];
        /* A point that is priced out stays empty, so its group must not follow it below zero.
         * Counting it would bias the coarse prices wherever weights are uneven. */
        if (counts_members && prices && side->weights[i] < heaviest[group]
            && demand_at(side, i, prices[group]) == 0)
            continue;
        weights[group] += side->weights[i];
        if (members)
            members[group] += scale_of(side, i);
    }
    run_release(run, mark);
    return (Marginal){side->penalty, groups.count, weights, side->lam,
                      is_chi_squared(side) ? weights : members};
}
