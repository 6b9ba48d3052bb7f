"""Cutting the rows of a table into cells."""

import csv
import io
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from cdnbase.errors import InputError

SEPARATORS = ",;\t| "
MAX_LINES_IN_A_ROW = 20
"""How far a reader that skips malformed rows looks for the end of a quoted cell."""


def has_content(line: str) -> bool:
    return bool(line.strip(' \t\r\n,;|"\x1a'))


def split_line(line: str, separator: str) -> list[str] | None:
    """The cells of one row, or None if a quote is left open. A space stands for any run of them."""
    if separator == " ":
        line = " ".join(line.split())
    if '"' not in line and "\n" not in line:
        return [cell.strip() for cell in line.split(separator)]
    cells, position = [], 0
    while found := _cell_pattern(separator).match(line, position):
        quoted, bare, end = found.groups()
        cells.append(bare.strip() if quoted is None else quoted.replace('""', '"'))
        if not end:
            return cells
        position = found.end()
    return None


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


@cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    between = re.escape(separator)
    pad = "" if separator == " " else " *+"
    quoted = f'{pad}"((?:[^"]|"")*+)"{pad}'
    # A cell such as `"Heat" (1995)` is bare: its quotes close, but not at its end.
    bare = f'((?:{pad}"[^"{between}\\n]*+"(?!")|(?!{pad}"))[^{between}\\n]*+)'
    return re.compile(f"(?:{quoted}|{bare})({between}|\\Z)")
