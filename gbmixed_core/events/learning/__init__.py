"""The fit of an event's hazard to landmarks of the training histories. Start at `fit.py`."""

from .fit import fit_event
