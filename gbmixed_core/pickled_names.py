"""The modules by which stored pickles name a class that has since moved.

A `joblib` file may hold results beside its model, and must open in every later release.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "inference.states": ("ClusterState", "mixed.inference"),
    "diagnostics.average_effect": ("AverageEffect", "effects"),
    "estimator._summary": ("Summary", "estimator.outputs"),
}


def register() -> None:
    sys.modules[f"{__package__}.inference"] = ModuleType("inference")
    for old, moved in _MOVED.items():
        module = sys.modules[f"{__package__}.{old}"] = ModuleType(old)
        vars(module)["__getattr__"] = partial(_find, *moved)


def _find(moved_class: str, new_module: str, name: str) -> Any:
    if name != moved_class:
        raise AttributeError(name)
    return getattr(import_module(f"{__package__}.{new_module}"), name)
