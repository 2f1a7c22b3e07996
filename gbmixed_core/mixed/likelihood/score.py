"""The log-likelihood with its gradient and curvature for every value that a fit can change."""

from typing import NamedTuple

import numpy as np

from gbmixed_core.compiled import kernel

from .covariance import Covariance
from .design import GROUPS, MEAN, RANDOM_EFFECT, RESIDUAL, SERIAL, Design, Values
from .groups.covariance import GroupedCovariance, Loadings
from .log_sd import Noise, one_sd_from_log
from .structure import CovarianceStructure


class Score(NamedTuple):
    """The log-likelihood and its derivatives. The last two are by component, shaped like the values."""

    log_likelihood: np.ndarray  # (c,)
    gradient: Values
    curvature: Values  # the Fisher information's diagonal; for log R, the safe bound 2s on its 2s²


def general_score(sigma: Covariance | GroupedCovariance, residuals: np.ndarray) -> Score:
    """The paper's gradients for f, L and log R, and those of any further term, for any structure.

    `residuals` is y − f, shaped (1, n). With groups it is the score given their effects, averaged over the
    posterior of those.
    """
    groups = sigma if isinstance(sigma, GroupedCovariance) else None
    within = sigma.within if isinstance(sigma, GroupedCovariance) else sigma
    design, given_levels = within.design, residuals
    gradient: Values = {}
    curvature: Values = {}
    if groups:
        level_effects = groups.level_effects(residuals)
        given_levels = residuals - groups.grouping.at_rows(level_effects)
        gradient[GROUPS], curvature[GROUPS] = _group_score(groups, level_effects[0])

    alpha, effects = within.solve_with_effects(given_levels)
    gradient[MEAN], curvature[MEAN] = alpha, sigma.diagonal[None]
    gradient[RANDOM_EFFECT], curvature[RANDOM_EFFECT] = _random_effect_score(within, groups, alpha[0])

    # For log R the gradient is R²α² − s, with s = R²(Σ⁻¹)_jj. An absent row has w = 0, and gets 0.
    R_squared = np.divide(1, sigma.w, out=np.zeros_like(sigma.w), where=sigma.w > 0)
    s = sigma.diagonal[None] * R_squared
    gradient[RESIDUAL], curvature[RESIDUAL] = alpha**2 * R_squared - s, 2 * s

    if within.kalman:
        given_effects = given_levels[0] - (design.z * effects[design.cluster].T).sum(axis=0)
        gradient[SERIAL] = _serial_gradient(within, groups, given_effects)
        curvature[SERIAL] = gradient[SERIAL] ** 2  # the empirical Fisher information
    return Score(sigma.log_likelihood(residuals[0], alpha[0]), gradient, curvature)


