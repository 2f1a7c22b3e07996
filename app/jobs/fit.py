"""The child process that runs one fit."""

import sys

from app.errors import UnavailableError
from app.processes import yield_processor
from app.settings import Settings

OUTAGE_EXIT_CODE = 75  # EX_TEMPFAIL


def fit_process(settings: Settings, job_id: str) -> None:
    yield_processor()
    # Imported here, so that the worker itself stays small and starts quickly.
    from app.db.database import Database
    from app.services.fitting import run_fit

    try:
        run_fit(settings, Database(settings.url), job_id)
    except UnavailableError:
        sys.exit(OUTAGE_EXIT_CODE)
