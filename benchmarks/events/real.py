"""Risks at landmarks for held-out patients, beside Cox models that are fitted at each landmark."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter, KaplanMeierFitter

from benchmarks import results
from benchmarks.events.cohorts import COHORTS, Cohort
from benchmarks.options import Options
from benchmarks.tables import markdown
from gbmixed_core import GBMixedRegressor, GBMixedWarning

TASKS, PART = tuple(COHORTS), "events"
METHODS = ("default", "two-step", "last-values", "no-covariates")
_N_FOLDS, _RIDGE = 5, 0.02

# From a landmark, and the held-out visits until then of those at risk, to a row for each of those patients.
Risks = Callable[[float, pd.DataFrame], pd.DataFrame]


def run(options: Options) -> None:
    methods = dict.fromkeys(options.chosen_methods(METHODS), 1)
    results.collect(
        PART,
        lambda method, task, _: measure(method, COHORTS[task]()),
        methods,
        options.chosen_tasks(TASKS),
        options.jobs,
    )


def measure(method: str, cohort: Cohort) -> results.Record:
    """The patients are dealt in turn into the folds, and the scores are pooled over the landmarks."""
    warnings.simplefilter("ignore", GBMixedWarning)
    warnings.filterwarnings("ignore", "Column.* very low variance")
    visits, answers = cohort.visits.sort_values(["id", "t"]), []
    fold = pd.factorize(visits["id"])[0] % _N_FOLDS
    for k in range(_N_FOLDS):
        risks = (_ours if method == "default" else _cox)(method, cohort, visits[fold != k])
        for landmark in cohort.landmarks:
            answers.append(risks(landmark, _known_at(visits[fold == k], landmark)).assign(landmark=landmark))
    table = pd.concat(answers).join(visits.groupby("id")[["end", "status"]].first())
    table = pd.concat(
        _with_outcomes(one, landmark + cohort.horizon) for landmark, one in table.groupby("landmark")
    )
    record = {
        "brier": np.mean(table["weight"] * (table["happened"] - table["risk"]) ** 2),
        "predicted_over_observed": table["risk"].sum() / (table["weight"] * table["happened"]).sum(),
    }
    return record | (_passing(table, visits, cohort) if method == "default" else {})


def _known_at(visits: pd.DataFrame, landmark: float) -> pd.DataFrame:
    return visits[(visits["t"] <= landmark) & (visits["end"] > landmark)]


def _with_outcomes(patients: pd.DataFrame, until: float) -> pd.DataFrame:
    """With inverse Kaplan–Meier weights for censoring."""
    uncensored = KaplanMeierFitter().fit(patients["end"], patients["status"] == 0).survival_function_at_times
    happened = (patients["status"] != 0) & (patients["end"] <= until)
    chances = uncensored(np.minimum(patients["end"] - 1e-9, until)).to_numpy()
    return patients.assign(happened=happened, weight=(happened | (patients["end"] > until)) / chances)


def _limits(cohort: Cohort) -> dict[str, tuple[str, float]]:
    """For each marker, its upper quartile to go above and its lower one to go below."""
    return {
        f"{side} {marker}": (marker, cohort.visits[marker].quantile(share))
        for marker in cohort.markers
        for side, share in (("above", 0.75), ("below", 0.25))
    }


def _ours(_: str, cohort: Cohort, training: pd.DataFrame) -> Risks:
    (target, *markers), event = cohort.markers, {"time": "end", "status": "status"}
    model = GBMixedRegressor(
        "id", time="t", features=["t", *cohort.covariates], markers=markers, event=event, n_jobs=1
    )
    model.fit(training.drop(columns=target), training[target])

    def risks(landmark: float, known: pd.DataFrame) -> pd.DataFrame:
        first = known.groupby("id").first()
        rows = first[cohort.covariates].assign(id=first.index, t=landmark + cohort.horizon)
        history = known[["id", "t", *cohort.covariates, *markers]], known[target]
        answers = {"risk": model.risk(rows, as_of=landmark, history=history)["estimate"]}
        for name, (marker, limit) in _limits(cohort).items():
            side: dict[str, Any] = {name.split()[0]: limit}
            passing = model.risk(rows, as_of=landmark, history=history, marker=marker, **side)
            answers[name] = passing["estimate"]
        return pd.DataFrame(answers)

    return risks


def _passing(table: pd.DataFrame, visits: pd.DataFrame, cohort: Cohort) -> results.Record:
    """The mean chance of passing each limit, less the Kaplan–Meier share who did before their last visit."""
    errors = {}
    for name, (marker, limit) in _limits(cohort).items():
        later = (
            table[["landmark", name]].join(visits.dropna(subset=marker).set_index("id")).query("t > landmark")
        )
        has_passed = later[marker] > limit if name.startswith("above") else later[marker] < limit
        later = later.assign(
            since=later["t"] - later["landmark"], passed=(later["t"] - later["landmark"]).where(has_passed)
        )
        patients = later.groupby(["id", "landmark"]).agg({name: "first", "since": "max", "passed": "min"})
        first = KaplanMeierFitter().fit(
            patients["passed"].fillna(patients["since"]), patients["passed"].notna()
        )
        errors[name] = float(patients[name].mean() - (1 - first.predict(cohort.horizon)))
    return {"passing_errors": errors}


def _cox(method: str, cohort: Cohort, training: pd.DataFrame) -> Risks:
    """On no covariate, on each marker's last value, or on its level and slope from a linear mixed model."""
    lines = {
        marker: GBMixedRegressor(
            "id", time="t", features=["t"], random_slopes=["t"], variant="lmm", serial="none"
        )
        for marker in cohort.markers * (method == "two-step")
    }
    for marker, model in lines.items():
        model.fit(training[["id", "t"]], training[marker])

    def predictors(landmark: float, known: pd.DataFrame) -> pd.DataFrame:
        table = known.groupby("id")[cohort.covariates + cohort.markers * (not lines)].last()
        for marker, model in lines.items():
            # The ids are changed, so that the model knows none.
            measured = known.dropna(subset=marker).assign(id=lambda rows: -1 - rows["id"])
            history = measured[["id", "t"]], measured[marker]
            rows = (
                pd.DataFrame({"id": -1 - table.index, "t": t}, table.index) for t in (landmark, landmark + 1)
            )
            now, later = (model.predict_interval(each, history=history)["estimate"] for each in rows)
            table[marker], table[f"slope of {marker}"] = now, later - now
        return table

    def risks(landmark: float, known: pd.DataFrame) -> pd.DataFrame:
        at_risk, until = _known_at(training, landmark), landmark + cohort.horizon
        ends, x, asked = (
            at_risk.groupby("id")[["end", "status"]].first(),
            predictors(landmark, at_risk),
            predictors(landmark, known),
        )
        ends = ends.assign(
            end=ends["end"].clip(upper=until), status=(ends["status"] != 0) & (ends["end"] <= until)
        )
        if method == "no-covariates":
            return pd.DataFrame(
                {"risk": 1 - KaplanMeierFitter().fit(ends["end"], ends["status"]).predict(until)}, asked.index
            )
        cox = CoxPHFitter(penalizer=_RIDGE).fit(x.fillna(x.mean()).join(ends), "end", "status")
        return 1 - cox.predict_survival_function(asked.fillna(x.mean()), [until]).iloc[0].to_frame("risk")

    return risks


def figures(saved: pd.DataFrame) -> pd.DataFrame:
    """A row for each cohort: each method's Brier score, and how well ours is calibrated."""
    table = saved.pivot_table("brier", "task", "method", sort=False).map("{:.4f}".format)
    ours = saved[saved["method"] == "default"].set_index("task")
    if len(ours):
        table["Predicted over observed"] = ours["predicted_over_observed"].map("{:.2f}".format)
        errors = ours["passing_errors"].map(lambda by_limit: 100 * np.abs([*by_limit.values()]))
        table["Error in passing a limit, points"] = errors.map(
            lambda each: f"{each.mean():.1f} (at most {each.max():.1f})"
        )
    return table


def report(options: Options) -> list[str]:
    if (saved := results.load(PART, METHODS, options.chosen_tasks(TASKS))).empty:
        return []
    table = figures(saved)
    return [
        markdown("The Brier score of the risk of an event", ["Cohort", *table.columns], table.itertuples())
    ]
