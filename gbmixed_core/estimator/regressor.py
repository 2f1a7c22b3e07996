"""The scikit-learn estimator. Each method reads its input and asks its cohort, as the service does."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, fields, replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from gbmixed_core import diagnostics, effects
from gbmixed_core.cohort import HISTORY, Cohort, MemoryStore, evaluating, posted_values
from gbmixed_core.errors import InputError, about_argument
from gbmixed_core.findings import as_answer
from gbmixed_core.mixed.inference import ClusterState, Threshold
from gbmixed_core.mixed.problem import Params, as_json_value
from gbmixed_core.model import Attachment, Model, dump_model, fit_model, open_file
from gbmixed_core.questions import checked_codes, settled
from gbmixed_core.tables import (
    SAMPLE_WEIGHT,
    CellOptions,
    Description,
    Frame,
    Grid,
    History,
    Rows,
    Visits,
    grid_of,
    plain_start,
    prepare,
)
from gbmixed_core.tables.filtering import filtered_as_trained, filtered_for_training
from gbmixed_core.tables.frames import frame_columns, index_questions
from gbmixed_core.tables.ids import join_id
from gbmixed_core.tables.reading import read_id
from gbmixed_core.tables.unstacking import unstacked_as_trained, unstacked_for_training

from .inputs import name_for_target, names_in, scored_values, with_sample_weight
from .outputs import Summary, as_frame, progress_bar, warn

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class GBMixedRegressor(RegressorMixin, BaseEstimator):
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
        Covariates of f and R, which are used as given. By default, every other column but those that would
        mislead the fit: one that is computed from the response, comes from the future, gives the arm away,
        or changes after a cluster's treatment has begun.
    baseline_features : list of str, optional
        Features that count by each cluster's first value, provided that it precedes any `treatment_start`.
        By default, in a parallel trial with such a start, the default features that change within clusters.
    categorical : list of str, optional
        Columns of numbers or codes to treat as categories. Words, booleans and pandas categoricals are.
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
        feature, and a cluster for which it is blank has no row that precedes treatment. Without a start, a
        parallel trial's first visit has an effect of its own, and is left out of the average.
    family : {"gaussian", "binary", "count", "ordinal"}, optional
        The kind of outcome. By default it is read from the response, or under ``variant="lmm"`` is Gaussian.
        The others have a logit, a log and a cumulative logit link, and a count is negative binomial. A
        Gaussian response may be censored, and is then written as "<0.1" or ">400".
    levels : list, optional
        The values of a binary or ordinal response, lowest first. By default numbers in order, false and
        true, or an ordered categorical's own. The order of text is never guessed.
    bounds : pair of float or None, optional
        The floor and the ceiling of a Gaussian response. A value at one is censored there, and no estimate
        or interval passes one.
    exposure : str, optional
        For a count, the column of time at risk or of expected counts. Its logarithm is an offset.
    trials : str, optional
        For a binary response, the column with the number of trials. The response is then the number of
        successes, and so are its estimate and interval.
    weight : str, optional
        For a Gaussian response, a column of precision weights, by which R² is divided.
    transform : {"none", "log"}, default="none"
        Whether the response or its logarithm is modelled. Predictions come back in the response's units.
    markers : list of str, or dict, optional
        Further columns of X to follow, each with a mixed model of its own. They are never features. A dict
        gives each its ``family``, ``transform``, ``bounds`` or ``levels``. A row needs the response or any
        one marker.
    event : dict, optional
        The columns ``time`` and ``status`` with each cluster's end of follow-up, in the units of `time`. The
        status ``censored``, by default 0 or false, means no event, and each other is a competing cause.
    labels : dict of {str: str}, optional
        A text for each column, to show in plots in place of its name.
    read_options : dict, optional
        Cells are read as those of a file are, so "1,5" is a number and "31.01.2024" a date. These settle what
        they leave open: ``decimal``, ``date_order``, ``date_origin``, ``latest_year``, ``missing``,
        ``spellings`` and ``times``. ``where`` keeps only some rows, as in ``{"test": "systolic"}``.
        ``long``, as in ``{"name": "test", "value": "result"}``, turns a row for each test into a column for
        each. y is then the values, and the response is the commonest test that is not among `markers`.
    confirmed : list of str, optional
        The codes of questions whose answer is that the data are right as they stand.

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
        With an event, ``event`` has the Brier score, the AUC and calibration by horizon.
    log_likelihood_ : float
        The marginal log-likelihood of the training rows on the modelled scale, constants included.
    tuning_ : list of dict or None
        With `tune`, each point's held-out log-likelihood per row.
    findings_ : list of Finding
        What the fit repaired or noted, each with its ``code``, ``kind``, ``detail`` and ``column``. They
        leave out the cells that a warning quoted.
    warnings_ : list of str
        Their details.
    visits_ : DataFrame
        After `update`, a row for each value that it was given: its ``status`` ("added", "replaced" or
        "repeated"), the forecast from the earlier visits, and its ``percentile`` in that, from 0 to 100.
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
        baseline_features: Sequence[str] | None = None,
        categorical: Sequence[str] | None = None,
        cluster_features: Sequence[str] | None = None,
        random_slopes: Sequence[str] | None = None,
        treatment: str | None = None,
        control: Any = None,
        treated: Any = None,
        time: str | None = None,
        treatment_start: Any = None,
        family: str | None = None,
        levels: Sequence[Any] | None = None,
        bounds: Sequence[float | None] | None = None,
        exposure: str | None = None,
        trials: str | None = None,
        weight: str | None = None,
        transform: str = "none",
        markers: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
        event: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        read_options: Mapping[str, Any] | None = None,
        confirmed: Sequence[str] | None = None,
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
        self.baseline_features = baseline_features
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
        self.trials = trials
        self.weight = weight
        self.transform = transform
        self.markers = markers
        self.event = event
        self.labels = labels
        self.read_options = read_options
        self.confirmed = confirmed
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

    def fit(self, X: Frame, y: Any, sample_weight: Any = None) -> Self:
        """Learn f, G and R, and keep the rows as their clusters' histories.

        Parameters
        ----------
        X : DataFrame
            Of pandas or polars. A row for each observation, in any order, with the columns that the
            parameters name. Features may have missing values.
        y : array-like of shape (n_rows,)
            The response. A row that has neither it nor a marker is left out, with a warning.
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
            If the data or a parameter must be corrected. Its ``faults`` give the field, row and column. If
            the data can be read in several ways, its ``findings`` are questions, each with its ``choices``.

        Warns
        -----
        GBMixedWarning
            Of anything that is kept in `findings_`.
        """
        given = vars(self)
        description = Description(**{field.name: given[field.name] for field in fields(Description)})
        params = Params(**{field.name: given[field.name] for field in fields(Params)})
        if sample_weight is not None:
            description = replace(description, weight=description.weight or SAMPLE_WEIGHT)
        description = replace(description, family=description.family or params.default_family)
        options = CellOptions.of(self.read_options or {})
        target = options.long["value"] if options.long else name_for_target(X, y, description.weight)
        grid = replace(grid_of(X, y, target), options=options)
        if sample_weight is not None:
            grid = with_sample_weight(grid, sample_weight, description.weight)
        with progress_bar(self.verbose) as on_progress:
            grid, roles = unstacked_for_training(
                filtered_for_training(grid), vars(description) | {"target": target}
            )
            training = prepare(roles, grid, self.read_options)
            self._adopt(fit_model(training, params, on_progress).model, training.history)
        warn([*training.findings, *self.findings_[len(training.findings) :]])  # with what they quote
        return self

    def update(
        self,
        X: Frame,
        y: Any = None,
        sample_weight: Any = None,
        *,
        replace: bool = False,
        confirmed: Sequence[str] | None = None,
    ) -> Self:
        """Add observations to their clusters' histories. f, G and R stay as they are.

        With a `time`, an exact repeat stores nothing, and another marker at a visit's time joins that visit.

        Parameters
        ----------
        X : DataFrame
            The new rows, each with the id of an observed or a new cluster. One with the columns of `event`
            records the event or the last contact, and needs nothing else. An observed cluster's fixed
            columns may be left out.
        y : array-like of shape (n_rows,), optional
            Their responses. Only a row with a marker or an end may lack one.
        sample_weight : array-like of shape (n_rows,), optional
            Their weights, for a model that was fitted with some. If it took them this way, the default is 1.
        replace : bool, default=False
            Whether each row takes the place of the visit at its time, or of the end on record. Markers that
            it leaves out are kept.
        confirmed : list of str, optional
            As the estimator's, for these rows alone. With "extreme_visit", a value far outside all of
            training is stored, where it would otherwise raise an InputError that asks about it.

        Returns
        -------
        self
            Its later predictions for these clusters, and for others in their groups, use the new rows.
            Its `visits_` say where each value fell in its forecast.

        Raises
        ------
        SecondValueError
            If a cluster already has another value at that time, unless training had such ties.
        """
        cohort = self._cohort
        update = cohort.update_with(self._visits(X, y, sample_weight, confirmed)._replace(replaces=replace))
        warn(update.findings)
        self.visits_ = pd.DataFrame(posted_values(cohort.model, update, cohort.add(update)))
        return self

    def evaluate(
        self,
        X: Frame,
        y: Any = None,
        level: float = 0.9,
        by: str | None = None,
        *,
        marker: str | None = None,
        horizon: float | None = None,
    ) -> dict[str, Any]:
        """Forecast each visit of a table from its cluster's earlier ones there, and score it.

        Parameters
        ----------
        X, y
            As for `update`, with each cluster's whole history. First visits are scored apart.
        level : float, default=0.9
            The level of the interval whose coverage is given.
        by : str, optional
            A column, such as the time or the site, within whose values or ranges to score too.
        marker : str, optional
            As for `predict`.
        horizon : float, optional
            Within which the risk of the `event` is scored. By default the usual one, if the follow-up allows.

        Returns
        -------
        dict
            As the service answers. The one entry of ``versions`` has ``n``, the ``bias`` (the mean of
            estimate less value), ``mae``, ``interval_score`` and ``coverage`` in the response's units, or for
            levels and counts ``crps`` and ``log_loss``; the errors of the ``last_value``; the
            ``first_visits``; any ``subgroups``; and an event's ``brier``, ``auc`` and ``calibration``.
        """
        asked = evaluating.Asked(level, by, horizon)
        report, findings = evaluating.evaluate_table(
            {None: self._cohort.about(marker)}, [self._visits(X, y, by=by)], asked
        )
        warn(findings)
        return report | as_answer(findings)

    def predict(self, X: Frame, *, marker: str | None = None) -> np.ndarray:
        """Estimate the response of each row, using its cluster's history if it has one.

        Parameters
        ----------
        X : DataFrame
            The columns that the model was fitted on. An unknown or missing id makes a new cluster.
        marker : str, optional
            One of `markers`, to answer for in place of the response.

        Returns
        -------
        ndarray of shape (n_rows,)
            The estimates, in the response's units. Under the log transform they are medians. For a binary
            target they are the chance of the higher level, and for a count or a grade its expected value.
        """
        result = self._cohort.about(marker).estimates(self._rows(X))
        warn(result.findings)
        return result.columns["estimate"]

    def predict_interval(
        self,
        X: Frame,
        level: float = 0.9,
        interval: str = "normal",
        *,
        thresholds: Sequence[Threshold] | None = None,
        history: tuple[Frame, Any] | None = None,
        include: Sequence[str] | None = None,
        marker: str | None = None,
    ) -> pd.DataFrame:
        """Estimate the response of each row, with a prediction interval.

        Parameters
        ----------
        X : DataFrame
            As for `predict`.
        level : float, default=0.9
            The chance that the interval holds the response.
        interval : {"normal", "conformal"}, default="normal"
            "normal" takes its quantiles from the normal distribution. "conformal" takes them from the
            out-of-fold errors, and so follows skew and heavy tails. It is for a Gaussian target alone.
        thresholds, history, include, marker : optional
            As for `forecast`.

        Returns
        -------
        DataFrame
            With X's index. Under the log transform, the effects and the SDs are on the log scale.

            - ``cluster``, ``cluster_status``, ``n_observations``: the id, "observed" or "new", and the
              size of its history.
            - ``estimate``, ``lower``, ``upper``: the prediction and its interval.
            - ``fixed_effect``, ``random_effect``: f, and all that is specific to the cluster. They add up
              to the estimate. With `groups` the second includes their effects, and `group_effects` is a
              dict with each one's part.
            - ``sd``, ``random_effect_sd``, ``residual_sd``: the square of the first is the sum of the
              squares of the others.

            For a binary, count or ordinal target, the effects and ``random_effect_sd`` are on the link scale,
            and ``residual_sd`` is missing. A binary target's interval and ``sd`` are of the cluster's own
            chance. An ordinal one adds `probabilities`, a dict with the chance of each level.

        Raises
        ------
        InputError
            If a conformal interval at this level needs more out-of-fold errors than the model has.
        """
        rows = self._rows(X)
        return as_frame(
            self._asked(rows, history, marker).predict(rows, level, interval, thresholds), X, include
        )

    def forecast(
        self,
        X: Frame,
        level: float = 0.9,
        thresholds: Sequence[Threshold] | None = None,
        history: tuple[Frame, Any] | None = None,
        include: Sequence[str] | None = None,
        *,
        marker: str | None = None,
        as_of: Any = None,
    ) -> pd.DataFrame:
        """Forecast each row's response from its cluster's history, for a cluster that is still being seen.

        Parameters
        ----------
        X : DataFrame
            The cluster and the time. Any other feature that a row has states a scenario, such as the other
            arm. The rest come from the history, and the interval allows for their being unknown. A cluster
            with no history needs every feature. Without a time, the forecast is of the next visit.
        level : float, default=0.9
            The chance that the interval holds the response.
        thresholds : sequence, optional
            Values or levels of the response, for each of which to give the chance of being above it.
        history : tuple of (X, y), optional
            Observations as for `update`, which count for this call alone, on top of the stored ones.
        include : sequence of str, optional
            Columns of X to copy into the answer.
        marker : str, optional
            One of `markers`, to answer for in place of the response.
        as_of : number, date or str, optional
            A value of the time. Nothing that was recorded later is used, and a cluster is taken to be free of
            the event until then, unless it had already happened. By default, each cluster's latest record.

        Returns
        -------
        DataFrame
            With X's index, in the response's units.

            - ``cluster``, ``cluster_status``, ``n_observations``, ``time``: what was forecast, and from how
              long a history.
            - ``estimate``, ``lower``, ``upper``: the median and the interval, which need not be symmetric.
              For the other families they, and ``probabilities``, are as in `predict_interval`.
            - ``probability_above_<c>`` for each threshold c, and ``row.<name>`` for each included column.
            - With an `event`, ``event_free``: the chance of being free of it at that time. ``event`` and
              ``event_time`` are as in `risk`.

        Warns
        -----
        GBMixedWarning
            If few of the training clusters, or none, were followed that far.
        """
        rows = self._rows(X, include, partial=True)
        return as_frame(
            self._asked(rows, history, marker, as_of).forecast(rows, level, thresholds), X, include
        )

    def risk(
        self,
        X: Frame,
        level: float = 0.9,
        *,
        above: Threshold | None = None,
        below: Threshold | None = None,
        marker: str | None = None,
        as_of: Any = None,
        history: tuple[Frame, Any] | None = None,
        include: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Give each row's chance of the event by its time, from its cluster's history.

        Parameters
        ----------
        X : DataFrame
            The cluster and the time. Any feature that a row has states a scenario, as in `forecast`.
        level : float, default=0.9
            The level of the interval.
        above, below : number or level, optional
            A limit. The risk is then that the response, or the `marker`, passes it at some visit by that
            time, at the study's usual rate of visits. This needs no `event`.
        marker, as_of, history, include : optional
            As for `forecast`.

        Returns
        -------
        DataFrame
            With X's index.

            - ``cluster``, ``cluster_status``, ``as_of``, ``time``: whose risk it is, and from when until
              when.
            - ``estimate``, ``lower``, ``upper``: the risk of any event, and an interval for the cluster's
              true risk.
            - ``causes``: a dict with each cause's part of the estimate. It is None for a limit.
            - ``event``, ``event_time``: the cause and the time of an event that has already happened.
        """
        rows = self._rows(X, include, partial=True)
        cohort = self._asked(rows, history, marker).until(
            as_of, rows.clusters, below is None and above is None
        )
        return as_frame(cohort.risk(rows, level, below, above), X, include)

    def ite(
        self,
        X: Frame,
        level: float = 0.9,
        control: Any = None,
        treated: Any = None,
        residual_correlation: float = 0.0,
        *,
        carry_forward: bool = False,
        history: tuple[Frame, Any] | None = None,
        include: Sequence[str] | None = None,
        marker: str | None = None,
        as_of: Any = None,
    ) -> pd.DataFrame:
        """Estimate each row's individual treatment effect: its outcome if treated, less that under control.

        There are two intervals about the same estimate. That of the expected effect answers "does the
        treatment help this patient?". That of the realised effect adds the noise of one visit in each arm.

        Parameters
        ----------
        X : DataFrame
            As for `predict`. The treatment column is not needed.
        level : float, default=0.9
            The level of the interval.
        control, treated : optional
            The arms to compare, if not the estimator's own.
        residual_correlation : float, default=0.0
            The correlation of a visit's noise between the two arms, from -1 to 1. No data can tell it.
        carry_forward : bool, default=False
            Whether a row needs only the cluster and the time. What it leaves out is then the latest value
            in its history, or for a feature that moves with the time, such as an age, that value moved on.
        history, include, marker, as_of : optional
            As for `forecast`.

        Returns
        -------
        DataFrame
            With X's index.

            - ``cluster``, ``cluster_status``: the id, and "observed" or "new".
            - ``estimate``: the effect, on the modelled scale. For other families, and with bounds, it is the
              difference between the arms' estimates: for a binary target, in risk.
            - ``expected_lower``, ``expected_upper``, ``expected_sd``, ``expected_probability_positive``: the
              expected effect's interval, its SD, and the chance that it is above 0. They are missing, with a
              warning, for a model without an effect model, as from ``algorithm="gradient"``.
            - ``lower``, ``upper``, ``sd``, ``probability_positive``: the same for the realised effect.
            - ``treated_estimate``, ``control_estimate``: the prediction under each arm.
            - ``ratio``, ``ratio_lower``, ``ratio_upper``: under the log transform, the effect as a ratio. For
              a count, the ratio of the expected counts, with its own interval.
        """
        rows = self._rows(X, include, without_treatment=True, partial=carry_forward)
        cohort = self._asked(rows, history, marker, as_of)
        result = cohort.compare(rows, level, control, treated, residual_correlation, carry_forward)
        return as_frame(result, X, include)

    def average_effect(
        self,
        level: float = 0.9,
        control: Any = None,
        treated: Any = None,
        by: str | None = None,
        *,
        marker: str | None = None,
    ) -> effects.AverageEffect:
        """Estimate the average treatment effect, and how much the effect differs between clusters.

        The estimate is the mean of `ite` over all observations that follow the start of treatment or, in a
        parallel trial without one, the first visit. It is causal only if the features hold every confounder.

        Parameters
        ----------
        level : float, default=0.9
            The level of the intervals.
        control, treated : optional
            The arms to compare, if not the estimator's own.
        by : str, optional
            A feature, or the time, within whose values or ranges the effect is also averaged. ``"visit"`` is
            the time since each cluster's start, or else the time.
        marker : str, optional
            As for `predict`.

        Returns
        -------
        AverageEffect
            The ``estimate``, its standard error ``sd``, ``lower``, ``upper`` and ``p_value``; each arm's
            mean and number of clusters; the ``heterogeneity``; with `by`, the ``subgroups``; and with an
            `event`, the ``risk_differences``.

        Raises
        ------
        InputError
            If an arm occurs in fewer than three clusters.
        """
        average = self._cohort.about(marker).average_effect(level, control, treated, by)
        warn(average.findings)
        return average

    def score(self, X: Frame, y: Any, sample_weight: Any = None) -> float:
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
        outcome = self._cohort.outcome
        settled(index_questions(X, y), {"confirmed": self.confirmed})
        return float(super().score(X, scored_values(outcome, y), sample_weight))

    def cluster_state(self, cluster: Any, *, marker: str | None = None) -> ClusterState:
        """Describe what one cluster's history says about its random effects.

        Parameters
        ----------
        cluster : str, number or tuple
            The id. ``7``, ``7.0`` and ``"7"`` are one cluster. One of several columns is ``("north", 7)`` or
            ``"north|7"``.
        marker : str, optional
            As for `predict`.

        Returns
        -------
        ClusterState
            ``effects`` (the best linear unbiased predictions, by name), their ``covariance`` given the
            history, the ``prior_covariance`` G, and ``n_observations``.

        Raises
        ------
        InputError
            If the cluster has no history.
        """
        parts = cluster if isinstance(cluster, tuple | list) else [cluster]
        name = join_id(list(map(read_id, parts)))
        if (state := self._cohort.about(marker).cluster_state(name or "")) is None:
            raise InputError(f"Cluster {name!r} has no history. Add observations with update().", "cluster")
        return state

    def random_effects(self, *, marker: str | None = None) -> pd.DataFrame:
        """List the random effects of every cluster that has a history.

        Parameters
        ----------
        marker : str, optional
            As for `predict`.

        Returns
        -------
        DataFrame
            A row for each cluster: ``cluster``, ``n_observations``, and for each random effect its
            prediction, ``<name>``, and its SD given the history, ``<name>_sd``.
        """
        return as_frame(self._cohort.about(marker).random_effects())

    def group_effects(self, column: str, level: float = 0.9, *, marker: str | None = None) -> pd.DataFrame:
        """List the effects of one group's levels, such as the sites, from all the histories as they stand.

        Parameters
        ----------
        column : str
            One of `groups`.
        level : float, default=0.9
            The level of the intervals.
        marker : str, optional
            As for `predict`.

        Returns
        -------
        DataFrame
            A row for each level that has a history: its name as ``group``, ``n_clusters``,
            ``n_observations``, and its effect's ``estimate``, ``lower``, ``upper`` and ``sd``. The effect is
            on the scale of ``random_effect``, and is shrunk towards 0 where there is little to go by.

        Raises
        ------
        InputError
            If the column is not one of the model's groups.
        """
        return as_frame(self._cohort.about(marker).group_effects(column, level))

    def summary(self, level: float = 0.9, *, marker: str | None = None) -> Summary:
        """Describe the fit as lme4 does: the data, the choices, the variances, validation and warnings.

        It is of the training rows, so `update` does not change it.

        Parameters
        ----------
        level : float, default=0.9
            The level of the coefficients' intervals.
        marker : str, optional
            As for `predict`.

        Returns
        -------
        Summary
            Print it, or read its parts, such as ``variance_components`` and ``share_between_clusters``. A
            linear mean has ``coefficients``, a data frame by term, and an ``aic``.
        """
        return Summary._of(deepcopy(diagnostics.summarise(self._cohort.about(marker).outcome, level)))

    def explain(self, X: Frame, *, marker: str | None = None, as_of: Any = None) -> pd.DataFrame:
        """Split each row's estimate into a baseline, each feature's contribution and the random effect.

        Parameters
        ----------
        X : DataFrame
            As for `predict` or for `forecast`.
        marker, as_of : optional
            As for `forecast`.

        Returns
        -------
        DataFrame
            With X's index: ``cluster``, ``cluster_status``, ``estimate``, and these parts, which add up to
            the linear predictor: without bounds, a Gaussian estimate on the modelled scale.

            - ``baseline``: f when nothing is known about the row.
            - ``contributions``: a dict of each feature's Shapley value for f, and any log exposure.
            - ``random_effect``: all that is specific to the cluster and to any groups, whose parts are in
              `group_effects`.

            A forecast's rows add `forecast`, a dict in the response's units: the `population`'s part, what
            each of the five latest `visits` `moved`, and what the `earlier_visits` did. These add up to
            its ``estimate``.

            An `event` adds `risk`, a dict with the risk's ``estimate``, and a ``baseline`` and
            ``contributions`` by marker and covariate that add up to log(−log(1 − estimate)).
        """
        rows = self._rows(X, partial=True)
        return as_frame(self._asked(rows, None, marker, as_of).explain(rows), X)

    def variance_components(self, X: Frame, *, marker: str | None = None) -> pd.DataFrame:
        """Split each row's variance, before any history is used, into its sources.

        Parameters
        ----------
        X : DataFrame
            As for `predict`. An observed cluster's G comes from its history, and another's from its rows.
        marker : str, optional
            As for `predict`.

        Returns
        -------
        DataFrame
            With X's index, on the modelled scale: ``random_effect_variance`` from G, ``serial_variance``,
            and ``residual_variance``, which is R², and is missing for a binary or ordinal target. Any groups
            together add `groups_variance`.
        """
        return as_frame(self._cohort.about(marker).variance_components(self._rows(X)), X)

    def importance(self, component: str = "mean", *, marker: str | None = None) -> pd.DataFrame:
        """Rank the covariates of one component.

        Parameters
        ----------
        component : {"mean", "random_effect", "residual", "event"}, default="mean"
            f, G, R or the risk of the event, whose covariates include the response and the markers.
        marker : str, optional
            As for `predict`.

        Returns
        -------
        DataFrame
            A row for each ``feature``, with its share of the selections (``frequency``) and of the ``gain``
            in log-likelihood, by which it is sorted. Correlated features divide their gain between them.
        """
        return as_frame(self._cohort.about(marker).importance(component))

    def partial_dependence(
        self, feature: str, component: str = "mean", grid_size: int = 30, *, marker: str | None = None
    ) -> pd.DataFrame:
        """Average one component over the observations, with one feature set to each of its values in turn.

        Parameters
        ----------
        feature : str
            A covariate of the component.
        component : {"mean", "random_effect", "residual", "event"}, default="mean"
            f, the variances in G, R², or the risk of the event within the usual horizon of a first visit.
        grid_size : int, default=30
            The most values of a number to try. A category has all its levels tried.
        marker : str, optional
            As for `predict`.

        Returns
        -------
        DataFrame
            A row for each ``value``, with the average as ``estimate``. For G that is the variance of the
            intercept, plus what a cluster's visits share of any serial term. Each random slope adds a column
            ``variance:<name>``.
        """
        return as_frame(self._cohort.about(marker).partial_dependence(feature, component, grid_size))

    def trace(self, *, marker: str | None = None) -> pd.DataFrame:
        """Show how the fit went, round by round.

        Parameters
        ----------
        marker : str, optional
            As for `predict`.

        Returns
        -------
        DataFrame
            A row for each ``round``, with its ``stage``.

            - ``log_likelihood``, ``validation_log_likelihood``: per training row, and per held-out row.
            - ``mse``: of the response about f.
            - ``mean_g``, ``mean_r``: the mean variance of the random intercept, and the mean of R.
        """
        return as_frame(diagnostics.trace(self._cohort.about(marker).outcome))

    def plot_importance(self, component: str = "mean", *, marker: str | None = None) -> "Figure":
        """Plot `importance` as bars, for the twenty features that gain the most.

        Parameters
        ----------
        component : {"mean", "random_effect", "residual"}, default="mean"
            f, G or R.
        marker : str, optional
            As for `predict`.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        importance = self.importance(component, marker=marker)
        label = self._cohort.outcome.schema.description.label
        labelled = importance.assign(feature=importance["feature"].map(label))
        return _plots().plot_importance(labelled, component)

    def plot_partial_dependence(
        self, feature: str, component: str = "mean", grid_size: int = 30, *, marker: str | None = None
    ) -> "Figure":
        """Plot `partial_dependence` as a curve, or for a category as points.

        Parameters
        ----------
        feature, component, grid_size
            As for `partial_dependence`.
        marker : str, optional
            As for `predict`.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        dependence = self.partial_dependence(feature, component, grid_size, marker=marker)
        label = self._cohort.outcome.schema.description.label(feature)
        return _plots().plot_partial_dependence(dependence, label, component)

    def plot_trace(self) -> "Figure":
        """Plot `trace` in four panels: the log-likelihood, the MSE, and the means of G and R.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        return _plots().plot_trace(self.trace())

    def plot_effects(
        self, X: Frame, level: float = 0.9, control: Any = None, treated: Any = None
    ) -> "Figure":
        """Plot the rows' effects from `ite` in order of size, with the intervals of the expected effect.

        Parameters
        ----------
        X, level, control, treated
            As for `ite`.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        as_ratio = self._cohort.outcome.schema.description.transform == "log"
        return _plots().plot_effects(self.ite(X, level, control, treated), level, as_ratio)

    def save(self, path: str | os.PathLike[str], histories: bool = True) -> None:
        """Write the model file: a zip archive of JSON and plain arrays, which later releases will open.

        Parameters
        ----------
        path : str or path-like
            Where to write. Only its owner can read the file. One that is already there is replaced only once
            the new one is whole.
        histories : bool, default=True
            Whether to include every observation. Without them, each cluster is new until `update` gives it
            rows.
        """
        content = self._file(histories)
        descriptor, name = tempfile.mkstemp(".partial", dir=Path(path).parent)  # for its owner alone
        try:
            with open(descriptor, "wb") as draft:
                draft.write(content)
            os.replace(name, path)
        finally:
            Path(name).unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a model file. This runs no code from the file.

        Parameters
        ----------
        path : str or path-like
            A file from `save`, or from the service's export.

        Returns
        -------
        GBMixedRegressor
            The fitted estimator.

        Raises
        ------
        ModelFileError
            If the file is damaged, is not a model file, or is newer than this release.
        """
        return cls()._restore(Path(path).read_bytes())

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

    # All that a fit leaves is a cohort. The fitted attributes are read off its model.

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    @property
    def _cohort(self) -> Cohort:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This GBMixedRegressor is not fitted yet. Call fit(X, y) first.")
        return self._fitted

    def _adopt(self, model: Model, history: History) -> None:
        self._fitted = Cohort(model, MemoryStore(model, history))
        report = model.target.report
        self.log_likelihood_, self.chosen_ = report.log_likelihood, report.chosen
        self.validation_, self.tuning_ = report.validation, report.tuning
        self.findings_ = report.findings
        self.warnings_ = [finding.detail for finding in report.findings]
        self.feature_names_in_ = np.array(model.target.schema.description.features, dtype=object)
        self.n_features_in_ = len(self.feature_names_in_)
        importance = diagnostics.importance(model.target).columns
        gains = dict(zip(importance["feature"], importance["gain"], strict=True))
        self.feature_importances_ = np.array([gains[name] for name in self.feature_names_in_], dtype=float)

    def _rows(self, X: Frame, include: Any = None, **purpose: bool) -> Rows:
        grid = replace(grid_of(X), expected=names_in(include))
        return self._cohort.model.reader.rows(self._as_trained(grid, may_drop_rows=False), **purpose)

    def _as_trained(self, grid: Grid, may_drop_rows: bool, confirmed: Any = None) -> Grid:
        where = (self.read_options or {}).get("where")
        grid.confirmed = [*checked_codes(self.confirmed), *checked_codes(confirmed)]
        grid.expected = [*grid.expected, *(where or ())]
        return filtered_as_trained(grid, where, may_drop_rows)

    def _visits(
        self, X: Frame, y: Any, sample_weight: Any = None, confirmed: Any = None, by: str | None = None
    ) -> Visits:
        schema = self._cohort.outcome.schema
        long = (self.read_options or {}).get("long")
        is_long = long and long["name"] in frame_columns(X)
        grid = (
            grid_of(X) if y is None else grid_of(X, y, long["value"] if long and is_long else schema.target)
        )
        if schema.description.weight == SAMPLE_WEIGHT or sample_weight is not None:
            grid = with_sample_weight(grid, sample_weight, schema.description.weight)
        grid = unstacked_as_trained(self._as_trained(grid, True, confirmed), long, schema)
        return self._cohort.model.reader.visits(grid, evaluating.subgroup_columns(schema, by, grid))

    def _asked(
        self, rows: Rows, history: tuple[Frame, Any] | None, marker: str | None, as_of: Any = None
    ) -> Cohort:
        cohort = self._cohort.about(marker)
        if history is None:
            return cohort.until(as_of, rows.clusters)
        if not (isinstance(history, tuple | list) and len(history) == 2):
            raise InputError("history must be a pair (X, y), as update() takes them.", HISTORY)
        with about_argument(HISTORY):
            visits = self._visits(*history)
        return cohort.supposing(visits, rows).until(as_of, rows.clusters)

    def _file(self, histories: bool) -> bytes:
        given = self.get_params()
        parameters = as_json_value(given | {"treatment_start": plain_start(given["treatment_start"])})
        attachment = Attachment(parameters, self._cohort.store.history()) if histories else None
        return dump_model(self._cohort.model, attachment)

    def _restore(self, file: bytes) -> Self:
        model, attachment = open_file(file)
        as_fitted = as_json_value(asdict(model.target.schema.description)) | model.target.report.params
        parameters, history = attachment or (as_fitted, model.empty_history)
        self.set_params(**parameters)
        self._adopt(model, history)
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model file and no inner class, so that it too opens in later releases."""
        return {
            "parameters": self.get_params(),
            "file": self._file(True) if self.__sklearn_is_fitted__() else None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self)
        if state["file"] is not None:
            self._restore(state["file"])
        self.set_params(**state["parameters"])


def _plots() -> ModuleType:
    from gbmixed_core.diagnostics import plots  # plotly is slow to import

    return plots
