"""The choice among covariance structures, where the user has left it open."""

from collections.abc import Sequence

import numpy as np

from gbmixed_core.mixed.inference import score_forecasts
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.maximum_likelihood import fit_covariance, least_squares_mean, refit_covariance
from gbmixed_core.mixed.problem import Component, Estimate, Fold, Problem

# In log-likelihood, for each parameter of the covariance. It is lower than the AIC's, since a term that is
# not needed costs a forecast far less than one that is missing.
_PARAMETER_PENALTY = 0.75
_LINK_PENALTY = 0.25  # likewise, for the parameters that are no slope's, on a link scale
_CLEAR_GAIN = 1.5  # standard errors, by which a structure must forecast better than the likeliest
_MIN_EARLIER_ROWS = 3  # a cluster on average; fewer could not tell the structures apart


def choose_structure(
    problems: list[Problem], mean: Component, columns: Sequence[int] | None, by_forecasts: bool = True
) -> tuple[Problem, Estimate]:
    """The likeliest problem, unless another forecasts the later rows clearly better from the earlier ones.

    The likelihood is the steadier guide, but a few outliers can pass in it for a slope. Each structure is
    fitted with its own correction to the mean's linear part in `columns`. `mean` and the estimate that is
    returned are on the subsample.
    """
    subsamples = [problem.subsample for problem in problems]
    fold = _usable_forecast_fold(subsamples[0]) if by_forecasts else None
    mask = None if fold is None else fold.train
    fits = [_fit(subsample, mean, columns, mask) for subsample in subsamples]

    rules = problems[0].data.family.rules
    if rules.doubts_slopes:
        best = _likeliest_on_link_scale(subsamples, fits)
    else:
        best = int(np.argmax(list(map(_penalised_log_likelihood, subsamples, fits))))
    if fold is not None:
        losses = np.array([_loss_by_cluster(*pair, fold) for pair in zip(subsamples, fits, strict=True)])
        best_forecaster = int(losses.sum(axis=1).argmin())
        gains = losses[best] - losses[best_forecaster]
        standard_error = gains.std() * np.sqrt(len(gains))
        if gains.sum() - rules.least_forecast_gain > _CLEAR_GAIN * standard_error:
            best = best_forecaster
    return problems[best], refit_covariance(subsamples[best], fits[best].with_mean(mean))


def _usable_forecast_fold(problem: Problem) -> Fold | None:
    fold = problem.data.forecast_fold
    if fold is None or fold.train.sum() < _MIN_EARLIER_ROWS * problem.design.n_clusters:
        return None
    return fold


def _fit(
    problem: Problem, mean: Component, columns: Sequence[int] | None, mask: np.ndarray | None
) -> Estimate:
    """Fit the covariance on the rows in `mask`, correct the mean's linear part, and fit it again."""
    estimate = fit_covariance(problem, mean, mask)
    corrected_mean = least_squares_mean(problem, estimate, columns, mask, offset=estimate[MEAN])
    return refit_covariance(problem, estimate.with_mean(corrected_mean), mask)


def _penalised_log_likelihood(problem: Problem, estimate: Estimate) -> float:
    return problem.likelihood.total(estimate.values) - _PARAMETER_PENALTY * _n_parameters(problem)


def _likeliest_on_link_scale(problems: list[Problem], fits: list[Estimate]) -> int:
    """The place of the best structure for a discrete family, by penalised likelihood.

    Levels and counts say little about the covariance, so a term that fades with time needs little evidence.
    A slope, which a forecast carries on, must gain more than a standard error over the clusters.
    """
    by_cluster = [each.likelihood.by_cluster(fit.values) for each, fit in zip(problems, fits, strict=True)]
    totals = [
        clusters.sum() - _LINK_PENALTY * _n_parameters(problem)
        for problem, clusters in zip(problems, by_cluster, strict=True)
    ]
    without_slope = [
        k for k, each in enumerate(problems) if each.scaling.n_effects == problems[0].scaling.n_effects
    ]
    plain, best = max(without_slope, key=totals.__getitem__), int(np.argmax(totals))
    gains = by_cluster[best] - by_cluster[plain]
    richer, plainer = (problems[k].structure.random_effect.n_parameters for k in (best, plain))
    net_gain = gains.sum() - _PARAMETER_PENALTY * (richer - plainer)
    standard_error = gains.std() * np.sqrt(len(gains))
    return best if net_gain > standard_error else plain


def _n_parameters(problem: Problem) -> int:
    return sum(term.n_parameters for term in problem.structure.terms.values())


def _loss_by_cluster(problem: Problem, estimate: Estimate, fold: Fold) -> np.ndarray:
    """(c,): the summed log loss, or CRPS, of each cluster's held rows as forecast from its earlier ones."""
    scores = score_forecasts(problem.model(estimate.functions), problem.data.clusters, fold.held)
    losses = problem.data.family.loss(scores)
    return np.bincount(problem.design.cluster[fold.held], losses, problem.design.n_clusters)
