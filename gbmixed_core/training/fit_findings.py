"""What a user should know before trusting a fit."""

from collections.abc import Iterator

import numpy as np

from gbmixed_core.findings import Finding, note, repaired
from gbmixed_core.mixed.families import Family, RowScores
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, NEW_GROUP
from gbmixed_core.mixed.inference.calibration import calibration_names
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.tables import one_way_anova

from .result import FitResult

_POOR_COVERAGE = 0.8
_COVERAGE_STANDARD_ERRORS = 3  # by which it must also fall short of the level
_POOR_MSE = 1.5  # times the linear mixed model's
_MIN_ROWS_TO_COMPARE = 50
_MIN_CLUSTERS_FOR_TREND = 25
_SMALL_CORRELATION, _NEGLIGIBLE_CORRELATION = 0.1, 0.001  # between two rows of one cluster
_MIN_ROWS_SEPARATED, _OUT_OF_ORDER = 5, 0.03  # of the rarer side of a cutpoint
_NEGLIGIBLE_SIGNAL = 0.05  # the variance between levels, over that of the best informed one's mean
_SIGNIFICANCE = 0.05
_TREND_CONSISTENCY = 0.7  # the share of clusters that drift one way, less the share that drift the other


def fit_findings(fit: FitResult) -> Iterator[Finding]:
    yield from _extreme_cluster_findings(fit)
    yield from _separation_findings(fit)
    yield from _between_cluster_findings(fit)
    yield from _between_group_findings(fit)
    yield from _trend_findings(fit)
    yield from _validation_findings(fit)


def effect_findings(fit: FitResult) -> list[Finding]:
    """Those that every treatment effect from this fit repeats."""
    problem = fit.problem
    if problem.schema.treatment is None:
        return []
    of_effect = fit.linear_effect_findings if problem.effect is None else problem.effect.findings
    return [*of_effect, *problem.structure.effect_findings(problem.design, fit.estimate.values)]


def _extreme_cluster_findings(fit: FitResult) -> Iterator[Finding]:
    effect = fit.problem.effect
    if effect is not None and effect.n_extreme:
        words = (
            "Of the clusters, {n} lay so far from the rest that the treatment's effect gives "
            "them less weight. Check the extreme values."
        )
        yield repaired("extreme_clusters", words, n=effect.n_extreme)


def _separation_findings(fit: FitResult) -> Iterator[Finding]:
    """If the features separate the levels, so that only the priors, or stopping early, keep f finite."""
    model, design = fit.model, fit.problem.design
    if model.cutpoints is None or design.offset is None:
        return
    predictor, ranks = fit.estimate[MEAN].values[0] + design.offset, fit.problem.data.clusters.y
    in_order = ranks[np.argsort(predictor)]

    def is_separated(step: float) -> bool:
        n_below = int(np.sum(ranks <= step))
        n_rarer = min(n_below, len(ranks) - n_below)
        n_out_of_order = int(np.sum(in_order[:n_below] > step))
        return n_rarer >= _MIN_ROWS_SEPARATED and n_out_of_order <= _OUT_OF_ORDER * n_rarer

    if all(map(is_separated, np.unique(ranks)[:-1])):
        words = (
            "The features separate the levels of {column} perfectly or nearly so, and the "
            "predicted chances are near 0 and 1. Check that no feature is a consequence of the outcome."
        )
        yield note("separation", words, model.schema.target)


def _between_cluster_findings(fit: FitResult) -> Iterator[Finding]:
    """If clusters do not differ. Often the column is the wrong one, or the target was centred within them."""
    problem = fit.problem
    if problem.params.random_effect_learner == "none" or "shift" in calibration_names(fit.model):
        return
    are_unrelated = _residuals_are_unrelated if problem.is_gaussian else _pseudo_responses_are_unrelated
    if are_unrelated(fit):
        words = (
            "The fit shows no variance between clusters beyond what the features explain, so a cluster's "
            "history will hardly change its predictions. Check that {column} "
            "is the right column."
        )
        yield note("no_cluster_variance", words, problem.schema.description.id_name)


def _between_group_findings(fit: FitResult) -> Iterator[Finding]:
    """If a group's levels do not differ. The intervals of a maximum likelihood SD then vanish with it."""
    grouping, values = fit.problem.data.grouping, fit.estimate.values
    if grouping is None:
        return
    precisions = fit.problem.likelihood.gaussian_at(values).within_clusters(values, None).diagonal
    best_informed = np.zeros(len(fit.model.group_sds))
    np.maximum.at(best_informed, grouping.factor, grouping.level_sums(precisions[None])[0])
    for name, signal_to_noise in zip(
        fit.problem.schema.groups, fit.model.group_sds**2 * best_informed, strict=True
    ):
        if signal_to_noise < _NEGLIGIBLE_SIGNAL:
            words = "The fit shows no variance between the levels of {column}, so their effects are near 0."
            if fit.problem.params.variant == "lmm":
                words += " variant='lmm' takes that as known. The default fit allows for a small variance."
            yield note("no_group_variance", words, name)


