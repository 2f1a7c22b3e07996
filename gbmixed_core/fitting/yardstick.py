"""Every fit is judged beside a linear mixed model, which `auto` gives way to if it forecasts better."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL
from gbmixed_core.model import NEW, OBSERVED, evaluate

from .candidates import held_rows, out_of_fold
from .covariance import shifted
from .estimate import Outcome, Part, functions_of, values_of
from .linear_model import fit_linear_model, refit_by_fold, rough_fit
from .maximum import best_shifts
from .params import Params
from .problem import Problem
from .validation import LEVEL, Errors, validate

_WEIGHTS = {OBSERVED: 0.75, NEW: 0.25}
# Of the CRPS. The linear model has every term on offer, needed or not, so a tie goes against it.
_MARGIN = 0.005
# `auto` has set about this many weights and levels on the held-out rows. Over n of them, each flatters its
# CRPS by a share of about 1/2n, which matters in a small study.
_CHOICES = 8


class Judged(NamedTuple):
    outcome: Outcome
    errors: dict[str, Errors]
    validation: dict[str, Any] | None


def judge(outcome: Outcome, richest: Problem) -> Judged:
    """`richest` has every random slope and serial term that the fit could choose from."""
    if not outcome.by_fold:
        return Judged(outcome, {}, None)
    params, schema = richest.params, richest.data.clusters.schema
    ours = linear = validate(outcome.problem, outcome.by_fold)
    learners = [params.learner(component) for component in (MEAN, RANDOM_EFFECT, RESIDUAL)]
    if learners != ["linear", "constant", "constant"] or not params.fisher:
        slopes, as_lmm = richest.scaling.slope_columns(schema), Params(variant="base", mean_learner="linear")
        rival = Problem.of(richest.data, as_lmm, slopes, richest.serial, richest.progress)
        linear = validate(rival, refit_by_fold(rival.sample, rough_fit(rival.sample, None), None))
        is_open = learners[0] == "auto" and set(learners) <= {"auto", "constant"}
        if is_open and richest.data.folds[-1].forecast and _loses(ours, linear):
            outcome = _with_unseen_variances(fit_linear_model([rival]))
            ours = validate(rival, outcome.by_fold)
    sides = {"model": ours, "linear_mixed_model": linear}
    scores = {
        side: {status: each.scores() for status, each in found.items()} for side, found in sides.items()
    }
    return Judged(outcome, ours, {"level": LEVEL, **scores})


def _with_unseen_variances(outcome: Outcome) -> Outcome:
    """In a small study the maximum likelihood's variances are too small, and out-of-fold ones are not."""
    problem, estimate = outcome.problem, outcome.estimate
    x = problem.data.covariates(MEAN).x
    means = [Part(tuple(each[MEAN]), evaluate(each[MEAN], x)) for each in outcome.by_fold]
    unseen = values_of(estimate) | {MEAN: out_of_fold(problem, MEAN, means)}
    final = shifted(estimate, best_shifts(problem, unseen, held_rows(problem)))
    return replace(outcome, estimate=final, by_fold=[functions_of({**final, MEAN: mean}) for mean in means])


def _loses(ours: dict[str, Errors], linear: dict[str, Errors]) -> bool:
    ratios = [ours[status].crps.mean() / linear[status].crps.mean() for status in _WEIGHTS]
    optimism = _CHOICES / (2 * len(ours[OBSERVED].error))
    return not np.log(ratios) @ list(_WEIGHTS.values()) + optimism <= _MARGIN
