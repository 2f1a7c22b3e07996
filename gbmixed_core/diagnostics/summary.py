"""A fit at a glance, as plain values and as text that is laid out like lme4's."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from scipy.special import ndtri

from gbmixed_core.mixed.fitted import COVERAGE_LEVEL, NEW, NEW_GROUP, OBSERVED, MixedModel
from gbmixed_core.mixed.inference import check_level
from gbmixed_core.mixed.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL
from gbmixed_core.tables import Schema, by_name

Summary = dict[str, Any]  # as `summarise` gives it

_WIDTH, _INDENT = 100, "  "
_MOST_FEATURES_NAMED = 20
_DIGITS = 4
_LINKS = {"binary": "logit link", "count": "negative binomial, log link", "ordinal": "cumulative logit link"}
_LEARNERS = {"mars": "MARS", "tree": "trees"}
_LINK_RESIDUALS = {"binary": "logistic", "ordinal": "logistic", "count": "at the mean count"}
_HELD_OUT = {OBSERVED: "Known clusters", NEW: "New clusters", NEW_GROUP: "New clusters at new levels"}


def summarise(model: MixedModel, level: float) -> dict[str, Any]:
    """As plain values, and as `text`. `level` is that of the coefficients' intervals."""
    check_level(level)
    report = model.report
    findings = [*report.findings, *report.caveats.get("summary", ())]
    values = {
        "data": _data(model),
        "chosen": report.chosen,
        "variance_components": report.variance_components or [],
        "share_between_clusters": report.share_between_clusters,
        "level": level,
        "coefficients": report.coefficients and [_with_interval(each, level) for each in report.coefficients],
        "log_likelihood": report.log_likelihood,
        "aic": report.aic,
        "validation": report.validation,
        "findings": findings,
        "warnings": [finding.detail for finding in findings],
    }
    return {"text": summary_text(model, values), **values}


def _data(model: MixedModel) -> dict[str, Any]:
    report, description = model.report, model.schema.description
    return {
        "target": model.schema.target,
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


def summary_text(model: MixedModel, summary: Summary) -> str:
    schema = model.schema
    sections = {
        _title(model, summary): _fit_statistics(summary),
        "Data": _data_lines(schema, summary["data"]),
        "Chosen": _chosen(model, summary["chosen"]),
        f"Variance components{_on_scale(schema)}": _variance_components(schema, summary),
        f"Coefficients{_on_scale(schema)}": _coefficients(schema, summary),
        f"Validation on held-out rows{_errors_on_scale(schema)}": _validation(summary["validation"]),
        "Warnings": [line for each in summary["warnings"] for line in _wrapped(each, "- ")] or ["None."],
    }
    blocks = [[title, *(_INDENT + line for line in lines)] for title, lines in sections.items() if lines]
    return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)


def _title(model: MixedModel, summary: Summary) -> str:
    if model.report.params.get("variant") != "lmm" or summary["chosen"][MEAN]["learners"] != ["linear"]:
        return "Gradient boosted mixed model"
    kind = "Linear" if model.family.adds_noise else "Generalised linear"
    return f"{kind} mixed model, fitted by maximum likelihood"


def _fit_statistics(summary: Summary) -> list[str]:
    aic = "" if summary["aic"] is None else f"    AIC: {summary['aic']:.2f}"
    return [f"Log-likelihood: {summary['log_likelihood']:.2f}{aic}"]


def _on_scale(schema: Schema) -> str:
    description = schema.description
    if description.levels is not None or description.trials:
        return ", on the log-odds scale"
    return ", on the log scale" if description.family == "count" or description.transform == "log" else ""


def _errors_on_scale(schema: Schema) -> str:
    return ", on the log scale" if schema.description.transform == "log" else ""


