"""Run benchmarks and print their tables as Markdown. Raw results are kept under benchmarks/results."""

import argparse
import os

from benchmarks import applications, checks, findings, panels, scaling, service, simulations, speed
from benchmarks.calibration import coverage as calibration
from benchmarks.effects import average, individual, last_visit
from benchmarks.events import real as events
from benchmarks.events import speed as event_speed
from benchmarks.events import truth as known_hazards
from benchmarks.forecasts import beyond, within
from benchmarks.groups import coverage, online
from benchmarks.groups import speed as group_speed
from benchmarks.methods import METHODS
from benchmarks.options import Options
from benchmarks.outcomes import accuracy
from benchmarks.outcomes import speed as outcome_speed

# Each part has TASKS, run(options) and report(options).
PARTS = {
    "simulations": simulations,
    "applications": applications,
    "findings": findings,
    "panels": panels,
    "forecasts": within,
    "far-forecasts": beyond,
    "outcomes": accuracy,
    "calibration": calibration,
    "effects": individual,
    "average-effect": average,
    "last-visit": last_visit,
    "events": events,
    "known-hazards": known_hazards,
    "site-trials": coverage,
    "online-groups": online,
    "speed": speed,
    "outcome-speed": outcome_speed,
    "group-speed": group_speed,
    "event-speed": event_speed,
    "scaling": scaling,
    "checks": checks,
    "service": service,
}


def main() -> None:
    arguments = vars(_parser().parse_args())
    names, saved = arguments.pop("parts"), arguments.pop("saved")
    options = Options(**arguments)
    for part in PARTS.values() if "all" in names else [PARTS[name] for name in names]:
        if not saved:
            part.run(options)
        for table in part.report(options):
            print(table, end="\n\n", flush=True)


def _parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:16}{' '.join(part.TASKS)}" for name, part in PARTS.items())
    with_methods = (individual, last_visit, within, accuracy, events)
    methods = [
        *dict.fromkeys([*METHODS, *(name for part in with_methods for name in part.METHODS)]),
        "oracle",
    ]
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"experiments of each part:\n{listing}\n\nmethods:\n  {' '.join(methods)}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    tasks = sorted({task for part in PARTS.values() for task in part.TASKS})
    add = parser.add_argument
    add("parts", nargs="+", choices=[*PARTS, "all"])
    add("--experiments", nargs="+", choices=tasks, metavar="NAME", help="only these")
    add("--methods", nargs="+", choices=methods, metavar="NAME", help="only these, in the accuracy parts")
    add("--seeds", type=int, help="default: 10; 3 for outcomes; 1 for panels, forecasts and calibration")
    add(
        "--slow-seeds",
        type=int,
        default=2,
        help="most seeds for NGBoost, and for BCF on 3,000 patients; 0 shows their saved results",
    )
    add(
        "--replicates",
        type=int,
        default=100,
        help="studies simulated per design in average-effect, last-visit and site-trials",
    )
    add("--jobs", type=int, default=os.cpu_count(), help="accuracy runs at once, with one thread each")
    add("--threads", type=int, default=2, help="threads per fit in speed and scaling")
    add("--saved", action="store_true", help="run nothing; print the results of earlier runs")
    return parser


if __name__ == "__main__":
    main()
