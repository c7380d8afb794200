/* The formulas of one penalty on a marginal. Each penalty has a file that fills them in, a name in
 * the Penalty of marginal.h and of _problem.pyx, and a line in the table of marginal.c, which is
 * their only caller. The simplex inlines the demand: see root_arcs.h. */
#ifndef SROT_PENALTY_H
#define SROT_PENALTY_H

#include "marginal.h"

typedef struct {
    /* The mass at which the penalty's slope is this price. */
    double (*demand)(const Marginal *side, int32_t point, double price);
    /* The derivative of the demand by the price. */
    double (*demand_slope)(const Marginal *side, int32_t point, double price);
    /* The potential above which the dual term gains nothing, or infinity. */
    double (*highest_potential)(const Marginal *side, int32_t point);
    double (*dual)(const Marginal *side, int32_t point, double potential);
    /* penalty + mass * potential - dual, without cancellation. The certificate rests on it. */
    double (*gap)(const Marginal *side, int32_t point, double mass, double potential);
    /* The rest are the functions of the same names in marginal.h. */
    double (*penalty_of_error)(const Marginal *side, int32_t point, double share);
    double (*widest_step)(const Marginal *side, const double *prices);
    double (*shift_to_mass)(const Marginal *side, const double *prices, double mass);
    void (*clip_prices)(const Marginal *side, double *prices, double mass);
} Formulas;

extern const Formulas quadratic_formulas, kl_formulas;

#endif
