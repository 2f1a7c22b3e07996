"""The default fit: a pilot, then the mean, R and G in turn, each chosen and stopped on held-out rows.

The model is the average of the folds' fits, which is steadier than any one of them.
"""

import numpy as np

from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, RESIDUAL

from .candidates import averaged, choice_of, fit_candidate, held_rows, out_of_fold
from .covariance import refit_covariance, shifted
from .estimate import Choice, Estimate, Outcome, Part, carried_to, functions_of, values_of
from .linear_model import rough_fit
from .maximum import Evidence, best_shifts, is_noiseless
from .mean import fit_mean
from .problem import Problem
from .structure import choose_structure
from .trace import snapshot
from .variances import away_from_zero, fit_variance

_PILOT_REACH = 0.7  # the most that the pilot's log R departs from its level, which bounds the rows' weights


def fit_in_stages(options: list[Problem]) -> Outcome:
    problem, constant = fit_pilot(options)
    varying = [c for c in (RESIDUAL, RANDOM_EFFECT) if problem.params.learner(c) not in ("constant", "none")]
    if problem.params.learner(RESIDUAL) == "auto" and is_noiseless(problem.sample, values_of(constant)):
        # R could only stand in for a drift that quickens, and would wrongly discount the latest visits.
        varying = [component for component in varying if component != RESIDUAL]
    pilot = _with_pilot_variances(problem.sample, constant, varying)

    means, used = fit_mean(problem, pilot)
    by_fold, chosen = {MEAN: means}, {MEAN: used}
    # From here on the estimate has the folds' average for functions, and out-of-fold values.
    mask, estimate = held_rows(problem), dict(carried_to(problem, constant))
    estimate[MEAN] = Part(averaged(problem, means).functions, out_of_fold(problem, MEAN, means))
    estimate = dict(refit_covariance(problem, estimate, mask))
    for component in varying:
        problem.progress(0.0, component)
        parts, chosen[component] = fit_variance(
            problem, estimate, component, not pilot[component].is_constant
        )
        if parts:
            by_fold[component] = parts
            estimate[component] = Part(
                averaged(problem, parts).functions, out_of_fold(problem, component, parts)
            )

    shifts = best_shifts(problem, values_of(estimate), mask, further=_forecasts(problem, means[-1]))
    average = {**estimate, **{component: averaged(problem, parts) for component, parts in by_fold.items()}}
    final = shifted(average, shifts)
    unseen = [
        functions_of(
            shifted({**average, **{c: parts[k] for c, parts in by_fold.items() if k < len(parts)}}, shifts)
        )
        for k in range(len(problem.data.folds))
    ]
    choices = {
        component: choice_of(chosen.get(component, [])) for component in (MEAN, RANDOM_EFFECT, RESIDUAL)
    }
    if not problem.has_effects:
        choices[RANDOM_EFFECT] = Choice(["none"], 0)
    paths = [line for candidates in chosen.values() for candidate in candidates for line in candidate.trace]
    return Outcome(problem, final, choices, [*paths, snapshot(problem, final, "final")], unseen)


def fit_pilot(options: list[Problem]) -> tuple[Problem, Estimate]:
    """The covariance structure, and constant variances about a quick flexible mean, on the sample.

    About a rigid mean, a serial term or a slope would be chosen to mend the mean's faults.
    """
    problem, kind = options[-1].sample, options[-1].params.learner(MEAN)
    problem.progress(0.02, "pilot")
    columns = None if kind == "linear" else problem.core_columns
    estimate = rough_fit(problem, columns)
    if kind not in ("constant", "linear"):
        for _ in range(2):
            flat = {**estimate, MEAN: Part.constant([0], problem.units(MEAN))}
            (mean,) = fit_candidate(problem, MEAN, "mars", [flat], [None]).parts
            estimate = refit_covariance(problem, {**estimate, MEAN: mean})
    return choose_structure(options, estimate[MEAN], columns) if len(options) > 1 else (options[0], estimate)


def _forecasts(problem: Problem, mean: Part) -> list[Evidence]:
    """The likelihood of the later rows given the earlier ones, about the mean that did not see them.

    Held-out clusters cannot show that a mean errs more when it is carried forward in time.
    """
    fold = problem.data.folds[-1]
    weight = problem.data.weight(fold)
    return [Evidence(weight, mean.values, None), Evidence(-weight, mean.values, fold.train)] * fold.forecast


def _with_pilot_variances(problem: Problem, estimate: Estimate, varying: list[str]) -> Estimate:
    """Rough variances, so that noisy rows and clusters count for less in the mean."""
    for component in varying:
        (part,) = fit_candidate(problem, component, "mars", [away_from_zero(problem, estimate)], [None]).parts
        if not part.is_constant:
            level = np.median(part.values, axis=1, keepdims=True)
            reach = _PILOT_REACH * (1 if component == RESIDUAL else 2)
            estimate = {
                **estimate,
                component: Part(part.functions, part.values.clip(level - reach, level + reach)),
            }
    return estimate
