"""Forecasts on other real longitudinal data: is the default ever clearly worse than a linear mixed model?"""

from scipy.stats import gmean

from benchmarks import results
from benchmarks.methods import METHODS
from benchmarks.options import Options
from benchmarks.real_panels import EXTRAPOLATED
from benchmarks.scores import score
from benchmarks.tables import markdown

COMPARED = ("default", "lmm-serial")
TASKS = tuple(EXTRAPOLATED)


def run(options: Options) -> None:
    seeds = dict.fromkeys(COMPARED, 1) | options.seeds_by_method(["default"], default=1)
    if "default" in options.chosen_methods(COMPARED):
        results.collect("panels", _measure, seeds, options.chosen_tasks(TASKS), options.jobs)


def report(options: Options) -> list[str]:
    saved = results.load("panels", COMPARED, options.chosen_tasks(TASKS))
    if saved.empty:
        return []
    means = saved.groupby(["method", "task"], sort=False).mean()
    ours, linear = (means.loc[method] for method in COMPARED)
    ratios = ours[["mse", "crps"]] / linear[["mse", "crps"]]
    rows = [
        [
            name,
            *(f"{count:.0f}" for count in ours.loc[name, ["n_clusters", "n_train", "n_test"]]),
            *(f"{ratio:.2f}" for ratio in ratios.loc[name]),
            *(f"{method.loc[name, 'coverage']:.0f}" for method in (ours, linear)),
        ]
        for name in ours.index
    ]
    overall = [f"{ratio:.2f}" for ratio in gmean(ratios)]
    coverages = [f"{method['coverage'].mean():.0f}" for method in (ours, linear)]
    rows.append(["Mean (geometric for ratios)", "", "", "", *overall, *coverages])
    title = "Panels: the default over a linear mixed model with a slope on time and the serial term"
    header = ["Data", "Clusters", "Training rows", "Test rows", "MSE ratio", "CRPS ratio"]
    return [markdown(title, [*header, "Coverage, default", "Coverage, linear"], rows)]


def _measure(method: str, name: str, seed: int) -> results.Record:
    panel = EXTRAPOLATED[name]
    X, y = panel.load()
    test = panel.last_rows(X)
    fit = METHODS[method](panel.task(X[~test], y[~test]), seed)
    sizes = {
        "n_clusters": X[panel.cluster].nunique(),
        "n_train": int((~test).sum()),
        "n_test": int(test.sum()),
    }
    return sizes | score(fit.predict(X[test]), y[test])
