"""Simulated patients at sites, and the dense answer about them under a fitted model's variances."""

import numpy as np
import pandas as pd

SITE_SD, CLINICIAN_SD, PATIENT_SD, NOISE_SD = 1.0, 0.6, 0.8, 0.5


def study(seed=0, n_sites=12, per_site=8, n_visits=4, n_clinicians=0, moving=0.0, drift=0.0):
    """Clinicians see patients of every site. A share of the patients moves to the next site halfway."""
    rng = np.random.default_rng(seed)
    n_patients = n_sites * per_site
    patient, week = np.divmod(np.arange(n_patients * n_visits), n_visits)
    has_moved = (rng.random(n_patients) < moving)[patient] & (2 * week >= n_visits)
    site = (patient // per_site + has_moved) % n_sites
    visits = pd.DataFrame({"id": [f"P{i}" for i in patient], "site": [f"S{s}" for s in site], "week": week})
    visits["x"] = rng.normal(size=len(visits)).round(3)
    visits["latent"] = (
        visits["x"]
        + 0.2 * week
        + rng.normal(0, SITE_SD, n_sites)[site]
        + rng.normal(0, PATIENT_SD, n_patients)[patient]
        + rng.normal(0, drift, (n_patients, n_visits)).cumsum(axis=1).ravel()
    )
    if n_clinicians:
        visits["clinician"] = rng.integers(n_clinicians, size=len(visits))
        visits["latent"] += rng.normal(0, CLINICIAN_SD, n_clinicians)[visits["clinician"]]
    latent = visits.pop("latent")
    return visits, (latent + rng.normal(0, NOISE_SD, len(visits))).round(4)


def as_family(y, family, seed=0):
    rng = np.random.default_rng(seed)
    if family == "count":
        return pd.Series(rng.poisson(np.exp(y / 2)))
    if family == "censored":
        return pd.Series([value if value > -0.5 else "<-0.5" for value in y], dtype=object)
    noisy = y + rng.logistic(size=len(y))
    return {"gaussian": y, "binary": (noisy > 1).astype(int), "ordinal": np.digitize(noisy, [-1, 0.5, 2])}[
        family
    ]


def shared_covariance(model, first, second):
    """Of all but the noise, between two tables' rows. A missing level is unlike any other."""
    chosen = model.chosen_
    G = model.cluster_state(model.random_effects()["cluster"][0]).prior_covariance
    z, other_z = (np.c_[np.ones(len(rows)), rows[chosen["random_slopes"]]] for rows in (first, second))
    within = z @ G @ other_z.T
    if chosen["serial"] == "ou":
        gaps = np.abs(np.subtract.outer(first["week"].to_numpy(), second["week"].to_numpy()))
        within += chosen["serial_sd"] ** 2 * np.exp(-gaps / chosen["serial_range"])

    def is_same(column):
        return np.equal.outer(first[column].to_numpy(object), second[column].to_numpy(object)).astype(bool)

    return within * is_same("id") + sum(sd**2 * is_same(name) for name, sd in chosen["group_sds"].items())


def whitened_history(model, history, y):
    """Σ⁻¹ and the residuals."""
    parts = model.predict_interval(history)
    sigma = shared_covariance(model, history, history) + np.diag(parts["residual_sd"] ** 2)
    return np.linalg.inv(sigma), np.asarray(y) - parts["fixed_effect"].to_numpy()


def dense_random_effect(model, history, y, rows):
    """Its mean and SD at each of the rows."""
    inverse, residuals = whitened_history(model, history, y)
    cross = shared_covariance(model, rows, history)
    variances = np.diag(shared_covariance(model, rows, rows) - cross @ inverse @ cross.T)
    return cross @ inverse @ residuals, np.sqrt(variances)


def dense_level_effects(model, history, y, column, levels):
    inverse, residuals = whitened_history(model, history, y)
    variance = model.chosen_["group_sds"][column] ** 2
    cross = variance * np.equal.outer(np.array(levels), history[column].to_numpy(str))
    return cross @ inverse @ residuals, np.sqrt(variance - np.diag(cross @ inverse @ cross.T))
