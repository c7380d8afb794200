"""The constants of adaptation, each with its unit and its reason."""

# Significance levels.
DRIFT_ALPHA = 1e-3  # no move is considered unless the mixture test rejects the unmoved batch
ALPHA = 0.01  # of the other tests, of the batch and of the training set
LABEL_ALPHA = 0.05  # of the test that given labels contradict a classifier, since they are few

# The weights of the explanations. A penalty multiplies an explanation's discrepancy.
SHARPNESS = 3.0  # a weight is the discrepancy to the power of minus this
MOVE_PENALTY = 4.0  # normal samples then move once their mean is about 1.5 deviations away
CLUSTER_PENALTY = 1.5  # in its place where clusters show the drift, or only nuisance columns move
CATEGORY_PENALTY = 2.0  # if the columns that never move changed too, as in a new population
DETAIL_PENALTY = 1.1  # for scale factors, and for moves by cluster: they always fit a bit better
MIXTURE_EXPONENT = 0.7  # on the mixture's likelihood for one sample, between two moves
LABEL_SHIFT_ODDS = 2.0  # against a new population: label shift has passed a test that it could fail
NO_CHANGE_LOG_ODDS = 5.0  # in favour of the training distribution itself, the commonest case
LABEL_NOISE = 0.05  # the probability that a given label is wrong

# The choice and its warnings. Regrets are in shares of the batch.
MIN_REGRET = 0.01  # of any correction but an explanation's own, so that the weights break ties
CHANGE_REGRET = 0.15  # the least for each changed prediction, since calibration can be wrong
MAX_REGRET = 0.02  # before a warning; it is an estimate, so this is below any loss that matters
RIVAL_DISCREPANCY = 2.0  # an explanation within this factor of the best is plausible
FAR_DISCREPANCY = 200.0  # without classes, a move that lowers it by this factor needs no warning
MAX_DISAGREEMENT = 0.25  # between EM runs, as a share of the samples, before a warning
OUTLIER_SHARE, OUTLIER_COUNT = 0.02, 5  # outliers are a warning once they reach both

# Columns and labels.
MAX_LEVELS, MAX_CODES = 12, 100  # of a categorical column: any values, or consecutive codes
MAX_INDICATORS = 16  # of a categorical column's commonest values
SPARSE_COLUMNS = 64  # of those that are mostly zeros, the fullest that enter the matrix
FEW_CLASSES, MAX_CLASSES = 10, 100  # distinct integers in y that are always, or at most, classes
PERTURBED_SAMPLES = 200  # on which the steps and the classifier are perturbed
PERTURBATION = 1e-3  # of the least gap between a column's values
PROBED_SAMPLES = 1000  # on which the classifier's methods are compared, and levels counted
ROUNDING = 1e-3  # in standard deviations of a feature: a smaller difference is ignored
HELD_OUT_SHARE = 0.25  # of the training samples, which stand in for new ones in the earlier steps
QUANTILES = tuple(k / 20 for k in range(1, 20))  # at which their features are compared

# Scores and label shift.
FOLDS = 4  # of every cross-validation
MAX_SCORED, MIN_SCORED_PER_CLASS = 5000, 200  # samples out of fold, in all and of a rare class
FLOOR = 1e-4  # added to a probability before its logarithm is taken
PRIOR_COUNT = 2.0  # in samples: the shrinkage of the proportions towards the prior
PRIOR_ITERATIONS, PRIOR_TOL = 200, 1e-5  # EM stops once no proportion changes by more

# The model of the training set.
MAX_SAMPLES, MIN_PER_CLASS = 2000, 20  # from which a drift is estimated: a side, and a rare class
COMPONENT_COUNTS = (1, 2, 4, 8)  # for each class, tried in this order
MAX_HELD_OUT = 1000  # samples of all folds, on which the mixture is cross-validated
# Cohen's kappa from which classes are separated, and from which two, or more, only overlap.
SEPARATED_KAPPA, MIN_BINARY_KAPPA, MIN_KAPPA = 0.75, 0.5, 0.35
MIN_KAPPA_RATIO = 0.75  # to the classifier's kappa; below it the classes are mixed
HIGH_DIMENSIONAL = 0.25  # features for each sample
POOL_WEIGHTS, POOL_LOSS = (0.5, 0.25), 0.01  # those to try, and the accuracy that they may cost
MAX_MISSING = 0.2  # the share of missing values from which a sample's scores are not pooled

# Distances, outliers and missing values.
LANDMARKS = 32  # centres of the test's Gaussian kernel features, besides one for each component
DISTANCE_SAMPLES, NEIGHBORS = 256, 5  # of the distance ratio
DISTANCE_FLOOR = 0.01  # added to a squared distance, in variances, before its logarithm is taken
GROSS_OUTLIER = 10.0  # from the median, in ranges between the 5th and the 95th percentile
BALLS, DONORS = 128, 256  # at most, in the inlier region and for imputation
MARGIN, BATCH_MARGIN = 2.0, 3.0  # the balls' radius, over a quantile of each side's distances
MIN_RADIUS, MAX_Z = 0.75, 1e12  # in standard deviations; z-scores are clipped against overflow
MAX_CONTAMINATION = 0.3  # the largest share of a batch that can be outliers

# EM on a batch.
EM_ITERATIONS = 10  # of each run; there is no test of convergence
PSEUDO_COUNT = 10.0  # in samples: the shrinkage of a shift to the common one, and of a scale to 1
MAX_FEATURES, PRINCIPAL_AXES = 1024, 256  # more features are reduced to this many axes by PCA
FEATURES_PER_CLASS = 3  # up to which a batch counts as low-dimensional
# Tempering of the initialisation and of the likelihood. A plan is the less reliable start.
CLASSIFIER_EXPONENTS, PLAN_EXPONENTS = (0.5, 0.5), (0.25, 1.0)
RAW_LAMS, STANDARDISED_LAM = (0.3, 3.0), 1.0  # of the plans to the batch, as it is and standardised
PLAN_TOL = 1e-3  # the relative duality gap; an initialisation needs no better
PLAN_POINTS, POINTS_PER_TARGET, POINTS_PER_COMPONENT = 400, 3, 10  # the least source points
LIKELIHOOD_WEIGHT, COST_WEIGHT = 4.0, 10.0  # in the log-weight of a run
COMMON_SHIFT_COST = 0.3  # relative to separate shifts of the components, which are less likely
MIN_RUN_WEIGHT = 0.005  # so that two or three given labels can overrule the rest

# A transport or a lam that the user stated.
LOCAL_DISTANCE, LOCAL_SAMPLES = 2.0, 30  # the excess distance and batch size for a local map
LOCAL_BATCH_SIZE, LOCAL_REFERENCE_SIZE = 256, 4096  # samples on which that distance is measured
LOG_ODDS_PER_MARGIN = 2.0  # a sample on an SVM's margin then has probability 0.88
SCORER_CACHE_SIZE = 64  # results that a scorer keeps, since every fold asks for the same
