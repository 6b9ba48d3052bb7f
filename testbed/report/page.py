"""Builds a page that needs no other file, no script and no network. All text given stays text."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from testbed.report import style
from testbed.results import folder as files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["good", "bad", "warn", "best"]
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_FINE_DIGITS = re.compile(r"(?<=\.\d\d)\d+")


@dataclass(frozen=True)
class TableCell:
    """A table cell that stands out. Its text must say why, for readers who see no colour."""

    text: str
    tone: Tone | None = None


class Page:
    """Blocks appear in the order that they are added. `save` writes `report.html`."""

    def __init__(self, folder: Path, title: str, subtitle: str = "") -> None:
        self._folder = folder
        self._heading = {"title": title, "subtitle": subtitle}
        self._blocks: list[dict[str, Any]] = []

    def section(self, title: str) -> None:
        self._add("section", text=title)

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def banner(self, text: str, tone: Tone) -> None:
        """A verdict or a warning that must not be missed."""
        self._add("banner", text=text, tone=tone)

    def bullets(self, lines: Iterable[str]) -> None:
        if lines := list(lines):
            self._add("bullets", lines=lines)

    def code(self, text: str, fold: str = "") -> None:
        """With `fold`, a block is closed under that heading until the reader opens it."""
        self._add("code", text=text, fold=fold)

    def table(
        self,
        columns: Sequence[str],
        rows: Iterable[Sequence[str | TableCell]],
        left: int = 1,
        fold: str = "",
    ) -> None:
        """The first `left` columns are text, and the others numbers."""
        cells = [
            [cell if isinstance(cell, TableCell) else TableCell(cell) for cell in row]
            for row in rows
        ]
        if cells:
            self._add("table", columns=columns, rows=cells, left=left, fold=fold)

    def figure(self, name: str, drawn: "Figure", caption: str) -> None:
        """Show a figure, and write it now as `figures/NAME.svg` and `.pdf`."""
        svg = style.save(drawn, self._folder, name)
        svg = re.sub(r"(?s)<metadata>.*?</metadata>", "", svg[svg.index("<svg") :], count=1)
        # Every figure numbers its groups from one, and ids must be unique in a page.
        svg = re.sub(r'(<g|<image [^>]*?) id="[^"]*"', r"\1", svg)
        # Narrow plots keep the scale of wide ones, and stand side by side where two fit.
        share = drawn.get_figwidth() / style.WIDTH_IN
        narrow = round(98 * share) if share < 0.95 else 0
        # A hundredth of a point cannot be seen, and a large map is mostly coordinates.
        svg = re.sub(r"<(?:path|use) [^>(]*[>(]", lambda tag: _FINE_DIGITS.sub("", tag[0]), svg)
        self._add("figure", svg=svg, text=caption, name=style.file_stem(name), narrow=narrow)

    def save(self) -> Path:
        from jinja2 import Environment, PackageLoader, StrictUndefined

        templates = Environment(
            loader=PackageLoader("testbed.report", "."),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.filters["prose"] = _prose
        html = templates.get_template("page.html.j2").render(blocks=self._blocks, **self._heading)
        path = self._folder / "report.html"
        files.write_text(path, _CONTROL.sub(lambda found: repr(found[0])[1:-1], html))
        return path

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, "fold": "", **content})


def _prose(text: str) -> str:
    """Messages are written for the terminal too, where backticks stand for code."""
    from markupsafe import Markup, escape

    return Markup(re.sub(r"`([^`\n]+)`", r"<code>\1</code>", str(escape(text))))
