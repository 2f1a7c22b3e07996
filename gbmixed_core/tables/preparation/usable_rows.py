"""Which of a training table's rows are observations: those with a target, and each only once."""

import numpy as np
import pandas as pd

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, repaired
from gbmixed_core.tables.description import Description
from gbmixed_core.tables.ids import Ids
from gbmixed_core.tables.table import Table

MIN_ROWS = 6
_NEARLY_ALL, _BY_CHANCE = 0.9, 0.5


def rows_to_keep(
    description: Description, table: Table, target: str, ids: Ids, y: np.ndarray
) -> tuple[np.ndarray, list[Finding]]:
    """Their positions, and what there is to say of the others."""
    kept, findings = np.flatnonzero(~np.isnan(y)), []
    if len(kept) < MIN_ROWS:
        raise InputError(f"Too few rows: {len(kept)} have a target, and a fit needs at least {MIN_ROWS}.")
    if len(kept) < table.n_rows:
        lacking = "target and markers are all" if description.markers else "target is"
        words = f"Dropped {{n}} of {{total}} rows, whose {lacking} missing."
        findings.append(
            repaired("missing_target", words, target, n=table.n_rows - len(kept), total=table.n_rows)
        )
    if description.time is not None and (is_copy := _are_copies(table, description.time, ids, y, kept)).any():
        words = "Dropped {n} of {total} rows, which repeat another in every cell."
        findings.append(repaired("duplicate_rows", words, n=is_copy.sum(), total=table.n_rows))
        kept = kept[~is_copy]
    return kept, findings


def _are_copies(table: Table, time: str, ids: Ids, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """None is, if rows at one time often differ, or if targets often agree by chance."""
    times = pd.factorize(np.asarray(table[time], float)[rows])[0] + 1
    visits = pd.Series(ids.codes[rows] * (times.max() + 1) + times)
    is_repeat = visits.duplicated().to_numpy()
    if not is_repeat.any():
        return is_repeat
    tied = np.flatnonzero(visits.duplicated(keep=False))
    is_copy = np.zeros(len(rows), bool)
    is_copy[tied] = pd.DataFrame(table.take(rows[tied]).values).duplicated()
    others = rows[~is_repeat]
    n_agreeing = pd.DataFrame({"id": ids.codes[others], "y": y[others]}).duplicated().sum()
    agree_seldom = n_agreeing < _BY_CHANCE * (len(others) - len(ids.names))
    return is_copy & (agree_seldom and is_copy.sum() >= _NEARLY_ALL * is_repeat.sum())
