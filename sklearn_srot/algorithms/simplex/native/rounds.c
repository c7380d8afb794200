#include "rounds.h"

/* Shift prices until two KL sides demand the same mass. The result rises with the dual. */
static double level_masses(Run *run, const Problem *problem, Search *search, double *prices)
{
    const Marginal *rows = &problem->rows, *columns = &problem->columns;
    const Cheapest least = cheapest_new(run, problem->costs, 1);
    find_cheapest(run, search, prices, false, least);
    for (int32_t j = 0; j < columns->count; j++)
        least.values[j] = -least.values[j];
    const double up = shift_to_mass(rows, prices, 1);
    const double down = shift_to_mass(columns, least.values, 1);
    for (int32_t i = 0; i < rows->count; i++)
        prices[i] += (rows->lam * up - columns->lam * down) / (rows->lam + columns->lam);
    return up + down;
}

/* Under KL, masses are exponential in the error of the prices, and a huge flow would round the
 * others away for good. Equal prices never demand much more than the optimum does. */
static void limit_kl_prices(Run *run, const Problem *problem, double *prices)
{
    Block *mark = run_mark(run);
    Search *search = problem->costs->kind->search(run, problem->costs, true);
    double *equal = ZEROS(run, problem->rows.count, double);
    if (level_masses(run, problem, search, equal) > level_masses(run, problem, search, prices))
        memcpy(prices, equal, problem->rows.count * sizeof(double));
    run_release(run, mark);
}

static Control first_control(const Rounds *rounds, const double *prices, double radius, double step)
{
    const Problem *problem = rounds->problem;
    const Cheapest cheapest = rounds->generator.cheapest;
    double largest = radius / FIRST_RADIUS;
    for (int32_t j = 0; j < problem->columns.count; j++)
        largest = greater(largest, fabs(least_value(cheapest, j)));
    /* Without forbidden pairs, no two prices of exact rows need be further apart than two costs. */
    const bool is_bounded = problem->rows.penalty == EXACT && !problem->range.has_forbidden;
    return control_new(radius, step, is_bounded ? 4 * problem->range.bound : 1e200,
                       LEAST_STEP * largest, widest_step(&problem->rows, prices));
}

static void build_basis(Run *run, Rounds *rounds)
{
    const double *prices = rounds->prices;
    const Plan plan = rounds->options.plan;
    const Problem *problem = rounds->problem;
    const ArcGenerator *generator = &rounds->generator;
    const bool has_subdomains = rounds->options.wants_smoothing && problem->columns.penalty == EXACT
                                && fits_subdomains(run, problem->costs);
    const double narrow =
        generator->price_scale
        * (problem->rows.penalty == EXACT ? SUBDOMAIN_RADIUS : RELAXED_SUBDOMAIN_RADIUS);
    const Control first = has_subdomains
                              ? first_control(rounds, prices, narrow, FROZEN_STEP * narrow)
                              : rounds->control;
    rounds->net =
        plan.count ? basis_from_plan(run, problem, prices, generator->cheapest, plan, first.radius,
                                     first.step, rounds->counters)
                   : basis_from_prices(run, problem, prices, &generator->list, generator->cheapest,
                                       first.radius, first.step, rounds->counters);
    lap(rounds->counters, SETTING_UP);
    if (has_subdomains) {
        pivot_in_subdomains(run, &rounds->net, &generator->list, first.radius);
        recenter(&rounds->net, rounds->control.radius, rounds->control.step, 0);
        lap(rounds->counters, PIVOTING);
    }
}

