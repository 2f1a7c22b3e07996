"""The usual request, a few rows for a model in memory, at the cost of one query and no thread.

That query also confirms the version and the groups' revision, so the answer is as fresh as any other.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from app.db.states import look_up
from app.errors import LimitError
from app.services import sources
from app.services.cluster_ids import storable_ids
from app.services.context import Answer, Service
from app.services.scoring import Scored
from app.services.scoring_inputs import ScoringInputs, ScoringRequest, encode
from app.services.served import ServedModel
from app.services.sources import Inline
from gbmixed_core.errors import InputError
from gbmixed_core.mixed.inference import CohortState, State
from gbmixed_core.tables.row_names import names_rows, noting_rows

_FEW_ROWS = 16
_FEW_OTHER_COLUMNS = 32  # than the model's. Each is copied, or compared with them for a misspelling


class Scoring(NamedTuple):
    """What to load, and how to answer from it."""

    request: ScoringRequest
    score: Callable[[ScoringInputs], Scored]

    @property
    def records(self) -> list[object]:
        """The request's rows if they came as a JSON list, and otherwise none."""
        source = self.request.source
        return source.data if isinstance(source, Inline) and isinstance(source.data, list) else []

    @property
    def columns_of_one_row(self) -> tuple[str, ...] | None:
        """The keys of the request's one record, or None if `score_together` cannot take the request."""
        record = sources.only_record(self.request.source)
        if record is None or self.request.history is not None or self.request.include:
            return None
        return tuple(record)


async def score_alone(service: Service, scoring: Scoring) -> Scored | None:
    """Score a few rows on the event loop. None means that the request needs `load_inputs` and a thread."""
    inputs = await _load(service, scoring.request) if 0 < len(scoring.records) <= _FEW_ROWS else None
    return inputs and scoring.score(inputs)


async def score_together(service: Service, batch: Sequence[Scoring]) -> Sequence[Answer | None]:
    """Score one-row requests with the same columns and options as a single request.

    An answer of None means that the request must be scored alone. That is so for a row with a warning, and
    for every row if any has a fault or could sway another's answer.
    """
    apart = [None] * len(batch)
    if len(batch) == 1:
        return apart
    rows = Inline([scoring.records[0] for scoring in batch])  # no option of reading bears on plain records
    with noting_rows() as warned_of:
        inputs = await _load(service, replace(batch[0].request, source=rows, plain_only=True))
        if inputs is None or _may_share_facts(inputs):
            return apart
        try:
            scored = batch[0].score(inputs)
        except Exception:  # alone, the request that caused it will meet it again
            return apart
    # The model's own warnings go to every request. Any other must name its rows, or its owner is unknown.
    of_model = inputs.served.model.report.effect_warnings
    for_all = [warning for warning in scored.warnings if warning in of_model]
    if not all(warning in for_all or names_rows(warning) for warning in scored.warnings):
        return apart
    answers = scored._replace(warnings=for_all).answers_by_row()
    return [None if row in warned_of else answer for row, answer in enumerate(answers)]


def _may_share_facts(inputs: ScoringInputs) -> bool:
    """Whether two rows are of one cluster, so that one request's facts could fill the other's blanks."""
    return bool(inputs.served.model.schema.facts) and len(inputs.rows.names) < len(inputs.rows)


async def _load(service: Service, request: ScoringRequest) -> ScoringInputs | None:
    """As `load_inputs`, but from memory and one query. None if those do not suffice."""
    served = service.cache.last_served(request.model, request.version)
    if served is None or request.history is not None or _is_wide(request, served):
        return None
    if request.partial and not served.stored_states_can_forecast:
        return None
    try:
        table, asked = encode(service.settings, served, request)
    except (InputError, LimitError):
        return None  # that version may no longer be the active one
    known = await _cached_states(service, served, request.version, storable_ids(asked.rows))
    return None if known is None else ScoringInputs(served, table, asked, known)


def _is_wide(request: ScoringRequest, served: ServedModel) -> bool:
    assert isinstance(request.source, Inline)
    keys = {key for record in request.source.data if isinstance(record, dict) for key in record}
    return len(keys) + len(request.include) > len(served.inputs) + _FEW_OTHER_COLUMNS


async def _cached_states(
    service: Service, served: ServedModel, version: int | None, ids: Sequence[str]
) -> CohortState | None:
    """None if `served` is not the version asked for, or any state has yet to be computed."""
    found = await look_up(service.database, served.name, version, ids)
    if found is None or found.job_id != served.job_id or (found.redactions or 0) > served.redactions:
        return None
    groups = served.kept_groups.at(found.revision) if served.model.schema.groups else served.no_groups
    if groups is None:
        return None
    states = {}
    for cluster, stored in found.states.items():
        if not stored:
            return None
        states[cluster] = State.from_bytes(stored, served.model)
    return groups.states(states)
