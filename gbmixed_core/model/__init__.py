"""A fitted model of outcomes and an event, which holds no cluster's data; its fit, and its file."""

from .file import FORMAT_VERSION, Attachment, dump_model, load_model, open_file
from .fit import ModelFit, fit_model, without_slips
from .model import Model, without_levels
