#include <Python.h> /* for its raw allocator, which needs no GIL and which tracemalloc sees */

#include "ledger.h"

#include <fenv.h>
#include <time.h>
#ifdef _OPENMP
#include <omp.h>
#endif
#ifdef _WIN32
#include <windows.h>
#else
#include <sched.h>
#endif

#ifdef _MSC_VER
#define fetch_and_add InterlockedExchangeAdd64
#else
#define fetch_and_add(counter, step) __atomic_fetch_add(counter, step, __ATOMIC_SEQ_CST)
#endif

static const double SECONDS_BETWEEN_POLLS = 0.05;
static const double SECONDS_OF_YIELDING = 0.002;
#ifdef _OPENMP
enum { WORK_PER_THREAD = 1 << 17 };
static const double LONG_WORK = 1 << 28; /* a loop that gains even from a thread that must share */
#endif

struct Block {
    Block *older;
    size_t padding; /* keeps the allocator's alignment */
};

struct Team {
    int64_t count;
    bool is_shared;
    const Team *outer; /* of the loop around this one */
    volatile int64_t next, busy;
    volatile RunStatus status;
    volatile int64_t helped; /* nanoseconds of work by the other threads */
    Clocks lead_done;        /* when the caller's thread found no more items */
};

double seconds_now(void)
{
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* Without a clock for each thread, only waits for the other threads count as losses. */
static Clocks read_clocks(void)
{
    const double wall = seconds_now();
#ifdef CLOCK_THREAD_CPUTIME_ID
    struct timespec used;
    if (clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used) == 0)
        return (Clocks){wall, (double)used.tv_sec + 1e-9 * (double)used.tv_nsec};
#endif
    return (Clocks){wall, wall};
}

Run run_new(int threads, InstructionSet set, Ledger *ledger, int divisor,
            bool (*is_interrupted)(void))
{
    return (Run){.threads = threads,
                 .instruction_set = set,
                 .divisor = divisor,
                 .ledger = ledger,
                 .is_interrupted = is_interrupted,
                 .next_poll = seconds_now() + SECONDS_BETWEEN_POLLS};
}

RunStatus run_guarded(Run *run, Task *task, void *data)
{
    run->last_join = (Clocks){0}; /* the caller may have slept since, or be another thread */
    switch (setjmp(run->exit)) {
    case RUN_FINISHED:
        task(run, data);
        return RUN_FINISHED;
    case RUN_INTERRUPTED:
        return RUN_INTERRUPTED;
    case RUN_OVERFLOW:
        return RUN_OVERFLOW;
    case RUN_BAD_PLAN:
        return RUN_BAD_PLAN;
    default:
        return RUN_OUT_OF_MEMORY;
    }
}

void run_abandon(Run *run, RunStatus status) { longjmp(run->exit, status); }

void run_poll(Run *run)
{
    for (const Team *team = run->team; team; team = team->outer)
        if (team->status != RUN_FINISHED)
            run_abandon(run, team->status);
    if (!run->is_interrupted)
        return;
    double now = seconds_now();
    if (fabs(run->next_poll - SECONDS_BETWEEN_POLLS - now) < SECONDS_BETWEEN_POLLS)
        return; /* a clock that was set back does not delay the poll */
    run->next_poll = now + SECONDS_BETWEEN_POLLS;
    if (run->is_interrupted())
        run_abandon(run, RUN_INTERRUPTED);
}

void *run_take(Run *run, size_t count, size_t size, bool zeroed)
{
    Block *block = NULL;
    if (count < (SIZE_MAX - sizeof(Block)) / size) {
        size_t bytes = sizeof(Block) + count * size;
        block = zeroed ? PyMem_RawCalloc(bytes, 1) : PyMem_RawMalloc(bytes);
    }
    if (!block)
        run_abandon(run, RUN_OUT_OF_MEMORY);
    block->older = run->newest;
    run->newest = block;
    return block + 1;
}

