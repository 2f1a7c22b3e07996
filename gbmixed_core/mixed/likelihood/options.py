"""From what the user asks of the covariance to the structures that a fit may try."""

import math
from dataclasses import dataclass

from gbmixed_core.errors import InputError

from .structure import LEVEL_LIMIT, MOST_LEVELS_WITH_SERIAL, CovarianceStructure
from .terms import Cutpoints, GroupEffects, Prior, RandomEffects, Residual, SerialCorrelation

# On a regular schedule the likelihood can hardly tell noise from a serial term of short range, and often
# peaks at R = 0. Forecasts hardly notice, but an effect would have no interval. So R gets this prior.
_NOISE_PRIOR_POWER = 2.0
_NOISE_START_SHARE = 0.5  # of the variance within clusters, at which R² starts beside a serial term
# The shortest serial range of a discrete family, in short gaps between visits. Its responses cannot tell a
# shorter one from their own noise, and it would only stretch the link scale.
_LINK_MIN_RANGE = 1.0
# With few levels the likelihood often peaks at an SD of 0, which would leave a new site no uncertainty. A
# prior proportional to the SD prevents that, and costs about the degree of freedom that REML does.
_GROUP_PRIOR_POWER = 1.0
_USUAL_LEVELS_WITH_SERIAL = 30  # in the usual row's cluster. Beyond this the term is too costly to try


@dataclass(frozen=True)
class CovarianceOptions:
    """The choices of the user and of the family that decide which terms Σ may have, and their priors."""

    serial: str = "auto"  # or "ou", or "none"
    form: str = "log_cholesky"  # of G; or "cholesky"
    random_effects: bool = True  # false holds G at 0
    priors: bool = True  # false leaves the plain likelihood
    n_groups: int = 0
    levels_in_cluster: float = 0.0  # of the groups, in the usual row's cluster
    most_levels_in_cluster: int = 0
    # The family sets these:
    residual: type[Residual] = Residual
    cutpoints: Cutpoints | None = None
    prior_sd: float = math.inf  # of a half-normal prior on the other terms' SDs

    @property
    def needs_distinct_visits(self) -> bool:
        """Whether a fit must drop duplicate visits, which a serial term takes for proof of no noise."""
        return self.serial != "none"

    def structures(self, n_effects: int, may_choose: bool) -> list[CovarianceStructure]:
        """The structures to try, simplest first. Unless the fit `may_choose`, an open choice is left out."""
        is_within_limit = self.most_levels_in_cluster <= MOST_LEVELS_WITH_SERIAL
        if self.serial == "ou" and not is_within_limit:
            detail = f"serial: a cluster has {self.most_levels_in_cluster:,} levels, but {LEVEL_LIMIT}"
            raise InputError(detail, "serial")
        is_cheap = is_within_limit and self.levels_in_cluster <= _USUAL_LEVELS_WITH_SERIAL
        if self.serial == "auto" and may_choose and is_cheap:
            return [self._structure(n_effects, serial=False), self._structure(n_effects, serial=True)]
        return [self._structure(n_effects, serial=self.serial == "ou")]

    def with_terms_of(self, other: CovarianceStructure) -> CovarianceStructure:
        """The same terms as `other`, in the form and with the priors of these options."""
        return self._structure(other.random_effect.n_effects, serial=other.serial is not None)

    def _structure(self, n_effects: int, serial: bool) -> CovarianceStructure:
        log_diagonal = self.form == "log_cholesky" and self.random_effects
        random_effects = RandomEffects(n_effects, log_diagonal, not self.random_effects, self.prior_sd)
        prior = Prior(_GROUP_PRIOR_POWER if self.priors else 0.0, self.prior_sd)
        groups = GroupEffects(self.n_groups, prior) if self.n_groups else None
        if not serial:
            return CovarianceStructure(self.residual(), random_effects, None, self.cutpoints, groups)
        prior_power = _NOISE_PRIOR_POWER if self.priors else 0.0
        residual = self.residual(start_share=_NOISE_START_SHARE, prior_power=prior_power)
        term = SerialCorrelation() if residual.is_noise else SerialCorrelation(self.prior_sd, _LINK_MIN_RANGE)
        return CovarianceStructure(residual, random_effects, term, self.cutpoints, groups)
