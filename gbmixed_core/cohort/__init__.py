"""A fitted model over a store of histories. The estimator keeps them in memory, and the service in SQL."""

from .cohort import HISTORY, Cohort
from .memory import MemoryStore
from .store import Removal, Store, Update
from .worklist import Worklist, in_id_order
