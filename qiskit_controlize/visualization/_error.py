"""Error against cost."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import ControlizeError
from ._canvas import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_error(
    curves: Mapping[str, tuple[ArrayLike, ArrayLike]], *, ax: Axes | None = None
) -> Figure:
    """Draw error against cost on logarithmic axes.

    The axes are labelled "black-box calls" and "error", unless ``ax`` has labels already. An error
    of exactly 0 has no place on them, so it is left out and the legend says so.

    Args:
        curves: For each label, the costs and the error at each of them.
        ax: The axes to draw on. By default those of a new figure.

    Example:
        >>> curves = {"order 1": ([16, 64], [0.2, 0.05]), "order 2": ([31, 121], [0.02, 0.001])}
        >>> [line.get_label() for line in plot_error(curves).axes[0].lines]
        ['order 1', 'order 2']
    """
    if not isinstance(curves, Mapping) or not curves:
        raise ControlizeError(
            f"curves must map one or more labels to (costs, errors), got {curves!r:.80}."
        )
    checked = {label: _checked(label, curve) for label, curve in curves.items()}
    figure, ax = canvas(ax, (7, 4.5))
    for (label, (costs, errors)), marker in zip(checked.items(), itertools.cycle("os^Dv<>P")):
        note = "" if errors.all() else " (errors of 0 not shown)"
        ax.plot(costs[errors > 0], errors[errors > 0], marker=marker, label=f"{label}{note}")
    ax.set(xscale="log", yscale="log")
    ax.set(xlabel=ax.get_xlabel() or "black-box calls", ylabel=ax.get_ylabel() or "error")
    ax.grid(alpha=0.3)
    ax.tick_params(axis="x", which="minor", labelsize="x-small")
    ax.legend()
    return figure


def _checked(label: str, curve: Any) -> NDArray[np.float64]:
    """Return the costs and the errors as two rows, in order of cost."""
    try:
        table = np.array(curve, dtype=np.float64)
    except (TypeError, ValueError):
        table = np.empty(0)
    shaped = table.ndim == 2 and len(table) == 2 and table.size
    if not shaped or not np.isfinite(table).all() or table[0].min() <= 0 or table[1].min() < 0:
        raise ControlizeError(
            f"curves[{label!r}] must be two lists of equal length, finite costs above 0 and "
            f"finite errors of at least 0, got {curve!r:.80}."
        )
    return table[:, np.argsort(table[0], kind="stable")]
