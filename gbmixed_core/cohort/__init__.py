"""A fitted model over a store of histories. The estimator keeps them in memory, and the service in SQL."""

from .changes import Changes
from .cohort import HISTORY, Cohort
from .memory import MemoryStore
from .roster import Roster
from .store import Removal, Store, Update
from .visits import live_scores, observation_ids, posted_values
from .worklist import Ranks, Worklist
