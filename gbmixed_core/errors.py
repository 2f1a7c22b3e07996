"""What the engine raises and warns."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Self

from .findings import Finding


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input. `detail` is a whole sentence; the rest locate it for programs."""

    detail: str
    field: str | None = None  # an argument, such as "cluster" or "max_depth"
    row: int | None = None  # position in the input, from 0
    column: str | None = None
    finding: Finding | None = None  # the same as data, if a form may have to word it anew


class GBMixedError(Exception):
    """The base of every error that the engine raises on purpose."""


class InputError(GBMixedError, ValueError):
    """Data, a description or a parameter that the caller must correct.

    Parameters
    ----------
    detail : str
        What is wrong and how to mend it, in whole sentences.
    field : str, optional
        The argument at fault, such as "cluster" or "max_depth".
    row : int, optional
        The position in the input of the row at fault, from 0.
    column : str, optional
        The column at fault.

    Attributes
    ----------
    faults : list of Fault
        Everything that is wrong. Each has a ``detail``, ``field``, ``row`` and ``column``, as above.
    findings : list of Finding
        The questions, if the data can be read in several ways. Each has ``choices``: set the fields of one,
        and try again.
    """

    def __init__(
        self, detail: str, field: str | None = None, row: int | None = None, column: str | None = None
    ) -> None:
        super().__init__(detail)
        self.faults = [Fault(detail, field, row, column)]
        self.findings: list[Finding] = []

    @classmethod
    def of(cls, faults: Sequence[Fault]) -> Self:
        """Make one error that reports several faults.

        Parameters
        ----------
        faults : sequence of Fault
            The message joins their details, in this order.

        Returns
        -------
        InputError
        """
        error = cls(" ".join(fault.detail for fault in faults))
        error.faults = list(faults)
        return error


class NoHistoryError(InputError):
    """An answer that is computed from observations was asked of a model that has none."""


class SecondValueError(InputError):
    """A visit at a time for which its cluster already has another value. ``replace=True`` corrects that."""


class ModelFileError(GBMixedError, ValueError):
    """A model file that is damaged, foreign, or newer than this code."""


class GBMixedWarning(UserWarning):
    """An answer was given, but the caller should know how it was reached. Its ``finding`` has the code."""

    finding: Finding


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that suggests the nearest known name; empty if none is near."""
    by_folded = {candidate.strip().casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.strip().casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def refusal(finding: Finding, field: str | None = None, row: int | None = None) -> InputError:
    """An error that a page can word in its own terms, and for which it can offer the finding's choices."""
    return InputError.of([Fault(finding.detail, field, row, finding.column, finding)])


@contextmanager
def about_argument(name: str) -> Iterator[None]:
    """Errors leave here attributed to the argument `name`: for rows that came there and not in X."""
    try:
        yield
    except InputError as error:
        faults = [replace(fault, detail=f"{name}: {fault.detail}", field=name) for fault in error.faults]
        of_argument = InputError.of(faults)
        of_argument.findings = [replace(finding, argument=name) for finding in error.findings]
        raise of_argument from None
