"""Run every kernel once, so that numba's cache spares a new container the compiling."""

from gbmixed_core import GBMixedRegressor
from gbmixed_core.datasets import make_trial
from gbmixed_core.inference import warm_up

warm_up()
visits = make_trial(n_patients=60)
pressure = visits.pop("systolic_bp")
for time in (None, "week"):
    model = GBMixedRegressor(
        cluster="patient", time=time, treatment="treatment", control="placebo", treated="drug"
    )
    model.fit(visits, pressure).ite(visits)
