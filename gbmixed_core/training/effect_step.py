"""Steps 1 and 2 of the default fit: the pilot and, where there is a treatment, the effect model."""

from dataclasses import replace
from typing import NamedTuple

from gbmixed_core.effects import fit_effect
from gbmixed_core.findings import note
from gbmixed_core.mixed.likelihood import MEAN
from gbmixed_core.mixed.problem import FittedEffect, Problem
from gbmixed_core.mixed.selection import Pilot, fit_pilot, responses_differ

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


def _pilot(problems: list[Problem]) -> Pilot:
    with problems[0].progress.within("pilot"):
        return fit_pilot(problems)


def _differ_beyond_features(pilot: Pilot, effect: FittedEffect) -> bool:
    """If the pilot's own mean missed how the effect varies, a slope would stand in for that."""
    return responses_differ(_pilot([replace(pilot.problem, effect=effect)]))
