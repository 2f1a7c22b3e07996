"""What the engine asks of a family of outcomes, and of the distribution that it predicts."""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from gbmixed_core.mixed.likelihood import CovarianceOptions, CovarianceStructure, Design, Likelihood
from gbmixed_core.tables import Clusters, Target

# On the link scale, the SD of the priors on a discrete family's slopes and SDs. They matter only where the
# likelihood has no maximum, as when the features or the clusters separate the outcomes.
WEAK_PRIOR_SD = 5.0


class LinearPredictor(NamedTuple):
    """The normal distribution of each row's linear predictor, with what a family needs to add its noise.

    The linear predictor is f plus all that the row shares with its cluster. Each array has n rows.

    A discrete response may repeat the `latest` one. If not, it may be an excess zero, and only otherwise is
    it drawn from the family's distribution.
    """

    mean: np.ndarray
    sd: np.ndarray
    residual_sd: np.ndarray  # R
    cutpoints: np.ndarray | None = None  # (n, levels − 1), of a binary or ordinal outcome
    trials: np.ndarray | None = None
    trials_sd: np.ndarray | None = None  # of their logarithm, where a forecast has to guess them
    repeat_chance: np.ndarray | None = None
    latest: np.ndarray | None = None  # as in `Target`
    zero_chance: np.ndarray | None = None

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(None if field is None else field[rows] for field in self))  # type: ignore[arg-type]

    def with_all_masses(self) -> Self:
        """With chances of 0 in place of None, so that several can be joined."""
        masses = {name: getattr(self, name) for name in ("repeat_chance", "latest", "zero_chance")}
        return self._replace(
            **{name: np.zeros(len(self.mean)) for name, one in masses.items() if one is None}
        )

    def with_repeats(self, otherwise: np.ndarray, if_repeated: np.ndarray | float) -> np.ndarray:
        """The mean of something that has these two values. The rows are on the last axis."""
        if self.repeat_chance is None:
            return otherwise
        return (1 - self.repeat_chance) * otherwise + self.repeat_chance * if_repeated

    def with_zeros(self, otherwise: np.ndarray, if_zero: np.ndarray | float = 0.0) -> np.ndarray:
        """Likewise, for an excess zero."""
        if self.zero_chance is None:
            return otherwise
        return (1 - self.zero_chance) * otherwise + self.zero_chance * if_zero


