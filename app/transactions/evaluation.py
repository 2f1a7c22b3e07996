"""Scoring versions on a table, or on the visits that were posted since their training. Nothing is stored."""

from collections.abc import Sequence

from app.db import histories
from app.formats import Source
from app.transactions.context import Answer, Service
from app.transactions.scoring import grid_of_visits
from gbmixed_core.cohort import evaluating
from gbmixed_core.findings import as_answer


def evaluate(
    service: Service,
    name: str,
    numbers: Sequence[int | None] | None,
    marker: str | None,
    asked: evaluating.Asked,
    source: Source | None,
) -> Answer:
    with service.database.read() as connection:
        opened = [service.cohort(connection, name, number) for number in dict.fromkeys(numbers or [None])]
        versions: evaluating.Versions = {
            store.served.version: cohort.about(marker) for cohort, store in opened
        }
        stores = [store for _, store in opened]
        if source is None:
            model_id = stores[0].record.id
            clusters = histories.clusters_posted_to(
                connection, model_id, evaluating.last_trained_id(versions)
            )
            report, findings = evaluating.evaluate_live(
                versions, [one.history(clusters) for one in stores], asked
            )
        else:
            tables = []
            for served in (store.served for store in stores):
                grid = grid_of_visits(service, served, source, row_limit="max_rows")
                extra = evaluating.subgroup_columns(served.model.target.schema, asked.by, grid)
                tables.append(served.model.reader.visits(grid, extra))
            report, findings = evaluating.evaluate_table(versions, tables, asked)
    return {"model": name, **report, **as_answer(findings)}
