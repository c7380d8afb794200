/* Better first prices, from over-relaxed Sinkhorn steps on the shortlist at a falling temperature.
 *
 * Prices from a coarser level are right at long range, but rough. These steps cost no more than
 * reading the list, and take the roughness out, which saves most pivots. They only suggest prices,
 * so single precision does, and nothing that they get wrong can reach a result.
 *
 * On a complete list the steps also replace the hierarchy, by starting hot, and their last plan
 * suggests the arcs of the first basis. */
#include "arc_generation.h"
#include "grouping.h"
#include "network.h"
#include "pricing_kernels.h"
#include "sinkhorn_kernels.h"

/* One side's view of the plan scale[i] * kernel[arc] * other.scale[partner[arc]]. */
typedef struct Side {
    int32_t count;
    float *scale, *sums;
    float *demand, *slope; /* the mass, and how it falls with the logarithm of the scale */
    float *kernel;
    const uint32_t *first; /* NULL for a complete list, whose one kernel lies by columns */
    const int32_t *partner;
    const struct Side *other;
    const SinkhornKernels *kernels;
    float relaxation;
} Side;

typedef struct {
    const Problem *problem;
    const Shortlist *list;
    double *prices, *first_scale;
    Side rows, columns;
    uint32_t *twin; /* where the rows keep each arc */
    double temperature;
} Smoothing;

static ptrdiff_t padded(int32_t count) { return ((ptrdiff_t)count + WIDTH - 1) / WIDTH * WIDTH; }

static int32_t item_size(const Run *run) { return size_threshold(run, POINTS_PER_ITEM); }

/* A vector that straddles two cache lines takes twice as long to load. */
static float *aligned_zeros(Run *run, ptrdiff_t count)
{
    float *floats = ZEROS(run, count + WIDTH, float);
    return floats + -(uintptr_t)floats % CACHE_LINE / sizeof(float);
}

static Side side_new(Run *run, int32_t count, const Side *other)
{
    const ptrdiff_t size = padded(count);
    float *arrays = aligned_zeros(run, 4 * size);
    return (Side){count,
                  arrays,
                  arrays + size,
                  arrays + 2 * size,
                  arrays + 3 * size,
                  .other = other,
                  .kernels = DISPATCH(run->instruction_set, sinkhorn_kernels)};
}

static void list_by_rows(Run *run, Smoothing *s)
{
    const Shortlist *list = s->list;
    const uint32_t n_arcs = list->first[list->n_columns];
    const RowIndex index = row_index(run, list);
    int32_t *partner = (int32_t *)index.arcs; /* which it overwrites */
    s->twin = TAKE(run, n_arcs, uint32_t);
    for (uint32_t at = 0; at < n_arcs; at++) {
        s->twin[index.arcs[at]] = at;
        partner[at] = list->columns[index.arcs[at]];
    }
    s->columns.first = list->first, s->columns.partner = list->rows;
    s->rows.first = index.first, s->rows.partner = partner;
    s->columns.kernel = TAKE(run, n_arcs, float);
    s->rows.kernel = TAKE(run, n_arcs, float);
}

static double least_of_column(const Smoothing *s, int32_t column)
{
    const Shortlist *list = s->list;
    double least = NO_VALUE;
    if (!list->rows)
        return list->kernels->least_sum(list->costs + first_arc(list, column), s->prices,
                                        list->n_rows);
    for (uint32_t arc = list->first[column]; arc < list->first[column + 1]; arc++)
        least = lesser(list->costs[arc] + s->prices[list->rows[arc]], least);
    return least;
}

