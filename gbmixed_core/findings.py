"""What the engine found that the user should know of, as data that is worded only when it is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np

Kind = Literal["repaired", "question", "note"]
# The field of the description, or the reading option, that mends what was found.
Remedy = Literal[
    "features", "cluster", "missing", "where", "times", "date_origin", "treatment_start", "family", "bounds"
]
Positions = Sequence[int] | np.ndarray  # of rows, from 0

_ROWS_LISTED = 5


@dataclass(frozen=True)
class RowNames:
    """What the user calls each row of a table: "row 7" of a file, or "observation 12" of a history."""

    noun: str = "row"
    numbers: Positions | None = None  # of the rows as they were given; by default from 1
    positions: np.ndarray | None = None  # among those, if the table has been filtered or reshaped

    def __call__(self, row: int) -> str:
        position = self.position(row)
        return f"{self.noun} {position + 1 if self.numbers is None else self.numbers[position]}"

    def position(self, row: int) -> int:
        return int(row if self.positions is None else self.positions[row])

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, positions=rows if self.positions is None else self.positions[rows])

    def counted(self, rows: Positions) -> str:
        """Words such as "row 7" or "3 rows (first: row 7)"."""
        return self(rows[0]) if len(rows) == 1 else f"{len(rows)} rows (first: {self(rows[0])})"

    def listed(self, rows: Positions) -> str:
        """The first few by name, for rows that the user must go and look at."""
        more = [f"{len(rows) - _ROWS_LISTED:,} more"] if len(rows) > _ROWS_LISTED else []
        return listed([*(self(row) for row in rows[:_ROWS_LISTED]), *more])


@dataclass(frozen=True)
class Choice:
    """One answer to a question.

    Attributes
    ----------
    label : str
        The answer in words, as for a button.
    set : dict
        The fields to send again with these values, as in ``model.set_params(**choice.set)``.
    """

    label: str
    set: Mapping[str, Any]

    @classmethod
    def of_option(cls, label: str, **read_options: Any) -> Self:
        return cls(label, {"read_options": read_options})


@dataclass(frozen=True)
class Finding:
    """A repair of the input, a question about it, or a remark. `detail` says it in sentences.

    Attributes
    ----------
    code : str
        What was found. It stays the same from release to release, while the wording may not.
    kind : {"repaired", "question", "note"}
    column : str or None
        The column that it concerns.
    rows : tuple of int
        The positions in the input of the rows that it concerns, from 0. A model keeps none.
    choices : tuple of Choice
        The answers to a question, of which the last is that the data are right as they stand. Another
        finding may offer some too. A model keeps none.
    argument : str or None
        "history", if those rows came there.
    template, context
        Our own words, and the text for each of their placeholders. The user's text enters only through those.
    remedy, values
        The field or reading option that mends it, and the values to give that, or to choose among.
    quotation : str
        A last sentence with any id, text or value that few clusters have. It is shown once and never kept,
        since a finding that is kept with a model outlives an erasure.
    by_row, lists_rows, row_names
        The context that differs among the rows, whether they are listed or counted, and what they are called.
    """

    code: str
    kind: Kind
    template: str
    column: str | None = None
    rows: tuple[int, ...] = ()
    context: Mapping[str, str] = field(default_factory=dict)
    argument: str | None = None
    remedy: Remedy | None = None
    values: tuple[float | str, ...] = ()
    choices: tuple[Choice, ...] = ()
    quotation: str = ""
    by_row: Mapping[str, Sequence[str]] = field(default_factory=dict, repr=False)
    lists_rows: bool = field(default=False, repr=False)
    row_names: RowNames = field(default=RowNames(), compare=False, repr=False)

    @property
    def detail(self) -> str:
        prefix = f"{self.argument}: " if self.argument else ""
        return f"{prefix}{self.template.format_map(self._words)} {self.quotation}".rstrip()

    @property
    def _words(self) -> dict[str, str]:
        words = {} if self.column is None else {"column": repr(self.column)}
        if self.rows:
            words["rows"] = (self.row_names.listed if self.lists_rows else self.row_names.counted)(self.rows)
        return words | dict(self.context)

    def located(self, names: RowNames) -> Self:
        """For rows that were a selection, or have names of their own: as the user counts and calls them."""
        rows = self.rows if names.positions is None else names.positions[list(self.rows)].tolist()
        return replace(self, rows=tuple(rows), row_names=replace(names, positions=None))

    def of_row(self, row: int) -> Self | None:
        """As if that row had been sent alone. None if the finding concerns only other rows."""
        if row not in self.rows:
            return None if self.rows else self
        own = {name: words[self.rows.index(row)] for name, words in self.by_row.items()}
        return replace(self, rows=(0,), context={**self.context, **own}, by_row={})

    def of_marker(self, name: str) -> Self:
        """For a finding about an outcome, if that is a marker."""
        template = f"For the marker {{marker}}: {self.template}"
        return (
            self
            if self.column == name
            else replace(self, template=template, context={**self.context, "marker": repr(name)})
        )

    def for_keeping(self) -> Self:
        """With its rows in words, and with nothing that may be a cluster's own."""
        words = self._words
        return type(self)(self.code, self.kind, self.template, self.column, context=words, remedy=self.remedy)

    def to_json(self) -> dict[str, Any]:
        template, context = self.template, self._words
        if self.quotation:
            template, context["quotation"] = template + " {quotation}", self.quotation
        names = ("code", "kind", "detail", "column", "rows", "argument", "remedy", "values")
        parts = {"choices": list(map(asdict, self.choices)), "template": template, "context": context}
        return {name: getattr(self, name) for name in names} | parts

    @classmethod
    def from_json(cls, kept: Mapping[str, Any]) -> Self:
        """The inverse of `to_json`, for a finding that was made `for_keeping`."""
        names = ("code", "kind", "template", "column", "context", "remedy")
        return cls(**{name: kept[name] for name in names})


def _finding(
    kind: Kind, code: str, template: str, column: str | None = None, rows: Positions = (), **fields: Any
) -> Finding:
    """Any keyword that is no field of `Finding` fills the template, as text."""
    own = {name: fields.pop(name) for name in _OPTIONAL_FIELDS & fields.keys()}
    context = {name: str(value) for name, value in fields.items()}
    return Finding(code, kind, template, column, tuple(np.asarray(rows, int).tolist()), context, **own)


_OPTIONAL_FIELDS = {"by_row", "lists_rows", "remedy", "values", "choices", "quotation"}
note, repaired = partial(_finding, "note"), partial(_finding, "repaired")
refused = partial(_finding, "question", "refused")  # for an error, which no confirmation overrules


def question(
    code: str, template: str, column: str | None = None, rows: Positions = (), *, as_is: str, **fields: Any
) -> Finding:
    """`as_is` labels the last choice, which confirms the data. See questions.py."""
    choices = (*fields.pop("choices", ()), Choice(as_is, {"confirmed": [code]}))
    return _finding("question", code, template, column, rows, choices=choices, **fields)


def as_answer(findings: Sequence[Finding]) -> dict[str, list[Any]]:
    """The two fields in which an answer gives its findings."""
    described = [finding.to_json() for finding in findings]
    return {"warnings": [finding["detail"] for finding in described], "findings": described}


def listed(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def quoted(text: str) -> str:
    """A cell or header as a message shows it, cut so that a huge one cannot swamp the message."""
    return repr(text if len(text) <= 60 else text[:59] + "…")


def quoted_list(texts: Sequence[str], most: int) -> str:
    return ", ".join(map(quoted, texts[:most])) + (", …" if len(texts) > most else "")
