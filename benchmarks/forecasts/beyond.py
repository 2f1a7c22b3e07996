"""Beyond the end of follow-up: train without the last fifth of each cluster's rows, and forecast those."""

from scipy.stats import gmean

from benchmarks import results
from benchmarks.forecasts.quantiles import Question, score
from benchmarks.forecasts.within import METHODS
from benchmarks.options import Options
from benchmarks.real_panels import EXTRAPOLATED
from benchmarks.tables import markdown

TASKS = tuple(EXTRAPOLATED)
_COMPARED = ("default", "predict")


def run(options: Options) -> None:
    if "default" in options.chosen_methods(_COMPARED):
        seeds = dict.fromkeys(_COMPARED, options.seeds or 1)
        results.collect("far-forecasts", _measure, seeds, options.chosen_tasks(TASKS), options.jobs)


def report(options: Options) -> list[str]:
    saved = results.load("far-forecasts", _COMPARED, options.chosen_tasks(TASKS))
    if saved.empty:
        return []
    means = saved.groupby(["method", "task"], sort=False).mean()
    forecast, predict = (means.loc[method] for method in _COMPARED)
    ratios, coverages = (
        forecast["score"] / predict["score"],
        [forecast["coverage_90"], predict["coverage_90"]],
    )
    rows = [
        [task, *(f"{each[task]:.0f}" for each in coverages), f"{ratios[task]:.2f}"] for task in ratios.index
    ]
    means_row = [*(f"{each.mean():.0f}" for each in coverages), f"{gmean(ratios):.2f}"]
    header = ["Data", "Coverage at 90%, default", "Coverage at 90%, predict", "Score over predict's"]
    return [
        markdown(
            "Forecasts beyond the end of follow-up",
            header,
            [*rows, ["Mean (geometric for ratios)", *means_row]],
        )
    ]


def _measure(method: str, name: str, seed: int) -> results.Record:
    panel = EXTRAPOLATED[name]
    X, y = panel.load()
    last = panel.last_rows(X)
    question = Question(panel.task(X[~last], y[~last]), None, X.loc[last, [panel.cluster, panel.time]])
    return score(METHODS[method](question, seed), y[last])
