"""The constants of TransportWeights. A deviation is a standard deviation."""

# Categories
# Matching one level's share costs about 1/m + 1/n of the effective size, so a column with more
# levels than this has its infrequent ones pooled.
MAX_LEVELS = 100
# So has a column with more levels than this, if most rows have their own, as with identifiers.
MIN_IDENTIFIER_LEVELS = 10
MIN_LEVEL_COUNT = 3.0  # rows out of 1 / (1/m + 1/n). The share of a rarer level is mostly noise
MIN_LEVEL_SHARE = 1e-3  # bounds the number of levels, in which the calibration is cubic
FEW_VALUES = 12  # a numeric column with no more may hold categories, whatever the values are
MAX_CODE = 60  # more often than codes, whole numbers beyond this are ages, hours or percentages
MAX_GUESSED_LEVELS = 0.5  # in all numeric columns together, as a share of 1 / (1/m + 1/n)

# Missing values
# Where the source has more of them than the target, matching their shares takes weight off its
# incomplete rows. Over many columns that would leave almost none, so this share of the size stays.
MIN_SIZE_AFTER_GAPS = 0.5

# The cost
MAX_COST_INDICATORS = 64  # the cost stores them densely. The calibration still matches the others
COST_CLIP = 3.0  # deviations, so that an outlier does not dominate a squared distance
PRODUCT_CLIP = 2.0  # deviations. It leaves the ranks of a continuous feature as they are
# Turns a difference of mean products into the unit of the Kolmogorov-Smirnov distance: both then
# have about the same sampling noise.
PRODUCT_SCALE = 0.4
MIN_SHIFT = 1e-3  # is added to each feature's shift, so that rounding never sets the scales
# The sum of the features' squared scales, of which the greatest is 1. Near neighbours exist only
# in a few dimensions, so the shifts are raised to a power until the sum is no more than this.
MAX_DIMENSION = 5.0
MAX_POWER = 4.0  # where many features shifted alike, a greater one would choose among them by noise
PRODUCT_BLOCK = 256  # features at a time, so that wide data needs no square matrix

# effective_size="auto"
# lam under a clear shift. At 12 the error of weighted means and the effective size are both about
# a seventh greater. At 30 both are nearly a tenth less.
LAM = 20.0
MIN_LAM = 0.03  # without a shift. The masses then keep about 99% of the effective size
SHIFT_ALPHA = 0.1  # the level of Hoeffding's bound on the greatest shift that chance gives
SHIFT_BOUND_SCALE = 0.8  # that bound is loose, and a missed shift costs more than a false one
CLEAR_SHIFT = 0.05  # the excess over the bound at which lam reaches LAM
# Shares of the plan's effective size: the least that matching the means exactly may leave, and
# what is kept when they are matched only in part.
SIZE_SHARES = (0.1, 0.5)
# The same where there are many means and no shift was found. Matching them then mostly fits noise.
SIZE_SHARES_WITHOUT_SHIFT = (0.5, 0.8)
MANY_MEANS = 20

# A stated effective size
SIZE_RTOL = 0.01  # the public tolerance
# Of each solve. The penalty that fixes the masses can be a tiny part of the objective, and at the
# solver's default the size then jumps between values of lam.
TOL = 1e-10
MAX_LAM = 1e4  # nearly nearest-neighbour matching. Unlike infinity, it shares mass among ties

# The calibration
# The source's own share in the measure that spreads the corrections. Without it, a row that the
# plan leaves out could never help to match a mean.
SOURCE_SHARE = 0.05
# Each starts the next. The last leaves standardised differences of about its own size, and allows
# collinear columns.
RIDGES = (1.0, 1e-1, 1e-2, 1e-3, 1e-5, 1e-8)
# Where not all means can be matched, a number's squared difference counts by how many times the
# median it was before weighting, from 1 up to this. Otherwise many unshifted features outvote it.
MAX_PRIORITY = 25.0
MATCHED = 0.02  # the standardised difference up to which a mean counts as matched
NEWTON_TOL = 1e-9  # of the gradient, in standardised differences
MAX_NEWTON_STEPS = 100
# Lengths of the source's range. To make up for a target value further outside than this, the
# weights would have to distort all the other rows.
OUTLIER_MARGIN = 1.0 + 1e-9  # whole numbers often lie at exactly 1, where rounding would decide

# Warnings
MAX_DIFFERENCE = 0.05  # standardised: half of the customary limit for balance
MIN_UNMATCHED_SHARE = 0.01  # of the target. A few stray rows occur in any two samples
RANGE_MARGIN = 1.0  # deviations of the source, beyond its range
OVERLAP_ALPHA = 0.02  # the chance of so many rows without a counterpart, if both sides are alike
LARGE_UNSEEN_SHARE = 0.2  # of the target. So many unseen levels matter even if chance explains them
# A target row is isolated if its nearest source row is this many times as far as the neighbours of
# 99% of the source's rows, and further than the margin.
ISOLATION_RATIO = 3.0
ISOLATION_MARGIN = 0.5  # deviations. The middle between two equal clusters is under 1 from both
MIN_ISOLATED_SHARE = 0.05  # greater, since the sparse tails of an overlapping target reach 1%
PROBED_ROWS = 1000  # of each side, which gives that share to within about 0.01
MIN_SIZE_SHARE = 0.1  # of the smaller side's effective size. "auto" warns if it leaves less
MAX_NAMED = 5  # features in one message