/* Each column's best arc gets 1. */
static void fill_kernel(Run *run, void *data)
{
    const Smoothing *s = data;
    const Shortlist *list = s->list;
    const double rate = 1 / (log(2) * s->temperature), *prices = s->prices;
    const ptrdiff_t m = list->n_rows, pitch = padded(list->n_rows);
    const PricingKernels *pricing = DISPATCH(run->instruction_set, pricing_kernels);
    float *kernel = s->columns.kernel;
    for (int64_t item; (item = run_next_item(run)) >= 0;) {
        const int32_t begin = (int32_t)(item * item_size(run));
        const int32_t end = MIN(begin + item_size(run), list->n_columns);
        for (int32_t j = begin; j < end; j++) {
            const double least = least_of_column(s, j), *costs = list->costs + first_arc(list, j);
            if (list->rows)
                for (uint32_t arc = list->first[j]; arc < list->first[j + 1]; arc++)
                    kernel[arc] =
                        (float)((list->costs[arc] + prices[list->rows[arc]] - least) * rate);
            else
                pricing->scale_reduced(costs, prices, least, rate, m, kernel + j * pitch);
        }
        if (!list->rows) {
            s->rows.kernels->exp2_negated(kernel + begin * pitch, (end - begin) * pitch);
            continue;
        }
        s->rows.kernels->exp2_negated(kernel + list->first[begin],
                                      list->first[end] - list->first[begin]);
        for (uint32_t arc = list->first[begin]; arc < list->first[end]; arc++)
            s->rows.kernel[s->twin[arc]] = kernel[arc];
    }
}

/* Move the scales of some points towards their masses. Without a relaxation they go all the way. */
static void rescale_points(const Side *side, int32_t begin, int32_t end)
{
    if (side->relaxation > 0)
        side->kernels->rescale(side->sums + begin, side->slope + begin, side->relaxation,
                               end - begin, side->demand + begin, side->scale + begin);
    else
        for (int32_t i = begin; i < end; i++)
            side->scale[i] = side->demand[i] / (side->sums[i] + 1e-12f);
}

static void step_listed(Run *run, void *data)
{
    const Side *side = data;
    const float *kernel = side->kernel, *other = side->other->scale;
    const int32_t *partner = side->partner;
    for (int64_t item; (item = run_next_item(run)) >= 0;) {
        const int32_t begin = (int32_t)(item * item_size(run));
        const int32_t end = MIN(begin + item_size(run), side->count);
        for (int32_t i = begin; i < end; i++) {
            float even = 0, odd = 0;
            size_t arc = side->first[i];
            for (; arc + 1 < side->first[i + 1]; arc += 2) {
                even += kernel[arc] * other[partner[arc]];
                odd += kernel[arc + 1] * other[partner[arc + 1]];
            }
            if (arc < side->first[i + 1])
                even += kernel[arc] * other[partner[arc]];
            side->sums[i] = even + odd;
        }
        rescale_points(side, begin, end);
    }
}

static int64_t items_on(const Run *run, const Side *side)
{
    return (side->count - 1) / item_size(run) + 1;
}

static void step(Run *run, Smoothing *s, Side *side, float relaxation)
{
    side->relaxation = relaxation;
    if (side->first) {
        run_parallel(run, items_on(run, side), 2.0 * side->first[side->count], step_listed, side);
        return;
    }
    (side == &s->rows ? side->kernels->add_columns : side->kernels->dot_columns)(
        s->columns.kernel, side->other->scale, padded(s->rows.count), s->columns.count, side->sums);
    rescale_points(side, 0, side->count);
}

/* Of a point's mass, after the side's own step. */
static float mean_error(const Side *side)
{
    float error = 0;
    for (int32_t i = 0; i < side->count; i++)
        error += fabsf(side->demand[i] - side->scale[i] * side->sums[i]);
    return error / side->count;
}

/* Masses are in units of the mean row's. A row's scale starts at its mass, so that its price does
 * not have to make up for being light. */
static void run_stage(Run *run, Smoothing *s, const Schedule *schedule)
{
    const Marginal *rows = &s->problem->rows, *columns = &s->problem->columns;
    const double unit = rows->count / s->problem->mass;
    const double lightest = rows->penalty == EXACT ? LIGHTEST : LIGHTEST_RELAXED;
    run_parallel(run, items_on(run, &s->columns), 8.0 * first_arc(s->list, columns->count),
                 fill_kernel, s);
    for (int32_t j = 0; j < columns->count; j++)
        s->columns.demand[j] = (float)greater(unit * columns->weights[j], LIGHTEST);
    for (int32_t i = 0; i < rows->count; i++) {
        const double demand = unit * demand_at(rows, i, s->prices[i]);
        const double slope = unit * demand_slope_at(rows, i, s->prices[i]);
        s->rows.demand[i] = (float)greater(demand, LIGHTEST);
        s->rows.slope[i] = (float)lesser(slope * s->temperature, 1e20);
        s->first_scale[i] = s->rows.scale[i] = (float)greater(demand, lightest);
    }
    for (int i = 0; i < schedule->steps; i++) {
        step(run, s, &s->columns, i ? schedule->relaxation : 0);
        step(run, s, &s->rows, i ? schedule->relaxation : 1);
        if (i % 2 && i + 1 >= LEAST_STEPS && schedule->error > 0
            && mean_error(&s->rows) < schedule->error)
            break;
    }
    for (int32_t i = 0; i < rows->count; i++) {
        const double change = s->temperature * logf((float)(s->first_scale[i] / s->rows.scale[i]));
        s->prices[i] += isfinite(change) ? change : 0;
    }
    fit_to_mass(s->problem, s->prices);
}