void run_release(Run *run, Block *mark)
{
    while (run->newest != mark) {
        Block *block = run->newest;
        run->newest = block->older;
        PyMem_RawFree(block);
    }
}

void run_drop(Run *run, const void *memory)
{
    for (Block **link = &run->newest; memory && *link; link = &(*link)->older)
        if (*link + 1 == memory) {
            Block *block = *link;
            *link = block->older;
            PyMem_RawFree(block);
            return;
        }
}

int64_t run_next_item(Run *run)
{
    run_poll(run);
    int64_t item = fetch_and_add(&run->team->next, 1);
    return item < run->team->count ? item : -1;
}

static void give_way(bool for_long)
{
#ifdef _WIN32
    Sleep(for_long);
#else
    if (for_long)
        nanosleep(&(struct timespec){0, 200000}, NULL);
    else
        sched_yield();
#endif
}

/* Only the caller's thread hears Ctrl-C, so it keeps listening until the others are done. */
static void await_team(Run *run, void *unused)
{
    for (double since = seconds_now(); run->team->busy; run_poll(run))
        give_way(seconds_now() - since > SECONDS_OF_YIELDING);
}

static void work_in_team(Run *parent, Team *team, bool leads, Task *task, void *data)
{
    const Clocks start = leads ? (Clocks){0} : read_clocks();
    Run run = {.threads = 1,
               .instruction_set = parent->instruction_set,
               .divisor = parent->divisor,
               .team = team};
    if (leads) {
        run.is_interrupted = parent->is_interrupted;
        run.next_poll = parent->next_poll;
    }
    fetch_and_add(&team->busy, 1);
    RunStatus status = run_guarded(&run, task, data);
    run_release(&run, NULL);
    fetch_and_add(&team->busy, -1);
    if (!leads)
        fetch_and_add(&team->helped, (int64_t)(1e9 * (read_clocks().processor - start.processor)));
    else if (team->is_shared)
        team->lead_done = read_clocks();
    if (leads && status == RUN_FINISHED)
        status = run_guarded(&run, await_team, NULL);
    if (leads)
        parent->next_poll = run.next_poll;
    if (status != RUN_FINISHED)
        team->status = status;
}

#ifdef _OPENMP
static void work_together(Run *run, Team *team, int threads, Task *task, void *data)
{
    const Clocks start = run->last_join.wall ? run->last_join : read_clocks();
    fenv_t callers; /* a thread that flushes subnormal numbers would otherwise get other bits */
    fegetenv(&callers);
#pragma omp parallel num_threads(threads)
    {
        fenv_t own;
        fegetenv(&own);
        fesetenv(&callers);
        work_in_team(run, team, omp_get_thread_num() == 0, task, data);
        fesetenv(&own);
    }
    run->last_join = read_clocks();
    const double lost =
        (run->last_join.wall - start.wall) - (team->lead_done.processor - start.processor);
    book_gain(run->ledger, 1e-9 * (double)team->helped - lost, run->last_join.wall);
}
#endif

void run_parallel(Run *run, int64_t count, double work, Task *task, void *data)
{
    Team team = {.count = count, .outer = run->team};
    run_poll(run);
#ifdef _OPENMP
    const double worth = 1 + work / size_threshold(run, WORK_PER_THREAD);
    const int threads = (int)lesser(MIN(run->threads, count), worth);
    team.is_shared = threads > 1 && (work >= LONG_WORK || !is_paused(run->ledger, seconds_now()));
    if (threads > 1 && !team.is_shared)
        run->last_join = (Clocks){0};
    if (team.is_shared)
        work_together(run, &team, threads, task, data);
    else
#endif
        work_in_team(run, &team, true, task, data);
    if (team.status != RUN_FINISHED)
        run_abandon(run, team.status);
}

int openmp_threads(void)
{
#ifdef _OPENMP
    return omp_get_max_threads();
#else
    return 0;
#endif
}
