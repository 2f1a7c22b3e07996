"""Taking what is a cluster's own out of a model that is already fitted. No other cluster's numbers change."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from gbmixed_core.tables import Rows, Target, rounded_range, with_levels_erased, with_rounded_range

from .model import MixedModel

# Where the warnings of model files 1 and 2 quoted cells. Each group is a quotation.
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NUMBERS = r"(?:values such as )?[-\d](?:[-+.\de]|, | and )*"
_QUOTATIONS = tuple(
    map(
        re.compile,
        (
            rf" holds ({_NUMBERS}) in .*, while its other values run from (\S+ to \S+)\.",
            rf" holds ({_NUMBERS}) in .*, far from what its other rows show \((.*?)\)",
            r" is far outside its training range, (\S+ to \S+), in ",
            rf", ({_TEXT}) was read as the category ({_TEXT})",
            rf", ({_TEXT}) and ({_TEXT}) were read as one level",
            rf" has the categories ({_TEXT}) and ({_TEXT})",
            r" holds different measurements, (.*), which would share",
            r" as a spreadsheet does: (\S+ to \S+)\. .* they are (\S+ to \S+)\.",
            rf"If letters look wrong, as in ({_TEXT})",
        ),
    )
)


def without_levels(model: MixedModel, erased: Mapping[str, Collection[str]]) -> MixedModel:
    """The model without the text of these levels, by column. A row that has one then counts as missing."""
    columns = tuple(
        with_levels_erased(column, erased.get(column.name, ())) for column in model.schema.columns
    )
    terms = {
        f"{old.name}={old_level}": f"{old.name}={new_level}"
        for old, new in zip(model.schema.columns, columns, strict=True)
        for old_level, new_level in zip(old.levels, new.levels, strict=True)
    }

    def renamed(records: list[dict[str, Any]] | None) -> list[dict[str, Any]] | None:
        return records and [
            record | {"term": terms.get(record["term"], record["term"])} for record in records
        ]

    slopes = tuple(slope._replace(name=terms.get(slope.name, slope.name)) for slope in model.scaling.slopes)
    report = replace(
        model.report,
        coefficients=renamed(model.report.coefficients),
        variance_components=renamed(model.report.variance_components),
    )
    schema, scaling = replace(model.schema, columns=columns), replace(model.scaling, slopes=slopes)
    return replace(model, schema=schema, scaling=scaling, report=report)


def without_exact_values(model: MixedModel, rows: Rows, target: Target) -> MixedModel:
    """A model from file format 1 or 2, with its ranges rounded and its warnings cleared of quotations.

    An end of a range stays exact only if many clusters in this history have it. The knots of the model's
    curves stay, since its numbers rest on them.
    """
    schema, report, forecaster = model.schema, model.report, model.forecaster
    columns = tuple(
        with_rounded_range(column, values, rows.codes, is_time=column.name == schema.description.time)
        for column, values in zip(schema.columns, rows.x, strict=True)
    )
    report = replace(report, warnings=list(map(without_quotations, report.warnings)))
    if forecaster and (follow_up := forecaster.follow_up) and report.follow_up and schema.time is not None:
        lowest, highest = rounded_range(follow_up.lowest_y, follow_up.highest_y, target.values, rows.codes)
        forecaster = forecaster._replace(follow_up=follow_up._replace(lowest_y=lowest, highest_y=highest))
        time = columns[schema.time]
        report = replace(report, follow_up=report.follow_up | {"end": time.decode(time.high or 0.0)})
    return replace(model, schema=replace(schema, columns=columns), report=report, forecaster=forecaster)


def without_quotations(warning: str) -> str:
    """A warning stored with a model of file format 1 or 2, with "…" for each cell that it quoted."""
    for found in filter(None, (pattern.search(warning) for pattern in _QUOTATIONS)):
        for start, end in reversed(found.regs[1:]):
            warning = f"{warning[:start]}…{warning[end:]}"
    return warning
