"""Whether an effect's intervals cover the truth in trials at several sites, with and without `groups`."""

import warnings

from benchmarks import results
from benchmarks.groups.site_trials import DESIGNS, simulate
from benchmarks.options import Options
from benchmarks.tables import Target, markdown, mean_and_error
from gbmixed_core import GBMixedRegressor

_PART = "site-trials"
_COVERAGE_TARGET = Target(low=87)
TASKS = tuple(DESIGNS)


def run(options: Options) -> None:
    results.collect(
        _PART, _measure, {"default": options.replicates}, options.chosen_tasks(TASKS), options.jobs
    )


def report(options: Options) -> list[str]:
    saved, rows = results.load(_PART, ["default"], options.chosen_tasks(TASKS)), []
    for design, trials in saved.groupby("task", sort=False) if len(saved) else ():
        covered = 100 * trials["covered"]
        rows.append(
            [
                *(str(design), str(len(trials))),
                f"{mean_and_error(covered, 1)}; {_COVERAGE_TARGET.verdict(covered.mean())}",
                mean_and_error(trials["error"], 3),
                *(f"{trials['error'].std():.3f}", f"{trials['sd'].median():.3f}"),
                f"{100 * trials['covered_without_groups'].mean():.0f}",
            ]
        )
    header = [
        "Design",
        "Trials",
        "Coverage",
        "Bias",
        "SD of estimates",
        "Median reported SD",
        "Coverage without `groups`",
    ]
    return (
        [markdown("Trials at several sites: 90% intervals of the average effect", header, rows)]
        if rows
        else []
    )


def _measure(method: str, design: str, seed: int) -> results.Record:
    warnings.simplefilter("ignore")
    X, y, description, truth = simulate(DESIGNS[design], seed)
    average = GBMixedRegressor(**description, random_state=seed, n_jobs=1).fit(X, y).average_effect()
    by_patient = GBMixedRegressor(**description, variant="lmm", patience=None, n_jobs=1).set_params(
        groups=None
    )
    without = by_patient.fit(X.drop(columns="site"), y).average_effect()
    return {
        "error": average.estimate - truth,
        "sd": average.sd,
        "covered": bool(average.lower <= truth <= average.upper),
        "covered_without_groups": bool(without.lower <= truth <= without.upper),
    }
