"""What stays fixed during a fit: the data, the parameters and one covariance structure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import joblib
import numpy as np

from gbmixed_core.findings import Finding
from gbmixed_core.mixed.fitted import EffectPosterior, Functions, MixedModel, Scaling, as_treated
from gbmixed_core.mixed.learners import Covariates, Function
from gbmixed_core.mixed.likelihood import (
    MEAN,
    CovarianceStructure,
    Design,
    Likelihood,
    MarginalLikelihood,
    Values,
)
from gbmixed_core.tables import Schema

from .data import FitData
from .params import Params
from .progress import Progress


class FittedEffect(NamedTuple):
    """The treatment's effect model, which the later steps of a fit take as an offset."""

    function: Function  # the treatment's part of f, which is 0 under the reference arm
    posterior: EffectPosterior
    propensity: Sequence[Function]  # that it was adjusted for
    n_extreme: int  # clusters that were given less weight
    findings: Sequence[Finding] = ()  # that every effect repeats


@dataclass(frozen=True)
class Problem:
    """The data, the parameters and one covariance structure, with the likelihood that follows from them.

    A component is the mean or a covariance term. Its units are either the rows or the clusters.

    Once there is an `effect`, it is an offset: the mean is the rest of f, and does not see the treatment.
    """

    data: FitData
    params: Params
    scaling: Scaling
    structure: CovarianceStructure
    progress: Progress
    effect: FittedEffect | None = None
    gaussian: MarginalLikelihood | None = None  # if given, it stands in for the family's likelihood

    @property
    def schema(self) -> Schema:
        return self.data.clusters.schema

    @cached_property
    def design(self) -> Design:
        if self.gaussian is not None:
            return self.gaussian.design
        design = self.scaling.design(self.data.clusters, self.data.family, self.data.grouping)
        return design if self.effect is None else design.with_offset(self.effect_values)

    @property
    def effect_values(self) -> np.ndarray:
        assert self.effect is not None
        return self.effect.function(as_treated(self.schema, self.data.clusters.x))

    @cached_property
    def likelihood(self) -> Likelihood:
        if self.gaussian is not None:
            return self.gaussian
        likelihood = self.data.family.likelihood(self.design, self.structure, self.data.clusters)
        return likelihood.for_search(self.threads)

    @property
    def is_gaussian(self) -> bool:
        """Whether the responses themselves are Gaussian, and none is censored."""
        return self.gaussian is None and self.likelihood.is_exact

    def linearised(self, values: Values) -> Self:
        """With the Gaussian likelihood that is closest near these values, for a fit of the mean alone."""
        return (
            self if self.likelihood.is_exact else replace(self, gaussian=self.likelihood.gaussian_at(values))
        )

    @cached_property
    def subsample(self) -> Self:
        return self if self.data.subsample is self.data else replace(self, data=self.data.subsample)

    @cached_property
    def threads(self) -> int:
        """As in joblib, −1 is every core and −2 all but one."""
        jobs = self.params.n_jobs or -1
        return jobs if jobs > 0 else max(1, joblib.cpu_count(only_physical_cores=False) + 1 + jobs)

    def is_estimated(self, component: str) -> bool:
        return component == MEAN or self.structure.terms[component].is_estimated

    def n_units(self, component: str) -> int:
        return self.design.n_rows if self.structure.by_row(component) else self.design.n_clusters

    def covariates(self, component: str) -> Covariates:
        if component == MEAN:
            return self._mean_covariates
        return self.data.row_covariates if self.structure.by_row(component) else self.data.cluster_covariates

    @cached_property
    def _mean_covariates(self) -> Covariates:
        covariates = self.data.row_covariates if self.effect is None else self.data.covariates_but_treatment
        if not self.params.fisher or self.params.learner(MEAN) == "constant":
            return covariates
        covariates = self.data.assignment.with_step_at_start(covariates)
        if not self._own_clocks:
            return covariates
        columns, trends = (
            np.union1d(covariates.columns, self._own_clocks),
            (*covariates.trends, *self._own_clocks),
        )
        return replace(covariates, columns=columns, trends=trends)

    @cached_property
    def _own_clocks(self) -> tuple[int, ...]:
        """The time since each cluster's start, if all arms have one. Their shared course follows that."""
        schema, params = self.schema, self.params
        is_flexible = params.fisher and params.learner(MEAN) not in ("constant", "linear")
        if schema.start_column is None or not is_flexible or schema.time not in schema.features:
            return ()
        return (schema.start_column,) if self.data.assignment.has_common_baseline else ()

    def unit_mask(self, component: str, rows: np.ndarray) -> np.ndarray:
        """A mask of rows as one of the component's units. A cluster goes with its first row."""
        return rows if self.structure.by_row(component) else rows[self.design.first_rows]

    @property
    def unpenalised_columns(self) -> tuple[int, ...]:
        """Columns that always have a linear effect on the mean.

        Trees can overlook a weak treatment, and cannot continue a trend.
        """
        learner = self.params.learner(MEAN)
        if learner == "constant":
            return ()
        trends = (*self.data.trends, *self._own_clocks) if learner == "auto" else ()
        treatment = self.schema.treatment
        return trends if treatment is None or self.effect is not None else (*trends, treatment)

    def with_treatment_slope(self) -> Self:
        slopes = [*self.scaling.slope_columns(self.schema), str(self.schema.description.treatment)]
        scaling = Scaling.of(self.data.clusters, self.data.family, slopes, standardise=True)
        random_effect = replace(self.structure.random_effect, n_effects=scaling.n_effects)
        return replace(self, scaling=scaling, structure=self.structure.with_terms([random_effect]))

    def model(self, functions: Functions) -> MixedModel:
        model = MixedModel(self.schema, self.data.family, self.scaling, self.structure, functions)
        if self.effect is None:
            return model
        f = Function.sum([*functions[MEAN], self.effect.function])
        return replace(model, functions={**functions, MEAN: [f]}, effect=self.effect.posterior)


def candidate_problems(data: FitData, params: Params, progress: Progress) -> list[Problem]:
    """One for each covariance structure that the user has left open, from the simplest to the richest."""
    description, options = data.clusters.schema.description, data.covariance_options(params)
    may_choose = params.fisher and options.random_effects and data.time_varies
    slope_choices: list[Sequence[str]] = [description.random_slopes or ()]
    if may_choose and description.random_slopes is None and description.time:
        slope_choices.append([description.time])

    problems = []
    for slopes in slope_choices:
        scaling = Scaling.of(data.clusters, data.family, slopes, standardise=params.fisher)
        for structure in options.structures(scaling.n_effects, may_choose):
            problems.append(Problem(data, params, scaling, structure, progress))
    return problems
