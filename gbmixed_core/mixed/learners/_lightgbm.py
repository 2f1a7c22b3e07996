"""One tree at a time from LightGBM's C library. Its private Python names are used in this file only.

The Python wrapper would convert and copy on every round. LightGBM sees bin numbers and nothing else: no
column name, category or unit of the user's.
"""

import ctypes
import re
import threading
import weakref

import numpy as np

from .bins import Bins
from .covariates import Covariates
from .forest import COLUMN, COVER, LEFT, LEVELS, MISSING_LEFT, RIGHT, VALUE, Forest
from .function import GAIN, SELECTIONS, Function

_FLOAT32, _COLUMN_MAJOR, _TRAINING_DATA = 0, 0, 0
_FIRST_TREE, _ALL_TREES, _SPLIT_COUNTS = 0, -1, 0
_IS_CATEGORICAL, _DEFAULT_LEFT = 1, 2  # bits of a split's decision_type
_this_thread = threading.local()


def _call(name: str, *arguments: object) -> None:
    from lightgbm.basic import _LIB, _safe_call  # on first use, so that scoring never loads it

    pointers = (ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments)
    _safe_call(getattr(_LIB, name)(*pointers))


def _options(**options: object) -> bytes:
    return " ".join(f"{name}={value}" for name, value in {"verbosity": -1, **options}.items()).encode()


def _silence() -> None:
    """LightGBM keeps a log level for each thread, and sets it whenever it reads options."""
    if not hasattr(_this_thread, "silent"):
        _call("LGBM_GetSampleCount", 0, _options(), ctypes.byref(ctypes.c_int()))
        _this_thread.silent = True


class Dataset:
    """Binned covariates, which any number of boosters may share."""

    def __init__(self, covariates: Covariates, max_bins: int, threads: int) -> None:
        bins = covariates.binned(max_bins, threads)
        self.cuts, self.columns, self.n_levels = bins.cuts, covariates.columns, covariates.n_levels
        self.n_units = bins.codes.shape[1]
        self.has_gaps = bins.codes.max(axis=1, initial=0) == bins.missing
        self.learns_from_gaps = self.has_gaps.copy()
        for slot in np.flatnonzero(self.has_gaps):
            self.learns_from_gaps[slot] = covariates.learns_from_gaps(self.columns[slot])
        self.can_split = any(size + gaps > 1 for size, gaps in zip(bins.sizes, self.has_gaps, strict=True))
        self.codes = bins.codes
        self.handle = self._create(bins, threads) if self.can_split else None

    def _create(self, bins: Bins, threads: int) -> ctypes.c_void_p:
        categories = ",".join(map(str, np.flatnonzero(self.n_levels[self.columns])))
        options = _options(
            max_bin=bins.missing + 2,
            min_data_in_bin=1,
            feature_pre_filter=False,
            enable_bundle=False,
            is_enable_sparse=False,
            num_threads=threads,
            **({"categorical_feature": categories} if categories else {}),
        )
        # LightGBM takes its bins from a small table that shows it every code once or more.
        template = np.arange(bins.missing + 1, dtype=np.float32) % np.array(bins.sizes, np.float32)[:, None]
        template[self.has_gaps, -1] = np.nan
        codes = bins.codes.astype(np.float32)
        for slot in np.flatnonzero(self.has_gaps):
            codes[slot, bins.codes[slot] == bins.missing] = np.nan
        reference = None
        for table in (template, codes):
            handle = ctypes.c_void_p()
            shape = (table.shape[1], table.shape[0], _COLUMN_MAJOR)
            _call(
                "LGBM_DatasetCreateFromMat", table, _FLOAT32, *shape, options, reference, ctypes.byref(handle)
            )
            weakref.finalize(self, _call, "LGBM_DatasetFree", handle)
            reference = handle
        return handle


class Booster:
    """A LightGBM booster that grows one tree for each gradient that it is given."""

    def __init__(self, dataset: Dataset, **options: object) -> None:
        self._dataset = dataset
        self._handle = ctypes.c_void_p()
        fixed = {"objective": "none", "learning_rate": 1, "deterministic": True, "force_col_wise": True}
        _call("LGBM_BoosterCreate", dataset.handle, _options(**fixed, **options), ctypes.byref(self._handle))
        weakref.finalize(self, _call, "LGBM_BoosterFree", self._handle)
        self._total = np.zeros(dataset.n_units)

    def grow(self, gradient: np.ndarray, curvature: np.ndarray) -> np.ndarray | None:
        """The output at every unit of one more tree, or None if no split is allowed."""
        _silence()
        no_split, length = ctypes.c_int(), ctypes.c_int64()
        descent = np.negative(gradient, dtype=np.float32), curvature.astype(np.float32)
        _call("LGBM_BoosterUpdateOneIterCustom", self._handle, *descent, ctypes.byref(no_split))
        if no_split.value:
            return None
        before, self._total = self._total, np.empty_like(self._total)
        _call("LGBM_BoosterGetPredict", self._handle, _TRAINING_DATA, ctypes.byref(length), self._total)
        return np.subtract(self._total, before, out=before)

    def function(self, weights: np.ndarray, gain_weights: np.ndarray) -> Function:
        """The first trees, each times its weight, with splits on the covariates' own values."""
        trees = [tree for tree in self._text().split("\nTree=")[1:] if "\nnum_leaves=1\n" not in tree]
        return _Parser("".join(trees[: len(weights)]), self._dataset).function(weights, gain_weights)

    def _text(self) -> str:
        size = ctypes.c_int64(1 << 20)
        while True:
            room, buffer = size.value, ctypes.create_string_buffer(size.value)
            arguments = (_FIRST_TREE, _ALL_TREES, _SPLIT_COUNTS, ctypes.c_int64(room))
            _call("LGBM_BoosterSaveModelToString", self._handle, *arguments, ctypes.byref(size), buffer)
            if size.value <= room:
                return buffer.value.decode().partition("end of trees")[0]


