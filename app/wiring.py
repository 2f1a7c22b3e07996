"""Put the service's parts together."""

from app.db.database import Database
from app.jobs.queue import TrainingQueue
from app.settings import Settings
from app.store.ranking import Ranker
from app.store.served import ModelCache
from app.transactions.context import Service


def open_service(settings: Settings) -> Service:
    """Nothing connects until it is used."""
    database = Database(settings.url)
    cache = ModelCache(settings.max_cached_models)
    return Service(settings, database, TrainingQueue(database), cache, Ranker())
