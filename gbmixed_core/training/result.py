"""What every way of fitting returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from gbmixed_core.findings import Finding
from gbmixed_core.mixed.fitted import EffectPosterior, Forecaster, Functions, MixedModel
from gbmixed_core.mixed.problem import Estimate, Problem, TraceLine

from .validation import Validation


class Choice(NamedTuple):
    """What a component was learned with."""

    learners: list[str]
    rounds: int


@dataclass(frozen=True)
class FitResult:
    """A fitted estimate, with the problem that it was fitted to and all that the report will need."""

    problem: Problem  # with the covariance structure that was chosen
    estimate: Estimate
    choices: Mapping[str, Choice]
    trace: Sequence[TraceLine]
    by_fold: Sequence[Functions] = ()  # for each fold of the data, a fit that did not see its held rows
    findings: list[Finding] = field(default_factory=list)
    baseline_by_fold: Sequence[MixedModel] = ()  # the linear mixed model on the same folds, unless this is it
    validation: Validation | None = None
    linear_effect: EffectPosterior | None = None  # where the effect is a coefficient of a linear mean
    linear_effect_findings: Sequence[Finding] = ()
    forecaster: Forecaster = field(default_factory=Forecaster)
    forecast_validation: dict[str, Any] | None = None

    @cached_property
    def models_by_fold(self) -> list[MixedModel]:
        return [self.problem.model(functions) for functions in self.by_fold]

    @property
    def model(self) -> MixedModel:
        """The fitted model, which has no report yet."""
        model = replace(self.problem.model(self.estimate.functions), forecaster=self.forecaster)
        return replace(model, effect=self.linear_effect) if self.linear_effect else model
