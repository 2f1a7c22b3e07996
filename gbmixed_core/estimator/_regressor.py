"""The estimator's parameters and its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Self

from sklearn.base import BaseEstimator, RegressorMixin

from gbmixed_core.mixed.problem import Params
from gbmixed_core.tables import SAMPLE_WEIGHT, Description, Table, prepare
from gbmixed_core.tables.tables import target_cells
from gbmixed_core.tables.target import read_measurements
from gbmixed_core.training import fit_model

from ._fitted_state import FittedState
from ._histories import Histories, with_sample_weight
from ._progress_bar import progress_bar
from ._results import warn


class GBMixedRegressor(FittedState, RegressorMixin, BaseEstimator):
    """A mixed model whose mean f(x), random-effects covariance G(x̃) and residual SD R(x) are all learned.

    Row j of cluster i is ``y = f(x) + zᵀu_i + ε``, with ``u_i ~ N(0, G(x̃_i))`` and ``ε ~ N(0, R(x)²)``.
    With `time`, a serial term may join them. Name the columns' roles; the other parameters need no tuning.

    Parameters
    ----------
    cluster : str or list of str
        The column that identifies the patient, or the columns that do so together, whose values are
        then joined by "|". It must be given before `fit`.
    groups : list of str, optional
        Up to four more grouping columns, such as the site or the clinician, each with a random intercept.
        They may be nested or crossed, and a cluster may move between levels. A level that is new, or
        missing, starts from no history.
    features : list of str, optional
        Covariates of f and R. By default, every other column but those that would mislead the fit, such as
        names, row numbers, and columns that are computed from the response or give the arm away.
    categorical : list of str, optional
        Number columns to treat as categories. Text, booleans and pandas categoricals always are.
    cluster_features : list of str, optional
        Covariates of G, each summarised over a cluster by its mean or mode. By default, `features` less the
        treatment and the time.
    random_slopes : list of str, optional
        Columns whose slope differs between clusters. By default the time, if validation favours it; ``[]``
        forbids any.
    treatment : str, optional
        A column with 2 to 20 arms. It is always a feature.
    control, treated : optional
        The arms that effects compare. By default 0 and 1, or false and true.
    time : str, optional
        A column of numbers, dates or durations. The last two count in days.
    treatment_start : number, date, duration or str, optional
        A value of `time`, such as 0 or "Baseline", or the name of a column with each cluster's. Rows at or
        before it precede treatment, so their effect is 0 whatever arm they name. Such a column is never a
        feature, and a cluster for which it is blank has no row that precedes treatment.
    family : {"gaussian", "binary", "count", "ordinal"}, default="gaussian"
        The kind of outcome. The others have a logit, a log and a cumulative logit link, and a count is
        negative binomial. A Gaussian response may be censored, and is then written as "<0.1" or ">400".
    levels : list, optional
        The values of a binary or ordinal response, lowest first. By default numbers in order, false and
        true, or an ordered categorical's own. The order of text is never guessed.
    bounds : pair of float or None, optional
        The floor and the ceiling of a Gaussian response. A value at one is censored there, and no estimate
        or interval passes one.
    exposure : str, optional
        For a count, the column of time at risk or of expected counts. Its logarithm is an offset.
    weight : str, optional
        For a Gaussian response, a column of precision weights, by which R² is divided.
    transform : {"none", "log"}, default="none"
        Whether the response or its logarithm is modelled. Predictions come back in the response's units.
    labels : dict of {str: str}, optional
        A text for each column, to show in plots in place of its name.

    Other Parameters
    ----------------
    variant : {"grboost", "rboost", "gboost", "base", "lmm"}, default="grboost"
        Which variances may depend on the covariates: both, only R, only G, or neither. "lmm" is a linear
        mixed model by maximum likelihood.
    mean_learner, residual_learner : {"auto", "constant", "linear", "mars", "tree"}, optional
        The base learner of f, and of log R. By default, the variant's. "auto" blends several by validation.
    random_effect_learner : {"auto", "constant", "linear", "mars", "tree", "none"}, optional
        The base learner of G. "none" sets G to 0.
    algorithm : {"fisher", "gradient"}, default="fisher"
        Fisher steps on one component after another, or the paper's Algorithm 1. The defaults below are for
        "fisher". Under "gradient" every rate is 0.02 and both fractions are 0.5.
    covariance : {"log_cholesky", "cholesky"}, optional
        The form in which the factor L of G is boosted. By default the first, or under "gradient" the second.
    serial : {"auto", "ou", "none"}, default="auto"
        Whether a cluster drifts over time as an Ornstein–Uhlenbeck process. It needs `time`. "auto" leaves
        it to validation, or under "gradient" means none.
    max_rounds : int, default=1000
        The most rounds for each learner.
    patience : int or None, default=20
        Rounds without a held-out gain before stopping. None holds nothing out and runs exactly `max_rounds`,
        which leaves no validation and no conformal intervals.
    learning_rate : float, optional
        For f, and under "auto" for its trees. By default 0.1 for trees, and 1 for other learners.
    random_effect_learning_rate, residual_learning_rate : float, optional
        For L, and for log R. By default 0.25 for trees, and 1 for other learners.
    max_depth : int, default=4
        Of the trees for f.
    variance_max_depth : int, default=2
        Of the trees for G and R.
    min_leaf_size : int, optional
        The fewest rows in a leaf, or for G, clusters. By default 20, or for f on under 400 rows, fewer.
    max_bins : int, default=255
        The most bins into which trees cut a feature.
    mars_degree : int, default=3
        The most factors in a MARS product. Variances under "auto" use 1.
    mars_min_span : int, optional
        The fewest rows, or clusters, that a MARS term may rest on. By default 10 for f and 30 for variances.
    cluster_fraction, feature_fraction : float, optional
        The shares that are drawn each round. By default 0.7 for the trees of f, and otherwise 1.
    tune : bool or dict of {str: list}, default=False
        A grid of parameters. Each point is scored on three folds of clusters, and the best is refitted on
        all rows. True takes a small grid that suits the mean's learner.
    random_state : int, default=0
        The same data, seed and `n_jobs` give the same model.
    n_jobs : int, optional
        The number of threads. By default, one for each core.
    verbose : bool, default=False
        Whether `fit` shows a progress bar, on standard error or in the notebook.

    Attributes
    ----------
    chosen_ : dict
        Each component's learners and rounds, the random slopes, and the serial term with its SD and range.
        For levels it has the ``cutpoints``, and for a count the ``negative_binomial_size``. With groups
        it has their ``group_sds``, and as ``treatment_given_by`` the one that was given the arms, if any.
    validation_ : dict or None
        Out-of-fold MSE, CRPS and coverage for new and for observed clusters, beside a linear mixed model's.
        Levels and counts add the log loss. With groups, ``new_group`` is for new clusters at new levels.
    log_likelihood_ : float
        The marginal log-likelihood of the training rows on the modelled scale, constants included.
    tuning_ : list of dict or None
        With `tune`, each point's held-out log-likelihood per row.
    warnings_ : list of str
        What the fit warned of, without the cells that a warning quoted.
    feature_names_in_ : ndarray of str
        The covariates of f and R.
    n_features_in_ : int
        Their number.
    feature_importances_ : ndarray of float
        In that order, each one's share of the gain in log-likelihood that f owes to the features. They add
        up to 1, unless f is constant. `importance` gives the same for G and R.

    References
    ----------
    Prevett, Hui, Tho, Welsh and Westveld, "Gradient Boosted Mixed Models", arXiv 2511.00217.

    Examples
    --------
    >>> from gbmixed_core import GBMixedRegressor
    >>> from gbmixed_core.datasets import make_trial
    >>> visits = make_trial()
    >>> X, y = visits.drop(columns="systolic_bp"), visits["systolic_bp"]
    >>> model = GBMixedRegressor(cluster="patient", time="week").fit(X, y)
    >>> next_visit = X.tail(1).assign(week=48)
    >>> model.predict_interval(next_visit)["cluster_status"].tolist()
    ['observed']
    """

    def __init__(
        self,
        cluster: str | Sequence[str] | None = None,
        *,
        groups: Sequence[str] | None = None,
        features: Sequence[str] | None = None,
        categorical: Sequence[str] | None = None,
        cluster_features: Sequence[str] | None = None,
        random_slopes: Sequence[str] | None = None,
        treatment: str | None = None,
        control: Any = None,
        treated: Any = None,
        time: str | None = None,
        treatment_start: Any = None,
        family: str = "gaussian",
        levels: Sequence[Any] | None = None,
        bounds: Sequence[float | None] | None = None,
        exposure: str | None = None,
        weight: str | None = None,
        transform: str = "none",
        labels: Mapping[str, str] | None = None,
        variant: str = Params.variant,
        mean_learner: str | None = None,
        random_effect_learner: str | None = None,
        residual_learner: str | None = None,
        algorithm: str = Params.algorithm,
        covariance: str | None = None,
        serial: str = Params.serial,
        max_rounds: int = Params.max_rounds,
        patience: int | None = Params.patience,
        learning_rate: float | None = None,
        random_effect_learning_rate: float | None = None,
        residual_learning_rate: float | None = None,
        max_depth: int = Params.max_depth,
        variance_max_depth: int = Params.variance_max_depth,
        min_leaf_size: int | None = None,
        max_bins: int = Params.max_bins,
        mars_degree: int = Params.mars_degree,
        mars_min_span: int | None = None,
        cluster_fraction: float | None = None,
        feature_fraction: float | None = None,
        tune: bool | Mapping[str, Sequence[Any]] | None = False,
        random_state: int | None = 0,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        # scikit-learn wants each argument kept untouched, under its own name.
        self.cluster = cluster
        self.groups = groups
        self.features = features
        self.categorical = categorical
        self.cluster_features = cluster_features
        self.random_slopes = random_slopes
        self.treatment = treatment
        self.control = control
        self.treated = treated
        self.time = time
        self.treatment_start = treatment_start
        self.family = family
        self.levels = levels
        self.bounds = bounds
        self.exposure = exposure
        self.weight = weight
        self.transform = transform
        self.labels = labels
        self.variant = variant
        self.mean_learner = mean_learner
        self.random_effect_learner = random_effect_learner
        self.residual_learner = residual_learner
        self.algorithm = algorithm
        self.covariance = covariance
        self.serial = serial
        self.max_rounds = max_rounds
        self.patience = patience
        self.learning_rate = learning_rate
        self.random_effect_learning_rate = random_effect_learning_rate
        self.residual_learning_rate = residual_learning_rate
        self.max_depth = max_depth
        self.variance_max_depth = variance_max_depth
        self.min_leaf_size = min_leaf_size
        self.max_bins = max_bins
        self.mars_degree = mars_degree
        self.mars_min_span = mars_min_span
        self.cluster_fraction = cluster_fraction
        self.feature_fraction = feature_fraction
        self.tune = tune
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Table, y: Any, sample_weight: Any = None) -> Self:
        """Learn f, G and R, and keep the rows as their clusters' histories.

        Parameters
        ----------
        X : DataFrame
            Of pandas or polars. A row for each observation, in any order, with the columns that the
            parameters name. Features may have missing values.
        y : array-like of shape (n_rows,)
            The response. A row without one is left out, with a warning.
        sample_weight : array-like of shape (n_rows,), optional
            Precision weights, in place of the column `weight`. A later row may give its own in a column
            named "sample_weight". Otherwise `predict_interval` takes 1, and `forecast` goes by the history.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        InputError
            If the data or a parameter must be corrected. Its ``faults`` give the field, row and column.

        Warns
        -----
        GBMixedWarning
            Of anything that is kept in `warnings_`.
        """
        given = vars(self)
        description = Description(**{field.name: given[field.name] for field in fields(Description)})
        params = Params(**{field.name: given[field.name] for field in fields(Params)})
        if sample_weight is not None:
            description = replace(description, weight=description.weight or SAMPLE_WEIGHT)
            X = with_sample_weight(X, sample_weight, description.weight)
        with progress_bar(self.verbose) as on_progress:
            training = prepare(description, X, y)
            model = fit_model(training, params, on_progress)
        if isinstance(name := getattr(y, "name", None), str) and name:
            model = replace(model, report=replace(model.report, target_name=name))
        self._adopt(Histories(model, training.rows, training.target))
        in_full = {finding.detail: finding.in_full for finding in training.findings}
        warn([in_full.get(warning, warning) for warning in self.warnings_])
        return self

    def score(self, X: Table, y: Any, sample_weight: Any = None) -> float:
        """Give the share of the response's variance that the estimates explain, R².

        Parameters
        ----------
        X : DataFrame
            As for `predict`.
        y : array-like of shape (n_rows,)
            The responses. A level counts as on the scale of the estimates, and a censored value as its limit.
        sample_weight : array-like of shape (n_rows,), optional
            How much each row counts.

        Returns
        -------
        float
        """
        model = self._model
        if model.family.is_discrete:
            y = model.family.numbers(model.schema.encode_target(y).values)
        else:
            y = read_measurements(model.schema.target, target_cells(y)).values
        return float(super().score(X, y, sample_weight))

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing. A Pipeline calls this, since it takes the parameter `transform` for a method.

        Parameters
        ----------
        transform : str, optional
            Ignored.

        Returns
        -------
        self
        """
        return self
