"""Sample weights from the free marginal of a semi-relaxed plan."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import validate_data

from ..estimators.plan.fitted import plan_on_samples
from ..estimators.samples.domains import FitArguments
from ..estimators.state import StoredEstimator
from ..problem.result import arcs_or_dense
from ..utils.checks import check_number
from ..utils.typing import Seed
from .balance import balance_table, warn_of_small_size, warn_of_unmatched_means
from .calibration import Calibration
from .cost import shift_weighted_cost
from .features import Features
from .overlap import warn_of_poor_overlap
from .reading import check_table, read_rows
from .search import Search
from .tuning import RIDGES


class TransportWeights(StoredEstimator):
    """Weight the rows of a source, so that it stands in for a target.

    Use it to reweight a survey, a control group or a training set. Semi-relaxed transport gives
    more weight to the source rows that lie near target rows, which matches the shape of the target
    and not only its means. A calibration [1]_ then matches the means. Features are scaled inside,
    and may be categorical or have missing values.

    Balance on the measured features does not prove that a remaining difference is a causal effect.

    Read more in the :doc:`User Guide </weights>`.

    Parameters
    ----------
    effective_size : float or "auto", default="auto"
        Kish's effective sample size [2]_ of the final weights, ``sum(w)**2 / sum(w**2)``. A smaller
        size follows the target more closely, and gives noisier estimates. It is a count, or a
        share of the rows of ``X`` if it is below 1, and it is met to within 1%. A size that the
        data do not allow raises a ``ValueError`` with the possible range. ``"auto"`` gives up
        little of the size unless the two samples differ by more than chance; its rule may improve
        between releases.
    balance : "means" or None, default="means"
        What is matched after the transport.

        - ``"means"``: the mean of each numeric feature, and the shares of categories and of missing
          values, as far as the data and the effective size allow.
        - None: nothing. The weights are proportional to the row sums of ``coupling_``.
    categorical_features : "auto", None or array-like of str, int or bool, default="auto"
        Numeric columns that hold categories, as names, indices or a mask. Columns of strings, of
        truth values or of a categorical dtype are always categories. Under ``"auto"``, a numeric
        column counts both as a number and as a category if it has at most 12 values, or holds
        codes that count from about 0 to at most 60. That guess is left out where the samples are
        too small for so many categories.
    random_state : int, RandomState, Generator or None, default=0
        The present method draws no random numbers, so every value gives the same weights.

    Attributes
    ----------
    weights_ : ndarray of shape (m,)
        A non-negative weight for each row of ``X``. Their mean is 1. They already include
        ``sample_weight``.
    effective_size_ : float
        Kish's effective sample size of ``weights_``.
    balance_ : dict of ndarrays
        A table, which ``pandas.DataFrame(balance_)`` displays. It has a row for each numeric
        feature, each category, and each feature's missing values. Its keys are:

        - ``"feature"``: a name such as ``"age"``, ``"region=north"`` or ``"age=(missing)"``.
        - ``"smd_before"``, ``"smd_after"``: the standardised mean difference. It is the source's
          mean minus the target's, divided by the root of the mean of their two variances. Both
          use the variances from before the weighting.
        - ``"ks_before"``, ``"ks_after"``: the Kolmogorov-Smirnov distance. For a category, it is
          the absolute difference of the shares.

        A numeric feature is compared on its observed values, and has NaN if a side has none.
    coupling_ : scipy.sparse.csr_array of shape (m, n)
        The transport plan, of mass 1, which says which source rows stand in for each target row.
        Its row sums are the source's masses before the means are matched.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` has column names that are all strings.

    See Also
    --------
    sklearn_srot.plot.plot_balance : Draw ``balance_``.
    SemiRelaxedOTTransport : Move the source's rows, where this estimator weights them.

    References
    ----------
    .. [1] J.-C. Deville and C.-E. Särndal. Calibration estimators in survey sampling. *Journal of
       the American Statistical Association*, 1992.
    .. [2] L. Kish. *Survey Sampling*. Wiley, 1965.

    Examples
    --------
    >>> from sklearn_srot import TransportWeights
    >>> source, target = [["a"], ["a"], ["a"], ["b"]], [["a"], ["b"]]
    >>> model = TransportWeights().fit(source, Xt=target)
    >>> model.weights_.round(2)
    array([0.67, 0.67, 0.67, 2.  ])
    >>> round(model.effective_size_, 2)
    3.0
    """

    __metadata_request__fit = {"Xt": True, "target_weight": True}

    def __init__(
        self,
        effective_size: float | str = "auto",
        *,
        balance: str | None = "means",
        categorical_features: Any = "auto",
        random_state: Seed = 0,
    ) -> None:
        self.effective_size = effective_size
        self.balance = balance
        self.categorical_features = categorical_features
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        *,
        Xt: ArrayLike,
        sample_weight: ArrayLike | None = None,
        target_weight: ArrayLike | None = None,
    ) -> Self:
        """Find the weights.

        Parameters
        ----------
        X : array-like or data frame of shape (m, n_features)
            The source, whose rows are weighted. Leave out the outcome that you will average.
        y : None
            Ignored.
        Xt : array-like or data frame of shape (n, n_features)
            The target. The columns of two data frames are matched by name. ``(Xt,)`` keeps
            cross-validation from slicing it.
        sample_weight : array-like of shape (m,), default=None
            Weights to start from, such as a survey's design weights. Only their ratios matter. A
            row of weight 0 keeps it, and identical rows keep the ratio of their weights.

            A weight of 2 gives the same distribution as a repeated row, but Kish's size counts it
            as one row. That size enters a stated ``effective_size``, and the judgement of what is
            sampling noise. So under ``"auto"`` the two agree where the shift is clear and the
            means can be matched, and may otherwise differ.
        target_weight : array-like of shape (n,), default=None
            The weights of the target's rows.

        Returns
        -------
        self
            The fitted estimator.

        Warns
        -----
        UserWarning
            If 1% of the target or more has unseen categories or lies far outside the source,
            beyond what chance explains. Also if ``balance="means"`` leaves a standardised
            difference above 0.05, or if ``"auto"`` leaves an effective size below a tenth of the
            smaller sample's.
        """
        stated = self._check_parameters()
        given = FitArguments(X, None, Xt, sample_weight, target_weight).matched(reads_y=False)
        with self._all_or_nothing():
            table = validate_data(self, check_table(given.X, "X"), skip_check_array=True)
            rows = read_rows(
                table, given.Xt, given.sample_weight, given.target_weight, self.categorical_features
            )
            features, count = Features.of(rows), table.shape[0]
            warn_of_poor_overlap(rows, features)
            cost, lam = shift_weighted_cost(features)
            calibration = None if self.balance is None else Calibration.of(features)
            search = Search(rows.source, features.b, cost, calibration)
            if stated is None:
                found = search.automatic(lam)
                warn_of_small_size(features, found.size)
            else:
                found = search.of_size(
                    stated * count if stated < 1 else stated, self.effective_size
                )
            if calibration is not None:
                advice = "The source has too few rows like the target's, or like its outliers."
                if found.ridge > RIDGES[-1]:
                    advice = f"An effective_size below {found.size:.4g} may bring them closer."
                warn_of_unmatched_means(features, found.masses, advice)
            plan = arcs_or_dense(search.result(found.lam))
            self.weights_ = count * rows.source.on_samples(found.masses)
            self.effective_size_ = found.size
            self.balance_ = balance_table(features, found.masses)
            self.coupling_ = plan_on_samples(plan, rows.source, rows.target)
        return self

    def _check_parameters(self) -> float | None:
        """The stated effective size, or None."""
        if not (
            self.balance is None or (isinstance(self.balance, str) and self.balance == "means")
        ):
            raise ValueError(f"balance must be 'means' or None, got {self.balance!r}.")
        if not isinstance(self.random_state, np.random.Generator):
            check_random_state(self.random_state)
        if not isinstance(self.effective_size, str):
            return check_number(self.effective_size, "effective_size", zero=False)
        if self.effective_size != "auto":
            raise ValueError(
                f"effective_size must be 'auto' or a positive number, got {self.effective_size!r}."
            )
        return None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = True
        return tags
