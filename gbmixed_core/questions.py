"""Refusing work until its questions have answers.

`given` is what the user has said so far: any `confirmed` codes, and any `read_options`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from .errors import Fault, InputError
from .findings import Choice, Finding


def settled(
    findings: Sequence[Finding], given: Mapping[str, Any], refusal: type[InputError] = InputError
) -> list[Finding]:
    """The repairs and the notes. If a question is still open, an InputError with every such question."""
    findings = unconfirmed(findings, given)
    if questions := [finding for finding in findings if finding.kind == "question"]:
        error = refusal.of(list(map(_as_fault, questions)))
        error.findings = questions
        raise error
    return findings


def unconfirmed(findings: Iterable[Finding], given: Mapping[str, Any]) -> list[Finding]:
    """Without the questions that were confirmed. A choice gains what was `given`, so that it undoes none."""
    confirmed = given.get("confirmed") or ()
    return [
        replace(one, choices=tuple(Choice(each.label, _on_top_of(given, each.set)) for each in one.choices))
        for one in findings
        if not (one.kind == "question" and one.code in confirmed)
    ]


@contextmanager
def asked_first(findings: Sequence[Finding], given: Mapping[str, Any]) -> Iterator[None]:
    """An open question replaces any error from within, since it may be that error's cause."""
    try:
        yield
    except InputError:
        settled(findings, given)
        raise


def checked_codes(confirmed: Any) -> tuple[str, ...]:
    if not isinstance(confirmed, list | tuple | None) or not all(isinstance(c, str) for c in confirmed or ()):
        raise InputError("confirmed must list the codes of questions, as in ['missing_code'].", "confirmed")
    return tuple(confirmed or ())


def _on_top_of(earlier: Mapping[str, Any], fields: Mapping[str, Any]) -> dict[str, Any]:
    whole = dict(fields)
    for name in fields.keys() & {"confirmed", "missing"}:
        whole[name] = [*(earlier.get(name) or ()), *fields[name]]
    for name in fields.keys() & {"where", "wide", "spellings"}:
        whole[name] = {**(earlier.get(name) or {}), **fields[name]}
    if "read_options" in fields:
        options = earlier.get("read_options") or {}
        whole["read_options"] = {**options, **_on_top_of(options, fields["read_options"])}
    return whole


def _as_fault(question: Finding) -> Fault:
    """With the choices in words, for someone who sees only the message."""
    answers = [
        f"{choice.label}: set {', '.join(f'{name}={value!r}' for name, value in choice.set.items())}."
        for choice in question.choices
    ]
    row = question.rows[0] if question.rows else None
    return Fault(" ".join([question.detail, *answers]), row=row, column=question.column)
