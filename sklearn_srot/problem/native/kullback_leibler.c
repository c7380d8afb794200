/* The penalty (mass log(mass / weight) - mass + weight) / lam. */
#include "penalty.h"

static const double MOST_EXPONENT = 600;
static const double IDLE_EXPONENT = 100; /* exp(-100) of a weight is no mass to speak of */

static double exponent(const Marginal *side, double price)
{
    return lesser(side->lam * price, MOST_EXPONENT);
}

static double demand(const Marginal *side, int32_t point, double price)
{
    return side->weights[point] * exp(exponent(side, price));
}

static double demand_slope(const Marginal *side, int32_t point, double price)
{
    return side->lam * demand(side, point, price);
}

static double highest_potential(const Marginal *side, int32_t point)
{
    return side->weights[point] > 0 ? IDLE_EXPONENT / side->lam : INFINITY;
}

static double dual(const Marginal *side, int32_t point, double potential)
{
    return -side->weights[point] * expm1(exponent(side, -potential)) / side->lam;
}

/* The divergence of mass from weight * exp(power). The certificate rests on it, so unlike the
 * masses that guide a solver, the power is not capped. */
static double divergence(double mass, double weight, double power)
{
    if (weight == 0)
        return 0;
    const double asked =
        fabs(power) < MOST_EXPONENT ? weight * exp(power) : exp(log(weight) + power);
    if (fabs(mass - asked) < asked / 2) { /* there the terms below cancel */
        const double excess = (mass - asked) / asked;
        return asked * ((1 + excess) * log1p(excess) - excess);
    }
    return (mass > 0 ? mass * (log(mass / weight) - power) : 0) - mass + asked;
}

static double gap(const Marginal *side, int32_t point, double mass, double potential)
{
    return divergence(mass, side->weights[point], -side->lam * potential) / side->lam;
}

static double of_error(const Marginal *side, int32_t point, double share)
{
    return share * side->weights[point] / side->lam * share / 2;
}

static double widest(const Marginal *side, const double *prices)
{
    (void)prices;
    return 1 / side->lam;
}

static double shift(const Marginal *side, const double *prices, double mass)
{
    double highest = -INFINITY, sum = 0;
    for (int32_t i = 0; i < side->count; i++)
        highest = greater(highest, prices[i]);
    for (int32_t i = 0; i < side->count; i++)
        sum += demand(side, i, prices[i] - highest);
    return log(mass / sum) / side->lam - highest;
}

static void clip(const Marginal *side, double *prices, double mass)
{
    /* Lower prices demand no mass either, and their size would swamp the others' precision. */
    double heaviest = mass;
    for (int32_t i = 0; i < side->count; i++)
        heaviest = greater(heaviest, side->weights[i]);
    const double lowest = (log(mass / heaviest) - IDLE_EXPONENT) / side->lam;
    for (int32_t i = 0; i < side->count; i++)
        prices[i] = clamp(prices[i], lowest, log(mass / side->weights[i]) / side->lam);
}

const Formulas kl_formulas = {demand, demand_slope, highest_potential, dual, gap, of_error, widest,
                              shift,  clip};
