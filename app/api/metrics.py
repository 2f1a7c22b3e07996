"""Prometheus metrics. Latency is this replica's own; the rest is read from the database."""

import os
from collections.abc import Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest, multiprocess
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from app.transactions.operations import Activity, LiveScores
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL

_LATENCY = Histogram(
    "gbmixed_request_duration_seconds",
    "Time from a request's arrival to the end of its answer, less any wait that it asked for.",
    ("method", "route", "status"),
    buckets=(0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
    registry=None,
)
_series = cache(_LATENCY.labels)
_LIVE = {
    "visits_total": "Values posted to /blup, and not withdrawn.",
    "covered_total": f"Those inside the {COVERAGE_LEVEL:.0%} interval that /predict gave just before them.",
    "coverage": "Their share.",
    "error_sum": "The sum of each forecast less its value.",
    "absolute_error_sum": "The sum of the sizes of those errors.",
    "bias": "The mean of each forecast less its value.",
    "mae": "The mean size of those errors.",
}


def record_request(method: str, route: str, status: int, seconds: float) -> None:
    _series(method, route, status).observe(seconds)


def render(activity: Activity | None) -> bytes:
    """`activity` is None while the database is unavailable."""
    registry = CollectorRegistry()
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        multiprocess.MultiProcessCollector(registry)
    else:
        registry.register(_LATENCY)
        ProcessCollector(registry=registry)
    registry.register(_ActivityCollector(activity))
    return generate_latest(registry)


class _ActivityCollector(Collector):
    def __init__(self, activity: Activity | None) -> None:
        self._activity = activity

    def collect(self) -> Iterator[Metric]:
        activity = self._activity
        yield GaugeMetricFamily(
            "gbmixed_database_up", "1 if the database answers.", int(activity is not None)
        )
        if activity is None:
            return
        yield GaugeMetricFamily("gbmixed_workers", "Workers with a recent heartbeat.", activity.workers)
        jobs = GaugeMetricFamily("gbmixed_jobs", "Training jobs of the stored models.", labels=["status"])
        for status, count in activity.jobs.items():
            jobs.add_metric([status], count)
        yield jobs
        # Gauges, even those that are named as totals, since a withdrawn visit leaves them.
        live = {name: GaugeMetricFamily(f"gbmixed_live_{name}", text) for name, text in _LIVE.items()}
        for scores in activity.live:
            for name, value in _figures(scores).items():
                live[name].add_sample(live[name].name, scores.labels, value)
        yield from live.values()


def _figures(scores: LiveScores) -> dict[str, float]:
    _, n_values, n_covered, n_errors, error, absolute_error = scores
    figures: dict[str, float] = {
        "visits_total": n_values,
        "error_sum": error,
        "absolute_error_sum": absolute_error,
    }
    if n_errors:
        figures |= {"bias": error / n_errors, "mae": absolute_error / n_errors}
    if n_covered is not None:
        figures |= {"covered_total": n_covered} | ({"coverage": n_covered / n_values} if n_values else {})
    return figures
