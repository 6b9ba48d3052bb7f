"""`--plot FILE`."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cdnbase.errors import InputError
from testbed.cli.terminal import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Draw it to a PNG, SVG or PDF file.")
]
_SUFFIXES = (".png", ".svg", ".pdf")


def check_name(path: Path | None) -> None:
    """Refuse a file that cannot take a picture, before any work is done."""
    if path is None:
        return
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot {path}: end the name with one of {', '.join(_SUFFIXES)}")
    if not (folder := next(parent for parent in path.parents if parent.exists())).is_dir():
        raise InputError(f"--plot {path}: cannot be written, as {folder} is not a folder")


def save(draw: Callable[[], "Figure"], path: Path) -> None:
    from matplotlib import rc_context

    from testbed.results.folder import writing

    # SVG keeps names as text, so the viewer's fonts show what ours lacks.
    with warnings.catch_warnings(record=True) as caught, rc_context({"svg.fonttype": "none"}):
        warnings.simplefilter("always")
        with writing(path) as draft:
            draw().savefig(draft, dpi=130)
    if path.suffix.lower() != ".svg" and any("Glyph" in str(w.message) for w in caught):
        warn("the font lacks letters of some names; an .svg file shows them")
    warn(str(path), "picture")
