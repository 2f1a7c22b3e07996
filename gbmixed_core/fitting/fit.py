"""Choose the way of fitting, and turn its outcome into a model with its report."""

from dataclasses import asdict, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from gbmixed_core.data import Clusters, TrainingSet, group_rows
from gbmixed_core.data.training import MIN_ROWS
from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL, log_likelihood
from gbmixed_core.model import Model, Report

from .adjustment import fit_propensity
from .doubts import effect_doubts, trend_doubts, validation_doubts
from .estimate import Outcome, functions_of, values_of
from .joint import fit_jointly
from .linear_model import fit_linear_model
from .params import Params, plain
from .problem import Data, Problem, Progress
from .staged import fit_in_stages
from .structure import structures
from .trace import trace_table
from .tuning import tune
from .yardstick import judge


def _silent(fraction: float, stage: str) -> None:
    pass


def fit_model(training: TrainingSet, params: Params, progress: Progress = _silent) -> Model:
    params.check(training.schema.description)
    clusters, of_copies = _without_copies(group_rows(training.schema, training.rows, training.y), params)
    progress, tuning = _Rising(progress), None
    # The matrices are small or thin: threads serve the folds and the trees better.
    with _thread_pools().limit(limits=1, user_api="blas"):
        if params.tune:
            tuning = tune(clusters, params, _fit_only, progress)
            params = params.at(next(row["params"] for row in tuning if row["best"]))
        options = structures(Data.of(clusters, params), params, progress)
        outcome = _fit(options)
        progress(0.92, "validation")
        outcome, errors, validation = judge(outcome, options[-1])
        propensity = fit_propensity(clusters, outcome.problem.data.seed)

    problem = outcome.problem
    model = problem.model(functions_of(outcome.estimate))
    total = log_likelihood(problem.design, values_of(outcome.estimate)).sum()
    of_effects = list(effect_doubts(outcome))
    doubts = [*of_effects, *trend_doubts(outcome), *validation_doubts(validation)]
    report = Report(
        n_rows=len(clusters.y),
        n_clusters=len(clusters.ids),
        log_likelihood=float(total - len(clusters.y) * np.log(problem.scaling.scale)),
        params=plain(asdict(params)),
        chosen=_chosen(outcome, model),
        validation=validation,
        tuning=tuning,
        warnings=[*training.warnings, *of_copies, *outcome.warnings, *doubts],
        effect_warnings=of_effects,
    )
    return replace(
        model,
        report=report,
        trace=trace_table(outcome.trace, problem.scaling),
        errors={status: each.standardised() for status, each in errors.items()},
        propensity=propensity,
    )


def _without_copies(clusters: Clusters, params: Params) -> tuple[Clusters, list[str]]:
    """With a serial term, a visit that was entered twice would pass for proof that there is no noise."""
    copies = clusters.copies()
    if params.serial == "none" or not copies.any() or (~copies).sum() < len(clusters.ids) + MIN_ROWS:
        return clusters, []
    warning = (
        f"{copies.sum()} of {len(copies)} rows repeat the cluster, the time and the target of another. They "
        "were left out of the fit, but stay in the histories. Drop them if they were entered twice."
    )
    return clusters.select(~copies), [warning]


def _fit(options: list[Problem]) -> Outcome:
    params = options[0].params
    if _is_linear_model(params):
        return fit_linear_model(options)
    return fit_in_stages(options) if params.fisher and params.patience is not None else fit_jointly(options)


def _is_linear_model(params: Params) -> bool:
    """Whether there is nothing to boost or to stop early, and the maximum likelihood is wanted."""
    variances = {params.learner(RANDOM_EFFECT), params.learner(RESIDUAL)} - {"constant", "none"}
    if params.learner(MEAN) not in ("constant", "linear") or not params.fisher:
        return False
    return (
        variances <= {"linear"} if params.variant == "lmm" else not variances and params.patience is not None
    )


def _fit_only(clusters: Clusters, params: Params) -> Model:
    outcome = _fit(structures(Data.of(clusters, params), params, _silent))
    return outcome.problem.model(functions_of(outcome.estimate))


def _chosen(outcome: Outcome, model: Model) -> dict[str, Any]:
    sd, reach = model.serial
    return {
        **{component: choice._asdict() for component, choice in outcome.choices.items()},
        "random_slopes": model.scaling.slope_columns(model.schema),
        "serial": "ou" if sd else "none",
        "serial_sd": sd * model.scaling.scale if sd else None,
        "serial_range": reach if sd else None,
    }


class _Rising:
    """Stages report their own share of the work, and what the user sees never goes back."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._done = progress, 0.0

    def __call__(self, fraction: float, stage: str) -> None:
        self._done = max(self._done, fraction)
        self._progress(self._done, stage)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