static Smoothing *smoothing_new(Run *run, const ArcGenerator *generator, double *prices)
{
    const Shortlist *list = &generator->list;
    Smoothing *s = TAKE(run, 1, Smoothing);
    *s = (Smoothing){generator->problem, list, prices, TAKE(run, list->n_rows, double)};
    s->rows = side_new(run, list->n_rows, &s->columns);
    s->columns = side_new(run, list->n_columns, &s->rows);
    if (list->rows)
        list_by_rows(run, s);
    else
        s->columns.kernel = aligned_zeros(run, padded(list->n_rows) * padded(list->n_columns));
    return s;
}

/* Run the stages that follow the one at the present temperature. */
static void cool(Run *run, Smoothing *s, const Schedule *schedule, double price_scale)
{
    const double hottest = s->temperature, ratio = schedule->coldest * price_scale / hottest;
    const double stages = lesser(ceil(-log(ratio) / log(schedule->cooling) - 0.2), MOST_STAGES);
    for (int stage = 1; stage <= stages; stage++) {
        s->temperature = hottest * pow(ratio, stage / stages);
        run_stage(run, s, schedule);
    }
}

static void follow_schedule(Run *run, const ArcGenerator *generator, const Schedule *schedule,
                            double *prices)
{
    Block *mark = run_mark(run);
    Smoothing *s = smoothing_new(run, generator, prices);
    s->temperature = schedule->hottest * generator->price_scale;
    run_stage(run, s, schedule);
    cool(run, s, schedule, generator->price_scale);
    run_release(run, mark);
}

/* Of some pairs of a complete list, below a limit. It shows how far prices may have to move. */
static double median_reduced_cost(const Smoothing *s, double limit)
{
    enum { COLUMNS = 8, ROWS = SLACK_SAMPLE / COLUMNS };
    const Shortlist *list = s->list;
    double slacks[SLACK_SAMPLE];
    int32_t count = 0;
    for (int j = 0; j < COLUMNS; j++) {
        const int32_t column = spaced(list->n_columns, COLUMNS, j);
        const double least = least_of_column(s, column);
        for (int i = 0; i < ROWS; i++) {
            const int32_t row = spaced(list->n_rows, SLACK_SAMPLE, i * COLUMNS + j);
            slacks[count] = list->costs[first_arc(list, column) + row] + s->prices[row] - least;
            count += slacks[count] < limit;
        }
    }
    return count ? value_of_rank(slacks, count, count / 2) : 0;
}

/* The pairs of a complete list that carry much of a point's mass in the last plan. */
static void find_heavy_pairs(Run *run, Smoothing *s, int64_t most, Plan *heavy)
{
    const PricingKernels *kernels = DISPATCH(run->instruction_set, pricing_kernels);
    const int32_t m = s->rows.count;
    int32_t *rows = TAKE(run, padded(m), int32_t);
    step(run, s, &s->columns, 0);
    for (int32_t j = 0; j < s->columns.count; j++) {
        const float *kernel = s->columns.kernel + j * padded(m), scale = s->columns.scale[j];
        const double *costs = s->list->costs + first_arc(s->list, j);
        const int32_t count =
            kernels->heavy_rows(kernel, s->rows.scale, s->rows.demand, scale / (float)HEAVY_SHARE,
                                s->columns.demand[j], padded(m), rows);
        for (const int32_t *i = rows; i < rows + count && heavy->count < most; i++)
            if (*i < m && kernel[*i] > 0 && costs[*i] < NO_VALUE / 2)
                append_arc(heavy, *i, j, kernel[*i] * s->rows.scale[*i] * scale);
    }
}

