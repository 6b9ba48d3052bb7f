"""What every reader hands on: the cells of some rows, not yet interpreted."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import polars as pl

from traces.readers.fields import Column


class Block:
    """Whole lines of UTF-8 text."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        """The lines, after an empty one: polars takes text that starts with `x^` for zlib."""

    @cached_property
    def lines(self) -> pl.Series:
        return pl.read_lines(self.data).to_series()[1:]


class Batch(NamedTuple):
    cells: pl.DataFrame
    """A column for each field, `row` for the position in the batch, and optionally `fault`."""
    length: int
    """The lines or records that the batch covers."""
    block: Block | None = None
    """The text behind the cells. Binary files have none."""


@dataclass
class Source:
    """An open file."""

    format: str
    columns: dict[str, Column]
    batches: Iterator[Batch]
    first_line: int = 1
    header: str | None = None
    separator: str = ""
    notes: list[str] = field(default_factory=list)
