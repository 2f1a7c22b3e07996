"""The expected effect in each row of a history, and its mean over any of those rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from gbmixed_core.mixed.fitted import MixedModel, as_treated, under_arm
from gbmixed_core.mixed.inference import Origins, Summaries, prediction_at, states_of
from gbmixed_core.mixed.likelihood import MarginalLikelihood, Posteriors, RandomPart, Values, combination
from gbmixed_core.mixed.problem import Units
from gbmixed_core.tables import Clusters

_LEAST_INFORMATION = 1e-3
_SMALL_STEP = 1e-3  # of a standardised linear predictor


class MeanEffect(NamedTuple):
    """The mean effect over some rows, with its standard error, in the user's units."""

    estimate: float
    sd: float
    degrees_of_freedom: float = np.inf
    log_ratio: "MeanEffect | None" = None  # of a count's means under the two arms
    by_arm: tuple[float, float] = (np.nan, np.nan)  # the means, of which it is the difference

    @property
    def p_value(self) -> float:
        """Two-sided, and so below 1 − level just where the interval leaves out 0."""
        return float(2 * stdtr(self.degrees_of_freedom, -abs(self.estimate) / self.sd)) if self.sd else 1.0

    def interval(self, level: float) -> tuple[float, float]:
        half_width = float(stdtrit(self.degrees_of_freedom, (1 + level) / 2)) * self.sd
        return self.estimate - half_width, self.estimate + half_width


