"""The paper's six simulated experiments: matched pairs with one treated row and one control row.

    y = m(x) + τ(x)·treatment + u + ε,    u ~ N(0, G(x̃)),    ε ~ N(0, R(x)²)

The formulas in the paper's appendix do not give the least-squares figures in its tables. With four
changes they do. The changes are our inference, not the authors' word:

1. ς(x) has 1 added to it, as in Wager and Athey's design, which the paper adapts.
2. In experiment A, x6 and x7 are uniform on (0, 1).
3. τ is divided by 5 in B1 and C1, and by 3 in B2 and C2.
4. In A1, B1 and C1 the test rows of observed clusters get fresh covariates.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbmixed_core.errors import InputError

# Maps covariates, shape (n, p) with x1 in column 0, to one value per row.
_RowFunction = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Sample:
    """Simulated rows and the truth behind them. The two rows of a cluster are adjacent, control first.

    Attributes
    ----------
    X : DataFrame
        The columns ``cluster``, ``treatment`` (0 or 1) and ``x1`` to ``xp``.
    y : ndarray of shape (n_rows,)
        The response.
    truth : DataFrame
        For each row:

        - ``f``: the mean under the row's own treatment.
        - ``tau``: the expected effect.
        - ``G``, ``u``: the variance and the value of the cluster's intercept.
        - ``R``: the residual standard deviation.
        - ``realised_effect``: Y(1) − Y(0), with independent errors in the two arms.
    """

    X: pd.DataFrame
    y: np.ndarray
    truth: pd.DataFrame


@dataclass(frozen=True)
class Experiment:
    """One draw of an experiment.

    Attributes
    ----------
    name : str
        "A1" to "C2".
    train : Sample
        The rows to fit.
    test : Sample
        Further rows of the training clusters, which keep their random effects.
    new : Sample
        Rows of other clusters, two for every three in `train`.
    """

    name: str
    train: Sample
    test: Sample
    new: Sample


def make_experiment(name: str, seed: int = 0, n_clusters: int | None = None) -> Experiment:
    """Draw one of the paper's six simulated experiments.

    A has a nonlinear mean among 300 covariates and constant variances. B and C have a linear mean among
    30 covariates; R varies with them in both, and G too in C. In the experiments numbered 1 each row has
    its own covariates, and in those numbered 2 a cluster's rows share them.

    Parameters
    ----------
    name : {"A1", "A2", "B1", "B2", "C1", "C2"}
        The experiment.
    seed : int, default=0
        The same seed gives the same rows.
    n_clusters : int, optional
        The number of training clusters. By default the paper's: 1,800 in A, and 3,000 in B and C.

    Returns
    -------
    Experiment
        The samples ``train``, ``test`` and ``new``, each with its truth.
    """
    if name not in _DESIGNS:
        raise InputError(f"There is no experiment {name!r}. Choose one of {', '.join(_DESIGNS)}.", "name")
    design = _DESIGNS[name]
    n_train = design.n_clusters if n_clusters is None else n_clusters
    if n_train < 1:
        raise InputError(f"n_clusters must be at least 1, not {n_train}.", "n_clusters")

    rng = np.random.default_rng(seed)
    x = _draw_pairs(design, n_train, rng)
    clusters = _draw_clusters(design, x, first_id=0, rng=rng)
    train = _draw_sample(design, x, clusters, rng)
    x = x if design.shared_covariates else _draw_pairs(design, n_train, rng)
    test = _draw_sample(design, x, clusters, rng)
    x = _draw_pairs(design, round(n_train * 2 / 3), rng)
    new = _draw_sample(design, x, _draw_clusters(design, x, first_id=n_train, rng=rng), rng)
    return Experiment(name, train, test, new)


@dataclass(frozen=True)
class _Design:
    n_clusters: int
    shared_covariates: bool
    draw_covariates: Callable[[int, np.random.Generator], np.ndarray]
    m: _RowFunction
    tau: _RowFunction
    G: _RowFunction  # of the cluster's mean covariates
    R: _RowFunction


def _draw_pairs(design: _Design, n_clusters: int, rng: np.random.Generator) -> np.ndarray:
    if design.shared_covariates:
        return design.draw_covariates(n_clusters, rng).repeat(2, axis=0)
    return design.draw_covariates(2 * n_clusters, rng)


def _draw_clusters(design: _Design, x: np.ndarray, first_id: int, rng: np.random.Generator) -> pd.DataFrame:
    """The id, G and u of each row's cluster."""
    G = design.G((x[0::2] + x[1::2]) / 2)
    per_cluster = {"id": first_id + np.arange(len(G)), "G": G, "u": rng.normal(0, np.sqrt(G))}
    return pd.DataFrame({name: values.repeat(2) for name, values in per_cluster.items()})


