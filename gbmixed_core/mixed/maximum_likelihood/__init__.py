"""Fits of a few coefficients that run to their optimum: constant variances, and the linear mixed model."""

from .constant_covariance import best_mean_shift, best_shifts, fit_covariance, refit_covariance
from .information import Parameter, information_matrix, joint_parameters
from .least_squares import is_crowded, least_squares_mean, refit_terms, ridge_penalty
from .linear_model import fit_linear_model, means_by_fold, rough_linear_model
from .optimiser import (
    ROUGH,
    Coefficient,
    WeightedLikelihood,
    apply_coefficients,
    level_coefficients,
    maximise,
)
