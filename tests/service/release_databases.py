"""A release's databases as files: SQLite's own, and a dump of PostgreSQL's that any server can restore."""

import gzip
import json
import re
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg

from tests.service.harness import postgres_programs

_DATABASE_FILES = {"sqlite": "gbmixed.db.gz", "postgresql": "postgresql.sql.gz"}
_ANSWER_FILES = {"sqlite": "answers.jsonl", "postgresql": "postgresql-answers.jsonl"}

# Comments, psql's commands and the session's settings, all of which vary with pg_dump's version.
_UNPORTABLE_LINE = re.compile(r"--|\\|SET |SELECT pg_catalog\.set_config|$")
_PORTABLE_SETTINGS = "SET client_encoding = 'UTF8';\nSET standard_conforming_strings = on;\n"


def keep(release, url, exchanges):
    """Write the database at `url`, and the requests that it answered, into the release's folder."""
    kind = _kind(url)
    content = _sqlite_copy(url) if kind == "sqlite" else (_PORTABLE_SETTINGS + _pg_dump(url)).encode()
    (release / _DATABASE_FILES[kind]).write_bytes(gzip.compress(content, mtime=0))
    lines = [json.dumps(exchange, separators=(",", ":")) + "\n" for exchange in exchanges]
    (release / f"{_ANSWER_FILES[kind]}.gz").write_bytes(gzip.compress("".join(lines).encode(), mtime=0))


def restore(release, url):
    """Fill the empty database at `url` with the release's own of that kind."""
    kind = _kind(url)
    content = gzip.decompress((release / _DATABASE_FILES[kind]).read_bytes())
    if kind == "sqlite":
        _sqlite_file(url).write_bytes(content)
    else:
        with psycopg.connect(url) as connection:
            connection.execute(content)


def exchanges(release, url="sqlite:"):
    """Each request, with the answer that the release gave from its database of the same kind as `url`."""
    (file,) = release.glob(f"{_ANSWER_FILES[_kind(url)]}*")
    lines = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
    lines = re.sub(rb'(?<=/models/trial/)clusters/(?=late")', b"cluster?id=", lines)  # as CHANGELOG.md says
    return [json.loads(line) for line in lines.splitlines()]


def schema(url):
    """The SQL that defines every table, index and function, the job queue's included."""
    if _kind(url) == "postgresql":
        return _pg_dump(url, "--schema-only").splitlines()
    with closing(sqlite3.connect(_sqlite_file(url))) as database:
        definitions = database.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL").fetchall()
    # The job queue takes the finest clock that the SQLite which made the table has.
    statements = [sql.replace("unixepoch('subsec')", "strftime('%s','now')") for (sql,) in definitions]
    # SQLAlchemy's layout, and its order of a table's constraints, vary with its version.
    return sorted(sorted(re.findall(r"[^\s,][^\n]*[^\s,]|[^\s,]", sql)) for sql in statements)


def _kind(url):
    return re.match("sqlite|postgresql", url)[0]


def _sqlite_file(url):
    return Path(url.removeprefix("sqlite:///"))


def _sqlite_copy(url):
    with tempfile.TemporaryDirectory() as scratch, closing(sqlite3.connect(_sqlite_file(url))) as database:
        database.execute("VACUUM INTO ?", [f"{scratch}/copy.db"])
        return Path(scratch, "copy.db").read_bytes()


def _pg_dump(url, *options):
    """Plain SQL. Rows are INSERTs, since only psql can replay a COPY."""
    command = [postgres_programs() / "pg_dump", "--no-owner", "--no-privileges", "--rows-per-insert=500"]
    dump = subprocess.check_output([*command, "--encoding=UTF8", *options, url], encoding="utf-8")
    return "".join(f"{line}\n" for line in dump.split("\n") if not _UNPORTABLE_LINE.match(line))