Rounds rounds_new(Run *run, const Problem *problem, double *prices, RoundOptions options,
                  Counters *counters)
{
    const int32_t m = problem->rows.count, n = problem->columns.count;
    const bool smooths =
        options.wants_smoothing && problem->columns.penalty == EXACT && MIN(m, n) >= SMOOTHED_FROM;
    Rounds rounds = {problem, counters, options};
    if (problem->columns.penalty == KULLBACK_LEIBLER)
        limit_kl_prices(run, problem, prices);
    rounds.generator = generator_new(run, problem, prices, smooths, counters);
    const double price_scale = rounds.generator.price_scale;
    double radius = FIRST_RADIUS * price_scale,
           step = FIRST_STEP * lesser(radius, options.most_radius);
    if (options.error > FAR_ERROR * price_scale) {
        radius = options.error, step = FROZEN_STEP * radius;
    } else if (smooths) {
        Plan heavy = {0};
        radius = smooth_start(run, &rounds.generator, prices, &heavy);
        rounds.options.plan = heaviest_forest(run, heavy, m, n);
        step = rounds.generator.by_row ? SMOOTHED_STEP * price_scale : FIRST_STEP * radius;
    }
    lap(counters, SMOOTHING);
    cheapest_listed(&rounds.generator.list, prices, rounds.generator.cheapest);
    rounds.control = first_control(&rounds, prices, lesser(radius, options.most_radius), step);
    rounds.most_gap =
        options.is_coarse ? COARSE_GAP * rounds.generator.price_scale * problem->mass : INFINITY;
    rounds.solution.plan = plan_new(run, (int64_t)m + 2 * (int64_t)n);
    rounds.prices = memcpy(TAKE(run, m, double), prices, m * sizeof(double));
    rounds.solution.alpha = TAKE(run, m, double);
    rounds.solution.beta = TAKE(run, n, double);
    lap(counters, SETTING_UP);
    return rounds;
}

static double unrouted_share(Rounds *rounds)
{
    return unrouted_mass(&rounds->net, &rounds->lacking) / rounds->problem->mass;
}

static double dual_now(const Rounds *rounds)
{
    const Network *net = &rounds->net;
    return dual_term(&rounds->problem->rows, net->potential, -1)
           + dual_term(&rounds->problem->columns, net->potential + net->n_rows, 1);
}

/* Whether a large problem is within its tolerance on the list. The last pivots are few, but each
 * takes a sweep. A small problem is solved to the end. So is one with two KL sides, whose
 * masses are exponential in the errors of the prices. */
static bool is_close_enough(Run *run, Rounds *rounds, const Shortlist *list)
{
    Network *net = &rounds->net;
    const bool may_stop_early = net->root >= size_threshold(run, LARGE_FROM)
                                && rounds->problem->columns.penalty != KULLBACK_LEIBLER;
    if (!may_stop_early && !rounds->options.is_coarse)
        return false;
    const double allowed = allowed_gap(rounds, dual_now(rounds));
    if (!(net->violation <= 4 * allowed))
        return false;
    if (unrouted_share(rounds) <= NEGLIGIBLE)
        return listed_violation(run, net, list) <= allowed / 4;
    /* Under a penalty, unrouted mass only adds to the gap. */
    return net->is_segmented && !rounds->options.is_coarse
           && listed_gap(run, net, list) <= allowed / 2;
}

/* In a very deep tree each root arc enters at the cost of a long cycle. So for some sweeps only
 * transport arcs enter, and Newton steps move the marginals. Alone, that need not settle. */
static void sweep_between_newton_steps(Run *run, Rounds *rounds, const Shortlist *list)
{
    Network *net = &rounds->net;
    net->margin = rounds->control.radius;
    for (int sweeps = 0; sweeps < PHASE_SWEEPS; sweeps++, run_poll(run)) {
        balance(net, INNER_NEWTON_STEPS);
        if (!sweep(run, net, list) || is_close_enough(run, rounds, list))
            break;
    }
    net->margin = 0;
    balance(net, INNER_NEWTON_STEPS);
}