def _group_score(groups: GroupedCovariance, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and curvature for each grouping column's log σ, shared equally among the clusters.

    Over the column's levels they are Σ (b̂/σ)² − s and the safe bound 2 Σ s, where s = 1 − Var(b)/σ².
    """
    factor, known = groups.grouping.factor, 1 - groups.system.shares_unknown
    gradient = np.bincount(factor, (effects / groups.system.sd) ** 2 - known)
    curvature = 2 * np.bincount(factor, known)
    return np.outer(gradient, groups.cluster_shares), np.outer(curvature, groups.cluster_shares)


def _serial_gradient(
    within: Covariance, groups: GroupedCovariance | None, residual: np.ndarray
) -> np.ndarray:
    """(2, c): for the logs of the serial SD and range. `residual` is y − f less all the random effects."""
    kalman, z = within.kalman, within.smoothed_z
    assert kalman is not None
    assert z is not None
    rho_rho, rho_state = kalman.moments(residual, z, within.V)
    if groups:
        levels = groups.levels
        assert levels.rho is not None
        assert levels.filtered_before is not None
        rho = Loadings(levels.rho, z.rho)
        state = Loadings(levels.filtered_before, np.roll(z.filtered, 1, axis=1))
        rho_rho += groups.covariance_through_levels(rho, rho)
        rho_state += groups.covariance_through_levels(rho, state)
    return kalman.gradient(rho_rho, rho_state)


def _random_effect_score(
    sigma: Covariance, groups: GroupedCovariance | None, alpha: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and curvature for the parameters of L, each (q(q + 1)/2, c)."""
    design, term = sigma.design, sigma.structure.random_effect
    lost = groups.information_lost if groups else sigma.A[:0]
    gradient, curvature = _cholesky_score(design.starts, design.z, alpha, sigma.A, sigma.V, sigma.L, lost)
    if term.log_diagonal:  # the chain rule: ∂L_aa / ∂log L_aa = L_aa
        for a, k in enumerate(term.diagonal_parameters):
            gradient[k] *= sigma.L[:, a, a]
            curvature[k] *= sigma.L[:, a, a] ** 2
    return gradient, curvature


@kernel
def _cholesky_score(
    starts: np.ndarray,
    z: np.ndarray,
    alpha: np.ndarray,
    A: np.ndarray,
    V: np.ndarray,
    L: np.ndarray,
    lost: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient (ttᵀ − S)L and the curvature S_aa (LᵀSL)_bb + (SL)_ab², for each entry L_ab.

    Here t = Zᵀα and S = ZᵀΣ⁻¹Z = A − AVA. With groups, S is smaller by `lost`, which is otherwise empty.
    """
    c, q = len(starts) - 1, len(z)
    gradient, curvature = np.empty((q * (q + 1) // 2, c)), np.empty((q * (q + 1) // 2, c))
    t, tL, LSL = np.empty(q), np.empty(q), np.empty(q)
    AV, S, SL = np.empty((q, q)), np.empty((q, q)), np.empty((q, q))
    for i in range(c):
        for a in range(q):
            t[a] = 0.0
            for j in range(starts[i], starts[i + 1]):
                t[a] += z[a, j] * alpha[j]
            for b in range(q):
                AV[a, b] = 0.0
                for k in range(q):
                    AV[a, b] += A[i, a, k] * V[i, k, b]
            for b in range(q):
                S[a, b] = A[i, a, b] - lost[i, a, b] if len(lost) else A[i, a, b]
                for k in range(q):
                    S[a, b] -= AV[a, k] * A[i, k, b]
        for b in range(q):
            tL[b] = LSL[b] = 0.0
            for a in range(q):
                SL[a, b] = 0.0
                for k in range(b, q):
                    SL[a, b] += S[a, k] * L[i, k, b]
                tL[b] += t[a] * L[i, a, b]
                LSL[b] += L[i, a, b] * SL[a, b]
        for a in range(q):
            for b in range(a + 1):
                gradient[a * (a + 1) // 2 + b, i] = t[a] * tL[b] - SL[a, b]
                curvature[a * (a + 1) // 2 + b, i] = max(S[a, a] * LSL[b], 0.0) + SL[a, b] ** 2
    return gradient, curvature


def random_intercept_score(
    design: Design, structure: CovarianceStructure, values: Values, y: np.ndarray, noise: Noise
) -> Score:
    """`general_score` for a random intercept alone, in one pass with scalars in place of matrices."""
    for_f, for_R, for_L, log_likelihood = _intercept_kernel(
        design.starts,
        y,
        values[MEAN][0],
        *noise,
        values[RANDOM_EFFECT][0],
        structure.random_effect.log_diagonal,
    )
    gradient = {MEAN: for_f[:1], RESIDUAL: for_R[:1], RANDOM_EFFECT: for_L[:1]}
    curvature = {MEAN: for_f[1:], RESIDUAL: for_R[1:], RANDOM_EFFECT: for_L[1:]}
    return Score(log_likelihood, gradient, curvature)


@kernel
def _intercept_kernel(
    starts: np.ndarray,
    y: np.ndarray,
    f: np.ndarray,
    w: np.ndarray,
    log_noise: np.ndarray,
    parameters: np.ndarray,
    log_diagonal: bool,
) -> tuple[np.ndarray, ...]:
    """The gradient above the curvature for f, log R and the parameter of L; then the log-likelihoods.

    A run of equal values of L or of M costs one exponential or logarithm.
    """
    c = len(parameters)
    for_f, for_R, for_L = np.zeros((2, len(y))), np.zeros((2, len(y))), np.zeros((2, c))
    log_likelihood = np.zeros(c)
    latest_parameter = L = latest_M = log_M = np.nan
    for i in range(c):
        first, end = np.uint64(starts[i]), np.uint64(starts[i + 1])  # unsigned: no wrap-around checks
        A = b = deviance = 0.0
        for j in range(first, end):
            A += w[j]
            b += w[j] * (y[j] - f[j])
        if A == 0:  # all its rows are absent
            continue
        if parameters[i] != latest_parameter:
            latest_parameter = parameters[i]
            L = one_sd_from_log(parameters[i]) if log_diagonal else parameters[i]
        M = 1 + A * L * L
        if latest_M != M:
            latest_M, log_M = M, np.log(M)
        V, S, t = L * L / M, A / M, b / M
        for j in range(first, end):
            error = y[j] - f[j] - V * b
            alpha = w[j] * error
            s = (1 - w[j] * V) * (w[j] > 0)  # 0 for an absent row, without a branch
            for_f[0, j], for_f[1, j] = alpha, w[j] * s
            for_R[0, j], for_R[1, j] = alpha * error - s, 2 * s
            deviance += log_noise[j] + alpha * (y[j] - f[j])
        chain = L * L if log_diagonal else L
        for_L[0, i], for_L[1, i] = (t * t - S) * chain, 2 * (S * chain) ** 2
        log_likelihood[i] = -0.5 * (deviance + log_M)
    return for_f, for_R, for_L, log_likelihood
