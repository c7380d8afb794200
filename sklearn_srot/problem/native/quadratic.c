/* The penalty (mass - weight)^2 / (2 lam scale). With scales of 1 it is the squared distance, and
 * with the weights as scales it is Pearson's chi-squared divergence. */
#include "penalty.h"

static double demand(const Marginal *side, int32_t point, double price)
{
    return greater(side->weights[point] + lam_of(side, point) * price, 0);
}

static double demand_slope(const Marginal *side, int32_t point, double price)
{
    (void)price;
    return lam_of(side, point);
}

static double highest_potential(const Marginal *side, int32_t point)
{
    if (is_chi_squared(side))
        return side->weights[point] > 0 ? 1 / side->lam : INFINITY;
    return side->weights[point] / lam_of(side, point);
}

static double dual(const Marginal *side, int32_t point, double potential)
{
    return (side->weights[point] - lam_of(side, point) * potential / 2) * potential;
}

/* It does not form lam * scale, which may underflow. */
static double gap(const Marginal *side, int32_t point, double mass, double potential)
{
    const double scale = scale_of(side, point);
    if (scale == 0)
        return mass > 0 ? INFINITY : 0;
    const double excess = (mass - side->weights[point]) / scale + side->lam * potential;
    return scale * excess * (excess / side->lam) / 2;
}

static double of_error(const Marginal *side, int32_t point, double share)
{
    const double error = share * side->weights[point];
    return error > 0 ? error / scale_of(side, point) / side->lam * error / 2 : 0;
}

static double widest(const Marginal *side, const double *prices)
{
    double mass = 0, slope = 0;
    for (int32_t i = 0; i < side->count; i++)
        mass += greater(side->weights[i], demand(side, i, prices[i])), slope += lam_of(side, i);
    return mass / slope;
}

/* Newton's method on a convex piecewise-linear function, from above. */
static double shift(const Marginal *side, const double *prices, double mass)
{
    double change = INFINITY;
    for (int32_t before = INT32_MAX;;) {
        double demanded = 0, slope = 0;
        int32_t active = 0;
        for (int32_t i = 0; i < side->count; i++) {
            const double lam = lam_of(side, i), own = side->weights[i] + lam * prices[i];
            if (own + lam * change > 0)
                demanded += own, slope += lam, active++;
        }
        if (active == 0 || active >= before)
            return change;
        change = (mass - demanded) / slope, before = active;
    }
}

static void clip(const Marginal *side, double *prices, double mass)
{
    for (int32_t i = 0; i < side->count; i++)
        prices[i] = clamp(prices[i], -highest_potential(side, i),
                          (mass - side->weights[i]) / lam_of(side, i));
}

const Formulas quadratic_formulas = {
    demand, demand_slope, highest_potential, dual, gap, of_error, widest, shift, clip};
