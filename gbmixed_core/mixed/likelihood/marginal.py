"""The likelihood of some rows under one covariance structure, with the random effects integrated out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .covariance import Covariance
from .design import MEAN, RESIDUAL, Design, Values
from .groups.covariance import GroupedCovariance, solve_levels
from .groups.messages import Messages
from .log_sd import Noise
from .observations import Sites
from .posterior import Posteriors
from .score import Score, general_score, random_intercept_score
from .structure import CovarianceStructure


class ClusterFit(NamedTuple):
    """Each cluster's posterior given its own rows, with two figures for each row that forecasts use."""

    posteriors: Posteriors
    deletion_residuals: np.ndarray  # (n,): each row's leave-one-out residual in SDs, α_j / √(Σ⁻¹)_jj
    expected_y: np.ndarray  # (n,): y itself or, for a site, the mean of its linear predictor plus noise R


class LeftOut(NamedTuple):
    """The normal distribution of each row's linear predictor given the other rows, less any offset.

    It covers only the rows that are not alone in their cluster.
    """

    rows: np.ndarray  # a mask
    mean: np.ndarray
    sd: np.ndarray


@dataclass(frozen=True)
class MarginalLikelihood:
    """The log-likelihood ℓ of y ~ N(f, Σ), as a function of the values of f and of the covariance terms.

    It includes the constant −½ n log 2π. Rows outside a `mask` are absent, exactly as if they had been
    dropped.

    With `sites`, those stand in for y and R, and the constant that their precisions give is left out.
    """

    design: Design
    structure: CovarianceStructure
    sites: Sites | None = None

    is_exact = True

    # These four methods serve `PropagatedLikelihood`. An exact likelihood has nothing to do in them.

    def for_search(self, threads: int) -> Self:
        return self

    def for_boosting(self) -> Self:
        return self

    def copy(self) -> Self:
        return self

    def gaussian_at(self, values: Values, mask: np.ndarray | None = None) -> Self:
        return self

    @property
    def y(self) -> np.ndarray:
        return self.design.y if self.sites is None else self.sites.y

    def residuals(self, means: np.ndarray) -> np.ndarray:
        """y − f, for one mean or for each row of a (k, n) array of them."""
        return self.y - means

    def covariance(self, values: Values, mask: np.ndarray | None = None) -> Covariance | GroupedCovariance:
        """Σ at these values, with the groups if there are any."""
        within, grouping = self.within_clusters(values, mask), self.design.grouping
        if grouping is None:
            return within
        return GroupedCovariance(
            within, grouping, self.structure.group_sds(values), solve_levels(within, grouping)
        )

    def within_clusters(self, values: Values, mask: np.ndarray | None) -> Covariance:
        """Σ without the groups."""
        return Covariance(self.design, self.structure, values, self._noise(values, mask))

    def _noise(self, values: Values, mask: np.ndarray | None) -> Noise:
        design, present = self.design, self.design.present(mask)
        if self.sites is not None:
            return Noise.of_sites(self.sites.precision, present)
        log_R = values[RESIDUAL][0]
        return Noise.from_log_sd(log_R if design.weights is None else log_R + design.log_sd_shifts, present)

    def by_cluster(self, values: Values, mask: np.ndarray | None = None) -> np.ndarray:
        """(c,): each cluster's log-likelihood."""
        if self.structure.is_random_intercept:
            return self.score(values, mask).log_likelihood
        covariance, residuals = self.covariance(values, mask), self.residuals(values[MEAN])
        return covariance.log_likelihood(residuals[0], covariance.solve(residuals)[0])

    def total(self, values: Values, mask: np.ndarray | None = None) -> float:
        return float(self.by_cluster(values, mask).sum())

    def reported_total(self, values: Values) -> float:
        """The log-likelihood that the user is shown. Here it is the same as `total`."""
        return self.total(values)

    def score(self, values: Values, mask: np.ndarray | None = None) -> Score:
        """Each cluster's log-likelihood, with the gradient and curvature for every component."""
        if self.structure.is_random_intercept:
            noise = self._noise(values, mask)
            return random_intercept_score(self.design, self.structure, values, self.y, noise)
        return general_score(self.covariance(values, mask), self.residuals(values[MEAN]))

    def score_and_gaussian(self, values: Values, mask: np.ndarray | None) -> tuple[Score, Self]:
        """The score, and the Gaussian likelihood that has the same gradients here, which is this one."""
        return self.score(values, mask), self

    def mean_score(self, values: Values, mask: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The gradient for f, α = Σ⁻¹(y − f), and its curvature, the diagonal of Σ⁻¹. Each is (n,)."""
        covariance = self.covariance(values, mask)
        return covariance.solve(self.residuals(values[MEAN]))[0], covariance.diagonal

    def with_fixed_covariance(
        self, values: Values, mask: np.ndarray | None = None
    ) -> "FixedCovarianceLikelihood":
        return FixedCovarianceLikelihood(self.y, self.covariance(values, mask))

    def cluster_fit(self, values: Values, is_approximate: np.ndarray | None = None) -> ClusterFit:
        """The posterior of each cluster from its own rows alone, with its message to any groups.

        `is_approximate`, (c,), marks the clusters that have a row that is not Gaussian.
        """
        design, within = self.design, self.within_clusters(values, None)
        residuals = self._y_before_priors - values[MEAN]
        alpha, effects = within.solve_with_effects(residuals)
        visits = None
        if within.kalman is not None:
            visits = within.kalman.posterior(np.concatenate([residuals, design.z]))
        alone: Covariance | GroupedCovariance = within
        tails = []
        if (grouping := design.grouping) is not None:
            levels = solve_levels(within, grouping)
            messages = Messages.of(grouping, levels.information, alpha[0], is_approximate)
            tails = [*messages.as_record_parts(), *levels.serial_loadings(within)]
            alone = GroupedCovariance(within, grouping.kept_apart(), self.structure.group_sds(values), levels)
            alpha = alone.solve(residuals)
        posteriors = Posteriors.of(design, effects, within.V, within.L @ within.L.mT, visits, tails)
        precision = np.where(alone.diagonal > 0, alone.diagonal, np.inf)  # rounding may give 0
        return ClusterFit(posteriors, alpha[0] / np.sqrt(precision), self._expected_y(values, alpha))

    def messages(self, values: Values, is_approximate: np.ndarray | None = None) -> Messages:
        """Each cluster's message to its levels, as in `cluster_fit` but without the rest of that work."""
        within, grouping = self.within_clusters(values, None), self.design.grouping
        assert grouping is not None
        alpha = within.solve(self._y_before_priors - values[MEAN])[0]
        return Messages.of(grouping, solve_levels(within, grouping).information, alpha, is_approximate)

    @property
    def _y_before_priors(self) -> np.ndarray:
        """y with the prior means of the levels added back.

        The design subtracts them as an offset, but a cluster's record must not depend on other clusters.
        """
        grouping = self.design.grouping
        return self.y if grouping is None or grouping.priors is None else self.y + grouping.prior_means

    def _expected_y(self, values: Values, own_alpha: np.ndarray) -> np.ndarray:
        """(n,): `ClusterFit.expected_y`. `own_alpha` is α from each cluster's own rows alone."""
        if self.sites is None:
            return self._y_before_priors
        alpha = own_alpha[0] if self.design.grouping is None else self.mean_score(values, None)[0]
        R = self.design.weighted_sd(self.structure.residual.sd(values[RESIDUAL]))
        return self._y_before_priors + alpha * (R**2 - 1 / self.sites.precision)

    def leave_one_out(self, values: Values) -> LeftOut:
        """Given the other rows, y_j has mean y_j − α_j / (Σ⁻¹)_jj and variance 1 / (Σ⁻¹)_jj."""
        design, covariance = self.design, self.covariance(values)
        rows = (design.sizes[design.cluster] > 1) & (covariance.diagonal > 0)
        alpha = covariance.solve(self.residuals(values[MEAN]))[0, rows]
        variance = 1 / covariance.diagonal[rows]
        sd = np.sqrt(np.maximum(variance - 1 / covariance.w[rows], 0))
        return LeftOut(rows, self.y[rows] - alpha * variance, sd)


@dataclass(frozen=True)
class FixedCovarianceLikelihood:
    """The likelihood as a function of the mean alone, for which Σ is factorised only once."""

    y: np.ndarray
    covariance: Covariance | GroupedCovariance

    @cached_property
    def _constant(self) -> float:
        no_residuals = np.zeros(len(self.y))
        return self.covariance.log_likelihood(no_residuals, no_residuals).sum()

    def gradient(self, mean: np.ndarray) -> np.ndarray:
        """(n,): α = Σ⁻¹(y − f), for a (1, n) mean."""
        return self.covariance.solve(self.y - mean)[0]

    def total_and_gradient(self, mean: np.ndarray) -> tuple[float, np.ndarray]:
        residuals = self.y - mean
        alpha = self.covariance.solve(residuals)[0]
        return float(self._constant - 0.5 * (alpha @ residuals[0])), alpha
