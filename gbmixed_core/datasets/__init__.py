"""Simulated data with a known truth, and the two real studies that the paper analyses."""

from gbmixed_core.datasets._experiments import Experiment, Sample, make_experiment
from gbmixed_core.datasets._studies import load_pbc, load_psid
from gbmixed_core.datasets._trial import make_trial

__all__ = ["Experiment", "Sample", "load_pbc", "load_psid", "make_experiment", "make_trial"]
