"""Dot plots, with a row for each data set and a marker for each method."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from benchmarks.claims.claim import NOMINAL_COVERAGE, OURS, Panel

# Okabe and Ito's colours, which stay distinct under the common forms of colour blindness.
_OUR_LOOK = ("#0072B2", "o")
_PEER_LOOKS = (("#D55E00", "s"), ("#009E73", "^"), ("#CC79A7", "D"), ("#E69F00", "v"))
_RATIO_TICKS = np.array([0.05, 0.1, 0.2, 0.5, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 5, 10])
_LEAST_TICK_GAP = 0.09  # as a share of the axis
_WIDTH, _ROW_HEIGHT, _MARGINS = 8.6, 0.24, 1.15  # inches
# Text stays text, and the same results give the same file.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "gbmixed", "font.size": 9.5, "axes.titlesize": 9.5}


def draw(panels: Sequence[Panel], path: Path) -> None:
    methods = dict.fromkeys(method for panel in panels for method in panel.values)
    looks = {OURS: _OUR_LOOK} | dict(
        zip([each for each in methods if each != OURS], _PEER_LOOKS, strict=False)
    )
    rows = panels[0].values.index
    with plt.style.context(_STYLE):
        size = (_WIDTH, _MARGINS + _ROW_HEIGHT * len(rows))
        figure, grid = plt.subplots(
            1, len(panels), sharey=True, squeeze=False, figsize=size, layout="constrained"
        )
        markers: dict[str, Artist] = {}
        for axes, panel in zip(grid[0], panels, strict=True):
            _draw_panel(axes, panel, looks)
            handles, labels = axes.get_legend_handles_labels()
            markers.update(zip(labels, handles, strict=True))
        grid[0, 0].set_yticks(range(len(rows)), rows)
        grid[0, 0].set_ylim(len(rows) - 0.5, -0.5)
        if len(markers) > 1:
            figure.legend(
                markers.values(), list(markers), loc="outside lower center", ncols=len(markers), frameon=False
            )
        figure.savefig(path, metadata={"Date": None, "Creator": None})
        plt.close(figure)


def _draw_panel(axes: Axes, panel: Panel, looks: dict[str, tuple[str, str]]) -> None:
    axes.axvline(1 if panel.is_ratio else NOMINAL_COVERAGE, color="#555555", linewidth=1)
    for method, values in panel.values.items():
        colour, marker = looks[method]
        filling = {"zorder": 4} if method == OURS else {"markerfacecolor": "none"}
        axes.plot(values, range(len(values)), marker, color=colour, markersize=5.5, label=method, **filling)
    if panel.is_ratio:
        axes.set_xscale("log")
        ticks = _ratio_ticks(*axes.get_xlim())
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    axes.set_title(panel.title, loc="left")
    axes.grid(color="#e8e8e8")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _ratio_ticks(low: float, high: float) -> list[float]:
    """Round ratios within the axis that do not crowd each other, with 1 and the whole numbers first."""
    least_gap, ticks = _LEAST_TICK_GAP * np.log(high / low), [1.0]
    for tick in sorted(_RATIO_TICKS.tolist(), key=lambda tick: len(f"{tick:g}")):
        if low <= tick <= high and np.abs(np.log(np.array(ticks) / tick)).min() >= least_gap:
            ticks.append(tick)
    return ticks
