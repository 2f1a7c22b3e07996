"""Prometheus metrics. Latency is this replica's own; the rest is read from the database."""

import os
from collections.abc import Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest, multiprocess
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from app.transactions.operations import Activity
from gbmixed_core.mixed.fitted import COVERAGE_LEVEL

_LATENCY = Histogram(
    "gbmixed_request_duration_seconds",
    "Time from a request's arrival to the end of its answer, less any wait that it asked for.",
    ("method", "route", "status"),
    buckets=(0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
    registry=None,
)
_series = cache(_LATENCY.labels)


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
        yield from self._coverage(activity)

    def _coverage(self, activity: Activity) -> Iterator[Metric]:
        labels = ["model", "version"]
        interval = f"the {COVERAGE_LEVEL:.0%} interval that /predict gave just before them"
        posted = CounterMetricFamily("gbmixed_live_visits", "Visits posted to /blup.", labels=labels)
        covered = CounterMetricFamily(
            "gbmixed_live_covered", f"Posted visits inside {interval}.", labels=labels
        )
        share = GaugeMetricFamily(
            "gbmixed_live_coverage", f"Share of visits inside {interval}.", labels=labels
        )
        for name, version, n_visits, n_covered in activity.coverage:
            series = [name, str(version)]
            posted.add_metric(series, n_visits)
            if n_covered is None:
                continue
            covered.add_metric(series, n_covered)
            if n_visits:
                share.add_metric(series, n_covered / n_visits)
        yield from (posted, covered, share)
