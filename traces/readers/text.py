"""Telling the text formats apart: the prefix of the lines, their layout, and then the columns."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import polars as pl

from cdnbase.errors import InputError
from cdnbase.files.delimited import has_content
from traces.readers import tables
from traces.readers.advice import spare_columns
from traces.readers.batch import SAMPLE_ROWS, Layout, Source
from traces.readers.fields import choose_columns, mapped_columns
from traces.readers.formats import LINE_FORMATS
from traces.readers.headings import named_fields
from traces.readers.json_lines import is_document, json_layout, one_on_each_line
from traces.readers.key_values import key_value_layout
from traces.readers.line_prefixes import Layer, layers
from traces.readers.lines import Block, whole_lines
from traces.readers.log_format import built_in_pattern, users_pattern
from traces.readers.spec import FileSpec

_NEEDS = {
    "w3c": "a W3C log starts with a #Fields line, and this has none",
    "json": "none of its first lines is a JSON object",
    "logfmt": "its first lines have no keys such as time= and url=",
}


def open_text(data: Iterator[bytes], path: Path, spec: FileSpec) -> Source:
    """Open a file, given in pieces of UTF-8, in the format that its first lines show."""
    start = next(data, b"")
    data = chain([start], data)
    in_document = spec.format in (None, "json") and not spec.log_format and is_document(start)
    blocks = whole_lines(one_on_each_line(data, path) if in_document else data, path)
    first = next(blocks, Block(b"\n"))
    lines = pl.read_lines(first.data, n_rows=SAMPLE_ROWS + 1).to_series()[1:]
    if not any(map(has_content, lines)):
        raise InputError(f"{path}: is empty; a trace needs at least one request")

    layer, layout = _detect(layers(lines), str(path), spec)
    notes = [f"took the {name} prefix off its lines" for name in dict.fromkeys(layer.names)]
    notes += layout.notes
    values = layout.sample(layer.lines)
    columns = choose_columns(
        layout.names,
        values,
        {"time": None, **spec.map} if layout.format == "ids" else spec.map,
        f"{path}, line {layout.header_line}" if layout.header_line else str(path),
        notes,
        is_table=layout.format in ("csv", "webcachesim"),
    )
    positions = {field: column.position for field, column in columns.items()}
    below_header = 0
    for _ in range(layout.header_line):
        below_header = first.data.index(b"\n", below_header + 1)
    body = (block for block in chain([Block(first.data[below_header:])], blocks) if block.data[1:2])
    if layer.steps:
        body = (Block.of(layer.strip(block.lines)) for block in body)
    return Source(
        layout.format,
        columns,
        (layout.split(block, positions) for block in body),
        first_line=layout.header_line + 1,
        header=layer.lines[layout.header_line - 1] if layout.header_line else None,
        separator=layout.separator,
        notes=notes,
        row_name="record" if in_document else "line",
        has_prefix=bool(layer.steps),
        time_format=layout.time_format,
        spare_columns=spare_columns(layout.names, values, positions.values()),
    )


def _detect(found: list[Layer], where: str, spec: FileSpec) -> tuple[Layer, Layout]:
    if spec.log_format:
        return _by_log_format(found, spec.log_format, where)
    innermost = max(k for k, layer in enumerate(found) if layer.is_certain)
    found = found[innermost:]
    for layer in found if spec.format in (None, "w3c") else ():
        if layout := tables.w3c(layer.lines.to_list(), where):
            return layer, layout
    for layer in reversed(found):
        layout = _log_layout(layer.rows, spec.format)
        # JSON at the end of a line may as well be one cell of it.
        if layout and (layer is found[0] or _is_complete(layout, spec)):
            return layer, layout
    # Keys are found behind any prefix, whose time may be the only one.
    for layer in reversed(found) if spec.format in (None, "logfmt") else ():
        layout = key_value_layout(layer.rows)
        if layout and (layer is found[0] or "time" in named_fields(layout.names)):
            return layer, layout
    if spec.format in _NEEDS:
        raise InputError(f"{where}: {_NEEDS[spec.format]}; leave format out to have it detected")
    for line in LINE_FORMATS:
        if line.name == spec.format:  # Its rows will be counted as malformed, and shown.
            pattern = built_in_pattern(line.template)
            return found[0], Layout(line.name, pattern.names, pattern.split)
    return _table_layout(found, where, spec)


def _is_complete(layout: Layout, spec: FileSpec) -> bool:
    return {"time", "object"} <= {
        *named_fields(layout.names),
        *mapped_columns(layout.names, spec.map),
    }


def _log_layout(rows: pl.Series, wanted: str | None) -> Layout | None:
    """The line format that fits most rows, or JSON."""
    best, most = None, 0
    for line in LINE_FORMATS:
        pattern = built_in_pattern(line.template)
        if (
            wanted in (None, line.name)
            and most < len(rows)
            and (count := pattern.matches(rows)) > most
        ):
            best, most = Layout(line.name, pattern.names, pattern.split), count
    records = rows.filter(rows.str.contains(r'^\s*\{\s*"'))
    if wanted in (None, "json") and len(records) > most and (layout := json_layout(records)):
        return layout
    return best


def _by_log_format(found: list[Layer], log_format: str, where: str) -> tuple[Layer, Layout]:
    pattern = users_pattern(log_format)
    # The innermost wins a tie, as a loose format may take a prefix for its first cells.
    layer = max(reversed(found), key=lambda layer: pattern.matches(layer.rows))
    if len(layer.rows) and not pattern.matches(layer.rows):
        raise InputError(
            f"{where}: log_format fits none of its first lines, such as {layer.rows[0][:200]!r}; "
            "copy the format that the server used for this file, in the notation of nginx, "
            "Apache or Traffic Server"
        )
    return layer, Layout(
        "log_format", pattern.names, pattern.split, time_format=pattern.time_format
    )


def _table_layout(found: list[Layer], where: str, spec: FileSpec) -> tuple[Layer, Layout]:
    outer, lines = found[0], found[0].lines.to_list()
    if spec.format == "ids" or (not spec.format and tables.are_ids(outer.rows)):
        return outer, tables.ids(lines, where, spec)
    if spec.format != "webcachesim":
        headers = [
            (tables.table_header(layer.lines.to_list(), where, spec), layer) for layer in found
        ]
        header, layer = next(((h, x) for h, x in headers if h and h.is_complete), headers[0])
        if header:
            return layer, tables.with_header(header, layer.lines.to_list())
    return outer, tables.without_header(outer.rows, where, spec)
