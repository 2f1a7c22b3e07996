"""A fixed column that is corrected in one visit, and the cluster's other rows that have the same slip."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from gbmixed_core.tables import History, Schema, fill_facts

from .matching import NONE, Matches
from .omissions import fixed_columns


def amendments(
    schema: Schema, stored: History, new: History, matches: Matches, copied: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """By column, for the stored rows followed by the posted: the posted row whose cell each takes.

    A fact has one value in a cluster, so it is corrected throughout. Any other column may truly have changed
    at the corrected visit, so the earlier ones stay. Posted rows take part only with the cells they `copied`.
    """
    if not matches.replaced:
        return {}
    rows, n_stored, amended = stored.rows.followed_by(new.rows), len(stored.rows), {}
    times, on_record = schema.times(rows.x), fill_facts(schema, stored.rows).x
    rows_of = defaultdict(list)
    for row, code in enumerate(rows.codes.tolist()):
        rows_of[code].append(row)
    for name in fixed_columns(schema) | {*filter(None, [schema.start_name])}:
        position, sources = schema.positions[name], np.full(len(rows), NONE)
        values, right = rows.x[position], new.rows.x[position]
        slips = on_record[position, matches.rows_with(~np.isnan(on_record[position]))]
        is_copy = copied.get(name, np.full(len(right), NONE)) != NONE
        is_correction = matches.is_replacement & ~is_copy & (np.abs(right - slips) > 0)
        if position == schema.treatment:  # the control arm before the start says nothing of the arm to come
            is_before = schema.before_treatment(fill_facts(schema, rows).x)[n_stored:]
            is_correction &= ~(is_before & (right == schema.reference_arm))
        may_change = np.append(stored.is_visit, is_copy)
        may_change[matches.replaced] = False
        for row in sorted(np.flatnonzero(is_correction).tolist(), key=times[n_stored:].__getitem__):
            own = np.array(rows_of[rows.codes[n_stored + row]])
            is_reached = (times[own] > times[n_stored + row]) | (name in (*schema.facts, schema.start_name))
            sources[own[may_change[own] & is_reached & (values[own] == slips[row])]] = row
        if (sources != NONE).any():
            amended[name] = sources
    return amended
