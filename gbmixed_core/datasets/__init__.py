"""Simulated data with a known truth, and real studies, among them the two that the paper analyses."""

from gbmixed_core.datasets._experiments import Experiment, Sample, make_experiment
from gbmixed_core.datasets._studies import load_pbc, load_psid, load_respiratory
from gbmixed_core.datasets._trial import make_trial

__all__ = [
    "Experiment",
    "Sample",
    "load_pbc",
    "load_psid",
    "load_respiratory",
    "make_experiment",
    "make_trial",
]
