"""The training queue, the worker that serves it, and the process that runs one fit."""
