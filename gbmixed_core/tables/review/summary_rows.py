"""Rows of means, SDs or counts among the data, each of which would pass for one more cluster."""

import re

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import RowNames, listed
from gbmixed_core.tables.ids import Ids

_STATISTIC = re.compile(
    r"(?:(?:grand|overall|group) )?(?:mean|average|avg|median|std\.?(?: ?dev\.?)?|stdev|standard deviation"
    r"|variance|minimum|maximum|count|totals?|mittelwert|moyenne|promedio):?(?: ?\(.*\))?",
    re.IGNORECASE,
)
# These may as well be a patient's name or initials, or a state.
_SHORT_NAME = re.compile(r"(?:s\.?d\.?|sem?|var|min|max|n|sum|q[13]|(?:25|50|75)%):?", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_MOST_STATISTICS = 20
_MOST_DECIMALS = 6
_HALF_STEP = 0.5001  # the most that rounding moves a value, with a margin


def refuse_summary_rows(column: str, ids: Ids, target: np.ndarray, row_names: RowNames) -> None:
    """Refuse rows whose id stands out, in any language, and whose target is a statistic of the rest."""
    names = [name or "" for name in ids.names]
    words = [code for code, name in enumerate(names) if name and (len(name) <= 3 or not _DIGIT.search(name))]
    named = [code for code, name in enumerate(names) if name[:1].isalpha() and _STATISTIC.fullmatch(name)]
    alone = {code for code in words if _SHORT_NAME.fullmatch(names[code])}
    without_digits = [code for code in words if not _DIGIT.search(names[code])]
    are_numbered = 2 * len(without_digits) <= len(names)
    if are_numbered:
        named += alone if len(alone) + len(named) > 1 else []  # Min and Max together are no patients
        alone.update(without_digits)
    sizes = np.bincount(ids.codes)
    suspects = list({*named, *(code for code in alone if sizes[code] == 1)})
    rows = np.flatnonzero(np.isin(ids.codes, suspects) & ~np.isnan(target))
    data = np.delete(target, rows)
    data = data[~np.isnan(data)]
    if not len(rows) or len(suspects) > _MOST_STATISTICS or len(data) < 2:
        return

    statistics = _statistics(data)
    is_named = np.isin(ids.codes[rows], named)
    is_statistic = np.array([_is_any_rounded(value, statistics) for value in target[rows]])
    # One patient with a single visit may hit a statistic by chance, though hardly with decimals to spare.
    is_precise = is_statistic & (target[rows] % 1 != 0) & ~np.isin(target[rows], data)
    are_statistics = is_statistic.sum() > 1 and is_statistic.mean() > 0.5
    if are_statistics or is_precise.any() or (is_named & (is_statistic | are_numbered)).any():
        rows = rows[is_named | is_statistic]
        labels = list(dict.fromkeys(repr(names[code]) for code in ids.codes[rows]))
        raise InputError(
            f"Column {column!r}, {row_names(rows[0])}: a summary of the other rows, under {listed(labels)}, "
            "would pass for observations. Delete the summary rows.",
            row=row_names.position(rows[0]),
            column=column,
        )


def _statistics(data: np.ndarray) -> np.ndarray:
    sd, n = data.std(ddof=1), len(data)
    quantiles = np.quantile(data, [0, 0.25, 0.5, 0.75, 1])
    return np.array([data.mean(), sd, data.std(), sd**2, sd / np.sqrt(n), data.sum(), n, *quantiles])


def _is_any_rounded(value: float, statistics: np.ndarray) -> bool:
    decimals = next((k for k in range(_MOST_DECIMALS) if round(value, k) == value), _MOST_DECIMALS)
    return bool((np.abs(statistics - value) <= _HALF_STEP * 10.0**-decimals).any())