def _draw_sample(design: _Design, x: np.ndarray, clusters: pd.DataFrame, rng: np.random.Generator) -> Sample:
    treatment = np.arange(len(x)) % 2
    tau, R = design.tau(x), design.R(x)
    f = design.m(x) + tau * treatment
    control_error, treated_error = rng.normal(0, R, size=(2, len(x)))
    y = f + clusters["u"].to_numpy() + np.where(treatment == 1, treated_error, control_error)

    X = pd.DataFrame(x, columns=[f"x{k + 1}" for k in range(x.shape[1])], copy=True)
    X.insert(0, "cluster", clusters["id"])
    X.insert(1, "treatment", treatment)
    truth = pd.DataFrame({"f": f, "tau": tau, "G": clusters["G"], "u": clusters["u"], "R": R})
    truth["realised_effect"] = tau + treated_error - control_error
    return Sample(X, y, truth)


def _sigmoid(x: np.ndarray) -> np.ndarray:
    """The paper's ς."""
    return 1 + 1 / (1 + np.exp(-20 * (x - 1 / 3)))


def _mixed_covariates(n: int, rng: np.random.Generator) -> np.ndarray:
    x = rng.standard_normal((n, 300))
    x[:, 1] = rng.uniform(0, 2, n)
    x[:, 2] = rng.binomial(1, 0.5, n)
    x[:, 3] = rng.poisson(1.5, n)
    x[:, 5:7] = rng.random((n, 2))
    return x


def _nonlinear_mean(x: np.ndarray) -> np.ndarray:
    x1, x2, x3, x4, x5 = x[:, :5].T
    return 0.5 * np.sin(x1) + 0.1 * x2**2 + 0.1 * x3 * x4 + 0.3 * np.log1p(x4) * x5 + x1 * x5


def _design_a(shared: bool) -> _Design:
    return _Design(
        n_clusters=1800,
        shared_covariates=shared,
        draw_covariates=_mixed_covariates,
        m=_nonlinear_mean,
        tau=lambda x: _sigmoid(x[:, 5]) * _sigmoid(x[:, 6]),
        G=lambda x: np.full(len(x), 0.16),
        R=lambda x: np.full(len(x), np.sqrt(0.47)),
    )


def _linear_design(shared: bool, G: _RowFunction, R: _RowFunction) -> _Design:
    return _Design(
        n_clusters=3000,
        shared_covariates=shared,
        draw_covariates=lambda n, rng: rng.random((n, 30)),
        m=lambda x: 2 * x[:, 0] - 1,
        tau=lambda x: _sigmoid(x[:, 0]) * _sigmoid(x[:, 1]) / (3 if shared else 5),
        G=G,
        R=R,
    )


def _design_b(shared: bool) -> _Design:
    return _linear_design(
        shared,
        G=lambda x: np.full(len(x), 0.25),
        R=lambda x: 0.3 + 0.4 * np.abs(x[:, 2] - 0.5) + 0.4 * (x[:, 4] >= 0.5),
    )


def _design_c(shared: bool) -> _Design:
    return _linear_design(
        shared,
        G=lambda x: (0.5 + 1.5 * (x[:, 2] >= 0.5)) ** 2,
        R=lambda x: 0.4 + 0.4 * (x[:, 4] >= 0.5),
    )


_DESIGNS = {
    "A1": _design_a(shared=False),
    "A2": _design_a(shared=True),
    "B1": _design_b(shared=False),
    "B2": _design_b(shared=True),
    "C1": _design_c(shared=False),
    "C2": _design_c(shared=True),
}
