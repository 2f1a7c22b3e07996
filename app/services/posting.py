"""Adding visits to a model's history.

The new states are computed from a snapshot, with no lock held. The model is locked only to store them, and
they are computed again under that lock only if another write has changed the same history meanwhile.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from app.db import audit, histories, models, replays, versions
from app.db.database import Connection, Record, lock
from app.db.states import Cached, of_clusters
from app.errors import ConflictError, ServiceError
from app.services import idempotency, states
from app.services.context import Answer, Caller, Service
from app.services.idempotency import IdempotentRequest
from app.services.long_histories import LONG_HISTORY
from app.services.served import ServedModel, require_model
from app.services.sources import Source
from app.services.updates import Update, update_with
from app.services.visits import Visits, read_together, read_visits
from gbmixed_core.mixed.inference import State

Outcome = Answer | Exception

_REMEDY_FOR_REPEAT = "Withdraw it if it was sent again, and retry with an Idempotency-Key."


@dataclass(frozen=True, eq=False)
class Post:
    """One request to add visits."""

    caller: Caller
    model: str
    version: int | None
    source: Source
    idempotent: IdempotentRequest | None = None


def add(service: Service, post: Post, dry_run: bool = False) -> Answer:
    """Store all of the rows or none, and answer with their clusters' new states."""
    with service.database.read() as connection:
        if first_answer := idempotency.stored_answer(connection, post.idempotent):
            return first_answer
        model = require_model(connection, post.model)
        served = service.cache.get(connection, model, post.version)
        visits = read_visits(service.settings, served, post.source)
        update = _update(service, connection, served, {post: visits})
    if dry_run:
        return _answer(served, visits, [], update, update.warnings[0])
    outcome = _commit(service, served, model.revision, {post: visits}, update)[post]
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def add_together(service: Service, posts: Sequence[Post]) -> list[Outcome | None]:
    """As `add` for each of several small requests to one version, but in one commit.

    An outcome of None means that the caller must `add` that request alone: it has a long history, which would
    hold up the others, or it must first see another request's visits.
    """
    with service.database.read() as connection:
        outcomes = _repeats(connection, posts)
        try:
            model = require_model(connection, posts[0].model)
            served = service.cache.get(connection, model, posts[0].version)
        except ServiceError as refusal:
            return [outcomes.get(post, refusal) for post in posts]
        read, faults = _read(service, served, [post for post in posts if post not in outcomes])
        outcomes |= faults
        clusters = [cluster for visits in read.values() for cluster in visits.clusters]
        cached = of_clusters(connection, served.model_id, served.version, clusters)
        together = _independent(served, read, cached)
        update = _update(service, connection, served, together, cached) if together else None
    if update is not None:
        try:
            outcomes |= _commit(service, served, model.revision, together, update)
        except ServiceError as refusal:
            outcomes |= dict.fromkeys(together, refusal)
    return list(map(outcomes.get, posts))


def _read(
    service: Service, served: ServedModel, posts: Sequence[Post]
) -> tuple[dict[Post, Visits], dict[Post, Exception]]:
    """Each post's visits, or else its fault."""
    if together := read_together(service.settings, served, [post.source for post in posts]):
        return dict(zip(posts, together, strict=True)), {}
    read, faults = {}, {}
    for post in posts:
        try:
            read[post] = read_visits(service.settings, served, post.source)
        except Exception as error:  # which concerns this request alone
            faults[post] = error
    return read, faults


def _repeats(connection: Connection, posts: Sequence[Post]) -> dict[Post, Outcome]:
    """For each post whose Idempotency-Key has been used, the first answer or a refusal."""
    stored = replays.find(connection, _keys(posts))
    outcomes: dict[Post, Outcome] = {}
    for post in posts:
        if post.idempotent and post.idempotent.key in stored:
            try:
                outcomes[post] = idempotency.replay(stored[post.idempotent.key], post.idempotent)
            except ServiceError as refusal:
                outcomes[post] = refusal
    return outcomes


def _keys(posts: Sequence[Post]) -> list[str]:
    return [post.idempotent.key for post in posts if post.idempotent]


