"""The `history` of a request: visits that count for its answer alone, on top of the stored ones."""

from app.db.database import Connection
from app.errors import LimitError, over_limit
from app.files.errors import quoted_list
from app.services.context import Service
from app.services.served import ServedModel
from app.services.sources import Inline
from app.services.updates import update_with
from app.services.visits import Visits, read_visits
from app.settings import Settings
from gbmixed_core.errors import InputError, about_argument
from gbmixed_core.mixed.inference import CohortState
from gbmixed_core.tables import Rows

HISTORY = "history"  # the field of the request
_CLUSTERS_LISTED = 5


def apply(
    connection: Connection,
    service: Service,
    served: ServedModel,
    history: Inline,
    asked: Rows,
    known: CohortState,
) -> tuple[CohortState, list[str]]:
    """The `known` states as /blup would leave them. Each error and warning says that it is of `history`."""
    settings = service.settings
    visits = _read(settings, served, history)
    if (n_rows := len(asked) + len(visits.rows)) > settings.max_batch_rows:
        finding = f"The rows and the history together are {n_rows:,} rows"
        raise over_limit(settings, "max_batch_rows", finding, "Send fewer at a time")

    remedy = "Send only the visits that are not stored."
    update = update_with(connection, service.long_histories, served, [visits], remedy)
    (warnings,) = update.warnings
    if not served.model.schema.groups:  # with groups, another cluster's visits do count
        warnings += _unasked_warnings(visits, asked)
    return update.groups.states({**known, **update.states}), list(map(_about_history, warnings))


def _read(settings: Settings, served: ServedModel, history: Inline) -> Visits:
    try:
        return read_visits(settings, served, history)
    except InputError as error:
        raise about_argument(HISTORY, error) from None
    except LimitError as error:
        raise LimitError(_about_history(error.message), error.setting) from None


def _unasked_warnings(visits: Visits, asked: Rows) -> list[str]:
    named = set(asked.names)
    if not (unasked := [cluster for cluster in visits.clusters if cluster not in named]):
        return []
    return [
        f"No row asks about cluster {quoted_list(unasked, _CLUSTERS_LISTED)}, whose visits therefore change "
        "nothing. Check the id."
    ]


def _about_history(message: str) -> str:
    return f"{HISTORY}: {message}"
