#include "problem.h"

static const double FLOOR = 1e-12;           /* of the mass times a small cost */
static const double FLOOR_OF_LEAST = 1e-9;   /* of the mass times the least cost but zero */
static const double FLOOR_OF_WEIGHTS = 1e-5; /* their error, where all costs are zero */
static const double ENTROPY_ROUNDING = 1e-14, MARGINAL_ROUNDING = 1e-9;
static const double LEAST_SCALE = 1e-280; /* of the costs, and of the mass times the costs */
/* What the terms of the gap of one point may lose to underflow. */
static const double UNDERFLOW_LOSS = 4 * DBL_MIN;

void check_plan(Run *run, const Problem *problem, Plan plan)
{
    bool is_inside = true;
    for (int64_t arc = 0; arc < plan.count; arc++)
        is_inside &= ((uint32_t)plan.rows[arc] < (uint32_t)problem->rows.count)
                     & ((uint32_t)plan.columns[arc] < (uint32_t)problem->columns.count);
    if (!is_inside)
        run_abandon(run, RUN_BAD_PLAN);
}

Certificate certify(Run *run, const Problem *problem, Plan plan, const double *alpha,
                    Cheapest least, double *beta)
{
    const Marginal *rows = &problem->rows, *columns = &problem->columns;
    check_plan(run, problem, plan);
    for (int32_t j = 0; j < columns->count; j++)
        beta[j] = best_potential(columns, j, least_value(least, j));
    Sum linear = {0}, slack = {0};
    double size = 0;
    for (int64_t arc = 0; arc < plan.count; arc++) {
        const int32_t i = plan.rows[arc], j = plan.columns[arc];
        const double cost = cost_of(problem->costs, i, j), flow = plan.flows[arc];
        add_to(&linear, flow * cost);
        add_to(&slack, flow * (cost - alpha[i] - beta[j]));
        size += flow * fabs(alpha[i]);
    }
    Block *mark = run_mark(run);
    const double *row_mass = row_sums(run, plan, rows->count);
    const double *column_mass = row_sums(run, transposed_plan(plan), columns->count);
    double penalty = penalty_gap(rows, row_mass, NULL) + penalty_gap(columns, column_mass, NULL);
    double gap =
        total(slack) + penalty_gap(rows, row_mass, alpha) + penalty_gap(columns, column_mass, beta);
    run_release(run, mark);
    /* Potentials far above the costs would round the slack away. A NaN stays one. */
    gap = greater(DBL_EPSILON * size, gap);
    return (Certificate){total(linear) + penalty, total(linear), gap, total(slack)};
}

bool may_underflow(const Problem *problem)
{
    const double bound = problem->range.bound > 0 ? problem->range.bound : 1;
    return problem->mass > 0 && lesser(problem->mass, 1) * bound < LEAST_SCALE;
}

/* Then only the penalties have a scale. */
static double floor_without_costs(const Problem *problem)
{
    const Marginal *rows = &problem->rows, *columns = &problem->columns;
    if (!is_penalised(rows) && !is_penalised(columns))
        return INFINITY;
    return penalty_of_error(rows, FLOOR_OF_WEIGHTS) + penalty_of_error(columns, FLOOR_OF_WEIGHTS);
}

bool meets_tolerance(const Problem *problem, double value, double gap, double tol)
{
    const double mass = problem->mass, bound = problem->range.bound;
    if (!isfinite(value))
        return false;
    if (may_underflow(problem))
        gap += UNDERFLOW_LOSS * (1 + mass) * ((double)problem->rows.count + problem->columns.count);
    if (gap <= tol * fabs(value) || gap <= ENTROPY_ROUNDING * problem->entropy * mass)
        return true;
    /* With costs, the first test only saves time. The last is for costs that are mostly zero
     * or huge, where the sample behind small_cost may miss those that matter. */
    return gap <= (bound > 0 ? FLOOR * mass * bound : floor_without_costs(problem))
           && gap <= FLOOR * mass * small_cost(problem->costs, problem->range)
           && gap <= FLOOR_OF_LEAST * mass * least_cost(problem->costs, problem->range);
}

bool meets_marginal(const Problem *problem, const Marginal *side, const double *sums)
{
    double error = 0;
    for (int32_t i = 0; i < side->count && side->penalty == EXACT; i++)
        error += fabs(sums[i] - side->weights[i]);
    return error <= MARGINAL_ROUNDING * problem->mass;
}

bool is_feasible(Run *run, const Problem *problem, Plan plan)
{
    const Marginal *rows = &problem->rows, *columns = &problem->columns;
    check_plan(run, problem, plan);
    for (int64_t arc = 0; arc < plan.count; arc++)
        if (!(plan.flows[arc] >= 0))
            return false;
    Block *mark = run_mark(run);
    const bool has_marginals =
        meets_marginal(problem, rows, row_sums(run, plan, rows->count))
        && meets_marginal(problem, columns, row_sums(run, transposed_plan(plan), columns->count));
    run_release(run, mark);
    return has_marginals;
}

bool is_converged(Run *run, const Problem *problem, Plan plan, double value, double gap, double tol)
{
    return is_feasible(run, problem, plan) && meets_tolerance(problem, value, gap, tol);
}