def _data_lines(schema: Schema, data: dict[str, Any]) -> list[str]:
    description = schema.description
    censored = f", of which {data['n_censored']:,} censored" if data["n_censored"] else ""
    features = data["features"][:_MOST_FEATURES_NAMED]
    if n_more := len(data["features"]) - len(features):
        features = [*features, f"and {n_more} more"]
    return _fields(
        {
            "Target": _target(schema, data["target"]),
            "Rows": f"{data['n_rows']:,}{censored}",
            "Clusters": f"{data['n_clusters']:,} ({_cluster_name(schema)})",
            "Groups": ", ".join(f"{n:,} levels of {name}" for name, n in data["n_group_levels"].items()),
            "Time": description.time,
            "Treatment": _treatment(schema),
            "Exposure": description.exposure,
            "Trials": description.trials,
            "Weight": description.weight,
            "Features": ", ".join(features) or "none",
        }
    )


def _cluster_name(schema: Schema) -> str:
    return "|".join(schema.description.id_columns)


def _target(schema: Schema, name: str) -> str:
    description = schema.description
    facts = [str(description.family)]
    if description.family in _LINKS:
        facts.append(_LINKS[str(description.family)])
    if description.transform == "log":
        facts.append("modelled as its logarithm")
    if description.levels is not None:
        facts.append(" < ".join(schema.target_column.levels))
    for end, bound in zip(("floor", "ceiling"), description.bounds or (None, None), strict=True):
        if bound is not None:
            facts.append(f"{end} {bound:g}")
    return f"{description.label(name)} ({'; '.join(facts)})"


def _treatment(schema: Schema) -> str | None:
    description = schema.description
    if description.treatment is None:
        return None
    arms, start = (
        f"{description.treatment} (arms {', '.join(by_name(schema.arms))})",
        description.treatment_start,
    )
    if start is None:
        return arms if schema.first_visit is None else f"{arms}, with an effect of its own at the first visit"
    return (
        f"{arms}, starting after {start:g}" if isinstance(start, float) else f"{arms}, starting after {start}"
    )


def _chosen(model: MixedModel, chosen: dict[str, Any]) -> list[str]:
    mean = _learners(chosen[MEAN])
    if model.effect is not None and model.effect.may_vary:
        mean += ", and a model of the treatment's effect"
    size, dispersion = chosen.get("negative_binomial_size"), chosen.get("dispersion", 1)
    return _fields(
        {
            "Mean": mean,
            "Random effects": _learners(chosen[RANDOM_EFFECT]),
            "Residual SD": _learners(chosen[RESIDUAL]) if model.family.adds_noise else None,
            "Overdispersion": size and f"{_learners(chosen[RESIDUAL])}, size {_number(size)}",
            "Dispersion": f"{_number(dispersion)} of Poisson's" if dispersion < 1 else None,
            "Calibration": ", ".join(chosen.get("calibration") or ()).replace("_", " "),
            "Random slopes": ", ".join(chosen["random_slopes"]) or "none",
            "Serial term": _serial_term(model.schema, chosen["serial_range"]),
            "Arms given by": chosen.get("treatment_given_by"),
        }
    )


def _learners(choice: dict[str, Any]) -> str:
    names = " + ".join(_LEARNERS.get(name, name) for name in choice["learners"])
    is_boosted = not _LEARNERS.keys().isdisjoint(choice["learners"])
    return f"{names} ({choice['rounds']} rounds)" if is_boosted and choice["rounds"] > 1 else names


def _serial_term(schema: Schema, serial_range: float | None) -> str:
    if serial_range is None or schema.time is None:
        return "none"
    time = schema.columns[schema.time]
    unit = "days" if time.kind == "date" else time.name
    return f"Ornstein-Uhlenbeck, with correlation exp(-gap / {_number(serial_range)}) for a gap in {unit}"


def _variance_components(schema: Schema, summary: Summary) -> list[str]:
    components = summary["variance_components"]
    if not components:
        return []
    rows = []
    for each in components:
        spread = "" if each["sd_low"] is None else f"{_number(each['sd_low'])} to {_number(each['sd_high'])}"
        correlations = " ".join("-" if value is None else f"{value:.2f}" for value in each["correlations"])
        numbers = [_number(each["variance"]), _number(each["sd"]), spread, correlations]
        rows.append([*_source_and_term(schema, each), *numbers, _per_cent(each["share"])])
    header = ["Source", "Term", "Variance", "SD", "SD, middle 90%", "Correlation", "Share"]
    between = f"Share of the variance between clusters: {_per_cent(summary['share_between_clusters'])}"
    if any(each["source"] == "serial" for each in components):
        between += ", with the lasting part of the serial term"
    return [*_table(header, rows, n_labels=2), between]