@dataclass(frozen=True)
class HistoryEffects:
    """The expected effect of the second arm against the first, at every row of some clusters' histories.

    Arrays have a value for each row of `clusters`, and unless they say otherwise are standardised.
    """

    model: MixedModel
    clusters: Clusters  # every row, since a cluster's own response is learned from them all
    arms: tuple[int, int]

    @cached_property
    def counted(self) -> np.ndarray:
        """A mask of the rows that have an arm, and follow the start of treatment or the first visit.

        A control with no start has no time since it, on which an effect model's effect may depend.
        """
        schema, x = self.model.schema, self.clusters.x
        counted = ~np.isnan(x[schema.treatment]) & schema.follows_start(x)
        if schema.start_column is not None and self.model.effect is not None:
            has_start = ~np.isnan(x[schema.start_column])
            if (counted & has_start).any():
                counted &= has_start | (x[schema.treatment] != schema.reference_arm)
        return counted

    @cached_property
    def n_without_arm(self) -> int:
        return int(self.model.schema.lacks_arm(self.clusters.rows()).sum())

    @cached_property
    def x(self) -> np.ndarray:
        return as_treated(self.model.schema, self.clusters.x)

    @cached_property
    def cluster(self) -> np.ndarray:
        return self.clusters.to_rows(np.arange(len(self.clusters.ids)))

    @cached_property
    def of_features(self) -> np.ndarray:
        """f under the second arm, less f under the first."""
        if_control, if_treated = (self.model.f(self._under(arm)) for arm in self.arms)
        return if_treated - if_control

    @cached_property
    def slope_contrast(self) -> np.ndarray:
        """d = z(1) − z(0), (q, n). It is 0 without a random slope on the treatment."""
        if_control, if_treated = (self.model.z(self._under(arm)) for arm in self.arms)
        return if_treated - if_control

    @cached_property
    def own_response(self) -> RandomPart:
        """dᵀu, given the cluster's history."""
        if not self.model.has_treatment_slope:
            return RandomPart(*np.zeros((3, len(self.cluster))))
        return combination(self.posteriors, self.cluster, self.slope_contrast)

    @cached_property
    def _gaussian_likelihood(self) -> tuple[MarginalLikelihood, Values]:
        """The history's likelihood or its Gaussian approximation, and the model's values on the history."""
        likelihood, values = self.model.likelihood_of(self.clusters)
        return likelihood.gaussian_at(values), values

    @cached_property
    def posteriors(self) -> Posteriors:
        likelihood, values = self._gaussian_likelihood
        return self.model.with_own_levels(likelihood.cluster_fit(values).posteriors)

    def origins(self, places: np.ndarray) -> Origins:
        """For rows of the clusters at these places."""
        return Origins(Summaries.unpack(self.model, self._summaries[places]), self.posteriors, places)

    @cached_property
    def _summaries(self) -> np.ndarray:
        return states_of(self.model, self.clusters).summaries

    @cached_property
    def _information_by_arm(self) -> np.ndarray:
        """(2,): what the rows that were given each arm say about the level of the linear predictor."""
        likelihood, values = self._gaussian_likelihood
        by_row = likelihood.covariance(values).solve(np.ones((1, len(self.cluster))))[0]
        given = self.x[self.model.schema.treatment]
        return np.maximum([by_row[given == arm].sum() for arm in self.arms], _LEAST_INFORMATION)

    @cached_property
    def _by_arm(self) -> tuple[np.ndarray, np.ndarray]:
        """Each (2, n), in the user's units: the estimates, and their slopes on the linear predictor."""
        family, step = self.model.family, _SMALL_STEP * self.model.scaling.scale
        estimates, slopes = [], []
        for arm in self.arms:
            prediction = prediction_at(self.model, self._under(arm), self.origins(self.cluster))
            moved = family.predictive(prediction.latent._replace(mean=prediction.latent.mean + step))
            estimates.append(prediction.distribution.mean)
            slopes.append((moved.mean - estimates[-1]) / step)
        return np.array(estimates), np.array(slopes)

    @cached_property
    def slopes(self) -> np.ndarray:
        """(n,): the derivative of each row's effect, in the user's units, for the standardised contrast.

        An error in the contrast falls mostly on the arm that is less well known, so its slope counts most.
        """
        if self.model.family.is_linear:
            return np.full(len(self.cluster), self.model.scaling.scale)
        shares_of_error = self._information_by_arm[::-1] / self._information_by_arm.sum()
        return self.model.scaling.scale * shares_of_error @ self._by_arm[1]

    def _variance_from_level(self, rows: np.ndarray) -> float:
        """The variance that the mean effect gets from an error in the level that both arms share.

        It is 0 unless the arms' estimates have different slopes on the linear predictor.
        """
        if self.model.family.is_linear:
            return 0.0
        of_control, of_treated = self.model.scaling.scale * self._by_arm[1][:, rows].mean(axis=1)
        return float((of_treated - of_control) ** 2 / self._information_by_arm.sum())

    @cached_property
    def effects(self) -> np.ndarray:
        """(n,): each row's estimate, as `individual_effects` gives it, in the user's units."""
        if self.model.family.is_linear:
            return self.model.scaling.scale * (self.of_features + self.own_response.mean)
        if_control, if_treated = self._by_arm[0]
        return if_treated - if_control

    def n_clusters(self, rows: np.ndarray, arm: int | None = None) -> int:
        """How many have one of these rows, or one on this arm."""
        if arm is not None:
            rows = rows[self.x[self.model.schema.treatment, rows] == arm]
        return len(np.unique(self.cluster[rows]))

    def mean(self, rows: np.ndarray) -> MeanEffect:
        """The mean effect over the rows at these positions, which must be in order."""
        # The spread of the clusters' own responses is in `_mean_of` already.
        varying = self.effects[rows] - self.slopes[rows] * self.own_response.mean[rows]
        deviations = (varying - varying.mean()) / len(rows)
        mean = self._mean_of(
            rows, float(self.effects[rows].mean()), self.slopes[rows] / len(rows), deviations
        )
        sd = np.sqrt(mean.sd**2 + self._variance_from_level(rows))
        mean = mean._replace(sd=float(sd), by_arm=tuple(self._by_arm[0][:, rows].mean(axis=1).tolist()))
        if self.model.schema.description.family != "count":
            return mean
        counts = self._by_arm[0][:, rows]
        totals = counts.sum(axis=1)
        shares = counts / totals[:, None]
        log_ratio = float(np.log(totals[1] / totals[0]))
        return mean._replace(
            log_ratio=self._mean_of(rows, log_ratio, shares.mean(axis=0), shares[1] - shares[0])
        )

    def _mean_of(
        self, rows: np.ndarray, estimate: float, slopes: np.ndarray, deviations: np.ndarray
    ) -> MeanEffect:
        """An estimate that has these `slopes` on the rows' contrasts, and to which each row adds a deviation.

        Its variance has three parts: the uncertainty of the fit, that of the clusters' own responses, and
        how much it would change with another sample of clusters, or of sites if those were given the arms.
        """
        effect = self.model.effect
        assert effect is not None
        total_contrast = np.zeros((len(effect.arms), 1))
        for chunk in effect.chunks(len(rows)):
            total_contrast[:, 0] += (
                effect.contrast(self.x.take(rows[chunk], axis=1), self.arms) @ slopes[chunk]
            )
        of_fit = effect.variance_of(total_contrast, self.arms)[0]

        first_rows = np.flatnonzero(np.diff(self.cluster[rows], prepend=-1))
        own_sds = np.add.reduceat(slopes * np.sqrt(self.own_response.variance[rows]), first_rows)
        by_unit = np.bincount(self._units.index[rows], deviations)
        sd = np.sqrt(of_fit + own_sds @ own_sds + by_unit @ by_unit)
        return MeanEffect(estimate, float(sd))

    @cached_property
    def _units(self) -> Units:
        return Units.of(self.clusters, None if self.model.effect is None else self.model.effect.assigned_by)

    def _under(self, arm: int) -> np.ndarray:
        return under_arm(self.model.schema, self.clusters.x, arm)
