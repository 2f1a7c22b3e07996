"""Step 5 of the default fit: the average of the folds' fits, which is steadier than any one of them."""

from collections.abc import Sequence

from gbmixed_core.mixed.fitted import COMPONENTS
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.maximum_likelihood import WeightedLikelihood, best_mean_shift, best_shifts
from gbmixed_core.mixed.problem import Problem, trace_line_of
from gbmixed_core.mixed.selection import Candidate, CrossFit, VarianceFits

from .group_sds import with_uncertain_group_sds
from .result import Choice, FitResult


def average_folds(mean: CrossFit, variances: VarianceFits) -> FitResult:
    """Average the folds' fits. The variances' levels are set on held-out rows, to allow for fitting error."""
    problem, fits = mean.problem, [mean, *variances.varying]
    shifts = best_shifts(
        problem,
        variances.out_of_fold.values,
        problem.data.out_of_fold_rows,
        second_likelihood=_forecast_likelihood(mean),
    )
    shifts = with_uncertain_group_sds(problem, variances.out_of_fold.values, shifts)
    average = variances.out_of_fold.updated({fit.name: fit.average() for fit in fits})
    if problem.data.family.rules.recentres_average:
        shifts[MEAN] = best_mean_shift(problem, average.shifted(shifts).values)
    final = average.shifted(shifts)

    by_fold = []
    for k in range(len(problem.data.folds)):
        without_fold = {fit.name: fit.by_fold[k] for fit in fits if k < len(fit.by_fold)}
        by_fold.append(average.updated(without_fold).shifted(shifts).functions)

    candidates = {fit.name: fit.candidates for fit in fits}
    choices = {name: _choice(problem, name, candidates.get(name, ())) for name in COMPONENTS}
    trace = [line for fit in fits for candidate in fit.candidates for line in candidate.trace]
    return FitResult(problem, final, choices, [*trace, trace_line_of(problem, final, "final")], by_fold)


def _forecast_likelihood(mean: CrossFit) -> list[WeightedLikelihood]:
    """That of the later rows given the earlier ones, about the mean that did not see them.

    Held-out clusters cannot show that a mean errs more when it is carried forward in time.
    """
    data = mean.problem.data
    if data.forecast_fold is None:
        return []
    weight, values = data.weight(data.forecast_fold), mean.by_fold[-1].values
    of_all_rows = WeightedLikelihood(weight, values, None)
    less_earlier_rows = WeightedLikelihood(-weight, values, data.forecast_fold.train)
    return [of_all_rows, less_earlier_rows]


def _choice(problem: Problem, component: str, candidates: Sequence[Candidate]) -> Choice:
    if not candidates:
        return Choice(["constant" if problem.is_estimated(component) else "none"], 0)
    learners = dict.fromkeys(name for candidate in candidates for name in candidate.learners)
    return Choice(list(learners), max(candidate.rounds for candidate in candidates))
