"""Cutting delimited text into cells, so that a bad line spoils no other and keeps its number."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import polars as pl

from cdnbase.files.delimited import MAX_LINES_IN_A_ROW
from traces.readers.batch import Batch
from traces.readers.fields import Column
from traces.readers.lines import Block


@dataclass(frozen=True)
class Dialect:
    separator: str
    """One character. A space stands for any run of spaces and tabs."""
    width: int
    """The most cells that a row may have."""
    short_rows: bool = False
    """Whether rows may leave out their last cells."""
    quotes: bool = True


def split_line(line: str, separator: str) -> list[str] | None:
    """The cells of one row, or None if a quote is left open."""
    if separator == " ":
        line = " ".join(line.split())
    cells, position = [], 0
    while found := _cell_pattern(separator).match(line, position):
        quoted, bare, end = found.groups()
        cells.append(bare.strip() if quoted is None else quoted.replace('""', '"'))
        if not end:
            return cells
        position = found.end()
    return None


def split_block(block: Block, dialect: Dialect, columns: Mapping[str, Column]) -> Batch:
    """The cells of `columns` in every line, blank ones included."""
    data, separator = block.data, dialect.separator
    if separator == " " and any(gap in data for gap in (b"  ", b"\t", b"\n ")):
        data = _joined(block.lines.str.replace_all(r"[ \t]+", " ").str.strip_chars(" "))
    quoted = dialect.quotes and b'"' in data
    rows = None
    if quoted:
        rows = _well_quoted(Block(data).lines, separator)
        data = _joined(rows["text"])

    last = max(column.position for column in columns.values())
    beyond = dialect.width
    wanted = sorted({column.position for column in columns.values()} | {beyond})
    table = pl.scan_csv(
        data,
        has_header=False,
        separator=separator,
        quote_char='"' if quoted else None,
        schema={str(k): pl.String for k in range(beyond + 1)},
        truncate_ragged_lines=True,
        missing_columns="insert",
        extra_columns="ignore",
    )
    table_cells = table.select(map(str, wanted)).collect()[1:]
    cells = table_cells.select(**{field: str(column.position) for field, column in columns.items()})
    if rows is None:
        cells, faults = cells.with_row_index("row"), []
    else:
        cells = cells.with_columns(rows["row"])
        faults = [pl.when(rows["open"]).then(pl.lit("a quote is never closed"))]

    extra = table_cells[str(beyond)]
    if extra.null_count() < len(extra):
        too_many = pl.lit(f"it has more than {dialect.width} cells")
        faults.append(pl.when(extra.str.strip_chars() != "").then(too_many))
    if not dialect.short_rows and table_cells[str(last)].has_nulls():
        text = Block(data).lines if rows is None else rows["text"]
        short = text.str.count_matches(separator, literal=True) < last
        faults.append(pl.when(short).then(pl.lit("it has too few cells")))
    if faults:
        cells = cells.with_columns(fault=pl.coalesce(faults))
    return Batch(cells, len(cells) if rows is None else len(block.lines), block)


def _well_quoted(lines: pl.Series, separator: str) -> pl.DataFrame:
    """Rows in strict CSV quoting, each with the position of its first line.

    After a stray quote, polars would take all that follows for one cell.
    """
    between = f"\\x{ord(separator):02x}"
    cell = f'(?:"(?:[^"]|"")*"|[^"{between}]*)'
    doubtful = (~lines.str.contains(f"^{cell}(?:{between}{cell})*$")).arg_true().to_list()
    rows = pl.DataFrame({"text": lines}).with_row_index("row").with_columns(open=False)
    if not doubtful:
        return rows
    text: list[str | None] = lines.to_list()
    unclosed = []
    for row in doubtful:
        if (joined := text[row]) is None:
            continue
        end = row + 1
        while (cells := split_line(joined, separator)) is None:
            if end == min(len(text), row + MAX_LINES_IN_A_ROW):
                unclosed.append(row)
                end = row + 1
                break
            joined, end = f"{joined}\n{text[end]}", end + 1
        mended = separator.join('"' + cell.replace('"', '""') + '"' for cell in cells or [])
        text[row:end] = [mended] + [None] * (end - row - 1)
    rows = rows.with_columns(text=pl.Series(text), open=pl.col("row").is_in(unclosed))
    return rows.drop_nulls("text")


def _joined(lines: pl.Series) -> bytes:
    return b"\n%b\n" % lines.str.join("\n").cast(pl.Binary).item()


@cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    between = re.escape(separator)
    pad = "" if separator == " " else " *+"
    quoted = f'{pad}"((?:[^"]|"")*+)"{pad}'
    # A cell such as `"Heat" (1995)` is bare: its quotes close, but not at its end.
    bare = f'((?:{pad}"[^"{between}\\n]*+"(?!")|(?!{pad}"))[^{between}\\n]*+)'
    return re.compile(f"(?:{quoted}|{bare})({between}|\\Z)")
