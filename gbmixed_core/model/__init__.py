"""A fitted model, which is immutable and holds no cluster's data, and its file format."""

from .file import FORMAT_VERSION, Attachment, dump_model, load_attachment, load_model
from .fitted import COMPONENTS, Functions, Model, evaluate
from .report import NEW, OBSERVED, TRACED, Report
from .scaling import Scaling

__all__ = [
    "COMPONENTS",
    "FORMAT_VERSION",
    "NEW",
    "OBSERVED",
    "TRACED",
    "Attachment",
    "Functions",
    "Model",
    "Report",
    "Scaling",
    "dump_model",
    "evaluate",
    "load_attachment",
    "load_model",
]
