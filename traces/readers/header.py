"""Finding the separator, the header and the columns of a table."""

import re
from functools import partial
from statistics import mode

from cdnbase.errors import InputError
from cdnbase.files.delimited import SEPARATORS
from traces.readers.batch import Layout
from traces.readers.delimited import Dialect, split_block, split_line
from traces.readers.fields import match, option, recognise
from traces.readers.lines import has_content
from traces.readers.spec import FileSpec

MAX_COLUMNS = 10_000

_NUMBER = re.compile(r"[-+]?\d[\d.,]*([eE][-+]?\d+)?")


def with_header(lines: list[str], where: str, spec: FileSpec) -> Layout | None:
    """Of the first lines, the one that names most fields over rows of its width is the header."""
    if spec.format == "webcachesim":
        return None
    named = {field: name for field, name in spec.map.items() if not str(name).isdecimal()}
    best: tuple[tuple[bool, bool, int], int, str, list[str]] | None = None
    for separator in SEPARATORS:
        table = _table(lines, separator, where)
        for k, (number, names) in enumerate(table[:50]):
            if len(names) < 2 or any(map(is_value, names)):
                continue
            below = [len(cells) for _, cells in table[k + 1 : k + 6]]
            fits = any(abs(width - len(names)) <= 1 and width > 1 for width in below)
            found = recognise(names, named)
            score = ("time" in found and "object" in found, fits, len(found))
            if best is None or score > best[0]:
                best = (score, number, separator, names)
    if best is None:
        return None
    (complete, fits, count), number, separator, names = best
    table = _table(lines, separator, where)
    above = [cells for line, cells in table if line < number and len(cells) == len(names)]
    follows_data = any(is_value(cell) for cells in above for cell in cells)
    if not complete and (follows_data or not fits or (not count and separator == " " and above)):
        return None
    columns = match(names, spec.map, f"{where}, line {number}")
    last = max(column.position for column in columns.values())
    widths = [len(cells) for line, cells in table if line > number and len(cells) > 1]
    short_rows = sum(width <= last for width in widths) > max(3, len(widths) / 5)
    dialect = Dialect(separator, len(names), short_rows)
    title = sum(has_content(line) and line[0] != "#" for line in lines[: number - 1])
    notes = [f"the header is line {number}; what stands above it was skipped"] if title else []
    if short_rows:
        notes.append("many rows have fewer cells than the header; the last are taken as empty")
    split = partial(split_block, dialect=dialect, columns=columns)
    return Layout("csv", columns, split, number, separator, notes)


def without_header(rows: list[str], where: str, spec: FileSpec) -> Layout:
    """Columns by number, or `time id size` if the rows look like that."""
    # Decimal commas would pass for separators, so semicolons and tabs come first.
    for separator in (";", "\t", ",", "|", " "):
        table = [cells for _, cells in _table(rows, separator, where) if len(cells) > 1]
        is_aligned = separator == "\t" and all(re.fullmatch(r"\s*\d+ .*", row) for row in rows)
        if len(table) > len(rows) / 2 and not is_aligned:
            break
    width = mode([len(cells) for cells in table] or [3])
    fitting = sum(
        len(cells) > 2
        and is_value(cells[0])
        and all(_NUMBER.fullmatch(cell) or cell in ("-", "") for cell in cells[2:])
        for cells in table
    )
    names = [f"column {k + 1}" for k in range(width)]
    known = fitting > len(rows) / 2 and (width == 3 or separator in " \t")
    if spec.format == "webcachesim" or (known and "object" not in spec.map):
        names[:3] = ["time", "id", "size"]
    elif "object" not in spec.map:
        raise InputError(
            f"{where}: has no header, and its format is not known: it starts {rows[0][:80]!r}. "
            f"Number its columns, as in {option('map', 'object=2')}, or name it with --format"
            if rows
            else f"{where}: holds only comments; a trace needs at least one request"
        )
    columns = match(names, spec.map, where)
    split = partial(split_block, dialect=Dialect(separator, len(names)), columns=columns)
    if names[0] != "time":
        return Layout("csv", columns, split, 0, separator)
    note = "there is no header, so the first columns are taken as time, object and size"
    return Layout("webcachesim", columns, split, 0, separator, [] if separator == " " else [note])


def _table(lines: list[str], separator: str, where: str) -> list[tuple[int, list[str]]]:
    """The number and cells of each line that has content."""
    table = []
    for number, line in enumerate(lines, 1):
        if line.count(separator) >= MAX_COLUMNS:
            if separator == " ":  # Most likely prose in a cell.
                continue
            raise InputError(f"{where}: has more than the limit of {MAX_COLUMNS:,} columns")
        if has_content(line) and (cells := split_line(line.lstrip("#"), separator)):
            table.append((number, cells))
    return table


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, which no header is made of."""
    return bool(re.fullmatch(r"[-+]?\d[-+\d.,:/ TZeE]*", cell))
