"""What it costs a forecast not to know the changing covariates, measured on the backtests."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from gbmixed_core.mixed.fitted import CovariateDynamics, under_arm
from gbmixed_core.mixed.likelihood import MEAN, combination

from ..covariates import expected_covariates
from .backtests import FoldBacktest

_FORECASTS_PER_FOLD = 200  # from which the variances are estimated
_BIAS_RIDGE = 10.0  # in forecasts: it draws the bias soon and that in the long run together
_MAX_COLUMNS_TRIED = 12  # for their share of the variance: those with a random slope or a high gain
_TINY = 1e-9


def with_costs_of_unknowns(dynamics: CovariateDynamics, folds: Sequence[FoldBacktest]) -> CovariateDynamics:
    """The dynamics with the variance and bias that each covariate adds to a forecast by being unknown.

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
    if model.family.is_discrete:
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
