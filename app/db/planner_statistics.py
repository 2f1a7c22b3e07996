"""Keeping erased ids out of PostgreSQL's statistics, which any reader of a table sees in `pg_stats`.

The statistics of an id column hold a sample of its values. They cannot just be switched off, as those of the
measurements are: the planner would take each id for one row in 200, and scan whole tables for a batch of
patients. So the sample is small (revision 0003), and is drawn again when it names an id that is gone.
"""

import logging

import sqlalchemy as sa

from app.db.tables import metadata
from app.logs import log

_TABLES_WITH_IDS = tuple(table for table in metadata.sorted_tables if "cluster" in table.columns)

# One probe of the index for each sampled id. As a join, the planner might read the whole table.
_GONE = """
    SELECT 1
    FROM pg_stats
    CROSS JOIN unnest(most_common_vals::text::text[] || histogram_bounds::text::text[]) AS sampled
    WHERE schemaname = ANY(current_schemas(false)) AND tablename = '{table}' AND attname = 'cluster'
        AND (SELECT 1 FROM {table} WHERE {of_any_model} cluster = sampled COLLATE "C" LIMIT 1) IS NULL
    LIMIT 1
"""
_OF_ANY_MODEL = "model_id = ANY(ARRAY(SELECT id FROM models)) AND"  # the first column of the index
_IS_OWNER = sa.text("SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = to_regclass(:table)")
_ESTIMATED_ROWS = sa.text("SELECT reltuples FROM pg_class WHERE oid = to_regclass(:table)")


def naming_erased_ids(connection: sa.Connection) -> list[sa.Table]:
    """The tables whose statistics hold an id that the table itself does not."""
    return [table for table in _TABLES_WITH_IDS if _names_an_erased_id(connection, table)]


def renew(connection: sa.Connection, table: sa.Table) -> None:
    if not connection.scalar(_IS_OWNER, {"table": table.name}):
        remedy = "Connect as the owner of the tables, or run `gbmixed migrate` as the owner."
        log("statistics keep an erased id", logging.WARNING, table=table.name, remedy=remedy)
        return
    # Brief, but longer than the second after which autovacuum gives way.
    connection.exec_driver_sql("SET LOCAL lock_timeout = '2s'")
    # This reads at most 3,000 pages, however large the table, and blocks neither reads nor writes.
    connection.exec_driver_sql(f"ANALYZE {table.name} (cluster)")
    # If it found no rows, it left the statistics as they were. Without a superuser, the one way to drop them
    # is to set the column's type again. That rewrites nothing, but locks the table for a moment.
    found_no_rows = connection.scalar(_ESTIMATED_ROWS, {"table": table.name}) == 0
    if found_no_rows:
        connection.exec_driver_sql(f'ALTER TABLE {table.name} ALTER cluster TYPE text COLLATE "C"')


def _names_an_erased_id(connection: sa.Connection, table: sa.Table) -> bool:
    of_any_model = _OF_ANY_MODEL if "model_id" in table.columns else ""
    query = _GONE.format(table=table.name, of_any_model=of_any_model)
    return connection.exec_driver_sql(query).first() is not None
