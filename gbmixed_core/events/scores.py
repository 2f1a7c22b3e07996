"""How well risks foretold the events of censored clusters, with inverse Kaplan–Meier weights."""

from typing import Any

import numpy as np

_N_BINS, _FEWEST_IN_BIN = 5, 20


def censoring_weights(
    followed_for: np.ndarray, has_event: np.ndarray, horizon: float, weights: np.ndarray
) -> np.ndarray:
    """(n,): the weights over the chance that the outcome at the horizon is known, and 0 where it is not."""
    times, place = np.unique(followed_for, return_inverse=True)
    n_censored, n_ending = np.bincount(place, weights * ~has_event), np.bincount(place, weights)
    # At risk of being censored, which follows any tied event.
    at_risk = n_ending[::-1].cumsum()[::-1] - n_ending + n_censored
    uncensored_before = np.append(1.0, np.cumprod(1 - n_censored / np.maximum(at_risk, weights.min())))
    is_known = has_event | (followed_for >= horizon)
    chances = uncensored_before[np.searchsorted(times, np.minimum(followed_for, horizon))]
    return np.divide(weights, chances, out=np.zeros(len(chances)), where=is_known)


def risk_scores(risks: np.ndarray, happened: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """The Brier score, and the AUC: how often a cluster with the event had a higher risk than one without."""
    place = np.unique(risks, return_inverse=True)[1]
    cases, controls = np.bincount(place, weights * happened), np.bincount(place, weights * ~happened)
    n_pairs = cases.sum() * controls.sum()
    return {
        "brier": float(np.average((risks - happened) ** 2, weights=weights)),
        "auc": float(cases @ (controls.cumsum() - controls / 2) / n_pairs) if n_pairs else None,
    }


def calibration(
    risks: np.ndarray, followed_for: np.ndarray, has_event: np.ndarray, horizon: float, weights: np.ndarray
) -> list[dict[str, Any]]:
    """The mean risk beside the share with the event, in groups of equal size from the lowest risks up."""
    bins = []
    for rows in np.array_split(
        np.argsort(risks, kind="stable"), np.clip(len(risks) // _FEWEST_IN_BIN, 1, _N_BINS)
    ):
        known = censoring_weights(followed_for[rows], has_event[rows], horizon, weights[rows])
        observed = known @ (has_event & (followed_for <= horizon))[rows] / weights[rows].sum()
        predicted = np.average(risks[rows], weights=weights[rows])
        bins.append({"predicted": float(predicted), "observed": float(observed), "n": len(rows)})
    return bins
