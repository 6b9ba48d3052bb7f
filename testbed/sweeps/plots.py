"""Line plots of means over seeds."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import polars as pl

from cdnbase import units
from cdnbase.errors import InputError
from testbed.report import style
from testbed.sweeps.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TICKS = 12
_LOG_SPAN = 20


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
    rows: pl.DataFrame, keys: Sequence[str], metric: str, x: str | None, axes: Any
) -> "Figure":
    """Plot one metric's rows against `x`, by default the first key that has several values."""
    if rows.is_empty():
        raise InputError(f"no run of the sweep matches, so there is no {metric} to plot")
    varying = [key for key in keys if rows[key].drop_nulls().n_unique() > 1]
    x = x or next(iter(varying), "strategy")
    rows = rows.drop_nulls(x)
    levels = rows[x].unique(maintain_order=True).to_list()
    amounts = _amounts(levels)
    at = dict(zip(levels, amounts or range(len(levels)), strict=True))
    own = axes is None
    if own:
        axes = style.figure(size_in=(6.0, 3.8))[1][0]
    others = [key for key in varying if key != x and rows[key].n_unique() > 1]
    # Where the strategy is what varies, it names the points and not the lines.
    by = others if x in ("strategy", "strategies") else ["strategy", *others]
    lines = rows.partition_by(by, maintain_order=True) if by else [rows]
    for series, line in enumerate(lines):
        points = sorted(line.iter_rows(named=True), key=lambda row: at[row[x]])
        words = [str(points[0][k]) if k == "strategy" else f"{k}={points[0][k]}" for k in by]
        axes.errorbar(
            [at[point[x]] for point in points],
            [point["mean"] for point in points],
            [0 if point["high"] is None else point["high"] - point["mean"] for point in points],
            label=style.label(", ".join(filter(None, words)), most=60),
            capsize=2,
            **style.line(series) | ({} if amounts else {"linestyle": "none"}),
        )
    if amounts and len(amounts) > 2 and 0 < _LOG_SPAN * min(amounts) <= max(amounts):
        axes.set_xscale("log")
    if len(levels) <= _MOST_TICKS or not rows[x].dtype.is_numeric():
        shown = [f"{v:g}" if isinstance(v, float) else style.label(v, most=24) for v in levels]
        slanted = {"rotation": 30, "ha": "right"} if sum(map(len, shown)) > 45 else {}
        axes.set_xticks(list(at.values()), shown, **slanted)
        axes.set_xticks([], minor=True)
    axes.set(xlabel=style.label(x), ylabel=style.label(metric.replace("_", " ")))
    axes.grid(axis="y")
    drawn: Figure = axes.figure
    if own:
        style.legend(drawn)
    return drawn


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
