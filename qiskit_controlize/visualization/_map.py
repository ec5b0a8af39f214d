"""Draw the qubits and edges of a device, with a legend."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ._positions import Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RADIUS = 0.36
_LEGEND_COLUMNS = 5


def draw_edges(ax: Axes, points: Points, edges: Iterable[tuple[int, int]], **style: Any) -> None:
    """Draw lines between qubits."""
    from matplotlib.collections import LineCollection

    if segments := [points[list(pair)] for pair in sorted(edges)]:
        ax.add_collection(LineCollection(segments, zorder=1, **style), autolim=False)


def draw_qubits(
    ax: Axes, points: Points, qubits: Sequence[int], style: dict[str, Any], ink: str
) -> None:
    """Draw discs and their numbers in the map's own units, so that they fit axes of any size."""
    from matplotlib.patches import Circle, PathPatch
    from matplotlib.textpath import TextPath
    from matplotlib.transforms import Affine2D

    size = min(0.4, 0.96 / len(str(len(points) - 1)))
    for qubit in qubits:
        x, y = points[qubit]
        ax.add_artist(Circle((x, y), _RADIUS, zorder=2, gid=f"qubit {qubit}", **style))
        number = TextPath((0, 0), str(qubit), size=size)
        corners = np.asarray(number.vertices)[np.asarray(number.codes) != TextPath.CLOSEPOLY]
        middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
        move = Affine2D().translate(*-middle).scale(1, -1).translate(x, y)
        ax.add_artist(PathPatch(move.transform_path(number), color=ink, linewidth=0, zorder=3))


def fit_with_legend(ax: Axes, low: Points, high: Points, handles: list[Any]) -> None:
    """Put the map above its legend. Both lie inside the axes, and so clear of any other plot."""
    room = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size)
    for columns in range(_LEGEND_COLUMNS, 0, -1):
        legend = ax.legend(
            handles=handles,
            loc="lower center",
            ncols=columns,
            frameon=False,
            borderaxespad=0,
            columnspacing=1,
            fontsize="medium" if room[0] > 3 * ax.figure.dpi else "x-small",
        )
        if (taken := legend.get_window_extent()).width < room[0]:
            break
    free = np.array([room[0], max(room[1] - 1.1 * taken.height, room[1] / 4)])
    scale = ((high - low) / free).max()
    (left, top), (width, height) = (low + high - scale * free) / 2, scale * room
    ax.set(xlim=(left, left + width), ylim=(top + height, top), aspect="equal")
