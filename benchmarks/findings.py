"""Whether our diagnostics find in PBC and PSID what the paper's found."""

from dataclasses import replace

from benchmarks import results
from benchmarks.applications import split
from benchmarks.methods import Task
from benchmarks.methods.ours import GBMixed, fit_default, fit_paper_configuration
from benchmarks.options import Options
from benchmarks.tables import markdown

COMPARED = ("default", "gradient")

# The task, the component, and the covariates that the paper found to drive it.
_DRIVERS = {
    "sgot-mean": ("sgot", "mean", {"bili", "alk_phos"}),
    "bili-residual": ("bili", "residual", {"alk_phos", "month"}),
    "psid-random-effect": ("psid", "random_effect", {"experience"}),
}
_DRUG_EFFECTS = {f"drug-on-{marker}": marker for marker in ("alk_phos", "bili", "sgot")}
TASKS = (*_DRIVERS, *_DRUG_EFFECTS)


def run(options: Options) -> None:
    seeds = dict.fromkeys(options.chosen_methods(COMPARED), 1)
    results.collect("findings", _measure, seeds, options.chosen_tasks(TASKS), options.jobs)


def report(options: Options) -> list[str]:
    saved = results.load("findings", options.chosen_methods(COMPARED), options.chosen_tasks(TASKS))
    rows = [
        [row.task, row.paper, row.method, row.ours, "yes" if row.agrees else "no"]
        for row in saved.itertuples()
    ]
    header = ["Question", "The paper found", "Method", "We find", "Agrees"]
    return [markdown("The paper's findings", header, rows)] if rows else []


def _measure(method: str, question: str, seed: int) -> results.Record:
    if question in _DRIVERS:
        return _drivers(method, *_DRIVERS[question], seed)
    return _drug_effect(method, _DRUG_EFFECTS[question], seed)


def _drivers(method: str, name: str, component: str, expected: set[str], seed: int) -> results.Record:
    task, _, _ = split(name)
    task = replace(task, paper=task.paper | {"cluster_features": None})  # every covariate is a candidate
    importance = _fit(method, task, seed).model.importance(component)
    leading = importance[importance["gain"] > 0].head(3)
    shares = [f"{row.feature} {row.gain:.0%} ({row.frequency:.0%})" for row in leading.itertuples()]
    return {
        "paper": f"driven by {' and '.join(sorted(expected))}",
        "ours": f"gain (frequency): {', '.join(shares)}" if shares else "left constant",
        "agrees": set(leading["feature"].head(len(expected))) == expected,
    }


def _drug_effect(method: str, marker: str, seed: int) -> results.Record:
    task, last_visits, _ = split(marker)
    model = _fit(method, replace(task, treatment="drug"), seed).model
    effects, average = model.ite(last_visits), model.average_effect()
    clear = int(((effects["lower"] > 0) | (effects["upper"] < 0)).sum())
    return {
        "paper": "no patient's 90% interval excludes 0",
        "ours": f"{clear} of {len(effects)} exclude 0; average effect on the log scale "
        f"{average.estimate:.3f} ({average.lower:.3f} to {average.upper:.3f})",
        "agrees": clear == 0,
    }


def _fit(method: str, task: Task, seed: int) -> GBMixed:
    return fit_default(task, seed) if method == "default" else fit_paper_configuration(task, seed, "gradient")
