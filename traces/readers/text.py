"""Telling the text formats apart, and finding the header."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import polars as pl

from topologies.inputs.errors import InputError
from topologies.inputs.units import format_size
from traces.readers.batch import Batch, Block, Source
from traces.readers.delimited import Dialect, split_block, split_line
from traces.readers.fields import FIELDS, Column, match, option, recognise
from traces.readers.spec import FileSpec

MAX_LINE_BYTES = 2**20
MAX_COLUMNS = 10_000

_SAMPLE_LINES = 200
_SEPARATORS = (",", ";", "\t", "|", " ")
_NUMBER = re.compile(r"[-+]?\d[\d.,]*([eE][-+]?\d+)?")

# Groups carry column names that `fields` knows, and that `--map` can use.
_LOG_LINES = {
    "clf": r"^\s*(?:(?P<vhost>[^\s,]+) )??(?P<client>[^\s,]+)(?:, ?[^\s,]+)* (?:- [^\[]+|\S+ \S+) "
    r'\[(?P<time>[^\]]+)\] +"(?P<method>[^\s"]*) *(?P<url>.*?)(?: +HTTP/[\d.]+)?" '
    r"(?P<status>\d{3}|-) (?P<bytes>\S+)",
    "squid": r"^\s*(?P<time>\d+\.\d+)\s+-?\d+\s+(?P<client>\S+)\s+(?P<result>[A-Z_]+)/"
    r"(?P<status>\d{1,3})\s+(?P<bytes>\S+)\s+(?P<method>\S+)\s+(?P<url>\S+)",
}


class _Layout(NamedTuple):
    format: str
    columns: dict[str, Column]
    split: Callable[[Block], Batch]
    header_line: int = 0
    """Counted from 1, or 0 if there is no header."""
    separator: str = ""
    notes: Sequence[str] = ()


def open_text(data: Iterator[bytes], path: Path, spec: FileSpec) -> Source:
    """Open a file, given in pieces of UTF-8, in the format that its first lines show."""
    blocks = _whole_lines(data, path)
    first = next(blocks, Block(b"\n"))
    lines = pl.read_lines(first.data, n_rows=_SAMPLE_LINES).to_series()[1:].to_list()
    if not any(map(_has_content, lines)):
        raise InputError(f"{path}: is empty; a trace needs at least one request")
    layout = _detect(lines, str(path), spec)
    start = 0
    for _ in range(layout.header_line):
        start = first.data.index(b"\n", start + 1)
    body = Block(first.data[start:])
    return Source(
        layout.format,
        layout.columns,
        (layout.split(block) for block in chain([body], blocks) if len(block.data) > 1),
        layout.header_line + 1,
        lines[layout.header_line - 1] if layout.header_line else None,
        layout.separator,
        list(layout.notes),
    )


def _whole_lines(data: Iterator[bytes], path: Path) -> Iterator[Block]:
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


def _detect(lines: list[str], where: str, spec: FileSpec) -> _Layout:
    rows = [line for line in lines if _has_content(line) and not line.startswith("#")]
    if spec.format in (None, "w3c"):
        for number, line in enumerate(lines, 1):
            if line.startswith("#Fields:"):
                return _w3c(line, number, rows, where, spec)
        if spec.format:
            raise InputError(f"{where}: a W3C log starts with a #Fields line, and this has none")
    for name, pattern in _LOG_LINES.items():
        fits = pl.Series(rows, dtype=pl.String).str.contains(pattern).any()
        if spec.format == name or (not spec.format and fits):
            columns = match(list(re.compile(pattern).groupindex), spec.map, where)
            return _Layout(name, columns, partial(_split_log, pattern, columns))
    if rows and rows[0].lstrip().startswith(("{", "<")) and not spec.format:
        raise InputError(f"{where}: JSON and XML are not trace formats; save the requests as CSV")
    if spec.format == "ids" or (not spec.format and _are_ids(rows)):
        return _ids(lines)
    return _with_header(lines, where, spec) or _without_header(rows, where, spec)


def _are_ids(rows: list[str]) -> bool:
    """An id may hold a comma, but a header or a row that starts with a time makes a table."""
    split = [cells for row in rows if len(cells := re.split(r"[,;|\s]+", row[:999].strip())) > 1]
    is_table = any(_is_value(cells[0]) or "time" in recognise(cells, {}) for cells in split)
    return len(split) < len(rows) / 5 and not is_table


def _split_log(pattern: str, columns: dict[str, Column], block: Block) -> Batch:
    groups = block.lines.str.extract_groups(pattern).struct.unnest()
    cells = groups.select(
        **{field: column.name for field, column in columns.items()},
        fault=pl.when(pl.col("time").is_null()).then(pl.lit("it is not a line of this format")),
    )
    return Batch(cells.with_row_index("row"), len(cells), block)


def _w3c(header: str, number: int, rows: list[str], where: str, spec: FileSpec) -> _Layout:
    names = header.split()[1:]
    columns = match(names, spec.map, f"{where}, line {number}")
    dialect = Dialect("\t" if any("\t" in row for row in rows) else " ", len(names), quotes=False)

    def split(block: Block) -> Batch:
        for other in re.findall(rb"\n#Fields:(.*)", block.data):
            if other.decode().split() != names:
                raise InputError(f"{where}: its #Fields change part of the way in; split it there")
        return split_block(block, dialect, columns)

    return _Layout("w3c", columns, split, number)


def _ids(lines: list[str]) -> _Layout:
    def split(block: Block) -> Batch:
        name = pl.col("line").str.replace(r'^"(.*)"$', "$1")
        cells = block.lines.to_frame().select(object=pl.when(~name.str.starts_with("#")).then(name))
        return Batch(cells.with_row_index("row"), len(cells), block)

    number, first = next((k, line) for k, line in enumerate(lines, 1) if _has_content(line))
    is_header = first.strip('" \t').lower().replace("_", "") in FIELDS["object"]
    if not is_header or lines.count(first) > 1:
        return _Layout("ids", {"object": Column(0, "object")}, split)
    note = f"line {number}, '{first}', is taken as a header"
    return _Layout("ids", {"object": Column(0, "object")}, split, number, notes=[note])


def _with_header(lines: list[str], where: str, spec: FileSpec) -> _Layout | None:
    """Of the first lines, the one that names most fields over rows of its width is the header."""
    if spec.format == "webcachesim":
        return None
    named = {field: name for field, name in spec.map.items() if not (name or "").isdecimal()}
    best: tuple[tuple[bool, bool, int], int, str, list[str]] | None = None
    for separator in _SEPARATORS:
        table = _table(lines, separator, where)
        for k, (number, names) in enumerate(table[:50]):
            if len(names) < 2 or any(map(_is_value, names)):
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
    follows_data = any(_is_value(cell) for cells in above for cell in cells)
    if not complete and (follows_data or not fits or (not count and separator == " " and above)):
        return None
    columns = match(names, spec.map, f"{where}, line {number}")
    last = max(column.position for column in columns.values())
    widths = [len(cells) for line, cells in table if line > number and len(cells) > 1]
    short_rows = sum(width <= last for width in widths) > max(3, len(widths) / 5)
    dialect = Dialect(separator, len(names), short_rows)
    title = sum(_has_content(line) and line[0] != "#" for line in lines[: number - 1])
    notes = [f"the header is line {number}; what stands above it was skipped"] if title else []
    if short_rows:
        notes.append("many rows have fewer cells than the header; the last are taken as empty")
    split = partial(split_block, dialect=dialect, columns=columns)
    return _Layout("csv", columns, split, number, separator, notes)


def _without_header(rows: list[str], where: str, spec: FileSpec) -> _Layout:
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
        and _is_value(cells[0])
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
        return _Layout("csv", columns, split, 0, separator)
    note = "there is no header, so the first columns are taken as time, object and size"
    return _Layout("webcachesim", columns, split, 0, separator, [] if separator == " " else [note])


def _table(lines: list[str], separator: str, where: str) -> list[tuple[int, list[str]]]:
    """The number and cells of each line that has content."""
    table = []
    for number, line in enumerate(lines, 1):
        if line.count(separator) >= MAX_COLUMNS:
            if separator == " ":  # Most likely prose in a cell.
                continue
            raise InputError(f"{where}: has more than the limit of {MAX_COLUMNS:,} columns")
        if _has_content(line) and (cells := split_line(line.lstrip("#"), separator)):
            table.append((number, cells))
    return table


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"\x1a'))


def _is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, which no header is made of."""
    return bool(re.fullmatch(r"[-+]?\d[-+\d.,:/ TZeE]*", cell))
