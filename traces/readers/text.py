"""Telling the text formats apart."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import polars as pl

from cdnbase.errors import InputError
from traces.readers.batch import Batch, Layout, Source
from traces.readers.delimited import Dialect, split_block
from traces.readers.fields import FIELDS, Column, match, recognise
from traces.readers.header import is_value, with_header, without_header
from traces.readers.lines import Block, has_content, whole_lines
from traces.readers.spec import FileSpec

_SAMPLE_LINES = 200

# Groups carry column names that `fields` knows, and that `--map` can use.
_LOG_LINES = {
    "clf": r"^\s*(?:(?P<vhost>[^\s,]+) )??(?P<client>[^\s,]+)(?:, ?[^\s,]+)* (?:- [^\[]+|\S+ \S+) "
    r'\[(?P<time>[^\]]+)\] +"(?P<method>[^\s"]*) *(?P<url>.*?)(?: +HTTP/[\d.]+)?" '
    r"(?P<status>\d{3}|-) (?P<bytes>\S+)",
    "squid": r"^\s*(?P<time>\d+\.\d+)\s+-?\d+\s+(?P<client>\S+)\s+(?P<result>[A-Z_]+)/"
    r"(?P<status>\d{1,3})\s+(?P<bytes>\S+)\s+(?P<method>\S+)\s+(?P<url>\S+)",
}


def open_text(data: Iterator[bytes], path: Path, spec: FileSpec) -> Source:
    """Open a file, given in pieces of UTF-8, in the format that its first lines show."""
    blocks = whole_lines(data, path)
    first = next(blocks, Block(b"\n"))
    lines = pl.read_lines(first.data, n_rows=_SAMPLE_LINES).to_series()[1:].to_list()
    if not any(map(has_content, lines)):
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


def _detect(lines: list[str], where: str, spec: FileSpec) -> Layout:
    rows = [line for line in lines if has_content(line) and not line.startswith("#")]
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
            return Layout(name, columns, partial(_split_log, pattern, columns))
    if rows and rows[0].lstrip().startswith(("{", "<")) and not spec.format:
        raise InputError(f"{where}: JSON and XML are not trace formats; save the requests as CSV")
    if spec.format == "ids" or (not spec.format and _are_ids(rows)):
        return _ids(lines)
    return with_header(lines, where, spec) or without_header(rows, where, spec)


def _are_ids(rows: list[str]) -> bool:
    """An id may hold a comma, but a header or a row that starts with a time makes a table."""
    split = [cells for row in rows if len(cells := re.split(r"[,;|\s]+", row[:999].strip())) > 1]
    is_table = any(is_value(cells[0]) or "time" in recognise(cells, {}) for cells in split)
    return len(split) < len(rows) / 5 and not is_table


def _split_log(pattern: str, columns: dict[str, Column], block: Block) -> Batch:
    groups = block.lines.str.extract_groups(pattern).struct.unnest()
    cells = groups.select(
        **{field: column.name for field, column in columns.items()},
        fault=pl.when(pl.col("time").is_null()).then(pl.lit("it is not a line of this format")),
    )
    return Batch(cells.with_row_index("row"), len(cells), block)


def _w3c(header: str, number: int, rows: list[str], where: str, spec: FileSpec) -> Layout:
    names = header.split()[1:]
    columns = match(names, spec.map, f"{where}, line {number}")
    dialect = Dialect("\t" if any("\t" in row for row in rows) else " ", len(names), quotes=False)

    def split(block: Block) -> Batch:
        for other in re.findall(rb"\n#Fields:(.*)", block.data):
            if other.decode().split() != names:
                raise InputError(f"{where}: its #Fields change part of the way in; split it there")
        return split_block(block, dialect, columns)

    return Layout("w3c", columns, split, number)


def _ids(lines: list[str]) -> Layout:
    def split(block: Block) -> Batch:
        name = pl.col("line").str.replace(r'^"(.*)"$', "$1")
        cells = block.lines.to_frame().select(object=pl.when(~name.str.starts_with("#")).then(name))
        return Batch(cells.with_row_index("row"), len(cells), block)

    number, first = next((k, line) for k, line in enumerate(lines, 1) if has_content(line))
    is_header = first.strip('" \t').lower().replace("_", "") in FIELDS["object"]
    if not is_header or lines.count(first) > 1:
        return Layout("ids", {"object": Column(0, "object")}, split)
    note = f"line {number}, '{first}', is taken as a header"
    return Layout("ids", {"object": Column(0, "object")}, split, number, notes=[note])
