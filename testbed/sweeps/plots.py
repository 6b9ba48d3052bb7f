"""Line plots of means over seeds."""

import io
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from cdnbase import units
from cdnbase.errors import InputError
from testbed.report import style
from testbed.report.comparison import FEWER_SEEDS, LOST
from testbed.report.formatting import UNSOUND
from testbed.report.metric_labels import Metric, describe_metric
from testbed.sweeps.estimate import Estimate
from testbed.sweeps.overview import Overview

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TICKS = 12
_MOST_PANELS = 12
_LOG_SPAN = 20
_MARKS = (
    (LOST, "requests failed", "x"),
    (UNSOUND, "not sound", "o"),
    (FEWER_SEEDS, "fewer seeds", "s"),
)


def estimates(
    axes: Any,
    x: Sequence[float],
    samples: Iterable[Iterable[float]],
    label: str,
    series: int,
) -> list[float]:
    """Draw and return means, with 95% intervals, from each point's values by seed."""
    found = [Estimate.of(sample) for sample in samples]
    means = [each.mean for each in found]
    halves = [each.half for each in found]
    axes.errorbar(x, means, halves, label=label, capsize=2, **style.line(series))
    return means


def draw(
    overview: Overview, rows: pl.DataFrame, x: str | None, axes: Any, panels: bool = False
) -> "Figure":
    """Plot one metric's rows against `x`, by default the first key that has several values.

    With `panels`, further keys get a panel for each of their values in place of more lines.
    """
    if rows.is_empty():
        raise InputError(
            f"no run of the sweep matches, so there is no {overview.metrics[0]} to plot"
        )
    varying = [key for key in overview.keys if rows[key].drop_nulls().n_unique() > 1]
    x = x or next(iter(varying), "strategy")
    rows = rows.drop_nulls(x)
    others = [key for key in varying if key != x and rows[key].n_unique() > 1]
    # Where the strategy is what varies, it names the points and not the lines.
    by = others if x in ("strategy", "strategies") else ["strategy", *others]
    if others and len(overview.strategies) == 1:
        by = others
    own, apart = axes is None, by[1:] if panels else []
    parts = rows.partition_by(apart, maintain_order=True) if apart else [rows]
    left_out, parts = len(parts[_MOST_PANELS:]), parts[:_MOST_PANELS]
    by = [key for key in by if key not in apart]
    grid = _grid(len(parts)) if own else [axes]
    lines = rows.select(by).unique(maintain_order=True).rows() if by else [()]
    # A strategy keeps its look from plot to plot.
    looks = [(name,) for name in overview.strategies] if by == ["strategy"] else lines
    levels = rows[x].unique(maintain_order=True).to_list()
    for panel, part in zip(grid, parts, strict=True):
        _Panel(panel, overview, x, levels).draw(part, by, looks)
        if apart:
            panel.set_title(style.label(_words(overview, part, apart), 44), loc="left", size=9)
        if own and not panel.get_subplotspec().is_first_col():
            panel.set_ylabel("")
    drawn: Figure = grid[0].figure
    if left_out:
        drawn.suptitle(f"{left_out:,} more panels are left out; the table has them", size=9)
    if own:
        style.legend(drawn)
        # Jupyter shows a figure only after pyplot has set itself up, unless it has this method.
        vars(drawn)["_repr_png_"] = partial(_as_png, drawn)
    return drawn