/* The first price scale was taken at prices that may be far off, as between distant clusters or
 * along a curve. So it is taken again after the hottest stage. */
static Plan smooth_on_complete(Run *run, ArcGenerator *generator, double *prices)
{
    const int64_t m = generator->list.n_rows, n = generator->list.n_columns;
    /* Among many more columns than rows, nearly all are leaves under their best row. */
    const int64_t most = has_many_rows(n, m) ? 0 : HEAVY_PAIRS * (m + n);
    const double first_scale = generator->price_scale;
    Plan heavy = plan_new(run, most);
    Block *mark = run_mark(run);
    Smoothing *s = smoothing_new(run, generator, prices);
    s->temperature =
        clamp(HOT_SLACK * median_reduced_cost(s, lesser(HUGE_SLACK * first_scale, NO_VALUE / 2)),
              LEAST_HOTTEST * first_scale, ON_COMPLETE.hottest * first_scale);
    run_stage(run, s, &ON_COMPLETE);
    renew_price_scale(run, generator, prices);
    cool(run, s, &ON_COMPLETE, generator->price_scale);
    if (most)
        find_heavy_pairs(run, s, most, &heavy);
    run_release(run, mark);
    return heavy;
}

static double dual_at(const Problem *problem, const double *prices, Cheapest cheapest)
{
    Sum sum = {dual_term(&problem->rows, prices, -1)};
    for (int32_t j = 0; j < problem->columns.count; j++)
        add_to(&sum, problem->columns.weights[j] * least_value(cheapest, j));
    return total(sum);
}

/* Where a list lacks arcs, prices run away. So they may move only so far before the oracle has a
 * look, and a move that lowers the dual by more than roughness would is taken back. */
static void smooth_on_chosen(Run *run, ArcGenerator *generator, double *prices)
{
    const Problem *problem = generator->problem;
    const int32_t m = problem->rows.count;
    const double price_scale = generator->price_scale, reach = MOST_MOVE * price_scale;
    double *before = TAKE(run, m, double);
    bool is_stale = true;
    for (int attempt = 0; attempt < MOST_SMOOTHINGS && is_stale; attempt++) {
        memcpy(before, prices, m * sizeof(double));
        cheapest_listed(&generator->list, prices, generator->cheapest);
        const double dual = dual_at(problem, prices, generator->cheapest);
        follow_schedule(run, generator, &ON_CHOSEN, prices);
        double shift = 0; /* of all prices alike, which no list minds */
        for (int32_t i = 0; i < m; i++)
            shift += (prices[i] - before[i]) / m;
        for (int32_t i = 0; i < m; i++)
            prices[i] = clamp(prices[i], before[i] + shift - reach, before[i] + shift + reach);
        lap(generator->counters, SMOOTHING);
        check_all_pairs(run, generator, prices);
        const double slack = unlisted_slack(run, generator, prices);
        const bool is_worse = dual_at(problem, prices, generator->cheapest)
                              < dual - MOST_LOSS * price_scale * problem->mass;
        if (is_worse)
            memcpy(prices, before, m * sizeof(double));
        update_list(run, generator, prices, is_worse ? 0 : slack);
        is_stale = is_worse || slack > UNLISTED_SLACK * price_scale * problem->mass;
    }
    run_drop(run, before);
}

double smooth_start(Run *run, ArcGenerator *generator, double *prices, Plan *heavy)
{
    const bool is_relaxed = generator->problem->rows.penalty != EXACT;
    if (generator->by_row) {
        smooth_on_chosen(run, generator, prices);
        const double points = (double)generator->list.n_rows + generator->list.n_columns;
        const double widening =
            clamp(points / size_threshold(run, LARGE_FROM), 1, MOST_RADIUS_GAIN);
        return (is_relaxed ? widening : 1) * ON_CHOSEN.radius * generator->price_scale;
    }
    if (generator->list.rows) {
        follow_schedule(run, generator, &ON_SPARSE, prices);
        return ON_SPARSE.radius * generator->price_scale;
    }
    *heavy = smooth_on_complete(run, generator, prices);
    return (is_relaxed ? RELAXED_RADIUS : ON_COMPLETE.radius) * generator->price_scale;
}
