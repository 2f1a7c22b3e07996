"""The terms of the effect that are in every model, and that only a vague prior holds."""

from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from gbmixed_core.mixed.problem import Problem

from .candidates import Candidate, CandidateSearch
from .course import Course
from .regression import Regression, with_independent_terms

_CLEAR_TREND = 2  # standard errors
_VAGUE_VARIANCE = 1.0  # standardised, of a course's change, where the data say nothing of it


@dataclass(frozen=True)
class UnshrunkTerms:
    """Each arm but the reference has a constant, any term for the first visit, and any course."""

    constants: list[Candidate]
    course: Course | None
    ramps: dict[int, list[Candidate]]  # of each arm's course

    @classmethod
    def of(cls, problem: Problem, search: CandidateSearch, course: Course | None) -> Self:
        assignment, add = problem.data.assignment, search.modifiers.add
        constants = [Candidate(arm, ()) for arm in search.arms if arm != problem.schema.reference_arm]
        constants += [Candidate(arm, (add(assignment.first_visit),)) for arm in assignment.at_first_visit]
        if course is None:
            return cls(constants, None, {})
        ramps = {
            arm: [Candidate(arm, (add(ramp),)) for ramp in course.ramps(arm)] for arm in course.knots_by_arm
        }
        return cls(constants, course, ramps)

    @property
    def all(self) -> list[Candidate]:
        return [*self.constants, *chain(*self.ramps.values())]

    def continued(self, regression: Regression, search: CandidateSearch) -> Regression:
        """The regression with a term for each arm's course beyond its last visit."""
        if self.course is None:
            return regression
        means, covariance, _ = regression.posterior
        for arm, ramps in self.ramps.items():
            own, knots = list(map(regression.candidates.index, ramps)), self.course.knots_by_arm[arm]
            mean, variance = 0.0, _VAGUE_VARIANCE
            if ramps:
                mean, variance = _continuation(knots, means[own], covariance[np.ix_(own, own)])
                n_courses = np.ptp(self.course.knots) / np.ptp(knots)  # in the trial's length
                mean *= n_courses
                variance = min(n_courses**2 * variance, mean**2 + _VAGUE_VARIANCE)
            beyond = Candidate(arm, (search.modifiers.add(self.course.beyond(arm)),))
            regression = with_independent_terms(regression, [beyond], mean, np.array([[variance]]))
        return regression


def _continuation(knots: np.ndarray, rises: np.ndarray, covariance: np.ndarray) -> tuple[float, float]:
    """The mean and the variance of a course's change over as long again, given its `rises` between knots.

    A course goes on only if it clearly has a trend, and no faster than in its later half. It may as well
    level off or turn, so the variance is the square of its whole change.
    """
    course, variance = np.append(0, np.cumsum(rises)), float(covariance.sum())
    change = float(course[-1])
    at_later_pace = 2 * (change - np.interp((knots[0] + knots[-1]) / 2, knots, course))
    clarity = max(0.0, 1 - _CLEAR_TREND**2 * variance / change**2) if change else 0.0
    return clarity * float(np.median([0, change, at_later_pace])), change**2 + variance
