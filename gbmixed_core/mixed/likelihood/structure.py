"""The terms that make up Σ in one model, and all that concerns more than one of them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, note

from .design import CUTPOINTS, GROUPS, MEAN, RANDOM_EFFECT, RESIDUAL, SERIAL, Design, Values
from .posterior import Posteriors
from .random_part import RandomPart, RowLevels, random_part
from .terms import CovarianceTerm, Cutpoints, GroupEffects, Prior, RandomEffects, Residual, SerialCorrelation

# R, as a share of the SD by which the serial term moves in a short gap. The likelihood can hardly tell a
# small share from 0, at which a repeated measurement, or an effect, would be predicted without any error.
_MIN_NOISE_SHARE = 0.1
_NEGLIGIBLE_NOISE_SHARE = 0.2
# The serial term spreads each of a cluster's levels over all its rows, at a cost of rows × levels².
MOST_LEVELS_WITH_SERIAL = 300
LEVEL_LIMIT = (
    f"a cluster may have {MOST_LEVELS_WITH_SERIAL} levels of the groups in a model with the serial term. "
    "Check those columns, or train with serial='none'."
)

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
class CovarianceStructure:
    """Which terms Σ has in one model. Each field is named after its term.

    It holds no estimates. Methods that serve a fitted model take `constants`: the values of the terms that
    have no covariates.
    """

    residual: Residual
    random_effect: RandomEffects
    serial: SerialCorrelation | None = None
    cutpoints: Cutpoints | None = None
    groups: GroupEffects | None = None

    @cached_property
    def terms(self) -> dict[str, CovarianceTerm]:
        fields = (self.residual, self.random_effect, self.serial, self.cutpoints, self.groups)
        return {term.name: term for term in fields if term is not None}

    @cached_property
    def estimated_terms(self) -> list[CovarianceTerm]:
        return [term for term in self.terms.values() if term.is_estimated]

    @property
    def is_random_intercept(self) -> bool:
        """Whether Σ is a random intercept and noise, and nothing else."""
        return self.random_effect.n_effects == 1 and self.serial is None and self.groups is None

    def by_row(self, component: str) -> bool:
        """Whether the mean, or this term, has a value at each row. Otherwise it has one at each cluster."""
        return component == MEAN or self.terms[component].by_row

    def spans_clusters(self, component: str) -> bool:
        return component != MEAN and self.terms[component].spans_clusters

    def with_terms(self, terms: Iterable[CovarianceTerm]) -> Self:
        replacements: dict[str, Any] = {term.name: term for term in terms}
        return replace(self, **replacements)

    # During a fit

    def constrained(self, design: Design, values: Values, shifts: Values) -> Values:
        """Shifts of the terms' levels, changed if need be so that the serial term leaves some noise."""
        if not self._has_rival_to_noise:
            return shifts
        shifted_serial = values[SERIAL][:, :1] + shifts[SERIAL][:, None]
        share = self._noise_share(design, values | {SERIAL: shifted_serial})
        return shifts | {RESIDUAL: np.maximum(shifts[RESIDUAL], np.log(_MIN_NOISE_SHARE / share))}

    def noise_is_negligible(self, design: Design, values: Values) -> bool:
        """Whether the other terms explain nearly all the change between a cluster's visits."""
        return self._has_rival_to_noise and self._noise_share(design, values) < _NEGLIGIBLE_NOISE_SHARE

    def effect_findings(self, design: Design, values: Values) -> list[Finding]:
        """Why the intervals of treatment effects may be too narrow at these values."""
        if not self.noise_is_negligible(design, values):
            return []
        words = (
            "The serial term leaves almost no noise. It is the same in both arms, so a realised effect's "
            "interval is narrow, and too narrow if some of that term is really noise. serial='none' gives "
            "the widest."
        )
        return [note("no_noise_left", words)]

    @property
    def _has_rival_to_noise(self) -> bool:
        return self.serial is not None and self.residual.is_noise

    def _noise_share(self, design: Design, values: Values) -> float:
        """R over the SD by which the serial term moves in a short gap."""
        assert self.serial is not None
        noise_variance = np.mean(design.weighted_sd(self.residual.sd(values[RESIDUAL])) ** 2)
        innovation_variance = self.serial.innovation_variance(values[SERIAL], design.short_gap)
        return float(np.sqrt(noise_variance / innovation_variance))

    # For a fitted model

    @property
    def records_have_visits(self) -> bool:
        return self.serial is not None

    @property
    def levels_allowed(self) -> float:
        """How many of the groups' levels one cluster may have."""
        return math.inf if self.serial is None else MOST_LEVELS_WITH_SERIAL

    def priors(self, random_effect_values: np.ndarray) -> Posteriors:
        """The records of clusters that have no history."""
        return Posteriors.priors(
            self.random_effect.covariance(random_effect_values), self.records_have_visits
        )

    def random_part(
        self,
        constants: Values,
        posteriors: Posteriors,
        places: np.ndarray,
        z: np.ndarray,
        time: np.ndarray,
        levels: RowLevels | None,
    ) -> RandomPart:
        """The posterior of all that row j shares with its groups, and with the cluster at places[j]."""
        assert (self.groups is None) == (posteriors.levels is None)
        return random_part(posteriors, places, z, time, *self._serial_sd_and_range(constants), levels)

    def group_sds(self, constants: Values) -> np.ndarray:
        return np.zeros(0) if self.groups is None else self.groups.sds(constants[GROUPS])

    def variances(self, constants: Values, z: np.ndarray, G: np.ndarray, R: np.ndarray) -> Values:
        """What each kind of term adds to each row's variance; 0 for an absent serial term. G is (n, q, q)."""
        serial_sd, _ = self._serial_sd_and_range(constants)
        of_groups = np.full(len(R), np.sum(self.group_sds(constants) ** 2))
        return {
            RANDOM_EFFECT: np.einsum("aj,jab,bj->j", z, G, z),
            SERIAL: np.full(len(R), serial_sd**2),
            **({GROUPS: of_groups} if self.groups else {}),
            RESIDUAL: R**2,
        }

    def processes_in_time(
        self, constants: Values, times: np.ndarray, starts: np.ndarray
    ) -> dict[str, tuple[float, float]]:
        """For each term that drifts within a cluster, its variance and the mean correlation of two visits."""
        if self.serial is None:
            return {}
        sd, _ = self._serial_sd_and_range(constants)
        return {SERIAL: (sd**2, self.serial.mean_correlation(constants[SERIAL], times, starts))}

    def drift_variance(self, constants: Values, gaps: np.ndarray) -> np.ndarray:
        """What those terms add anew over each gap in time."""
        sd, serial_range = self._serial_sd_and_range(constants)
        return -(sd**2) * np.expm1(-2 * gaps / serial_range)

    def description(self, constants: Values, scale: float) -> dict[str, Any]:
        """The optional terms, for the report. `scale` is the user's unit of y."""
        if self.serial is None:
            return {"serial": "none", "serial_sd": None, "serial_range": None}
        sd, serial_range = self._serial_sd_and_range(constants)
        return {"serial": "ou", "serial_sd": sd * scale, "serial_range": serial_range}

    def _serial_sd_and_range(self, constants: Values) -> tuple[float, float]:
        """Without the term its SD is 0, and its range does not matter."""
        return (0.0, 1.0) if self.serial is None else self.serial.sd_and_range(constants[SERIAL])

    # In a model file

    def stored_fields(self) -> dict[str, Any]:
        """All that a prediction needs beside the names of the terms. Starts and priors are not kept."""
        return {"log_diagonal": self.random_effect.log_diagonal}

    @classmethod
    def from_stored(cls, fields: Mapping[str, Any], sizes: Mapping[str, int], n_effects: int) -> Self:
        """`sizes` has the number of parameters of each component in the file."""
        serial = SerialCorrelation() if SERIAL in sizes else None
        cutpoints = Cutpoints((1.0,) * sizes[CUTPOINTS]) if CUTPOINTS in sizes else None
        groups = GroupEffects(sizes[GROUPS]) if GROUPS in sizes else None
        return cls(Residual(), RandomEffects(n_effects, fields["log_diagonal"]), serial, cutpoints, groups)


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
