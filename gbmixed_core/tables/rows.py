"""A table as a model's arrays, in the order in which its rows were given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gbmixed_core.findings import Finding, RowNames


@dataclass(frozen=True)
class Rows:
    """A table coded by a schema."""

    names: Sequence[str | None]  # each cluster id once; None stands for every row without one
    codes: np.ndarray  # (n,) each row's place in `names`
    x: np.ndarray  # (columns, n), in the order of `Schema.columns`
    level_names: Mapping[float, str] = field(default_factory=dict)  # of the groups, by their keys in x
    findings: Sequence[Finding] = ()
    row_names: RowNames = field(default_factory=RowNames)
    # Where rows leave their inputs to a history: by column, a mask of those that do not mention it.
    omitted: Mapping[str, np.ndarray] = field(default_factory=dict)
    is_filled: bool = False  # with all that `whole_histories` takes from their clusters' other rows

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def ids(self) -> list[str | None]:
        return [self.names[code] for code in self.codes.tolist()]

    @property
    def clusters(self) -> list[str]:
        """The distinct ids."""
        return [name for name in self.names if name is not None]

    def take(self, index: np.ndarray) -> Self:
        used, codes = np.unique(self.codes[index], return_inverse=True)
        names = [self.names[code] for code in used.tolist()]
        return type(self)(
            names, codes, self.x.take(index, axis=1), self.level_names, is_filled=self.is_filled
        )

    def followed_by(self, other: Self) -> Self:
        places = {name: code for code, name in enumerate(self.names)}
        recoded = np.array([places.setdefault(name, len(places)) for name in other.names], dtype=np.intp)
        codes = np.concatenate([self.codes, recoded[other.codes]])
        x = np.concatenate([self.x, other.x], axis=1)
        return type(self)(list(places), codes, x, {**other.level_names, **self.level_names})
