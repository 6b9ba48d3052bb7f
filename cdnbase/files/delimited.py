"""Rows of cells in small tables, such as lists of positions, links and placements."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from cdnbase.errors import InputError

SEPARATORS = ",;\t| "
HEADER_SEARCH_LINES = 30
MAX_LINES_IN_A_ROW = 20
"""How far a reader that skips malformed rows looks for the end of a quoted cell."""


def possible_headers(text: str, separators: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each of the first lines, cut at each separator: its number, the separator and the cells."""
    for number, line in enumerate(islice(io.StringIO(text), HEADER_SEARCH_LINES), 1):
        for separator in separators:
            with suppress(csv.Error):
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                yield number, separator, cells


def rows_below(
    header_line: int, text: str, separator: str, path: Path, *, padded: bool
) -> Iterator[tuple[int, list[str]]]:
    """The line on which each row starts, and its cells. If `padded`, leading spaces are dropped."""
    lines = io.StringIO(text).readlines()[header_line:]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=padded)
    start = 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:
                _check_quotes("".join(lines[start : reader.line_num]), separator, padded)
            yield header_line + start + 1, cells
            start = reader.line_num
    except csv.Error as error:
        line = header_line + start + 1
        raise InputError(f"{path}, line {line}: {error}; check this row's quotes") from None


def trimmed(cells: list[str]) -> list[str]:
    """Without padding, and without empty cells at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _check_quotes(row: str, separator: str, padded: bool) -> None:
    """A row may span lines only in strict quoting, or a stray quote would swallow other rows."""
    if separator != " ":
        row = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', row, flags=re.MULTILINE)
    next(csv.reader(io.StringIO(row), delimiter=separator, skipinitialspace=padded, strict=True))
