"""Markdown tables of measured figures, the paper's, and our targets."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Target:
    """The range that a figure should lie in."""

    high: float = math.inf
    low: float = -math.inf

    def __str__(self) -> str:
        if self.low == -math.inf:
            return f"≤ {self.high:.3g}"
        return f"≥ {self.low:.3g}" if self.high == math.inf else f"{self.low:.3g} to {self.high:.3g}"

    def verdict(self, value: float) -> str:
        return f"{self}: {'met' if self.low <= value <= self.high else '**missed**'}"


@dataclass(frozen=True)
class Metric:
    """One measured quantity, with what it is compared against."""

    column: str
    title: str
    digits: int = 3
    paper: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by method, then by task
    targets: Mapping[str, Target] = field(default_factory=dict)  # of the default, by task


def markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return f"### {title}\n\n{markdown_table(header, rows)}"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def mean_and_error(values: pd.Series, digits: int) -> str:
    """The mean, and its standard error in brackets where the values differ."""
    if values.count() == 0:
        return ""
    error = f" ({values.sem():.{digits}f})" if values.nunique() > 1 else ""
    return f"{values.mean():.{digits}f}{error}"


def metric_tables(part: str, metrics: Iterable[Metric], results: pd.DataFrame) -> list[str]:
    """For each metric that was measured, a table with a row per method and a column per task."""
    return [_metric_table(part, metric, results) for metric in metrics if metric.column in results]


def _metric_table(part: str, metric: Metric, results: pd.DataFrame) -> str:
    results = results.dropna(subset=metric.column)
    tasks, methods = list(results["task"].unique()), list(results["method"].unique())

    def values(method: str, task: str) -> pd.Series:
        return results.loc[(results["method"] == method) & (results["task"] == task), metric.column]

    rows = []
    for method in methods:
        seeds = "/".join(map(str, sorted({len(values(method, task)) for task in tasks} - {0})))
        rows.append([method, seeds, *(mean_and_error(values(method, task), metric.digits) for task in tasks)])
    for method, figures in metric.paper.items():
        if method == "GBMixed" or method in methods:
            printed = {task: f"{figure:.{min(metric.digits, 3)}f}" for task, figure in figures.items()}
            rows.append([f"paper: {method}", "", *(printed.get(task, "") for task in tasks)])
    if metric.targets and "default" in methods:
        verdicts = {
            task: target.verdict(values("default", task).mean())
            for task, target in metric.targets.items()
            if len(values("default", task))
        }
        rows.append(["target", "", *(verdicts.get(task, "") for task in tasks)])
    return markdown(f"{part}: {metric.title}", ["Method", "Seeds", *tasks], rows)