class _Parser:
    """Turns LightGBM's text model into a `Forest`.

    It reads each field of all trees at once. In the result, all splits come first and then all leaves.
    """

    def __init__(self, text: str, dataset: Dataset) -> None:
        self._text, self._dataset = text, dataset

    def _lines(self, name: str) -> list[str]:
        return re.findall(f"\n{name}=(.*)", self._text)

    def _field(self, name: str, dtype: type = float) -> np.ndarray:
        return np.fromstring(" ".join(self._lines(name)), dtype, sep=" ")

    def function(self, weights: np.ndarray, gain_weights: np.ndarray) -> Function:
        data = self._dataset
        n_leaves = self._field("num_leaves", int)
        tree = np.repeat(np.arange(len(n_leaves)), n_leaves - 1)
        first_split = np.cumsum(n_leaves - 1) - (n_leaves - 1)
        first_leaf = len(tree) + np.cumsum(n_leaves) - n_leaves
        slot, decision = self._field("split_feature", int), self._field("decision_type", int)
        splits = slice(len(tree))

        links = np.full((len(tree) + n_leaves.sum(), 4), -1, np.int32)
        links[splits, COLUMN] = data.columns[slot]
        for side, name in ((LEFT, "left_child"), (RIGHT, "right_child")):
            child = self._field(name, int)  # a split's number, or the bitwise complement of a leaf's
            links[splits, side] = np.where(child >= 0, first_split[tree] + child, first_leaf[tree] + ~child)

        numbers = np.zeros((len(links), 3))
        counts = np.concatenate([self._field("internal_count"), self._field("leaf_count")])
        categorical = (decision & _IS_CATEGORICAL) > 0
        missing_go_left = ((decision & _DEFAULT_LEFT) > 0) & ~categorical
        numbers[splits, COVER] = counts[links[splits, LEFT]] / counts[splits]
        is_learned = data.learns_from_gaps[slot]
        numbers[splits, MISSING_LEFT] = np.where(is_learned, missing_go_left, numbers[splits, COVER])
        numbers[splits, VALUE] = self._thresholds(slot)
        numbers[len(tree) :, VALUE] = self._field("leaf_value") * np.repeat(weights, n_leaves)
        levels = self._levels(slot[categorical])
        links[np.flatnonzero(categorical), LEVELS] = np.cumsum([0, *map(len, levels)])[:-1]

        usage = np.zeros((2, len(data.n_levels)))
        np.add.at(usage[SELECTIONS], data.columns[slot], 1)
        np.add.at(usage[GAIN], data.columns[slot], self._field("split_gain") * gain_weights[tree])
        forest = Forest(
            first_split.astype(np.int32), links, numbers, np.concatenate([np.zeros(0, bool), *levels])
        )
        return Function(forest=forest, usage=usage)

    def _thresholds(self, slot: np.ndarray) -> np.ndarray:
        """LightGBM splits between two codes, or beyond the last to set the missing values apart."""
        edges = [np.append(cut, np.inf) for cut in self._dataset.cuts]
        sizes = np.array([len(each) for each in edges])
        code = self._field("threshold").clip(0, sizes[slot] - 1).astype(int)
        first_edge = np.cumsum(sizes) - sizes
        return np.concatenate(edges)[first_edge[slot] + code]

    def _levels(self, slots: np.ndarray) -> list[np.ndarray]:
        """For each categorical split, which levels go left. LightGBM gives a set of bits for the codes."""
        sets = []
        for bounds, words in zip(self._lines("cat_boundaries"), self._lines("cat_threshold"), strict=True):
            sets += np.split(np.array(words.split(), "<u4"), [int(end) for end in bounds.split()[1:-1]])
        levels = []
        for bit_set, slot in zip(sets, slots, strict=True):
            code_of_level = self._dataset.cuts[slot]
            goes_left = np.unpackbits(
                bit_set.view(np.uint8), count=code_of_level.max() + 1, bitorder="little"
            )
            levels.append(goes_left[code_of_level] > 0)
        return levels
