"""One fold's fit in progress: a round of boosting, and the quadratic approximation that its learners fit."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from gbmixed_core.mixed.learners import Function, Objective
from gbmixed_core.mixed.likelihood import MEAN, Likelihood, MarginalLikelihood, Values
from gbmixed_core.mixed.problem import Component, Estimate, Fold, Problem, TraceLine, Tracer

from .base_learners import BaseLearner

_TINY = 1e-30

# A Fisher step that loses more log-likelihood than this is halved, and in the end not taken.
_ALLOWED_LOSS = 2.0
_STEP_SIZES = (1.0, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 0.0)

_Steps = dict[tuple[str, int], np.ndarray]  # by component and parameter


class GeneralEvaluator:
    """The log-likelihood of one set of rows, which remembers its derivatives at the latest values."""

    def __init__(self, likelihood: Likelihood, mask: np.ndarray | None) -> None:
        self._likelihood, self._mask = likelihood.copy(), mask

    def evaluate(self, values: Values) -> float:
        self._score, self._gaussian = self._likelihood.score_and_gaussian(values, self._mask)
        self._likelihood = self._likelihood.for_boosting()  # once it has settled at the start
        # Made only if a learner of the mean asks for more than the diagonal of the curvature.
        self._covariance = cache(lambda: self._gaussian.covariance(values, self._mask))
        return float(self._score.log_likelihood.sum())

    def objective(self, component: str, parameter: int) -> Objective:
        """The objective for one parameter of a component, at the values that were last evaluated."""
        gradient = self._score.gradient[component][parameter]
        curvature = self._score.curvature[component][parameter]
        if component == MEAN:
            return Objective(gradient, curvature, lambda columns: self._covariance().solve(columns))
        return Objective(gradient, curvature, dispersion=_dispersion(gradient, curvature))

    def mean_objective_on(self, values: Values, rows: np.ndarray) -> Objective:
        return _mean_objective(self._gaussian, values, rows)


class MeanEvaluator:
    """A quicker `GeneralEvaluator` for when only a Gaussian mean changes, so that Σ is factorised once."""

    def __init__(self, likelihood: MarginalLikelihood, values: Values, mask: np.ndarray | None) -> None:
        self._gaussian, self._likelihood = likelihood, likelihood.with_fixed_covariance(values, mask)

    def evaluate(self, values: Values) -> float:
        total, self._gradient = self._likelihood.total_and_gradient(values[MEAN])
        return total

    def objective(self, component: str, parameter: int) -> Objective:
        covariance = self._likelihood.covariance
        return Objective(self._gradient, covariance.diagonal, covariance.solve)

    def mean_objective_on(self, values: Values, rows: np.ndarray) -> Objective:
        return _mean_objective(self._gaussian, values, rows)


def _mean_objective(gaussian: MarginalLikelihood, values: Values, rows: np.ndarray) -> Objective:
    """The objective for the mean, as if there were no rows but those in this mask."""
    likelihood = gaussian.with_fixed_covariance(values, rows)
    covariance = likelihood.covariance
    return Objective(likelihood.gradient(values[MEAN]), covariance.diagonal, covariance.solve)


def least_squares_objective(gradient: np.ndarray, training_units: np.ndarray) -> Objective:
    """The paper's objective, which ignores the curvature: fit the gradient itself."""
    curvature = training_units.astype(float)
    return Objective(gradient, curvature, dispersion=_dispersion(gradient, curvature))


def _dispersion(gradient: np.ndarray, curvature: np.ndarray) -> float:
    """Σ g² over Σ h: how much more the gradient varies than its curvature implies.

    Heavy tails raise it, and the gains that chance gives rise with it.
    """
    return float(max(gradient @ gradient, _TINY) / max(curvature.sum(), _TINY))