class PredictiveDistribution(Protocol):
    """One distribution for each of n rows. Intervals, validation and live coverage use nothing else.

    A response y, or a threshold, is given as in `Target`: a level is its rank.
    """

    @property
    def mean(self) -> np.ndarray: ...

    @property
    def sd(self) -> np.ndarray: ...

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The quantiles at (1 − level)/2 and (1 + level)/2."""

    def probability_above(self, threshold: float) -> np.ndarray:
        """1 − F(threshold), where F is the distribution function."""

    def scores(self, target: Target, level: float) -> "RowScores":
        """The scores of these responses, with the coverage of the interval at this level."""


class RowScores(NamedTuple):
    """How well each row's response was predicted.

    Each field is (n,), and on the modelled scale. One that has no meaning for a family is NaN.
    """

    squared_error: np.ndarray
    crps: np.ndarray  # the continuous ranked probability score, or for a discrete family the ranked one
    log_loss: np.ndarray  # of a discrete family: minus the log of the response's chance
    covered: np.ndarray
    # Φ⁻¹(F(y)), which is standard normal if a continuous distribution is right. Where F jumps at a level or a
    # count, it is the value in that jump that is nearest to 0.
    quantile_residual: np.ndarray
    share_below: np.ndarray  # P(Y < y), and half of any chance of y itself

    @classmethod
    def concatenate(cls, parts: "list[RowScores]") -> Self:
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    @property
    def n_rows(self) -> int:
        return len(self.crps)


class FitRules(NamedTuple):
    """The priors and rules of the default fit that depend on how much one response tells.

    The defaults are those of a continuous response, and `discrete.py` gives the reasons for the others.
    """

    effect_prior_sd: float = 10.0  # of an arm's constant effect, in standardised units
    stacking_prior_precision: float = 0.0  # of a prior that the candidate means have equal weights
    doubts_slopes: bool = False  # whether a random slope needs more evidence than a term that fades
    least_forecast_gain: float = 0.0  # in `Family.loss`, beyond its sampling error, to change the structure
    trends_level_off: bool = False  # whether trees alone are a candidate mean wherever a feature has a trend
    recentres_average: bool = False  # whether the mean's level is fitted again after the folds are averaged
    trusts_baseline: bool = True  # whether a linear model's better scores replace the fit, or bring a warning
    max_rows_scored: int = 50_000  # of one fold


class Family(Protocol):
    """Links the response, after any transform, to the Gaussian mixed model that the engine solves."""

    @property
    def rules(self) -> FitRules: ...

    @property
    def adds_noise(self) -> bool:
        """Whether y is the predictor plus noise, so that a residual SD and an MSE about f can be reported."""

    @property
    def learns_error_shape(self) -> bool:
        """Whether held-out errors may reshape the distribution: conformal intervals, corrected forecasts."""

    @property
    def mean_is_orthogonal(self) -> bool:
        """Whether f and the variances are taken to be orthogonal. On a link scale, f grows with them."""

    @property
    def is_linear(self) -> bool:
        """Whether the expected response is the linear predictor itself."""

    def rough_predictor(self, y: np.ndarray, trials: np.ndarray | None) -> np.ndarray:
        """Each response on the scale of the linear predictor, for first guesses."""

    def rough_sd(self, y: np.ndarray, R: np.ndarray) -> np.ndarray:
        """The SD of each `rough_predictor` about the linear predictor."""

    def centre_and_scale(self, clusters: Clusters) -> tuple[float, float]:
        """The fit works on (linear predictor − centre) / scale."""

    def offset(self, known: np.ndarray) -> np.ndarray | None:
        """(n,): the centre plus any log exposure, as an offset; None if it is subtracted from y instead."""

    def sparsity(self, y: np.ndarray) -> float:
        """How many times as many rows a term must rest on, because nearly all have the same response."""

    def covariance_options(self, options: CovarianceOptions, y: np.ndarray) -> CovarianceOptions:
        """The user's options, with the terms and priors that the family needs."""

    def likelihood(self, design: Design, structure: CovarianceStructure, clusters: Clusters) -> Likelihood:
        """What a fit maximises, and what a cluster's state follows from."""

    def cutpoints(self, constants: dict[str, np.ndarray]) -> np.ndarray | None:
        """The cutpoints between levels, from a model's constant terms; None for a family without levels."""

    def reported_parameters(self, constants: dict[str, np.ndarray], R: np.ndarray) -> dict[str, Any]:
        """The family's own parameters, by name, from the constant terms and R at each training row."""

    def noise_sd(self, R: np.ndarray) -> np.ndarray:
        """(n,): the SD of the normal noise that y adds to its linear predictor; 0 if it adds none."""

    def residual_variance(self, clusters: Clusters, R: np.ndarray) -> np.ndarray:
        """The variance that the response's distribution adds on the link scale: (n,), or (1,) if fixed."""

    def loss(self, scores: RowScores) -> np.ndarray:
        """(n,): the proper score by which two models' forecasts are compared."""

    def predictive(self, latent: LinearPredictor) -> PredictiveDistribution:
        """The distribution of each row's response, given that of its linear predictor."""

    def widened(self, latent: LinearPredictor, added_sd: np.ndarray) -> LinearPredictor:
        """The linear predictor with an added independent error, and its mean moved to keep the estimate."""

    def numbers(self, y: np.ndarray) -> np.ndarray:
        """Responses on the scale of the estimates."""

    def placeholder(self, predictor: np.ndarray) -> np.ndarray:
        """(n,): a harmless response at each linear predictor, to stand in a row that is left out."""

    def expected_response(self, predictor: np.ndarray, latent: LinearPredictor) -> np.ndarray:
        """(n, draws): E(y | η) at each of these predictors, unless y is a repeat or an excess zero."""

    def drawn_response(
        self, predictor: np.ndarray, latent: LinearPredictor, deviates: np.ndarray
    ) -> np.ndarray:
        """(n, draws): a response drawn at each of these predictors, likewise.

        `deviates` are standard normal, (2, draws), and the response does not fall as either rises.
        """
