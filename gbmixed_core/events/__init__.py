"""From a cluster's history to its risk of an event. `risk.py` serves it, and `learning/` fits it.

It is a landmark model in three steps: `standings.py` says where each marker stands at the latest visit,
`predictors.py` turns that into numbers at the time of asking, and `hazard.py` gives each cause's hazard from
then on. `docs/events.md` has the method.
"""

from .drivers import EVENT, explain, importance, partial_dependence
from .fitted import EventModel
from .hazard import Hazard
from .learning import fit_event
from .predictors import Predictors
from .risk import Outlook, event_free, risk
from .treatment import risk_differences
