"""A fitted model: its named outcomes, which are immutable and hold no cluster's data, and its file."""

from .file import FORMAT_VERSION, Attachment, dump_model, load_model, open_file
from .model import History, Model, without_levels
