"""The constants that tune the Gromov-Wasserstein solver."""

# Steps of all descents together, unless max_iter is given.
DEFAULT_STEPS = 10_000
# The share of entries up to which a sparse product beats a dense one.
SPARSE_UP_TO = 0.03
# Points a side from which a product of matrices gains by threads.
THREADED_FROM = 500

# Of the sums of squared distances: the expanded form is their difference, and has their rounding.
ROUNDING = 1e-13
# That is a bound, of about so many times the usual error. A measured error is scaled to match.
BOUND_PER_ERROR = 100.0
# The expanded form is used while that bound is within this share of the value.
TRUSTED = 1e-8
# An updated gradient keeps the rounding of the last, so it is renewed if its sums shrink so much.
MOST_SHRINKING = 10.0
# Of the distances, whose differences the direct form takes.
DIRECT_ROUNDING = 5e-16
# An entry of the gradient below this share of its terms has lost three digits, and is summed anew.
CANCELLED = 1e-3
# So many such entries for each point are summed one by one. More are quicker in blocks.
FEW_PER_POINT = 2
# Terms of the gradient up to which summing them all takes no longer than finding those entries.
FEW_TERMS = 3_000_000
# Terms up to which the direct form stores the gradient between points, in 1 MB at most. Equal
# distances then cancel exactly, however far they are.
STORED_UP_TO = 100_000_000
# Distances that the direct form reads at a time: 2 MB.
BLOCK_ENTRIES = 2**18
# Of the mass times the gradient between neighbours: the gap that counts as none. The linear
# solvers have the same share of a small cost.
FLOOR = 1e-12
# Points whose neighbours are found. Among many points, the neighbour is not the nearest but of one
# more rank for so many, or the floor would sink below the rounding of the distances.
SAMPLED_POINTS, POINTS_PER_RANK = 16, 4096
# Of the distance between neighbours. A lesser antisymmetric part comes from rounding, and changes
# no digit: it enters only in products with itself or with the other domain's.
NEGLIGIBLE_SKEW = 1e-10

# Plans in the active set. Its Newton steps are cubic in that number.
MOST_ACTIVE = 64
# The oracle's own gap, as a share of the Frank-Wolfe gap: asked for, and accepted.
ORACLE_ERROR, MOST_ORACLE_ERROR = 0.1, 0.25
# The oracle's relative gap for the first plan of a descent, when no Frank-Wolfe gap is known.
FIRST_TOL = 1e-3
# A descent is slow if its gap is below this share of the value, and keeps this share of the last.
SLOW_GAP, SLOW_RATE = 1e-3, 0.5
# It then tries the gradient so many times its last change ahead.
MOMENTUM = 2.0
# Plain steps from the independent plan with a free side. More than these are a zigzag.
PLAIN_STEPS = 150
# They go to this share of tol, so that dropping the rest of that plan leaves a stationary one.
PLAIN_TOL = 1e-3

# Starts under n_init="auto": the independent plan, the 8 reflections of three axes, and rotations.
AUTO_STARTS = 16
# One start in so many goes on to the whole problem. A free side has many more stationary plans
# and a cheap oracle, so it gets several times as many finalists.
STARTS_PER_FINALIST, FREE_FINALISTS = 16, 3
# Points a side from which the levels rank the first start reliably, without a descent of its own.
SCREENED_FROM = 1500
# A descent is given up if so many more steps, each gaining its whole gap, would still not take it
# this share below the best value.
PATIENCE, WORTHWHILE = 50, 1e-3

# A distance is far from so many times the near ones: the other domain's, or those below a jump.
FAR = 100.0
# The ratio of two successive distances, in sorted order, that counts as such a jump.
JUMP = 1e3
# Far clusters of a relaxed side that are solved apart, and the points around which they are sought.
MOST_CLUSTERS, SEEDS_OF_CLUSTERS = 4, 64
# A cluster needs this share of its domain's points, or half as many as the other domain has.
LEAST_CLUSTER = 1 / 16

# Principal axes that are found, and that are reflected in every way.
AXES, FLIPPED_AXES = 8, 3
# The least and the greatest share of a relaxed side's points that a start on a part takes.
PART_SIZES = 0.1, 0.7
# Products with a matrix that find its axes. They need only be near enough for a start.
KRYLOV_BLOCKS = 8
# Groups a side on the coarsest level, their growth from level to level, and the least growth from
# the last level to the whole problem, below which that level would save nothing.
COARSEST, GROWTH, LEAST_GROWTH = 64, 5, 3
# Iterations of k-means for a level's groups.
LLOYD_STEPS = 2
# One start in so many goes on to the next level.
THINNING = 4
# Starts are compared at this relative gap, or after so many steps. Grouping errs by more.
COARSE_TOL, COARSE_STEPS = 1e-3, 30
# Values that differ by a lesser share count as those of one plan.
SAME = 1e-5
# If all starts end within this share of the best, the first start will do.
AGREEMENT = 5e-3
# Below this many pairs, the oracle starts afresh: resuming takes longer.
RESUMED_FROM = 10_000
