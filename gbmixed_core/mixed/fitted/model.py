"""The fitted f, G and R."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gbmixed_core.mixed.families import Family, LinearPredictor, with_cutpoints
from gbmixed_core.mixed.learners import Function
from gbmixed_core.mixed.likelihood import (
    MEAN,
    RANDOM_EFFECT,
    RESIDUAL,
    CovarianceStructure,
    Grouping,
    LevelPosterior,
    LevelPriors,
    Likelihood,
    Messages,
    Posteriors,
    RandomPart,
    RowLevels,
    Values,
)
from gbmixed_core.tables import Clusters, Schema

from .effect import EffectPosterior, as_treated
from .forecaster import FollowUp, Forecaster
from .outliers import outlier_weights
from .report import Report
from .scaling import Scaling

COMPONENTS = (MEAN, RANDOM_EFFECT, RESIDUAL)  # those that a user gives a learner, and may inspect


Functions = Mapping[str, Sequence[Function]]  # one for each row of each of the likelihood's `Values`


@dataclass(frozen=True)
class MixedModel:
    """A fitted mixed model. Its functions, and what its methods return, are in standardised units.

    x is (columns, n), and `aggregates` is x̃, (columns, c).
    """

    schema: Schema
    family: Family
    scaling: Scaling
    structure: CovarianceStructure
    functions: Functions
    report: Report = field(default_factory=Report)
    trace: Mapping[str, list[Any]] = field(default_factory=dict)
    # Sorted out-of-fold quantile residuals, for new and for observed clusters.
    conformal_residuals: Mapping[str, np.ndarray] = field(default_factory=dict)
    propensity: Sequence[Function] = ()  # for each arm, the log-odds that a row was given it
    effect: EffectPosterior | None = None  # without one, the effect is read off f and taken as known
    forecaster: Forecaster = field(default_factory=Forecaster)
    outlier_limit: float = np.inf  # see outliers.py. Within a fit there is none

    @property
    def effect_names(self) -> list[str]:
        return ["intercept", *(slope.name for slope in self.scaling.slopes)]

    @property
    def has_treatment_slope(self) -> bool:
        return any(slope.column == self.schema.treatment for slope in self.scaling.slopes)

    @property
    def follow_up(self) -> FollowUp | None:
        return self.forecaster.follow_up

    @cached_property
    def changing_columns(self) -> np.ndarray:
        """Positions of the covariates that are known to change within clusters, apart from the time."""
        return self.forecaster.covariates.columns

    @property
    def is_classical(self) -> bool:
        """Whether the user asked for the textbook model, whose predictions must be lme4's."""
        return self.report.params.get("variant") == "lmm"

    @cached_property
    def is_never_negative(self) -> bool:
        """Whether the target is a measurement that has no floor of its own, and was never below 0."""
        description, lowest = self.schema.description, self.schema.target_column.low
        is_open = description.transform == "none" and description.modelled_bounds[0] == -np.inf
        return self.family.adds_noise and is_open and lowest is not None and lowest >= 0

    @cached_property
    def has_lasting_gap(self) -> np.ndarray:
        """Of the forecaster's `Gaps`, a mask of the features that never change within a cluster."""
        return np.isin(self.forecaster.gaps.columns, self.schema.fact_positions)

    @cached_property
    def constants(self) -> Values:
        """The values of the covariance terms that have no covariates, each (parameters, 1)."""
        return {
            name: np.array([[function.constant] for function in self.functions[name]])
            for name, term in self.structure.terms.items()
            if not term.has_covariates
        }

    def f(self, x: np.ndarray) -> np.ndarray:
        return self.functions[MEAN][0](as_treated(self.schema, x))

    def R(self, x: np.ndarray) -> np.ndarray:
        return self.weighted_R(evaluate(self.functions[RESIDUAL], as_treated(self.schema, x)), x)

    def weighted_R(self, log_R: np.ndarray, x: np.ndarray) -> np.ndarray:
        """(n,): each row's residual SD at its own weight, from the (1, n) values of R's function."""
        R, weights = self.structure.residual.sd(log_R), self.scaling.weights(self.schema, x)
        return R if weights is None else R / np.sqrt(weights)

    @property
    def has_residual(self) -> bool:
        """Whether R was learned. A binary or ordinal target has none, since a chance fixes its own spread."""
        return self.cutpoints is None

    @cached_property
    def cutpoints(self) -> np.ndarray | None:
        return self.family.cutpoints(self.constants)

    def latent(self, x: np.ndarray, mean: np.ndarray, sd: np.ndarray, R: np.ndarray) -> LinearPredictor:
        """In the user's units, from standardised ones. `mean` has any log exposure in it."""
        centre, scale = self.scaling.centre, self.scaling.scale
        latent = LinearPredictor(centre + scale * mean, scale * sd, scale * R, trials=self.schema.trials(x))
        if self.cutpoints is None:
            return latent
        return with_cutpoints(latent, self.cutpoints, self.forecaster.cutpoint_variances)

    def z(self, x: np.ndarray) -> np.ndarray:
        """(q, n): the random effects' design, which is 1 and then each slope's column."""
        return self.scaling.z(as_treated(self.schema, x))

    def G(self, aggregates: np.ndarray, in_user_units: bool = False) -> np.ndarray:
        """(c, q, q): the covariance of each cluster's random effects."""
        parameters = evaluate(self.functions[RANDOM_EFFECT], aggregates)
        transform = self.scaling.to_user if in_user_units else None
        return self.structure.random_effect.covariance(parameters, transform)

    def priors(self, aggregates: np.ndarray) -> Posteriors:
        """The records of clusters that have no history."""
        return self.structure.priors(evaluate(self.functions[RANDOM_EFFECT], aggregates))

    @cached_property
    def group_sds(self) -> np.ndarray:
        return self.structure.group_sds(self.constants)

    def level_posterior(
        self, messages: Messages | None, priors: LevelPriors | None = None
    ) -> LevelPosterior | None:
        """The posterior of the groups' levels, given the clusters' messages. None without groups."""
        if not self.schema.groups:
            return None
        return LevelPosterior(messages or Messages.none(self.scaling.n_effects), self.group_sds, priors)

    def with_own_levels(self, posteriors: Posteriors, priors: LevelPriors | None = None) -> Posteriors:
        """For records that are all there is to know of their levels, beside any `priors`."""
        if not self.schema.groups:
            return posteriors
        return posteriors.given(self.level_posterior(posteriors.messages(self.scaling.n_effects), priors))

    def random_part(
        self,
        x: np.ndarray,
        z: np.ndarray,
        posteriors: Posteriors,
        places: np.ndarray,
        stated: np.ndarray | None = None,
    ) -> RandomPart:
        """All that row j shares with its groups, and with the cluster whose record is at places[j].

        A level that is NaN in `stated` was carried forward from the history, and the row may have left it.
        """
        levels = None
        if self.schema.groups:
            positions, (persistence, holds_clusters) = self.schema.group_positions, self._of_groups
            keys = x[positions]
            chances = np.ones(keys.shape)
            if stated is not None:
                chances = np.where(np.isnan(stated[positions]), persistence, 1.0)
            levels = RowLevels(keys, chances, holds_clusters)
        return self.structure.random_part(self.constants, posteriors, places, z, self.schema.times(x), levels)

    @cached_property
    def _of_groups(self) -> tuple[np.ndarray, np.ndarray]:
        """(groups, 1): the chance that a cluster keeps its level; and (groups,): whether most do."""
        columns = list(map(self.schema.column, self.schema.groups))
        persistence = np.array([[column.persistence] for column in columns])
        return persistence, np.array([column.holds_clusters for column in columns])

    def row_values(self, x: np.ndarray) -> Values:
        """Those of this model's values that depend on each row alone: f and log R."""
        treated = as_treated(self.schema, x)
        return {
            component: evaluate(functions, treated)
            for component, functions in self.functions.items()
            if self.structure.by_row(component)
        }

    def likelihood_of(
        self,
        clusters: Clusters,
        priors: LevelPriors | None = None,
        row_values: Values | None = None,
        is_left_out: np.ndarray | None = None,
    ) -> tuple[Likelihood, Values]:
        """The likelihood of these rows, and this model's values on them, of which some may be given."""
        by_row, grouping = row_values or self.row_values(clusters.x), None
        if self.schema.groups:
            weights = outlier_weights(self, clusters.x, clusters.y, by_row)
            grouping = Grouping.of(clusters.starts, clusters.level_keys, priors)
            grouping = grouping.discounted(np.minimum.reduceat(weights, clusters.starts[:-1]))
        clusters = replace(clusters, x=as_treated(self.schema, clusters.x))
        aggregates = clusters.aggregates()
        values = {
            component: by_row[component] if component in by_row else evaluate(functions, aggregates)
            for component, functions in self.functions.items()
        }
        design = self.scaling.design(clusters, self.family, grouping)
        if grouping is not None and priors is not None:
            design = design.with_offset(grouping.prior_means)
        if self.effect is not None and self.has_treatment_slope:
            # A row with no arm would be taken for a mixture of the arms, and sway the cluster's own effect.
            design = design.without(np.isnan(clusters.x[self.schema.treatment]))
        if is_left_out is not None:
            design = design.without(is_left_out)
        return self.family.likelihood(design, self.structure, clusters), self._with_gaps(values, clusters)

    def _with_gaps(self, values: Values, clusters: Clusters) -> Values:
        """What a missing feature would explain joins the cluster's intercept or, if it changes, the noise."""
        gaps, is_lasting = self.forecaster.gaps, self.has_lasting_gap[:, None]
        if not (is_missing := np.isnan(clusters.x[gaps.columns])).any():
            return values
        of_clusters = gaps.variance(is_missing[:, clusters.starts[:-1]] & is_lasting)
        wider = {RANDOM_EFFECT: self.structure.random_effect.widened(values[RANDOM_EFFECT], of_clusters)}
        if self.family.adds_noise:
            weights = self.scaling.weights(self.schema, clusters.x)
            of_rows = gaps.variance(is_missing & ~is_lasting) * (1.0 if weights is None else weights)
            R = self.structure.residual.sd(values[RESIDUAL])
            wider[RESIDUAL] = values[RESIDUAL] + np.log1p(of_rows / R**2) / 2
        return values | wider


def evaluate(functions: Sequence[Function], x: np.ndarray) -> np.ndarray:
    """(functions, units): each function at each unit of x."""
    return np.array([function(x) for function in functions])
