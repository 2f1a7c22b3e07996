"""Steps 1 and 2 of the default fit: the pilot and, where there is a treatment, the effect model."""

from dataclasses import replace
from typing import NamedTuple

from gbmixed_core.effects import fit_effect, has_course
from gbmixed_core.findings import note
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import FittedEffect, Problem
from gbmixed_core.mixed.selection import CrossFit, Pilot, fit_pilot, responses_differ

_CLEAR_GAIN_OF_TREES = 10.0  # in held-out log-likelihood
_SLOPE_LEFT_OUT = (
    "Clusters respond differently to the treatment in a way that no feature explains, which this model's "
    "effects, their intervals and their heterogeneity all leave out. Add the treatment to random_slopes."
)


class PilotWithEffect(NamedTuple):
    pilot: Pilot  # whose problem has the effect as an offset
    problems: list[Problem]  # with any random slope on the treatment that was found, and without the offset


def has_effect_model(problem: Problem) -> bool:
    """Whether the treatment gets a model of its own. The paper's method and a constant mean give it none."""
    params = problem.params
    return problem.schema.treatment is not None and params.fisher and params.learner(MEAN) != "constant"


def fit_pilot_and_effect(problems: list[Problem]) -> PilotWithEffect:
    """Fit both, and again with a random slope on the treatment if clusters respond differently."""
    pilot = _pilot(problems)
    if not has_effect_model(pilot.problem):
        return PilotWithEffect(pilot, problems)
    effect = fit_effect(pilot)
    if responses_differ(pilot) and _differ_beyond_features(pilot, effect):
        if pilot.problem.schema.description.random_slopes is None:
            problems = [problem.with_treatment_slope() for problem in problems]
            pilot = _pilot(problems)
            effect = fit_effect(pilot)
        else:
            effect = effect._replace(findings=[note("treatment_slope_left_out", _SLOPE_LEFT_OUT)])
    return PilotWithEffect(pilot._replace(problem=replace(pilot.problem, effect=effect)), problems)


def adjust_effect_for_mean(pilot: Pilot, mean: CrossFit) -> tuple[Pilot, CrossFit]:
    """Fit a parallel trial's effect again, with the mean's out-of-fold values as a prognostic score.

    That is done only where trees clearly found more than MARS, whose terms are adjusted for already. A weak
    score is mostly the folds' own noise. The effect moves too little for the mean to need another fit.
    """
    problem, subsample = pilot.problem, pilot.problem.subsample
    of_trees = max((each.gain for each in mean.candidates if each.learners == ["mars", "tree"]), default=0.0)
    if problem.effect is None or of_trees < _CLEAR_GAIN_OF_TREES or not has_course(subsample):
        return pilot, mean
    score = CrossFit(subsample, MEAN, [fit.on(subsample, MEAN) for fit in mean.by_fold]).out_of_fold_values()
    effect = fit_effect(pilot._replace(problem=replace(problem, effect=None)), score[0])
    problem = replace(problem, effect=effect._replace(findings=problem.effect.findings))
    return pilot._replace(problem=problem), replace(mean, problem=problem)


def _pilot(problems: list[Problem]) -> Pilot:
    with problems[0].progress.within("pilot"):
        return fit_pilot(problems)


def _differ_beyond_features(pilot: Pilot, effect: FittedEffect) -> bool:
    """If the pilot's own mean missed how the effect varies, a slope would stand in for that."""
    return responses_differ(_pilot([replace(pilot.problem, effect=effect)]))
