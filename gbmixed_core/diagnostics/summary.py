"""A fit at a glance: its data, choices, variance components and, for a linear mean, coefficients."""

from typing import Any

from scipy.special import ndtri

from gbmixed_core.mixed.fitted import MixedModel, variance_table
from gbmixed_core.mixed.inference import check_level, counted_history
from gbmixed_core.tables import Rows, Target

_FROM_HISTORY = (
    "This model was trained by an earlier release, so its variance components are averaged over its present "
    "histories, and a linear mean has no coefficients: retrain it."
)
_WITHOUT_HISTORY = (
    "This model was trained by an earlier release and has no histories, so its variance components are not "
    "known: retrain it, or give it observations."
)


def summary_needs_history(model: MixedModel) -> bool:
    """Release 1.0 stored no variance components, so they must be worked out from some rows."""
    return model.report.variance_components is None


def summarise(model: MixedModel, level: float, history: tuple[Rows, Target] | None = None) -> dict[str, Any]:
    """As plain JSON values. `level` is that of the coefficients' intervals."""
    check_level(level)
    report, warnings = model.report, list(model.report.warnings)
    variances = {
        "variance_components": report.variance_components or [],
        "share_between_clusters": report.share_between_clusters,
    }
    if summary_needs_history(model):
        if history is not None and len(history[0]):
            variances = variance_table(model, counted_history(model, *history))
            warnings.append(_FROM_HISTORY)
        else:
            warnings.append(_WITHOUT_HISTORY)
    return {
        "data": _data(model),
        "chosen": report.chosen,
        **variances,
        "level": level,
        "coefficients": report.coefficients and [_with_interval(each, level) for each in report.coefficients],
        "log_likelihood": report.log_likelihood,
        "aic": report.aic,
        "validation": report.validation and {"forecast": None, **report.validation},
        "warnings": warnings,
    }


def _data(model: MixedModel) -> dict[str, Any]:
    report, description = model.report, model.schema.description
    return {
        "target": report.target_name or model.schema.target,
        "family": description.family,
        "n_rows": report.n_rows,
        "n_censored": report.n_censored,
        "n_clusters": report.n_clusters,
        "n_group_levels": report.n_group_levels,
        "features": list(description.features or ()),
    }


def _with_interval(coefficient: dict[str, Any], level: float) -> dict[str, Any]:
    """Wald's interval."""
    estimate, sd = coefficient["estimate"], coefficient["sd"]
    if estimate is None:
        return coefficient | {"lower": None, "upper": None}
    half_width = float(ndtri((1 + level) / 2)) * sd
    return coefficient | {"lower": estimate - half_width, "upper": estimate + half_width}
