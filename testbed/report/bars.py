"""Panels with a bar for each strategy. Values are written out, so the panels need no scale."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from testbed.report import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LETTER_IN = 0.075
_ROW_IN = 0.25
_GAP_IN = 0.15


class Panel(NamedTuple):
    title: str
    values: Sequence[float]
    texts: Sequence[str]
    further: Sequence[float] | None = None
    """Drawn as an outline after each bar."""
    full: float = 0
    """The value of a bar of full length, where panels share a scale."""


def draw(
    labels: Sequence[str], panels: Sequence[Panel], columns: int, series_of: Sequence[int] = ()
) -> "Figure":
    """One axes in inches holds all panels: an axes for each would take several times as long.

    `series_of` keeps each row's colour where the rows are not in their usual order.
    """
    columns = min(columns, len(panels))
    left = _LETTER_IN * max(map(style.width, labels)) + 0.2
    width, height = (style.WIDTH_IN - left) / columns, _ROW_IN * (len(labels) + 1.7)
    drawn, axes = style.canvas(height * -(-len(panels) // columns))
    colours = [style.colour(series) for series in series_of or range(len(labels))]
    for position, panel in enumerate(panels):
        row, column = divmod(position, columns)
        x, top = left + column * width, drawn.get_figheight() - row * height
        y = top - _ROW_IN * (np.arange(len(labels)) + 1.6)
        values = np.array(panel.values, float)
        further = np.zeros(len(values)) if panel.further is None else np.array(panel.further)
        alike = [other for other in panels if other is panel or other.full == panel.full > 0]
        room = width - _GAP_IN - _LETTER_IN * max(len(t) for other in alike for t in other.texts)
        scale = max(room, 0.2) / (panel.full or (values + further).max() or 1)
        title = style.label(panel.title, int(width / _LETTER_IN) - 1)
        axes.text(x, top - 0.6 * _ROW_IN, title, va="center", fontsize=10)
        axes.plot([x, x], [y[0] + _ROW_IN / 2, y[-1] - _ROW_IN / 2], color=style.GREY, lw=0.8)
        for series, text in enumerate(panel.texts):
            end = x
            for length, fill in ((values[series], colours[series]), (further[series], "white")):
                if length > 0:
                    xs = end + scale * length * np.array([0, 1, 1, 0])
                    ys = y[series] + _ROW_IN * np.array([-0.33, -0.33, 0.33, 0.33])
                    axes.fill(xs, ys, facecolor=fill, edgecolor=colours[series], lw=0.8)
                    end = xs[1]
            axes.text(end + 0.05, y[series], text, va="center", fontsize=9)
            if not column:
                axes.text(x - 0.08, y[series], labels[series], va="center", ha="right", fontsize=9)
    return drawn
