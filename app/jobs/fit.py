"""The child process that runs one fit."""

import logging
import sys

from app.errors import FaultKind, UnavailableError
from app.logs import log
from app.processes import yield_processor
from app.settings import Settings

# How the worker learns why a fit could not use the database. The numbers are those of sysexits.h.
EXIT_CODES: dict[FaultKind, int] = {"disk full": 73, "refusal": 74, "outage": 75}


def fit_process(settings: Settings, job_id: str) -> None:
    yield_processor()
    # Imported here, so that the worker itself stays small and starts quickly.
    from app.db.database import Database
    from app.jobs.fitting import run_fit

    try:
        run_fit(settings, Database(settings.url), job_id)
    except UnavailableError as error:
        log("fit not stored", logging.WARNING, job=job_id, cause=str(error))
        sys.exit(EXIT_CODES[error.kind])
