"""What the command line asked for."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

_SLOW_METHODS = {"ngboost"}


@dataclass(frozen=True)
class Options:
    """See `python -m benchmarks -h`. None means no restriction, or the part's own default."""

    experiments: list[str] | None
    methods: list[str] | None
    seeds: int | None
    slow_seeds: int
    replicates: int
    jobs: int
    threads: int

    def chosen_tasks(self, offered: Iterable[str]) -> list[str]:
        return [task for task in offered if self.experiments is None or task in self.experiments]

    def chosen_methods(self, offered: Iterable[str]) -> list[str]:
        return [method for method in offered if self.methods is None or method in self.methods]

    def seeds_by_method(
        self, offered: Iterable[str], default: int, slow: Collection[str] = _SLOW_METHODS
    ) -> dict[str, int]:
        seeds = default if self.seeds is None else self.seeds
        return {
            method: min(seeds, self.slow_seeds) if method in slow else seeds
            for method in self.chosen_methods(offered)
        }
