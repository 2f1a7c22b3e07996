"""The table of one group's levels and their effects."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from gbmixed_core.errors import InputError, did_you_mean
from gbmixed_core.tables import Schema

from .groups import GroupMessages
from .intervals import check_level
from .result import Result


def level_effects(groups: GroupMessages, column: str, level: float) -> Result:
    """The effect of each level of a group that has a history, with its interval at this `level`.

    The column `group` holds keys, which `with_level_names` replaces.
    """
    factor = group_number(groups.model.schema, column)
    check_level(level)
    levels, scale = groups.levels, groups.model.scaling.scale
    assert levels is not None
    listed = (levels.factor == factor) & (levels.keys > 0)
    estimate, sd = scale * levels.mean[listed], scale * levels.sds_of(np.flatnonzero(listed))
    half_width = ndtri((1 + level) / 2) * sd
    columns = {
        "group": levels.keys[listed],
        "n_clusters": np.bincount(levels.level, minlength=len(listed))[listed],
        "n_observations": levels.level_sums(groups.messages.n_rows)[listed].astype(np.int64),
        "estimate": estimate,
        "lower": estimate - half_width,
        "upper": estimate + half_width,
        "sd": sd,
    }
    return Result(columns)


def group_number(schema: Schema, column: str) -> int:
    """The place of this column among the model's groups. Any other column is an InputError."""
    if column in schema.groups:
        return schema.groups.index(column)
    advice = f" Its groups are {', '.join(map(repr, schema.groups))}." if schema.groups else " It has none."
    hint = did_you_mean(str(column), schema.groups) or advice
    raise InputError(f"{column!r} is not one of this model's groups.{hint}", "column")


def with_level_names(effects: Result, names: Mapping[float, str]) -> Result:
    """The table with names in place of keys, and sorted by them: as numbers, if they all are."""
    named = [names[key] for key in effects.columns["group"].tolist()]
    are_numbers = all(name.isdecimal() for name in named)  # of which a shorter one is a smaller one
    order = sorted(range(len(named)), key=lambda k: (len(named[k]) if are_numbers else 0, named[k]))
    columns = {name: values[order] for name, values in effects.columns.items()}
    return Result(columns | {"group": [named[k] for k in order]})
