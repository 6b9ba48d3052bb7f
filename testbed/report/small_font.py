"""The usual letters of our font, as a file of their own.

Matplotlib cuts the letters that a PDF needs out of the whole font, which takes as long as drawing
the plot. From this file it takes a fraction of that, and a report has up to a dozen plots.
"""

import logging
import string
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

LETTERS = frozenset(string.printable + "→↔…\u2212\u00b5")


@cache
def _folder() -> "TemporaryDirectory[str]":
    return TemporaryDirectory(prefix="cdnbed-font-")


@cache
def small_font() -> Path | None:
    """None if it cannot be written."""
    from fontTools import subset  # type: ignore[import-untyped]
    from matplotlib.font_manager import findfont

    # It warns of each table that it drops.
    logging.getLogger("fontTools.subset").setLevel(logging.ERROR)
    options = subset.Options(layout_features=[], legacy_kern=True, glyph_names=True, name_IDs=["*"])
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH"]
    options.notdef_outline = True
    subsetter = subset.Subsetter(options)
    subsetter.populate(text="".join(LETTERS))
    try:
        with subset.load_font(str(findfont("DejaVu Sans")), options) as font:
            subsetter.subset(font)
            subset.save_font(font, path := Path(_folder().name, "DejaVuSans.ttf"), options)
    except OSError:
        return None
    return path