def _source_and_term(schema: Schema, component: dict[str, Any]) -> tuple[str, str]:
    description, source, term = schema.description, component["source"], component["term"]
    if source == RANDOM_EFFECT:
        return _cluster_name(schema) if term == "intercept" else "", term
    if source == "serial":
        return "Serial", ""
    if source == RESIDUAL:
        of_link = (
            "at the mean share" if description.trials else _LINK_RESIDUALS.get(str(description.family), "")
        )
        return "Residual", "at weight 1" if description.weight else of_link
    return term, "intercept"


def _coefficients(schema: Schema, summary: Summary) -> list[str]:
    coefficients = summary["coefficients"]
    if not coefficients:
        return []
    level = f"{100 * summary['level']:g}%"
    rows = [
        [each["term"], *(_number(each[field]) for field in ("estimate", "sd", "lower", "upper"))]
        for each in coefficients
    ]
    lines = _table(["Term", "Estimate", "Std. error", f"Lower {level}", f"Upper {level}"], rows)
    if schema.description.family == "ordinal":
        lines.append("The log-odds of being at or below a level are its threshold less the other terms.")
    if any(each["estimate"] is None for each in coefficients):
        lines.append("A term without an estimate is collinear with others.")
    return lines


def _validation(validation: dict[str, Any] | None) -> list[str]:
    if validation is None:
        return ["Nothing was held out."]
    rows, is_baseline = [], validation["model"] == validation["linear_mixed_model"]
    for status, name in _HELD_OUT.items():
        if (scores := validation["model"].get(status)) is not None:
            linear = {} if is_baseline else validation["linear_mixed_model"].get(status) or {}
            errors = map(_number, [scores["mse"], scores["crps"], linear.get("crps"), scores.get("log_loss")])
            rows.append([name, f"{scores['n_rows']:,}", *errors, _per_cent(scores["coverage"])])
    header = ["", "Rows", "MSE", "CRPS", "Linear model's CRPS", "Log loss", f"{COVERAGE_LEVEL:.0%} coverage"]
    return [*_table(header, rows), *_forecast_validation(validation["forecast"])]


def _forecast_validation(forecast: dict[str, Any] | None) -> list[str]:
    if forecast is None:
        return []
    overall = forecast["overall"]
    scores, last_value = overall["model"], overall["last_value"]
    error = _number(scores["mae"])
    if last_value is not None:
        error += f", against {_number(last_value['mae'])} for the last value carried forward"
    coverage = scores["coverage"] and scores["coverage"][forecast["levels"].index(COVERAGE_LEVEL)]
    figures = {"Mean absolute error": error, f"{COVERAGE_LEVEL:.0%} coverage": _per_cent(coverage)}
    heading = f"{overall['n_forecasts']:,} forecasts from the history alone"
    return [heading, *(_INDENT + line for line in _fields(figures))]


def _fields(values: Mapping[str, str | None]) -> list[str]:
    """A name and its value on each line, for those that have one."""
    given = {name: value for name, value in values.items() if value}
    width = max(map(len, given)) + 2
    return [line for name, value in given.items() for line in _wrapped(value, f"{name}:".ljust(width))]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], n_labels: int = 1) -> list[str]:
    """The first `n_labels` columns are set to the left, and the rest to the right. Empty ones are dropped."""
    columns = []
    for k, cells in enumerate(zip(header, *rows, strict=True)):
        if any(cells[1:]):
            width = max(map(len, cells))
            columns.append([cell.ljust(width) if k < n_labels else cell.rjust(width) for cell in cells])
    return ["  ".join(line) for line in zip(*columns, strict=True)]


def _wrapped(text: str, lead: str = "") -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def _number(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.0f}" if 1_000 <= abs(value) < 1e9 else f"{value:#.{_DIGITS}g}"


def _per_cent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"
