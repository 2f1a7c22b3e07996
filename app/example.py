"""The models of `gbmixed serve --example`, and requests to try on them."""

import io
import json
import shlex
import time
from contextlib import suppress

from app import keys
from app.api import examples
from app.errors import ConflictError, NotFoundError, UnavailableError
from app.formats import File, Inline
from app.settings import Settings
from app.transactions import catalog, training
from app.transactions.context import Caller, Service
from app.wiring import open_service
from gbmixed_core import datasets

_PBC = {
    "target": "bili",
    "cluster": "id",
    "features": ["month", "drug", "age", "sex"],
    "baseline_features": ["edema", "ascites"],
    "markers": {"albumin": {}, "sgot": {"transform": "log"}, "protime": {"transform": "log"}, "platelet": {}},
    "event": {"time": "end_month", "status": "status", "censored": "alive"},
    "time": "month",
    "treatment": "drug",
    "control": "control",
    "treated": "penicillamine",
    "treatment_start": 0,
    "transform": "log",
}
_TRIAL = {
    "target": "systolic_bp",
    "cluster": "patient",
    "time": "week",
    "treatment": "treatment",
    "control": "placebo",
    "treated": "drug",
    "random_slopes": ["treatment"],
}
_RESPIRATORY = {
    "target": "status",
    "cluster": "id",
    "family": "binary",
    "levels": ["poor", "good"],
    "categorical": ["centre"],
    "time": "month",
    "treatment": "treatment",
    "control": "placebo",
    "treated": "active",
    "treatment_start": 0,
}
_PBC_SOURCE = (  # by which the example is recognised, whichever release trained it
    "Real data: serum bilirubin (mg/dl) of 312 patients in the Mayo Clinic trial of D-penicillamine "
    "in primary biliary cirrhosis."
)
_PBC_NOTE = (
    f"{_PBC_SOURCE} The control was a placebo. Four more tests are followed, until death or a transplant. "
    "Edema "
    "and ascites count by their values at entry, so the drug's effect is its total one."
)
_TRIAL_NOTE = (
    "Simulated data: a crossover trial of a blood-pressure drug whose effect differs between patients. "
    "No patient in it is real."
)
_RESPIRATORY_NOTE = (
    "Real data: the respiratory status, poor or good, of 111 patients in a randomised trial at two centres "
    "(Davis, 1991). Month 0 precedes treatment."
)


def train_examples(settings: Settings) -> None:
    """Queue the examples that are not there yet."""
    service = open_service(settings)
    trial = Inline(datasets.make_trial().to_dict("records"))
    respiratory = Inline(datasets.load_respiratory().to_dict("records"))
    for name, description, note, source in (
        ("pbc", _PBC, _PBC_NOTE, _pbc_with_named_arms()),
        ("trial", _TRIAL, _TRIAL_NOTE, trial),
        ("respiratory", _RESPIRATORY, _RESPIRATORY_NOTE, respiratory),
    ):
        with suppress(ConflictError):  # it is there already
            request = training.ModelRequest(description, {}, source, name, note)
            training.create(service, Caller("example"), request)
    service.database.close()


def _pbc_with_named_arms() -> File:
    """A Stata file, whose value labels let a request give an arm by its name or by its code."""
    content = io.BytesIO()
    arms = {0: "control", 1: "penicillamine"}
    datasets.load_pbc(with_event=True).to_stata(content, write_index=False, value_labels={"drug": arms})
    return File(content.getvalue(), filename="pbc.dta")


def requests_when_ready(settings: Settings, url: str) -> str:
    """What to try, once the examples that it and the README ask are trained."""
    service = open_service(settings)
    failure = _await_example(service, "pbc", _PBC_SOURCE)
    trial_failure = _await_example(service, "trial", _TRIAL_NOTE)
    has_event = not failure and catalog.get(service, "pbc")["description"]["event"]
    service.database.close()
    lines = [""]
    if trial_failure:
        lines += [trial_failure, ""]
    if failure:
        return "\n".join([*lines, failure, ""])
    key = ""
    if settings.api_keys:
        key = ' -H "Authorization: Bearer $GBMIXED_KEY"'
        lines += ["First set GBMIXED_KEY to a key with the scope write or admin.", ""]
    elif keys.uses_own_key(settings):
        key = f' -H "Authorization: Bearer $(cat {shlex.quote(str(keys.key_file(settings)))})"'
    for comment, route, body in (
        ("Forecast patient 2's bilirubin, and the chance that it is above 5", "forecast", examples.FORECAST),
        ("Predict it from the patient's covariates", "predict", examples.PREDICT),
        ("Add a visit; the next forecast takes it into account", "blup", examples.BLUP),
        ("The risk of death or a transplant within three years of that visit", "risk", examples.RISK),
        ("Compare the drug with placebo for this patient", "ite", examples.ITE),
    ):
        if route == "risk" and not has_event:  # a user's data directory may hold an example without one
            continue
        data = shlex.quote(json.dumps(body))
        lines += [
            f"{comment}:",
            f"curl -s {url}/{route} -H 'Content-Type: application/json'{key} -d {data}",
            "",
        ]
    return "\n".join(lines)


def _await_example(service: Service, name: str, note: str) -> str | None:
    """None once the example is ready; otherwise why it never will be. Its note starts with `note`."""
    while True:
        try:
            model = catalog.get(service, name)
            if not (model["note"] or "").startswith(note):
                return f"A model of your own is named {name!r}, so that example was left out."
            if model["status"] == "ready":
                return None
            if model["status"] in ("failed", "cancelled"):
                return f"The example {name!r} is {model['status']}. {model['error'] or ''}"
        except NotFoundError:
            return f"The example {name!r} was deleted."
        except UnavailableError:
            pass
        time.sleep(0.25)
