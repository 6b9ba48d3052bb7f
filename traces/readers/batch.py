"""What every reader hands on: the cells of some rows, not yet interpreted."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from traces.readers.fields import Column
from traces.readers.lines import Block
from traces.readers.values import Values

SAMPLE_ROWS = 1000
"""How many rows are looked at to tell a file's format and its columns."""

NOT_THIS_FORMAT = "it is not a line of this format"
NO_REQUEST = "it tells of no request"


class Batch(NamedTuple):
    cells: pl.DataFrame
    """A column for each field, `row` for the position in the batch, and optionally `fault`."""
    length: int
    """The lines or records that the batch covers."""
    block: Block | None = None
    """The text behind the cells. Binary files have none."""


class Layout(NamedTuple):
    """How to cut a text file into columns, as its first lines show."""

    format: str
    names: Sequence[str]
    split: Callable[[Block, Mapping[str, int]], Batch]
    """Gives the cells at some positions, each under the name that the mapping has for it."""
    header_line: int = 0
    """Counted from 1, or 0 if there is no header."""
    separator: str = ""
    notes: Sequence[str] = ()
    time_format: str | None = None

    def sample(self, lines: pl.Series) -> list[Values]:
        """The values of each column in the well-formed rows among a file's first lines."""
        rows = lines[self.header_line :]
        rows = rows.filter(~rows.str.contains(r"^(#|\s*$)"))
        if rows.is_empty():
            return [Values(()) for _ in self.names]
        positions = {str(k): k for k in range(len(self.names))}
        cells = self.split(Block.of(rows), positions).cells
        if "fault" in cells:
            cells = cells.filter(pl.col("fault").is_null() | pl.col("fault").str.contains("few"))
        return [Values(cells[position].to_list()) for position in positions]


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
    row_name: str = "record"
    """What messages call a row."""
    has_prefix: bool = False
    """Whether a logging system wrote the file, which may then hold other programs' lines too."""
    time_format: str | None = None
    spare_columns: Sequence[str] = ()
    """The columns that hold no field but might hold the object, as `map` would name them."""

    @property
    def is_table(self) -> bool:
        """Whether the file's author chose the columns, where other formats fix their meaning."""
        return self.format in TABLES


TABLES = ("csv", "parquet")
