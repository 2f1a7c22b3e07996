"""Put the service's parts together."""

from app.db.database import Database
from app.jobs.queue import TrainingQueue
from app.services.context import Service
from app.services.long_histories import LongHistories
from app.services.served import ModelCache
from app.services.snapshots import SNAPSHOTS_KEPT, SnapshotCache
from app.settings import Settings


def open_service(settings: Settings) -> Service:
    """Nothing connects until it is used."""
    database = Database(settings.url)
    models, snapshots = ModelCache(settings.max_cached_models), SnapshotCache(SNAPSHOTS_KEPT)
    return Service(settings, database, TrainingQueue(database), models, snapshots, LongHistories())