/* Pivot for as long as it is of use, and return whether the sweeps sufficed. */
static bool pivot_on(Run *run, Rounds *rounds, const Shortlist *list)
{
    Network *net = &rounds->net;
    double unrouted = INFINITY;
    int newton_checks = net->is_segmented ? MOST_NEWTON_CHECKS : 0;
    int newton_phases = net->is_segmented ? MOST_NEWTON_PHASES : 0;
    bound_cycles(net, list, rounds->control.radius);
    for (int sweeps = 1; sweeps <= rounds->control.most_sweeps; sweeps++) {
        const int64_t traced = net->counters->cycle_arcs;
        if (!sweep(run, net, list) || is_close_enough(run, rounds, list))
            return true;
        run_poll(run);
        if (newton_phases > 0
            && net->counters->cycle_arcs - traced > (int64_t)LONG_CYCLES * net->root) {
            sweep_between_newton_steps(run, rounds, list);
            newton_phases--;
        }
        if (sweeps % SWEEPS_PER_CHECK)
            continue;
        const double before = unrouted;
        unrouted = unrouted_share(rounds);
        if (may_end_round(&rounds->control, unrouted, before))
            return true;
        /* In a large tree, pivots would move the marginals by one segment of one row at a time. */
        if (newton_checks > 0 && (int64_t)count_trees(net) * LARGE_TREE_ROWS < net->n_rows) {
            balance(net, INNER_NEWTON_STEPS);
            newton_checks--;
        }
    }
    return false;
}

/* The step that meets the tolerance: one of s leaves a gap near slope * s^2 / 24. */
static double enough_step(const Rounds *rounds, double value)
{
    if (!rounds->net.is_segmented)
        return INFINITY;
    const Problem *problem = rounds->problem;
    const double *potential = rounds->net.potential;
    double slope = total_slope(&problem->rows, potential, 1);
    if (problem->columns.penalty != EXACT)
        slope = greater(slope, total_slope(&problem->columns, potential + problem->rows.count, -1));
    return sqrt(12 * allowed_gap(rounds, value) / greater(slope, 1e-200));
}

/* Solve on one shortlist. Once all mass can move, narrower segments seldom need other arcs. */
static Report optimize(Run *run, Rounds *rounds, const Shortlist *list)
{
    Network *net = &rounds->net;
    const int64_t pivots = rounds->counters->pivots;
    for (;;) {
        Report report = {.has_finished = pivot_on(run, rounds, list)};
        report.has_pivoted = rounds->counters->pivots > pivots;
        report.unrouted = unrouted_share(rounds);
        sum_potentials(net);
        memcpy(rounds->prices, net->potential, net->n_rows * sizeof(double));
        if (!net->is_segmented)
            return report;
        const double dual = dual_now(rounds);
        balance(net, FINAL_NEWTON_STEPS);
        if (!report.has_finished || report.unrouted > NEGLIGIBLE
            || !control_narrow(&rounds->control, enough_step(rounds, dual)))
            return report;
        recenter(net, rounds->control.radius, rounds->control.step, 0);
        /* The Newton steps are exact once the trees are the right ones. */
        if (listed_gap(run, net, list) <= allowed_gap(rounds, dual) / 2) {
            memcpy(rounds->prices, net->potential, net->n_rows * sizeof(double));
            return report;
        }
    }
}

void run_round(Run *run, Rounds *rounds)
{
    const Problem *problem = rounds->problem;
    const int32_t m = problem->rows.count;
    Solution *solution = &rounds->solution;
    double *prices = rounds->prices;
    if (rounds->control.state == FRESH)
        build_basis(run, rounds);
    else
        update_list(run, &rounds->generator, prices, solution->certificate.slack);
    Report report = optimize(run, rounds, &rounds->generator.list);
    forget_list(run, &rounds->net);
    lap(rounds->counters, PIVOTING);

    /* Exact rows fix prices only up to a constant, which would drift and cost them their digits. */
    const double origin =
        rounds->net.is_segmented ? 0 : dual_term(&problem->rows, prices, 1) / problem->mass;
    for (int32_t i = 0; i < m; i++)
        solution->alpha[i] = -(prices[i] -= origin);
    check_all_pairs(run, &rounds->generator, prices);
    read_plan(run, &rounds->net, rounds->generator.cheapest, &solution->plan);
    solution->certificate = certify(run, problem, solution->plan, solution->alpha,
                                    rounds->generator.cheapest, solution->beta);

    report.value = solution->certificate.value / problem->mass;
    report.gap = solution->certificate.gap / problem->mass;
    report.slack = solution->certificate.slack / problem->mass;
    report.enough = enough_step(rounds, solution->certificate.value);
    control_advance(&rounds->control, report);
    recenter(&rounds->net, rounds->control.radius, rounds->control.step, origin);
    rounds->counters->rounds++;
    lap(rounds->counters, CERTIFYING);
}
