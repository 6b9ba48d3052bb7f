"""One look for every figure, and files that are the same each time they are drawn."""

import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.report.small_font import LETTERS, small_font
from testbed.results import folder as files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#005AB5", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222")
"""Okabe and Ito's, with a deeper blue: colour-blind readers can tell them apart."""
GREY = "#777777"
WIDTH_IN = 9.0
_MARKERS = "osD^vPX*"
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 2.5)))
_WIDE_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Source Han Sans SC"),
    *("WenQuanYi Zen Hei", "WenQuanYi Micro Hei", "Droid Sans Fallback"),
)
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e4e4",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": "black",
    "ytick.labelcolor": "black",
    "text.parse_math": False,
    # Text stays text, so it can be searched and the viewer's fonts show what ours lack.
    "svg.fonttype": "none",
    # Publishers refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


def colour(series: int) -> str:
    return COLOURS[series % len(COLOURS)]


def marker(series: int) -> str:
    return _MARKERS[series % len(_MARKERS)]


def line(series: int) -> dict[str, Any]:
    """Arguments for `plot` or `errorbar` that tell series apart, also in black and white."""
    dashes = _DASHES[series % len(_DASHES)]
    return {"color": colour(series), "marker": marker(series), "linestyle": dashes, "markersize": 4}


def label(text: object, most: int = 40) -> str:
    """Users' text for a title, tick or legend: on one line, and cut in the middle if long."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    if width(shown) > most:
        cuts = (f"{shown[:kept]}…{shown[-kept:]}" for kept in range(most // 2, 0, -1))
        shown = next((cut for cut in cuts if width(cut) <= most), "…")
    # A legend drops labels that start with an underscore, so an invisible space goes first.
    return f"\u200b{shown}" if shown.startswith("_") else shown


def width(text: str) -> int:
    """About how many average letters wide a text is."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    broad = 0.5 * sum(c in "mwMW@%…" for c in text) + 0.2 * sum(c.isupper() for c in text)
    return round(len(text) + wide + broad)


def figure(
    rows: int = 1, columns: int = 1, size_in: tuple[float, float] | None = None, **shared: Any
) -> "tuple[Figure, list[Any]]":
    """A figure and its axes, row by row. `shared` is `sharex` or `sharey`."""
    from matplotlib.figure import Figure

    with _settings():
        made = Figure(figsize=size_in or (WIDTH_IN, 0.6 + 2.8 * rows), layout="constrained")
        return made, list(made.subplots(rows, columns, squeeze=False, **shared).flat)


def canvas(height_in: float) -> "tuple[Figure, Any]":
    """A figure and one bare axes that fills it, with inches from the bottom left as its units."""
    from matplotlib.figure import Figure

    with _settings():
        made = Figure(figsize=(WIDTH_IN, height_in))
        axes = made.add_axes((0, 0, 1, 1), xlim=(0, WIDTH_IN), ylim=(0, height_in))
    axes.set_axis_off()
    return made, axes


def legend(drawn: "Figure", columns: int = 4) -> None:
    """One legend below the figure, with each label of its axes once."""
    entries: dict[str, Any] = {}
    for axes in drawn.axes:
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(text, handle)
    if entries:
        # Long labels get fewer columns, or the legend would be wider than the figure.
        fit = int(drawn.get_figwidth() / (0.6 + 0.075 * max(map(width, entries))))
        with _settings():
            drawn.legend(
                entries.values(),
                entries,
                loc="outside lower center",
                ncols=max(min(columns, fit), 1),
                frameon=False,
                handlelength=2.8,
            )


def render(drawn: "Figure", name: str, kind: str) -> bytes:
    """The figure as `svg`, `pdf` or `png`. Nothing in it is taken for a formula."""
    from matplotlib.text import Text
    from matplotlib.ticker import FuncFormatter, LogFormatterSciNotation, NullFormatter

    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind, {})
    buffer = io.BytesIO()
    with _settings({"svg.hashsalt": name}):
        for axis in (axis for axes in drawn.axes for axis in (axes.xaxis, axes.yaxis)):
            # Log axes write their powers of ten as formulas.
            if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
                plain = FuncFormatter(lambda value, _: f"{value:g}")
                low, high = sorted(axis.get_view_interval())
                axis.set_major_formatter(plain)
                axis.set_minor_formatter(plain if high < 10 * low else NullFormatter())
        texts = drawn.findobj(Text)
        # Until a layout is done, ticks have no text to judge by.
        is_usual = kind == "pdf" and not drawn.get_layout_engine() and all(map(_is_usual, texts))
        for text in texts:
            text.set_parse_math(False)
            text.set_fontfamily(_fonts())
            text.get_fontproperties().set_file(small_font() if is_usual else None)
        metadata = {"Creator": files.signature(name), **undated}
        drawn.savefig(buffer, format=kind, dpi=150, metadata=metadata)
        # The layout is the slow part, and is now done.
        drawn.set_layout_engine(None)
    return buffer.getvalue()


def save(drawn: "Figure", folder: Path, name: str) -> str:
    """Write `figures/NAME.svg` and `.pdf` in a result folder, and return the SVG."""
    name = file_stem(name)
    pictures = {kind: render(drawn, name, kind) for kind in ("svg", "pdf")}
    for kind, picture in pictures.items():
        with files.writing(folder / "figures" / f"{name}.{kind}") as draft:
            draft.write_bytes(picture)
    return pictures["svg"].decode()


def file_stem(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip(".")


@contextmanager
def _settings(more: dict[Any, Any] | None = None) -> Iterator[None]:
    """Our settings in place of the user's, which are put back afterwards."""
    import matplotlib

    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    ours: dict[Any, Any] = defaults | _SETTINGS | {"font.family": _fonts()} | (more or {})
    with matplotlib.rc_context(ours), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _is_usual(text: Any) -> bool:
    plain = text.get_fontweight() == text.get_fontstyle() == "normal"
    return bool(plain and LETTERS.issuperset(text.get_text()))


@cache
def _fonts() -> list[str]:
    from matplotlib.font_manager import fontManager

    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *[name for name in _WIDE_FONTS if name in installed][:1], "sans-serif"]
