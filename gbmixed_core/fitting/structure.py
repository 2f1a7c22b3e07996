"""Whether the covariance has a random slope on time and a serial term, where the user has left that open."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from gbmixed_core.likelihood import MEAN, RANDOM_EFFECT, log_likelihood

from .covariance import fit_covariance, refit_covariance
from .estimate import Estimate, Part, functions_of, values_of
from .least_squares import least_squares_mean
from .params import Params
from .problem import Data, Problem, Progress
from .validation import forecast_errors

# In log-likelihood, for each parameter that a slope or the serial term adds. It is low, since a term that is
# not needed costs a forecast far less than one that is missing.
_COST = 0.75
_CLEARLY = 1.5  # standard errors


def structures(data: Data, params: Params, progress: Progress) -> list[Problem]:
    """The options, from the simplest to the richest."""
    given, time = data.clusters.schema.description.random_slopes, data.clusters.schema.description.time
    is_open = params.fisher and params.learner(RANDOM_EFFECT) != "none" and _time_varies(data)
    slopes = [(), (time,)] if is_open and given is None and time else [given or ()]
    serial = [False, True] if is_open and params.serial == "auto" else [params.serial == "ou"]
    return [Problem.of(data, params, *choice, progress) for choice in product(slopes, serial)]


def _time_varies(data: Data) -> bool:
    x, starts, time = data.clusters.x, data.clusters.starts, data.clusters.schema.time
    return time is not None and (x[time, starts[1:] - 1] > x[time, starts[:-1]]).any()


def choose_structure(
    options: list[Problem], mean: Part, columns: Sequence[int] | None, forecast: bool = True
) -> tuple[Problem, Estimate]:
    """The likeliest option, unless another forecasts the later rows clearly better from the earlier ones.

    The likelihood is the steadier guide, but a few outliers can pass in it for a slope. Each option is
    fitted to the earlier rows of the sample, with its own correction to the mean's linear part in `columns`.
    """
    samples = [option.sample for option in options]
    fold, design = samples[0].data.folds[-1], samples[0].design
    # With under three earlier rows a cluster, those alone could not tell the options apart.
    early = fold.train if forecast and fold.forecast and fold.train.sum() >= 3 * design.n_clusters else None
    fits = []
    for sample in samples:
        estimate = fit_covariance(sample, mean, early)
        estimate = {**estimate, MEAN: least_squares_mean(sample, estimate, columns, early, on_top=True)}
        fits.append(refit_covariance(sample, estimate, early))
    best = int(np.argmax(list(map(_worth, samples, fits))))
    if early is not None:
        losses = np.array(
            [
                np.bincount(design.cluster[fold.held], _forecast_crps(sample, fit), design.n_clusters)
                for sample, fit in zip(samples, fits, strict=True)
            ]
        )
        leader = int(losses.sum(axis=1).argmin())
        gains = losses[best] - losses[leader]
        best = leader if gains.sum() > _CLEARLY * gains.std() * np.sqrt(len(gains)) else best
    return options[best], refit_covariance(samples[best], {**fits[best], MEAN: mean})


def _worth(problem: Problem, estimate: Estimate) -> float:
    size = sum(len(part.functions) for part in estimate.values())
    return float(log_likelihood(problem.design, values_of(estimate)).sum()) - _COST * size


def _forecast_crps(problem: Problem, estimate: Estimate) -> np.ndarray:
    data = problem.data
    return forecast_errors(problem.model(functions_of(estimate)), data.clusters, data.folds[-1].held).crps