class BoostingState:
    """One fold's boosting in progress: its learners, and the values of f and the variances so far.

    Without a `fold` it trains on every row, and `held_out` is NaN.
    """

    def __init__(
        self,
        problem: Problem,
        start: Estimate,
        learners: Sequence[BaseLearner],
        fold: Fold | None,
        cluster_fraction: float = 1.0,
        seed: int = 0,
    ) -> None:
        self._problem, self._start, self._learners = problem, start, learners
        self._boosted = list(dict.fromkeys(each.component for each in learners))
        self._cluster_fraction, self._rng = cluster_fraction, np.random.default_rng(seed)
        self._training_rows = np.ones(problem.design.n_rows, bool) if fold is None else fold.train
        self._training_clusters = np.flatnonzero(self._training_rows[problem.design.first_rows])

        mask = None if fold is None else self._training_rows
        self._on_training_rows = self._evaluator(mask)
        self._held_rows_are_linked = fold is not None and not problem.data.is_independent(fold)
        self._on_held_rows = None
        if fold is not None:
            self._on_held_rows = self._evaluator(None if self._held_rows_are_linked else fold.held)
        self._tracer = Tracer(problem, mask)

        self.values = start.values  # replaced by each round, never changed in place
        self.log_likelihood = self._on_training_rows.evaluate(self.values)
        self.held_out = np.nan  # the log-likelihood of the held rows
        self.trace: list[TraceLine] = []
        self._record()

    def advance(self) -> None:
        """One round: subsample, fit a learner to each gradient, and add the steps."""
        subsample = self._draw_clusters()
        steps: _Steps = {}
        for base in self._learners:
            key = base.component, base.parameter
            step = base.learner.propose(self._objective(base, steps.get(key), subsample))
            if step is not None:
                steps[key] = steps[key] + step if key in steps else step
        step_size = self._line_search(steps) if steps else 1.0
        for base in self._learners:
            base.learner.accept(step_size)
        if steps:
            self._record()
        else:
            self.trace.append(self.trace[-1])

    def estimate(self, rounds: int, values: Values) -> Estimate:
        """The fit after `rounds` rounds, when its values were these."""
        components = {}
        for name in self._boosted:
            summands = [[function] for function in self._start[name].functions]
            for base in self._learners:
                if base.component == name:
                    summands[base.parameter].append(base.learner.function(rounds))
            components[name] = Component(tuple(map(Function.sum, summands)), values[name])
        return self._start.updated(components)

    @property
    def _is_quadratic(self) -> bool:
        """Whether the log-likelihood is exactly quadratic in what is boosted, so that no step overshoots."""
        return self._boosted == [MEAN] and self._problem.likelihood.is_exact

    def _evaluator(self, mask: np.ndarray | None) -> GeneralEvaluator | MeanEvaluator:
        if self._is_quadratic:
            values = self._start.values
            return MeanEvaluator(self._problem.likelihood.gaussian_at(values), values, mask)
        return GeneralEvaluator(self._problem.likelihood, mask)

    def _draw_clusters(self) -> np.ndarray | None:
        """A mask of this round's clusters; None for all."""
        if self._cluster_fraction == 1:
            return None
        size = max(1, int(self._cluster_fraction * len(self._training_clusters)))
        drawn = np.zeros(self._problem.design.n_clusters, bool)
        drawn[self._rng.choice(self._training_clusters, size, replace=False, shuffle=False)] = True
        return drawn

    def _objective(
        self, base: BaseLearner, earlier_step: np.ndarray | None, subsample: np.ndarray | None
    ) -> Objective:
        """What this learner is to fit, after any `earlier_step` of its parameter in this round."""
        problem = self._problem
        sample = None
        if subsample is not None and base.is_subsampled:
            by_row = problem.structure.by_row(base.component)
            sample = subsample[problem.design.cluster] if by_row else subsample
        if sample is not None and base.component == MEAN and problem.params.fisher and problem.data.grouping:
            # The levels' effects cancel part of the gradient, and only a solve on the sample keeps that so.
            objective = self._on_training_rows.mean_objective_on(self.values, sample & self._training_rows)
            return objective if earlier_step is None else objective.after(earlier_step)

        objective = self._on_training_rows.objective(base.component, base.parameter)
        if not (problem.params.fisher or problem.structure.spans_clusters(base.component)):
            training_units = problem.unit_mask(base.component, self._training_rows)
            objective = least_squares_objective(objective.gradient, training_units)
        if earlier_step is not None:
            objective = objective.after(earlier_step)
        return objective if sample is None else objective.on(sample)

    def _line_search(self, steps: _Steps) -> float:
        """Add the steps to the values, halving them while they overshoot, and return the share taken."""
        before, lowest_allowed = self.values, self.log_likelihood - _ALLOWED_LOSS
        backtracks = self._problem.params.fisher and not self._is_quadratic
        for step_size in _STEP_SIZES:
            self.values = before | {component: before[component].copy() for component, _ in steps}
            for (component, parameter), step in steps.items():
                self.values[component][parameter] += step if step_size == 1 else step_size * step
            self.log_likelihood = self._on_training_rows.evaluate(self.values)
            if not backtracks or self.log_likelihood >= lowest_allowed:
                break
        return step_size

    def _record(self) -> None:
        """Update the held-out log-likelihood, and add a line to the trace.

        Held rows that are linked to the training rows are scored given those: ℓ(all rows) − ℓ(training rows).
        """
        if self._on_held_rows is not None:
            self.held_out = self._on_held_rows.evaluate(self.values)
            if self._held_rows_are_linked:
                self.held_out -= self.log_likelihood
        self.trace.append(self._tracer.line(self.values, self.log_likelihood, self.held_out))
