"""The `gbmixed` command. Every child process imports this module, so heavy imports are put off."""

import logging
import os
from contextlib import closing
from importlib import metadata
from typing import Annotated, NoReturn

import typer
from pydantic import ValidationError

from app import keys
from app.errors import ServiceError, UnavailableError
from app.logs import configure_logging, log
from app.settings import SCOPES, Scope, Settings, misspelt_variables, variable

command = typer.Typer(
    help="Forecasts, intervals and treatment effects for clustered data. Settings are GBMIXED_* variables.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"gbmixed {metadata.version('gbmixed')}")
        raise typer.Exit


@command.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Options that come before a command. Typer acts on each through its own callback."""


@command.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="The number of API processes.")] = 1,
    no_worker: Annotated[bool, typer.Option("--no-worker", help="Leave fits to `gbmixed worker`.")] = False,
    example: Annotated[bool, typer.Option("--example", help="Train the example models if absent.")] = False,
) -> None:
    """Migrate the database, then run the API and a training worker."""
    settings = _settings()
    from app import server

    try:
        server.check_port(host, port)
    except OSError as error:
        _fail(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --host or --port.")
    _keys_in_force(settings)
    _migrate(settings)
    _remove_traces_of_erasures(settings)  # which a crash may have left
    try:
        server.serve(settings, host, port, processes=workers, worker=not no_worker, example=example)
    finally:
        if settings.uses_sqlite:  # PostgreSQL has nothing that waits for this, and it may be hanging
            _remove_traces_of_erasures(settings)


@command.command()
def worker() -> None:
    """Run a training worker alone. Any number may share a database."""
    from app.jobs.worker import run_worker

    settings = _settings()
    _migrate(settings)
    run_worker(settings)


@command.command()
def migrate() -> None:
    """Bring the database to this release's schema, and clear it of erased patients' traces."""
    settings = _settings()
    _migrate(settings)
    _remove_traces_of_erasures(settings)
    typer.echo("The database is up to date.")


@command.command()
def key() -> None:
    """Print the API key: the one that `serve` made, or the widest of those in GBMIXED_API_KEYS."""
    settings = _settings()
    if keys.uses_own_key(settings) and not os.path.exists(keys.key_file(settings)):
        _fail(
            f"There is no key to read in {keys.key_file(settings)}. `gbmixed serve` makes it at its first "
            "start. Run this as the same user and in the same folder, or set GBMIXED_DATA_DIR."
        )
    if not (scopes := _keys_in_force(settings)):
        _fail("The service takes no key, since GBMIXED_GATEWAY_AUTHENTICATES is set.")
    typer.echo(max(scopes, key=lambda each: SCOPES.index(scopes[each])))


def main() -> None:
    # Child processes must not find modules in the working directory, which may have an `app` of its own.
    os.environ["PYTHONSAFEPATH"] = "1"
    command()


def _settings() -> Settings:
    try:
        settings = Settings()
    except ValidationError as error:
        # Without the values, which may be secrets.
        faults = (
            f"{variable(str(e['loc'][0]))}: {e['msg'].removeprefix('Value error, ')}." for e in error.errors()
        )
        _fail("\n".join(faults))
    configure_logging(settings.log_level)
    for name, meant in misspelt_variables().items():
        log("variable ignored", logging.WARNING, variable=name, did_you_mean=meant)
    return settings


def _keys_in_force(settings: Settings) -> dict[str, Scope]:
    try:
        return keys.in_force(settings)
    except OSError as error:
        _fail(
            f"Cannot keep the API key: {error}. Set GBMIXED_DATA_DIR to a folder of your own, or set "
            "GBMIXED_API_KEYS."
        )


def _migrate(settings: Settings) -> None:
    from app.jobs.queue import migrate_all

    try:
        migrate_all(settings)
    except UnavailableError as error:
        cause = getattr(error.__cause__, "orig", error.__cause__) or error
        _fail(f"Cannot use the database: {cause}\nCheck GBMIXED_DATABASE_URL or GBMIXED_DATA_DIR.")
    except ServiceError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"Cannot create the database: {error}. Set GBMIXED_DATA_DIR to a folder that you can write to.")


def _remove_traces_of_erasures(settings: Settings) -> None:
    from app.db.database import Database
    from app.store import housekeeping

    with closing(Database(settings.url)) as database:
        housekeeping.remove_traces_of_erasures(database)


def _fail(message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(1)