def _residuals_are_unrelated(fit: FitResult) -> bool:
    problem = fit.problem
    values = fit.estimate.values
    covariance = problem.likelihood.gaussian_at(values).covariance(values)
    residuals = covariance.less_level_effects(problem.likelihood.residuals(values[MEAN]))[0]
    correlation, p_value = one_way_anova(residuals, problem.design.cluster)
    # Slopes or a drift over time may still tie a cluster's rows together, which shows in neighbours.
    follows = np.flatnonzero(np.diff(problem.design.cluster) == 0)
    has_more_terms = problem.scaling.n_effects > 1 or problem.design.time is not None
    lag_one_products = residuals[follows] @ residuals[follows + 1]
    if has_more_terms and lag_one_products > _SMALL_CORRELATION * residuals @ residuals:
        return False
    return correlation < (_SMALL_CORRELATION if p_value > _SIGNIFICANCE else _NEGLIGIBLE_CORRELATION)


def _pseudo_responses_are_unrelated(fit: FitResult) -> bool:
    """Whether the other terms take next to nothing from the precision that the rows have by themselves."""
    values = fit.estimate.values
    covariance = fit.problem.likelihood.gaussian_at(values).covariance(values)
    return bool(covariance.diagonal.sum() > (1 - _NEGLIGIBLE_CORRELATION) * covariance.w.sum())


def _trend_findings(fit: FitResult) -> Iterator[Finding]:
    """If most clusters drift one way. The covariance absorbs that, but forecasts then revert to the mean."""
    design = fit.problem.design
    if design.time is None or not fit.problem.is_gaussian:  # a cluster that stays at one end shows no drift
        return
    elapsed = design.time - design.time[design.first_rows][design.cluster]
    centred_time = elapsed - design.cluster_means(elapsed)[design.cluster]
    residuals = fit.problem.likelihood.residuals(fit.estimate[MEAN].values[0])
    slopes = design.cluster_sums(centred_time * residuals)  # up to a positive factor
    signs = np.sign(slopes[slopes != 0])
    if len(signs) >= _MIN_CLUSTERS_FOR_TREND and abs(signs.mean()) > _TREND_CONSISTENCY:
        words = (
            f"Most clusters {'rise' if signs.mean() > 0 else 'fall'} over time in a way that the features do "
            "not explain, so forecasts may be biased. Add the time since a cluster's entry as a feature."
        )
        yield note("unexplained_trend", words)


def _validation_findings(fit: FitResult) -> Iterator[Finding]:
    """If held-out coverage is poor, or the error is far above the linear mixed model's."""
    if fit.validation is None:
        return
    for status, scores in fit.validation.model.items():
        if scores.n_rows and status != NEW_GROUP:  # whose rows share the errors of a few levels
            yield from _coverage_findings(status, scores, fit.problem.data.family)
            if fit.problem.data.family.rules.trusts_baseline:
                yield from _mse_findings(status, scores, fit.validation.baseline[status])


def _coverage_findings(status: str, scores: RowScores, family: Family) -> Iterator[Finding]:
    remedy = (
        " Normal intervals may be too narrow here: consider interval='conformal'."
        if family.learns_error_shape
        else ""
    )
    coverage = scores.covered.mean()
    standard_error = np.sqrt(COVERAGE_LEVEL * (1 - COVERAGE_LEVEL) / scores.n_rows)
    if coverage < min(_POOR_COVERAGE, COVERAGE_LEVEL - _COVERAGE_STANDARD_ERRORS * standard_error):
        words = (
            f"In validation, {COVERAGE_LEVEL:.0%} intervals for {status} clusters held only {coverage:.0%} "
            f"of the values.{remedy}"
        )
        yield note("poor_coverage", words)


def _mse_findings(status: str, scores: RowScores, baseline: RowScores) -> Iterator[Finding]:
    if scores.n_rows < _MIN_ROWS_TO_COMPARE:
        return
    mse, baseline_mse = scores.squared_error.mean(), baseline.squared_error.mean()
    if mse > _POOR_MSE * baseline_mse:
        words = (
            f"In validation, the MSE for {status} clusters was {mse:.3g}, where a linear mixed "
            f"model's was {baseline_mse:.3g}. Compare other parameters, such as variant='lmm'."
        )
        yield note("poor_error", words)
