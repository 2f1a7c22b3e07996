"""A trial's effect at its last visit, beside R's mmrm or, for other families, a GLMM."""

import io
import subprocess
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks import results
from benchmarks.effects.trials import TRIALS, VISITS, Trial
from benchmarks.options import Options
from benchmarks.tables import markdown
from gbmixed_core import GBMixedRegressor

TASKS = tuple(TRIALS)
METHODS = ("default", "standard")
PART, _LEVEL = "last-visit", 0.95

# With the last visit as the reference level, the coefficient `arm1` is the effect there.
_STANDARD_ANALYSIS = """
suppressMessages({{library(mmrm); library(lme4); library(ordinal)}})
trials <- read.csv(file("stdin"))
trials$visit <- factor(trials$visit, sort(unique(trials$visit), decreasing = TRUE))
for (name in c("patient", "arm", "site")) trials[[name]] <- factor(trials[[name]])
for (d in split(trials, trials$seed)) {{
  row <- tryCatch(coef(summary(suppressMessages({fit})))["arm1", ], error = function(e) rep(NA, 4))
  df <- if ("df" %in% names(row)) row[["df"]] else Inf
  cat(d$seed[1], row[1], row[2] * qt(0.975, df), row[length(row)], "\\n")
}}
"""
_MMRM = "mmrm(y ~ (baseline + x1 + x2 + x3 + x4 + arm) * visit {sites} + us(visit | patient), d)"
_GLMM = "~ arm * visit + x1 + x2 + x3 + x4 + baseline + (1 | patient), data = d"
_FITS = {
    "gaussian": _MMRM,
    "binary": f"glmer(y {_GLMM}, family = binomial, control = glmerControl('bobyqa'))",
    "count": f"glmer(y {_GLMM}, family = poisson, control = glmerControl('bobyqa'))",
    "ordinal": f"clmm(factor(y) {_GLMM})",
}


def run(options: Options) -> None:
    tasks, methods = options.chosen_tasks(TASKS), options.chosen_methods(METHODS)
    if "default" in methods:
        results.collect(PART, _measure, {"default": options.replicates}, tasks, options.jobs)
    if "standard" in methods:
        Parallel(options.jobs, prefer="threads")(
            delayed(_run_standard_analysis)(task, options.replicates) for task in tasks
        )


def _measure(method: str, task: str, seed: int) -> results.Record:
    visits, description = TRIALS[task].simulate(seed)
    warnings.filterwarnings("ignore", "The first visit is left out|The serial term leaves")
    model = GBMixedRegressor(**description, random_state=seed, n_jobs=1).fit(visits, visits["y"])
    by_time = model.average_effect(_LEVEL, 0, 1, by="t").subgroups or []
    # The subgroups are runs of the rows in order of time.
    effects = visits[visits["t"] > 0].sort_values("t")["effect"].to_numpy()
    runs = np.split(effects, np.cumsum([each.n_rows for each in by_time])[:-1])
    truths, last = [run.mean() for run in runs], by_time[-1]
    covers = [each.lower <= truth <= each.upper for each, truth in zip(by_time, truths, strict=True)]
    return {
        "error": last.estimate - truths[-1],
        "half_width": (last.upper - last.lower) / 2,
        "p_value": last.p_value,
        "covers_all_times": float(np.mean(covers)),
    }


def _run_standard_analysis(task: str, n_trials: int) -> None:
    design = TRIALS[task]
    fit = _FITS[design.family].format(sites="+ site" if design.n_sites else "")
    trials = pd.concat(_after_baseline(design.simulate(seed)).assign(seed=seed) for seed in range(n_trials))
    command = ["Rscript", "-e", _STANDARD_ANALYSIS.format(fit=fit)]
    printed = subprocess.run(command, input=trials.to_csv(), check=True, capture_output=True, text=True)
    fits = pd.read_csv(
        io.StringIO(printed.stdout), sep=r"\s+", names=["seed", "error", "half_width", "p_value"]
    )
    fits["error"] -= trials[trials["visit"] == VISITS[-1]]["effect"].mean()
    fits["covers_all_times"] = np.nan
    if design.family != "gaussian" or design.irregular:  # its estimate is then of another quantity
        fits[["error", "half_width"]] = np.nan
    results.save(PART, "standard", task, fits.to_dict("records"))


def _after_baseline(trial: Trial) -> pd.DataFrame:
    return trial.visits[trial.visits["visit"] > 0]


def report(options: Options) -> list[str]:
    saved = results.load(PART, METHODS, options.chosen_tasks(TASKS))
    if saved.empty:
        return []
    table = as_table(figures(saved))
    title = "The effect at the last visit, at 95%: ours; the standard analysis's"
    return [markdown(title, ["Design", *table.columns], table.itertuples())]


def figures(saved: pd.DataFrame) -> pd.DataFrame:
    """By design and method, over the trials that every method could fit."""
    saved = saved.dropna(subset="p_value")
    n_methods = saved.groupby("task")["method"].transform("nunique")
    saved = saved[saved.groupby(["task", "seed"])["method"].transform("size") == n_methods]
    covers = (saved["error"].abs() <= saved["half_width"]).astype(float).where(saved["error"].notna())
    by_trial = {
        "RMSE": saved["error"] ** 2,
        "Width": 2 * saved["half_width"],
        "Excludes 0, %": 100.0 * (saved["p_value"] < 1 - _LEVEL),
        "Coverage, %": 100 * covers,
        "At all visits, %": 100 * saved["covers_all_times"],
    }
    groups = pd.DataFrame(by_trial).groupby([saved["task"], saved["method"]], sort=False)
    means = groups.mean()
    return means.assign(RMSE=np.sqrt(means["RMSE"]), Trials=groups.size())


def as_table(by_method: pd.DataFrame) -> pd.DataFrame:
    """A row for each design, in whose cells the methods stand side by side."""
    table = by_method.groupby("task", sort=False)[["Trials"]].first().astype(str)
    for name, values in by_method.drop(columns="Trials").items():
        text = values.dropna().map(("{:.0f}" if "%" in str(name) else "{:#.3g}").format)
        table[name] = text.groupby("task").agg("; ".join)
    return table.fillna("")
