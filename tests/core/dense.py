"""The slow, obvious twin of the likelihood kernels: each cluster's Σ written out and inverted."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from gbmixed_core.mixed.likelihood import (
    GROUPS,
    MEAN,
    RANDOM_EFFECT,
    RESIDUAL,
    CovarianceOptions,
    Design,
    Grouping,
    MarginalLikelihood,
)
from gbmixed_core.mixed.likelihood.design import SERIAL


def random_problem(seed, q, serial=False, log_diagonal=True, sizes=(1, 2, 5, 7)):
    """A likelihood and values with nothing constant in them. Times are irregular, and some are tied."""
    rng = np.random.default_rng(seed)
    n, c = sum(sizes), len(sizes)
    time = np.concatenate([np.sort(rng.uniform(0, 2, size).round(1)) for size in sizes])
    z = np.vstack([np.ones(n), rng.normal(size=(q - 1, n))])
    design = Design(np.cumsum([0, *sizes]), rng.normal(size=n), z, time)
    options = CovarianceOptions("ou" if serial else "none", "log_cholesky" if log_diagonal else "cholesky")
    (structure,) = options.structures(q, may_choose=False)
    shapes = {MEAN: (1, n), RANDOM_EFFECT: (q * (q + 1) // 2, c), RESIDUAL: (1, n)}
    shapes |= {SERIAL: (2, c)} if serial else {}
    values = {component: rng.normal(0, 0.5, shape) for component, shape in shapes.items()}
    return MarginalLikelihood(design, structure), values


def with_groups(likelihood, values, levels, log_sds):
    """`levels` is (columns, n), each numbered from 0."""
    design, k = likelihood.design, len(levels)
    grouping = Grouping.of(design.starts, 1.0 + k * np.array(levels) + np.arange(k)[:, None])
    groups = CovarianceOptions(n_groups=k).structures(1, may_choose=False)[0].groups
    grouped = MarginalLikelihood(
        replace(design, grouping=grouping), replace(likelihood.structure, groups=groups)
    )
    return grouped, values | {GROUPS: np.repeat(np.array(log_sds, float)[:, None], design.n_clusters, axis=1)}


def whole_sigma(likelihood, values):
    """Of all the rows together, with any groups."""
    design = likelihood.design
    total = block_diag(*(sigma(likelihood, values, i) for i in range(design.n_clusters)))
    for levels, log_sd in zip(design.grouping.row_levels.T, values[GROUPS][:, 0], strict=True):
        total += np.exp(2 * log_sd) * np.equal.outer(levels, levels)
    return total


def rows_of(design, i):
    return np.arange(design.starts[i], design.starts[i + 1])


def G(likelihood, values, i):
    q = len(likelihood.design.z)
    L = np.zeros((q, q))
    L[np.tril_indices(q)] = values[RANDOM_EFFECT][:, i]
    if likelihood.structure.random_effect.log_diagonal:
        L[np.diag_indices(q)] = np.exp(np.diag(L))
    return L @ L.T


def serial_covariance(times, others, sd, serial_range):
    return sd**2 * np.exp(-np.abs(np.subtract.outer(times, others)) / serial_range)


def sigma(likelihood, values, i, rows=None):
    design = likelihood.design
    rows = rows_of(design, i) if rows is None else rows
    Z, times = design.z[:, rows].T, design.time[rows]
    total = Z @ G(likelihood, values, i) @ Z.T + np.diag(np.exp(2 * values[RESIDUAL][0, rows]))
    if SERIAL in values:
        total += serial_covariance(times, times, *np.exp(values[SERIAL][:, i]))
    return total


def log_likelihood(likelihood, values, mask=None):
    design = likelihood.design
    totals = np.zeros(design.n_clusters)
    for i in range(design.n_clusters):
        rows = rows_of(design, i) if mask is None else rows_of(design, i)[mask[rows_of(design, i)]]
        if len(rows):
            covariance = sigma(likelihood, values, i, rows)
            totals[i] = multivariate_normal(values[MEAN][0, rows], covariance).logpdf(design.y[rows])
    return totals


def nudged(values, component, place, by):
    moved = values[component].copy()
    moved[place] += by
    return values | {component: moved}
