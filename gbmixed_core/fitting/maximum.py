"""Maximum likelihood over a few coefficients of G, R and the serial term, with the mean held fixed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from gbmixed_core.likelihood import (
    MEAN,
    RANDOM_EFFECT,
    RESIDUAL,
    SERIAL,
    Design,
    Score,
    Values,
    cholesky_factors,
    cholesky_parameters,
    residual_sd,
    score,
)

from .problem import Problem

EXACT, ROUGH = 1e-5, 1e-2  # tolerances, in standard errors
_LEAST_LOG_SD = -9.0  # relative to the SD of y; smaller ones would cost Σ⁻¹ its digits
_MAX_STEPS = 200
# The power of R in its prior. On a regular schedule the likelihood can hardly tell noise from a serial term
# of short range, and often peaks at R = 0. Forecasts hardly notice, but an effect would have no interval.
_NOISE_PRIOR = 2.0
_NOISELESS = 0.2


class Direction(NamedTuple):
    """A coefficient moves a component's values by `shape`, which is (outputs, units) or (outputs, 1)."""

    component: str
    shape: np.ndarray
    least: float = -np.inf
    most: float = np.inf
    pull: float = 0.0  # the slope of the coefficient's log prior


class Evidence(NamedTuple):
    """A weighted term of the objective: the log-likelihood of the rows in `mask` about this mean."""

    weight: float
    mean: np.ndarray
    mask: np.ndarray | None