def _independent(
    served: ServedModel, read: Mapping[Post, Visits], cached: Mapping[str, Cached]
) -> dict[Post, Visits]:
    """The posts that share no cluster and no key with an earlier one, and have only short histories."""
    unavailable = {cluster for cluster, entry in cached.items() if not _is_short(served, entry)}
    keys, chosen = set[str](), {}
    for post, visits in read.items():
        if unavailable.isdisjoint(visits.clusters) and keys.isdisjoint(_keys([post])):
            chosen[post] = visits
            unavailable.update(visits.clusters)
            keys.update(_keys([post]))
    return chosen


def _is_short(served: ServedModel, entry: Cached) -> bool:
    """A history with no cached state may be of any length."""
    return entry.state is not None and State.from_bytes(entry.state, served.model).n_rows < LONG_HISTORY


def _update(
    service: Service,
    connection: Connection,
    served: ServedModel,
    posted: Mapping[Post, Visits],
    cached: Mapping[str, Cached] | None = None,
) -> Update:
    requests = list(posted.values())
    return update_with(connection, service.long_histories, served, requests, _REMEDY_FOR_REPEAT, cached)


def _commit(
    service: Service, served: ServedModel, seen_revision: int, posted: Mapping[Post, Visits], update: Update
) -> dict[Post, Outcome]:
    """Store the posts. `update` is from the history at `seen_revision`, and is redone if that is outdated."""
    with service.database.write() as connection:
        lock(connection, *_keys(list(posted)))  # a concurrent repeat waits here until this one has ended
        repeats = _repeats(connection, list(posted))
        posted = {post: visits for post, visits in posted.items() if post not in repeats}
        if not posted:
            return repeats
        model = require_model(connection, served.name, lock=True)
        if model.id != served.model_id:
            raise ConflictError(f"Model {served.name!r} was replaced during the request. Nothing was stored.")
        if repeats or (model.revision != seen_revision and _is_outdated(connection, served, update)):
            update = _update(service, connection, served, posted)
        revision, answers = _store(connection, served, model, posted, update)
    served.kept_groups.note_commit(revision, list(update.states), update.groups)
    if update.long_history:
        service.long_histories.keep(served.model_id, served.job_id, revision, update.long_history)
    return {**repeats, **answers}


def _is_outdated(connection: Connection, served: ServedModel, update: Update) -> bool:
    """Whether a later write changed a history that `update` rests on. With groups, it rests on them all."""
    if served.model.schema.groups:
        return True
    return histories.revisions(connection, served.model_id, list(update.states)) != update.revisions


def _store(
    connection: Connection, served: ServedModel, model: Record, posted: Mapping[Post, Visits], update: Update
) -> tuple[int, dict[Post, Answer]]:
    """Write the visits, states, audit entries and replays. Returns the new revision, and the answers."""
    last_id = histories.observation_id(model.id, model.last_observation)
    observations, answers, audited, kept_answers = [], {}, [], []
    for (post, visits), warnings in zip(posted.items(), update.warnings, strict=True):
        numbered = [(last_id + ordinal, *rest) for ordinal, *rest in visits.stored]
        observations += numbered
        ids = [observation[0] for observation in numbered]
        last_id = ids[-1]
        answers[post] = _answer(served, visits, ids, update, warnings)
        audited.append(
            post.caller.entry("add_observations", served.name, first_id=ids[0], n_observations=len(ids))
        )
        if post.idempotent:
            kept_answers.append(post.idempotent.answered(model.id, answers[post], visits.clusters))

    n_new_clusters = sum(len(visits.clusters) for visits in posted.values()) - len(update.revisions)
    revision = models.record_change(connection, model, len(observations), n_new_clusters)
    histories.add(connection, model.id, observations)
    states.replace(connection, served, update.states, revision)
    versions.count_visits(connection, served.job_id, len(observations), update.n_covered)
    audit.add(connection, *audited)
    replays.add(connection, *kept_answers)
    return revision, answers


def _answer(
    served: ServedModel, visits: Visits, ids: Sequence[int], update: Update, warnings: list[str]
) -> Answer:
    known = update.groups.states(update.states)
    clusters = [states.show(served, cluster, known) for cluster in visits.clusters]
    return {**served.identity, "observation_ids": ids, "clusters": clusters, "warnings": warnings}