class _Panel:
    def __init__(self, axes: Any, overview: Overview, x: str, levels: Sequence[Any]) -> None:
        self._axes, self._overview, self._x = axes, overview, x
        self._amounts = _amounts(levels)
        self._marks: dict[str, dict[str, Any]] = {}
        self._at = dict(zip(levels, self._amounts or range(len(levels)), strict=True))

    def draw(self, rows: pl.DataFrame, by: Sequence[str], looks: Sequence[tuple[Any, ...]]) -> None:
        lines = rows.partition_by(by, maintain_order=True) if by else [rows]
        apart = not self._amounts or _intervals_overlap(rows, self._x)
        step_pt = apart * min(3 if self._amounts else 8, (12 if self._amounts else 32) / len(lines))
        for position, line in enumerate(lines):
            series = looks.index(line.select(by).row(0)) if by else 0
            label = style.label(_words(self._overview, line, by), most=60)
            self._line(line, series, label, step_pt * (position - (len(lines) - 1) / 2))
        for words, ring in self._marks.items():
            self._axes.errorbar([], [], color="black", label=words, **ring)
        self._x_axis(rows[self._x].dtype.is_numeric())
        self._y_axis(describe_metric(rows["metric"][0]))

    def _line(self, rows: pl.DataFrame, series: int, label: str, shift_pt: float) -> None:
        from matplotlib.transforms import offset_copy

        axes = self._axes
        points = sorted(rows.iter_rows(named=True), key=lambda row: self._at[row[self._x]])
        xs = [self._at[point[self._x]] for point in points]
        values = list(map(self._overview.value, points))
        look = style.line(series) | ({} if self._amounts else {"linestyle": "none"})
        # An outage would draw the line down to the best value in the plot.
        means = [math.nan if LOST in value.marks else value.mean for value in values]
        halves = [value.half or 0 for value in values] if self._overview.seeds > 1 else None
        artists = axes.errorbar(xs, means, halves, label=label, capsize=2, **look).get_children()
        moved = offset_copy(axes.transData, axes.figure, shift_pt, units="points")
        for mark, words, marker in _MARKS:
            found = [(x, v.mean) for x, v in zip(xs, values, strict=True) if mark in v.marks]
            if found:
                ring = {"marker": marker, "markersize": 9, "fillstyle": "none", "linestyle": "none"}
                artists += axes.plot(*zip(*found, strict=True), color=look["color"], **ring)
                self._marks[words] = ring
        for artist in artists if shift_pt else ():
            artist.set_transform(moved)

    def _x_axis(self, is_numeric: bool) -> None:
        axes, amounts, levels = self._axes, self._amounts, list(self._at)
        if amounts and len(amounts) > 2 and 0 < _LOG_SPAN * min(amounts) <= max(amounts):
            axes.set_xscale("log")
        if len(levels) <= _MOST_TICKS or not is_numeric:
            shown = [f"{v:g}" if isinstance(v, float) else style.label(v, most=24) for v in levels]
            slanted = {"rotation": 30, "ha": "right"} if sum(map(len, shown)) > 36 else {}
            axes.set_xticks(list(self._at.values()), shown, **slanted)
            axes.set_xticks([], minor=True)
        if not amounts:
            axes.set_xlim(-0.5, len(levels) - 0.5)
        axes.set_xlabel(style.label(self._overview.titles[self._x]), size=9)

    def _y_axis(self, metric: Metric) -> None:
        from matplotlib.ticker import FuncFormatter

        axes, title = self._axes, style.label(metric.title)
        if self._overview.baseline is not None:
            axes.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
            against = style.label(self._overview.baseline_name, 24)
            title = f"{style.label(metric.difference.title)}\ndifference from {against}"
        axes.yaxis.set_major_formatter(FuncFormatter(partial(_tick, scale=metric.scale)))
        axes.set_ylabel(title, size=9)
        axes.grid(axis="y", color="#e4e4e4")


def _grid(count: int) -> list[Any]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = math.ceil(count / columns)
    size_in = (style.WIDTH_IN / 2, 3.1) if count == 1 else (style.WIDTH_IN, 0.6 + 2.3 * rows)
    _, panels = style.figure(rows, columns, size_in, sharey=True)
    for unused in panels[count:]:
        unused.remove()
    return panels[:count]


def _words(overview: Overview, rows: pl.DataFrame, keys: Sequence[str]) -> str:
    words = (f"{overview.titles[k]} " * (k != "strategy") + str(rows[k][0]) for k in keys)
    return ", ".join(filter(None, words))


def _intervals_overlap(rows: pl.DataFrame, x: str) -> bool:
    reached = pl.col("high").cum_max().shift().over(x)
    return bool(rows.sort("low").select((pl.col("low") <= reached).any()).item())


def _tick(value: float, _position: int, scale: int) -> str:
    return f"{round(value * scale, 12):z,.12g}"


def _as_png(drawn: "Figure") -> bytes:
    buffer = io.BytesIO()
    drawn.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def _amounts(levels: Sequence[Any]) -> list[float] | None:
    """Where values such as `64MiB` and `1GiB` lie on an axis. None if they are only names."""
    for read in (float, units.parse_duration, units.parse_size, units.parse_rate, _count):
        with suppress(ValueError):
            amounts = [float(read(level)) for level in levels]
            if len(set(amounts)) == len(amounts) and max(amounts) < float("inf"):
                return amounts
    return None


def _count(level: Any) -> float:
    return float(str(level).removesuffix("s").removesuffix("object").removesuffix("%"))
