"""Cutting delimited text into cells, so that a bad line spoils no other and keeps its number."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from cdnbase.files.delimited import MAX_LINES_IN_A_ROW, split_line
from traces.readers.batch import Batch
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


def split_block(dialect: Dialect, block: Block, positions: Mapping[str, int]) -> Batch:
    """The cells at `positions` in every line, blank ones included."""
    data, separator = block.data, dialect.separator
    if separator == " " and any(gap in data for gap in (b"  ", b"\t", b"\n ")):
        data = Block.of(block.lines.str.replace_all(r"[ \t]+", " ").str.strip_chars(" ")).data
    quoted = dialect.quotes and b'"' in data
    rows = None
    if quoted:
        rows = _well_quoted(Block(data).lines, separator)
        data = Block.of(rows["text"]).data

    last = max(position for field, position in positions.items() if field != "version")
    beyond = dialect.width
    wanted = sorted({*positions.values(), beyond})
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
    cells = table_cells.select(**{field: str(position) for field, position in positions.items()})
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
