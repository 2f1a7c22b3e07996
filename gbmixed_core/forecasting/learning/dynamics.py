"""Which covariates change within clusters, how they go on, and what it costs not to know them."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from gbmixed_core.mixed.fitted import CovariateDynamics, SizeDynamics, under_arm
from gbmixed_core.mixed.likelihood import MEAN, combination
from gbmixed_core.tables import Clusters
from gbmixed_core.tables.moments import spreads

from ..covariates import N_PATH_PREDICTORS, carried_covariates, expected_covariates, path_predictors
from .backtests import FoldBacktest

_MIN_KAPPA = 0.5  # Cohen's, between a category's latest level and a later one. Below it the level is erratic
_TINY = 1e-9

# An age goes one way: the share of its changes that rise, less the share that fall, is this far from 0.
_ONE_WAY = 0.9
# One rate explains this much of its change since a cluster's first visit, even if it is in whole years.
_EXPLAINED_BY_TIME = 0.7
# And this share of rows keep to that rate, within its smallest step plus this share of the change. A total
# dose that grows in only some clusters does not.
_SHARE_ON_TIME, _SLACK = 0.95, 0.1

_FORECASTS_PER_FOLD = 200  # from which the variances are estimated
_BIAS_RIDGE = 10.0  # in forecasts: it draws the bias soon and that in the long run together
_MAX_COLUMNS_TRIED = 12  # for their share of the variance: those with a random slope or a high gain


def carrying_dynamics(clusters: Clusters) -> CovariateDynamics:
    """The dynamics before any backtest: a covariate that keeps time moves on, and the others stay."""
    columns = _changing_columns(clusters)
    rates = np.array([_rate_with_time(clusters, column) for column in columns])
    means = np.array([np.nanmean(clusters.x[column]) for column in columns])
    v = len(columns)
    weights, variances = np.zeros((v, N_PATH_PREDICTORS)), np.zeros((v, 2))
    return CovariateDynamics(
        columns, rates, means, weights, np.zeros(v, bool), variances, biases=np.zeros((v, 2))
    )


def size_dynamics(clusters: Clusters) -> SizeDynamics | None:
    """Regress the log of a visit's exposure, or weight, on the previous visit's; None if it is constant."""
    if clusters.schema.size_column is None:
        return None
    logs, later_rows = np.log(clusters.x[clusters.schema.size_column]), np.ones(len(clusters.y), bool)
    later_rows[clusters.starts[:-1]] = False
    later, earlier = logs[later_rows], logs[np.flatnonzero(later_rows) - 1]
    if (later == earlier).all():
        return None
    slope = np.cov(earlier, later, ddof=0)[0, 1] / max(earlier.var(), _TINY) if len(later) > 1 else 0.0
    slope = min(max(slope, 0.0), 1.0)
    changes = later - slope * earlier
    return SizeDynamics(float(changes.mean()), float(slope), float(changes.var()))


def with_expected_changes(dynamics: CovariateDynamics, folds: Sequence[FoldBacktest]) -> CovariateDynamics:
    """The dynamics with each covariate's expected change, and with the erratic categories marked.

    Each number that does not keep time gets a ridge regression on the `path_predictors`. The arm is never
    guessed at.
    """
    schema, columns = folds[0].model.schema, dynamics.columns
    gram = np.zeros((len(columns), N_PATH_PREDICTORS, N_PATH_PREDICTORS))
    moments, n_clusters = np.zeros((len(columns), N_PATH_PREDICTORS, 1)), 0
    for fold in folds:
        change = (fold.backtest.x - carried_covariates(fold.model, fold.origins.summaries, fold.time))[
            columns
        ]
        predictors = np.stack(list(path_predictors(dynamics, fold.origins.summaries, fold.horizons)), axis=1)
        weighted = predictors * (~np.isnan(change) * fold.backtest.weights)[:, None]
        gram += weighted @ predictors.mT
        moments += weighted @ np.nan_to_num(change)[..., None]
        n_clusters += len(np.unique(fold.backtest.cluster))

    # On unit diagonals, the penalty is worth one cluster.
    sizes = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))[..., None]
    sizes = np.where(sizes > 0, sizes, np.inf)
    penalised = gram / sizes / sizes.mT + np.eye(N_PATH_PREDICTORS) / n_clusters
    weights = (np.linalg.solve(penalised, moments / sizes) / sizes)[..., 0]
    courses = folds[0].model.forecaster.courses
    is_function = np.isin(columns, courses.columns[~courses.terms.any(axis=(1, 2))] if courses else [])
    weights[(schema.n_levels[columns] > 0) | (dynamics.rates != 0) | is_function] = 0.0
    is_erratic = np.array([_is_erratic(column, folds) for column in columns], bool) & ~is_function
    return dynamics._replace(weights=weights, is_erratic=is_erratic)


def _is_erratic(position: int, folds: Sequence[FoldBacktest]) -> bool:
    """Whether this is a category whose latest level says little about a later one, by Cohen's kappa.

    A column with gaps in training never is, since there a missing value has a meaning of its own.
    """
    schema = folds[0].model.schema
    if not schema.n_levels[position] or position == schema.treatment or schema.columns[position].has_gaps:
        return False
    later = np.concatenate([fold.backtest.x[position] for fold in folds])
    latest = np.concatenate([fold.origins.summaries.latest[:, position] for fold in folds])
    by_chance = np.sum((np.unique(later, return_counts=True)[1] / len(later)) ** 2)
    return bool(np.mean(later == latest) - by_chance < _MIN_KAPPA * (1 - by_chance))


def _changing_columns(clusters: Clusters) -> np.ndarray:
    """Positions of the columns that change in some cluster.

    The time, a start of treatment and the groups are not among them. Nor is an exposure or a weight, which
    has a regression of its own, on the log scale.
    """
    changes = [(spreads(values, clusters.starts[:-1]) > 0).any() for values in clusters.x]
    schema = clusters.schema
    apart = schema.clocks if schema.size_column is None else [*schema.clocks, schema.size_column]
    return np.setdiff1d(np.flatnonzero(changes), [*apart, *schema.group_positions]).astype(np.int64)


def _rate_with_time(clusters: Clusters, column: int) -> float:
    """How far the column moves in a unit of time if it keeps time, as an age does; otherwise 0."""
    schema = clusters.schema
    if schema.time is None or schema.n_levels[column]:
        return 0.0
    recorded = clusters.select(~np.isnan(clusters.x[column]))
    values, time, first_rows = recorded.x[column], recorded.x[schema.time], recorded.starts[:-1]
    steps = np.delete(np.diff(values), first_rows[1:] - 1)
    directions = np.sign(steps)
    if abs(directions.sum()) <= _ONE_WAY * np.abs(directions).sum():
        return 0.0
    change, elapsed = (each - recorded.to_rows(each[first_rows]) for each in (values, time))
    if not elapsed.any():
        return 0.0
    rate = change @ elapsed / (elapsed @ elapsed)
    is_explained = rate * (change @ elapsed) > _EXPLAINED_BY_TIME * (change @ change)
    allowed = np.abs(steps[steps != 0]).min() + _SLACK * np.abs(rate * elapsed)
    is_on_time = np.abs(change - rate * elapsed) <= allowed
    return float(rate) if is_explained and is_on_time.mean() >= _SHARE_ON_TIME else 0.0


def with_costs_of_unknowns(
    dynamics: CovariateDynamics, folds: Sequence[FoldBacktest], with_biases: bool
) -> CovariateDynamics:
    """The dynamics with the variance, and any bias, that each covariate adds to a forecast by being unknown.

    The folds' models must have the expected changes. Apart from the arm's, the total variance is the squared
    error in the mean from the expected covariates. A column's share goes by the error that it makes alone.
    """
    model = folds[0].model
    columns = model.changing_columns
    gains = model.functions[MEAN][0].gains(len(model.schema.columns))[columns]
    gains = np.where(np.isin(columns, [slope.column for slope in model.scaling.slopes]), np.inf, gains)
    is_arm = columns == model.schema.treatment
    tried = [place for place in np.argsort(-gains, kind="stable") if not is_arm[place]][:_MAX_COLUMNS_TRIED]
    variances, biases = np.zeros((2, len(columns), 2))
    if is_arm.any():
        errors, horizon_terms = zip(*map(_errors_from_arm, folds), strict=True)
        variances[is_arm], _ = nnls(np.concatenate(horizon_terms), np.concatenate(errors) ** 2)
    if not tried:
        return dynamics._replace(variances=variances)

    errors, horizon_terms = zip(*(_errors_in_mean(fold, columns[tried]) for fold in folds), strict=True)
    all_errors, terms = np.concatenate(errors, axis=1), np.concatenate(horizon_terms)
    coefficients = np.zeros((len(all_errors), 2))
    if with_biases:
        ridge = _BIAS_RIDGE * np.array([[1.0, -1.0], [-1.0, 1.0]]) + _TINY * np.eye(2)
        coefficients = np.linalg.solve(terms.T @ terms + ridge, terms.T @ all_errors.T).T
    total, *by_column = (all_errors - coefficients @ terms.T) ** 2
    alone = np.mean(by_column, axis=1)
    if alone.any():
        soon_and_later, _ = nnls(terms, total)
        variances[tried] = np.outer(alone / alone.sum(), soon_and_later)
        of_interactions = coefficients[0] - coefficients[1:].sum(axis=0)
        biases[tried] = coefficients[1:] + np.outer(alone / alone.sum(), of_interactions)
    return dynamics._replace(variances=variances, biases=biases)


def _errors_in_mean(fold: FoldBacktest, tried: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the mean at the true covariates is from that at the expected ones, for m of the forecasts.

    The errors are (1 + tried, m): with every covariate true, and then with each of the `tried` alone. Their
    (m, 2) `_horizon_terms` come with them.
    """
    model, stride = fold.model, 1 + len(fold.time) // _FORECASTS_PER_FOLD
    stated, true = fold.backtest.stated(model)[:, ::stride], fold.backtest.x[:, ::stride]
    expected = expected_covariates(model, fold.origins.summaries, fold.time)[:, ::stride]
    expected = np.ascontiguousarray(np.where(np.isnan(stated), expected, stated))
    true = np.ascontiguousarray(np.where(np.isnan(true), expected, true))
    places = fold.origins.places[::stride].copy()

    def mean_at(x: np.ndarray) -> np.ndarray:
        return model.f(x) + combination(fold.origins.posteriors, places, model.z(x)).mean

    values = [mean_at(true)]
    for column in tried:
        with_one_true = expected.copy()
        with_one_true[column] = true[column]
        values.append(mean_at(with_one_true))
    return np.array(values) - mean_at(expected), _horizon_terms(fold)[::stride]


def _errors_from_arm(fold: FoldBacktest) -> tuple[np.ndarray, np.ndarray]:
    """The (m,) errors in f from carrying the arm forward, and their (m, 2) `_horizon_terms`.

    In training, a visit before treatment names the reference arm. To leave that arm is no change of plan.
    """
    model, stride = fold.model, 1 + len(fold.time) // _FORECASTS_PER_FOLD
    latest, true = fold.origins.summaries.latest.T[:, ::stride], fold.backtest.x[:, ::stride].copy()
    carried = under_arm(model.schema, true, latest[model.schema.treatment])
    has_started = ~model.schema.before_treatment(latest)
    return has_started * (model.f(true) - model.f(carried)), _horizon_terms(fold)[::stride]


def _horizon_terms(fold: FoldBacktest) -> np.ndarray:
    """(n, 2): the weights of a variance soon, and of that in the long run."""
    _, onset, distance = fold.horizons
    return np.column_stack([onset * (1 - distance), onset * distance])
