"""Text in blocks of whole lines."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import polars as pl

from cdnbase.errors import InputError
from cdnbase.units import format_size

MAX_LINE_BYTES = 2**20


class Block:
    """Whole lines of UTF-8 text."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        """The lines, after an empty one: polars takes text that starts with `x^` for zlib."""

    @classmethod
    def of(cls, lines: pl.Series) -> "Block":
        block = cls(b"\n%b\n" % lines.str.join("\n").cast(pl.Binary).item())
        block.lines = lines
        return block

    @cached_property
    def lines(self) -> pl.Series:
        return pl.read_lines(self.data).to_series()[1:]


def whole_lines(data: Iterator[bytes], path: Path) -> Iterator[Block]:
    """The same text, cut only at the ends of lines."""
    rest, carriage_returns = b"", None
    for piece in data:
        if carriage_returns is None and piece:
            carriage_returns = b"\n" not in piece[:MAX_LINE_BYTES] and b"\r" in piece[:-1]
        if carriage_returns:
            piece = piece.replace(b"\r", b"\n")
        if b"\0" in piece:  # Crashes and fixed-width exports leave zeros.
            piece = piece.replace(b"\0", b"")
        cut = piece.rfind(b"\n") + 1
        block = b"".join((b"\n", rest, memoryview(piece)[:cut])) if cut else b""
        rest = piece[cut:] if cut else rest + piece
        if len(rest) > MAX_LINE_BYTES or _has_long_line(block):
            raise InputError(
                f"{path}: has a line longer than the limit of {format_size(MAX_LINE_BYTES)}; "
                "a trace has one request on each line"
            )
        if block:
            yield Block(block)
    if rest:
        yield Block(b"\n%b\n" % rest)


def _has_long_line(block: bytes) -> bool:
    start = 0
    while start + MAX_LINE_BYTES < len(block):
        start = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
        if not start:
            return True
    return False
