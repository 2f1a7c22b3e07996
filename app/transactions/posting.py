"""Adding visits to a model's history.

The new states are computed from a snapshot, with no lock held. The model is locked only to store them, and
they are computed again under that lock only if another write has changed the same history meanwhile.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from app.db import audit, replays
from app.db.database import Connection, lock
from app.errors import ConflictError, LimitError, ServiceError
from app.formats import Source, sources
from app.store.served import require_model
from app.store.sql_store import SqlStore
from app.transactions import idempotency
from app.transactions.clusters import show_state
from app.transactions.context import Answer, Caller, Service
from app.transactions.idempotency import IdempotentRequest
from app.transactions.scoring import read_visits
from gbmixed_core.cohort import Cohort, Update, observation_ids, posted_values
from gbmixed_core.errors import InputError
from gbmixed_core.findings import as_answer

Outcome = Answer | Exception

LONG_HISTORY = 300  # rows. Reading a shorter one costs less than the rest of a request


@dataclass(frozen=True, eq=False)
class Post:
    """One request to add visits."""

    caller: Caller
    model: str
    version: int | None
    source: Source
    idempotent: IdempotentRequest | None = None
    dry_run: bool = False
    replaces: bool = False

    @property
    def batch_columns(self) -> frozenset[str]:
        """The keys of its one record, or none if it cannot share a commit."""
        is_plain = not (self.dry_run or self.replaces or self.source.confirmed)
        return frozenset(sources.only_record(self.source) or () if is_plain else ())


def add(service: Service, post: Post) -> Answer:
    """Store all of the rows or none, and answer with their clusters' new states."""
    with service.database.read() as connection:
        if first_answer := idempotency.stored_answer(connection, post.idempotent):
            return first_answer
        cohort, store = service.cohort(connection, post.model, post.version)
        visits = read_visits(service, store.served, post.source)
        update = cohort.update_with(visits._replace(replaces=post.replaces))
    if post.dry_run:
        return _answers(store, [post], update, [])[post]
    outcome = _commit(service, store, [post], update)[post]
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def add_batch(service: Service, posts: Sequence[Post]) -> list[Outcome | None]:
    """As `add` for requests of one row each to one version, in one commit. None is for `add` to answer."""
    outcomes: dict[Post, Outcome] = {}
    try:
        with service.database.read() as connection:
            outcomes |= _repeats(connection, posts)
            cohort, store = service.cohort(connection, posts[0].model, posts[0].version)
            batch, update = _batch(service, cohort, store, [post for post in posts if post not in outcomes])
        if update is not None:
            outcomes |= _commit(service, store, batch, update)
    except (InputError, LimitError):
        pass  # alone, the request that caused it will meet it again
    except ServiceError as refusal:
        return [outcomes.get(post, refusal) for post in posts]
    return list(map(outcomes.get, posts))


def _batch(
    service: Service, cohort: Cohort, store: SqlStore, posts: Sequence[Post]
) -> tuple[Sequence[Post], Update | None]:
    """The posts that can share a commit, and their update.

    One must wait if it has the cluster or the key of an earlier one. A long history would hold the others up.
    """
    if not posts:
        return [], None
    visits = read_visits(service, store.served, sources.together([post.source for post in posts]))
    taken: set[object] = {*store.has_long_history(visits.rows.clusters, LONG_HISTORY)}
    chosen = []
    for post, cluster in zip(posts, visits.rows.ids, strict=False):
        if taken.isdisjoint(own := {cluster, *((key,) for key in _keys([post]))}):
            chosen.append(post)
            taken |= own
    if len(chosen) < len(posts):
        return _batch(service, cohort, store, chosen)
    return posts, cohort.update_with(visits)


def _commit(service: Service, read: SqlStore, posts: Sequence[Post], update: Update) -> dict[Post, Outcome]:
    """Store the posts' update of the store as it was `read`. If any is a repeat, store nothing."""
    served = read.served
    with service.database.write() as connection:
        lock(connection, *_keys(posts))  # a concurrent repeat waits here until this one has ended
        if repeats := _repeats(connection, posts):
            return repeats
        store = SqlStore(connection, require_model(connection, served.name, lock=True), served)
        if store.record.id != served.model_id:
            raise ConflictError(f"Model {served.name!r} was replaced during the request. Nothing was stored.")
        cohort = Cohort(served.model, store)
        if store.has_outdated(update, read):
            update = cohort.update_with(update.posted)
        new_ids = cohort.add(update)
        answers, audited, kept = _answers(store, posts, update, new_ids), [], []
        added = set(new_ids)
        replaced = update.changes.ids_of(update.changes.removed).tolist()
        for post, answer in answers.items():
            ids = [id_ for id_ in dict.fromkeys(answer["observation_ids"]) if id_ in added]
            if ids:
                audited.append(
                    post.caller.entry(
                        "add_observations", served.name, first_id=ids[0], n_observations=len(ids)
                    )
                )
            audited += [
                post.caller.entry("replace_observation", served.name, observation_id=one) for one in replaced
            ]
            clusters = [state["cluster"] for state in answer["clusters"]]
            kept += [post.idempotent.answered(served.model_id, answer, clusters)] if post.idempotent else []
        audit.add(connection, *audited)
        replays.add(connection, *kept)
    store.note_commit(update)
    return dict(answers)


def _answers(
    store: SqlStore, posts: Sequence[Post], update: Update, new_ids: Sequence[int]
) -> dict[Post, Answer]:
    """One post has all the rows. In a batch, each has one."""
    model, rows = store.served.model.target, update.posted.rows
    states = update.groups[model.schema.target].states(update.states[model.schema.target])
    ids = [] if posts[0].dry_run else observation_ids(update, new_ids, update.changes.held_by)
    values = posted_values(store.served.model, update, new_ids)
    parts = [(ids, values, rows.clusters, update.findings)]
    if len(posts) > 1:
        parts = [
            (
                [id_],
                [value | {"row": 0} for value in values if value["row"] == row],
                [cluster or ""],
                [own for finding in update.findings if (own := finding.of_row(row))],
            )
            for row, (id_, cluster) in enumerate(zip(ids, rows.ids, strict=True))
        ]
    return {
        post: {
            **store.served.identity,
            "observation_ids": own_ids,
            "visits": visits,
            "clusters": [show_state(model, cluster, states) for cluster in clusters],
            **as_answer(findings),
        }
        for post, (own_ids, visits, clusters, findings) in zip(posts, parts, strict=True)
    }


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
