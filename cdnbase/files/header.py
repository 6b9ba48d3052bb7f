"""Finding the separator and the header of a table, for traces, maps and every other sheet."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from cdnbase.files.delimited import SEPARATORS, has_content, split_line, trimmed

HEADER_SEARCH_LINES = 50
_ROWS_COMPARED = 5
_BRACKETED = re.compile(r"\[[^\[\]]*\]|\([^()]*\)|\{[^{}]*\}")

Recogniser = Callable[[list[str]], tuple[bool, int]]
"""Says whether some headings name all that a reader needs, and how many of them it knows."""


class Header(NamedTuple):
    line: int
    """Counted from 1."""
    separator: str
    names: list[str]
    is_complete: bool
    """Whether it names all that the reader needs."""


def find_header(
    lines: Iterable[str], recognise: Recogniser, separators: str = SEPARATORS
) -> Header | None:
    """The one of the first lines that is most like a header, which may stand in a comment.

    Best is a line that is complete, then one over rows of its width, then one with most known
    names. A line that is not complete must have such rows below it, and no numbers in or above it.
    """
    filled = ((number, line) for number, line in enumerate(lines, 1) if has_content(line))
    head = list(islice(filled, HEADER_SEARCH_LINES + _ROWS_COMPARED))
    found: list[tuple[tuple[int, ...], Header]] = []
    for separator in separators:
        table = [split_line(line.lstrip("#"), separator) or [] for _, line in head]
        for k, (number, line) in enumerate(head[:HEADER_SEARCH_LINES]):
            widths = {len(cells) for cells in table[k + 1 : k + 1 + _ROWS_COMPARED]}
            names = table[k] if len(table[k]) in widths else _headings(line, separator, widths)
            values = sum(map(is_value, names))
            if 2 * values >= len(names):
                continue
            is_complete, known = recognise(names)
            fits = any(abs(width - len(names)) <= 1 and width > 1 for width in widths)
            above = [cells for cells in table[:k] if len(cells) == len(names)]
            is_doubtful = (
                values
                or len(names) < 2
                or any(re.match(r"(https?:/)?/", name) for name in names)
                or any(is_value(cell) for cells in above for cell in cells)
                or (above and not known and separator == " ")  # Prose.
            )
            below = [line for _, line in head[k + 1 : k + 1 + _ROWS_COMPARED]]
            if is_complete or (fits and not is_doubtful and common_separator(below) == separator):
                rank = (is_complete, fits, not values, bool(known), separator != " ", known)
                found.append((rank, Header(number, separator, names, is_complete)))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def common_separator(rows: Sequence[str]) -> str:
    """The separator of rows that have no header."""
    rows = [re.sub(r'"[^"]*"', "text", row).strip() for row in rows]

    def values(separator: str) -> int:
        counts = Counter(sum(map(is_value, trimmed(row.split(separator)))) for row in rows)
        return max(counts, key=counts.__getitem__, default=0)

    # Decimal commas would pass for separators, so commas come last.
    common = [mark for mark in ";\t|," if sum(mark in row for row in rows) > len(rows) / 2]
    if common[:1] == ["\t"] and all(re.match(r"\d+ ", row) for row in rows):
        return " "  # Columns that were lined up with both spaces and tabs.
    # A user agent may hold any mark, but numbers stand alone only between the true separators.
    with_values = [mark for mark in common if values(mark)]
    return (with_values or (common if values(" ") < 3 else []) or [" "])[0]


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, which no header is made of."""
    return bool(re.fullmatch(r"[-+]?\d[-+\d.,:/ TZeE]*", cell))


def _headings(line: str, separator: str, widths: set[int]) -> list[str]:
    """In `op [put, get], id` only the second comma separates, if that fits the rows below."""
    line = line.lstrip("#")
    masked = _BRACKETED.sub(lambda part: part[0].replace(separator, "\0"), line)
    if masked != line and len(names := split_line(masked, separator) or []) in widths:
        return [name.replace("\0", separator) for name in names]
    return split_line(line, separator) or []
