"""A schedule as a grid of frames."""

from __future__ import annotations

from colorsys import hsv_to_rgb
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ControlizeError
from ..schemes import Schedule
from ._canvas import PALETTE, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_IDENTITY = "#f2f2f2"
_RULED_SLICES, _RULED_SITES = 130, 60
_LISTED = 36


def plot_schedule(schedule: Schedule, *, ax: Axes | None = None) -> Figure:
    """Draw the frame of each site against time. Each slice is as wide as it is long.

    Args:
        schedule: The result of ``gate.schedule()``.
        ax: The axes to draw on. By default those of a new figure.

    Example:
        >>> from qiskit_controlize import BlackBoxEvolution, ControlizeGate, Interactions
        >>> box = BlackBoxEvolution.opaque("sample", 3, 1.0, interactions=Interactions.local(2))
        >>> plot_schedule(ControlizeGate(box, steps=1).schedule()).axes[0].get_title()
        '31 slices'
    """
    if not isinstance(schedule, Schedule):
        raise ControlizeError(
            f"schedule must be a Schedule, got {type(schedule).__name__}. Pass gate.schedule()."
        )
    (slices, sites), dimension = schedule.frames.shape, schedule.dimension
    codes = np.unique(schedule.frames).tolist()
    if dimension == 2:
        codes.sort(key=lambda code: _name(code, dimension))
    listed = len(codes) if len(codes) <= _LISTED else 0
    height = max(min(0.28 * sites, 7) + 1.2, 0.23 * min(listed, 9) + 0.9)
    figure, ax = canvas(ax, (min(max(0.22 * slices, 4), 10) + 1.5, height))

    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    # At time 0 every slice is empty, so the slices are counted instead.
    timed = schedule.durations.any()
    borders = np.cumsum([0, *schedule.durations]) if timed else np.arange(slices + 1)
    rows = np.arange(sites + 1) - 0.5
    colors = [_color(code, dimension) for code in range(dimension**2)]
    shades = ListedColormap(colors)
    ax.pcolorfast(borders, rows, schedule.frames.T, cmap=shades, vmin=-0.5, vmax=len(colors) - 0.5)
    if slices <= _RULED_SLICES:
        ax.vlines(borders, rows[0], rows[-1], color="white", linewidth=0.8)
    if sites <= _RULED_SITES:
        ax.hlines(rows, borders[0], borders[-1], color="white", linewidth=0.8)
    ax.set(xlim=(0, borders[-1]), ylim=(rows[-1], rows[0]), ylabel="site")
    calls = int(np.count_nonzero(schedule.durations)) or slices
    ax.set(xlabel="time" if timed else "slice", title=f"{calls:,} slice{'s' * (calls > 1)}")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if listed:
        legend = ax.legend(
            handles=[
                Patch(fc=colors[code], ec="gray", label=_name(code, dimension)) for code in codes
            ],
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            ncols=-(-listed // 9),
            frameon=False,
        )
        if figure.get_layout_engine() is None:  # nothing else would keep it off a neighbour
            box = ax.get_position()
            taken = (legend.get_window_extent().x1 - ax.bbox.x1) / figure.bbox.width
            ax.set_position((box.x0, box.y0, max(box.width - taken, box.width / 2), box.height))
    return figure


def _color(code: int, dimension: int) -> Any:
    if code == 0:
        return _IDENTITY
    if dimension == 2:
        return PALETTE[code - 1]
    clock, shift = divmod(code, dimension)
    depth = clock / (dimension - 1)
    return hsv_to_rgb((0.58 + shift / dimension) % 1, 0.3 + 0.7 * depth, 1 - 0.45 * depth**2)


def _name(code: int, dimension: int) -> str:
    if dimension == 2:
        return "IXZY"[code]
    clock, shift = divmod(code, dimension)
    powers = (("X", shift), ("Z", clock))
    return "".join(letter + (f"$^{{{n}}}$" if n > 1 else "") for letter, n in powers if n) or "I"