def maximise(
    design: Design,
    values: Values,
    directions: Sequence[Direction],
    mask: np.ndarray | None,
    tolerance: float,
    further: Sequence[Evidence] = (),
) -> np.ndarray:
    """The best coefficients, by L-BFGS from 0."""

    def along(per_unit: Values, power: int) -> np.ndarray:
        sums = {component: each.sum(axis=1, keepdims=True) for component, each in per_unit.items()}
        return np.array(
            [
                np.vdot((sums if d.shape.shape[1] == 1 else per_unit)[d.component], d.shape**power)
                for d in directions
            ]
        )

    def scores(at: Values) -> list[Score]:
        return [score(design, at | {MEAN: each.mean}, each.mask) for each in evidence]

    evidence = [Evidence(1.0, values[MEAN], mask), *further]
    starts = scores(values)
    errors = (along(starts[0].curvature, 2) + np.sqrt(design.n_clusters)) ** -0.5  # so all scales are alike
    pulls = errors * [direction.pull for direction in directions] * (1 + bool(further))

    def loss(position: np.ndarray) -> tuple[float, np.ndarray]:
        gain, gradient = pulls @ position, pulls.copy()
        now = scores(moved(values, directions, position * errors)) if position.any() else starts
        for (weight, _, _), found, start in zip(evidence, now, starts, strict=True):
            gain += weight * (found.log_likelihood - start.log_likelihood).sum()
            gradient += (
                weight * errors * along({d.component: found.gradient[d.component] for d in directions}, 1)
            )
        return (-gain, -gradient) if np.isfinite(gain + gradient.sum()) else (1e100, np.zeros(len(errors)))

    bounds = [(min(d.least, 0) / e, max(d.most, 0) / e) for d, e in zip(directions, errors, strict=True)]
    options = {"maxiter": _MAX_STEPS, "gtol": tolerance, "ftol": 1e-6 * tolerance, "maxcor": 20}
    return errors * minimize(loss, 0 * errors, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def moved(values: Values, directions: Sequence[Direction], coefficients: np.ndarray) -> Values:
    steps: Values = {}
    for direction, coefficient in zip(directions, coefficients, strict=True):
        steps[direction.component] = steps.get(direction.component, 0) + coefficient * direction.shape
    return values | {component: values[component] + step for component, step in steps.items()}


def constant_directions(problem: Problem, values: Values, components: Sequence[str]) -> list[Direction]:
    """One for each output of these components."""
    directions = []
    for component in components:
        for unit, level in zip(np.eye(len(values[component])), values[component].mean(axis=1), strict=True):
            least, most = -np.inf, np.inf
            if component == SERIAL and unit[1]:
                gap, span = time_scales(problem.design)
                least, most = np.log(gap / 2), np.log(100 * span)
            elif component != RANDOM_EFFECT:
                least, most = _LEAST_LOG_SD, 5.0
            pull = _NOISE_PRIOR * (
                component == RESIDUAL and problem.serial and problem.params.variant != "lmm"
            )
            directions.append(Direction(component, unit[:, None], least - level, most - level, pull))
    return directions


def variance_components(problem: Problem) -> list[str]:
    return [RESIDUAL, *[RANDOM_EFFECT] * problem.has_effects, *[SERIAL] * problem.serial]


def best_shifts(
    problem: Problem,
    values: Values,
    mask: np.ndarray | None = None,
    tolerance: float = ROUGH,
    further: Sequence[Evidence] = (),
) -> dict[str, np.ndarray]:
    """The constant to add to each output of G, R and the serial term."""
    design, q, entries = problem.design, len(problem.design.z), values[RANDOM_EFFECT]
    # A constant G is sought as a plain Cholesky factor, in which a singular G is an ordinary point.
    plain = problem.has_effects and not np.ptp(entries, axis=1).any()
    if plain:
        start = cholesky_factors(entries[:, :1], design.log_diagonal)[0]
        least = 0.05 * np.exp(values[RESIDUAL].mean())  # at 0 the gradient vanishes, whatever the data say
        start[np.diag_indices(q)] = np.maximum(np.abs(np.diag(start)), least)
        design = replace(design, log_diagonal=False)
        values = values | {RANDOM_EFFECT: cholesky_parameters(start, False)[:, None] + np.zeros_like(entries)}
    components = variance_components(problem)
    directions = constant_directions(problem, values, components)
    found = maximise(design, values, directions, mask, tolerance, further)
    shifts = {c: found[[direction.component == c for direction in directions]] for c in components}
    if plain:
        factor = cholesky_factors(values[RANDOM_EFFECT][:, :1] + shifts[RANDOM_EFFECT][:, None], False)[0]
        shifts[RANDOM_EFFECT] = cholesky_parameters(factor, problem.design.log_diagonal) - entries[:, 0]
    if problem.serial:
        shifts[RESIDUAL] = np.maximum(shifts[RESIDUAL], _least_noise(design, values, shifts[SERIAL]))
    return shifts


def _least_noise(design: Design, values: Values, serial_shifts: np.ndarray) -> float:
    """The shift that makes R a tenth of the serial term's drift.

    The likelihood can hardly tell that from 0, at which a repeated measurement, or an effect, would be
    predicted without any error.
    """
    serial = values[SERIAL][:, :1] + serial_shifts[:, None]
    return float(np.log(0.1 / _noise_over_drift(design, values | {SERIAL: serial})))


def is_noiseless(problem: Problem, values: Values) -> bool:
    return problem.serial and _noise_over_drift(problem.design, values) < _NOISELESS


def _noise_over_drift(design: Design, values: Values) -> float:
    """The root mean square of R, over the SD by which the serial term moves in a short gap."""
    sd, reach = np.exp(values[SERIAL][:, 0])
    drift = sd**2 * -np.expm1(-2 * time_scales(design)[0] / reach)
    return float(np.sqrt(np.mean(residual_sd(values[RESIDUAL]) ** 2) / drift))


def time_scales(design: Design) -> tuple[float, float]:
    """A short gap between a cluster's visits, and the usual span of them."""
    assert design.time is not None
    gaps = design.gaps[(design.gaps > 0) & np.isfinite(design.gaps)]
    spans = design.time[design.starts[1:] - 1] - design.time[design.starts[:-1]]
    return (float(np.quantile(gaps, 0.25)), float(spans[spans > 0].mean())) if len(gaps) else (1.0, 1.0)
