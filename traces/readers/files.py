"""Reading trace files, of any format and in any number, into one Log."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path
from typing import TypeVar

import polars as pl

from cdnbase.errors import InputError
from cdnbase.files.text import as_utf8, read_blocks
from cdnbase.units import DAY_S
from traces.catalogue import with_bodies
from traces.log import Log
from traces.readers.batch import Source
from traces.readers.binary import BINARY_FORMATS, is_oracle, open_oracle, open_parquet
from traces.readers.buffer import RequestBuffer
from traces.readers.rows import RowReader
from traces.readers.spec import FileSpec
from traces.readers.text import open_text
from traces.selection import kept_note

MAX_FILE_BYTES = 2**40

_SUFFIXES = re.compile(
    r"(?i)(?<=.)(\.(log([.-][\d-]+)?|[ct]sv|txt|tr|(nd)?jsonl?|parquet|bin|oracleGeneral|gz|bz2|xz|zst))+$"
)
_YEAR_S = 365.25 * DAY_S

T = TypeVar("T")


def read_log(spec: FileSpec) -> Log:
    """The chosen requests of a resolved spec, merged in time order."""
    buffer, paths = RequestBuffer(spec), spec.paths
    where = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    if spec.site_from_file:
        spec = spec.model_copy(update={"map": {**spec.map, "site": None}})
    ignored = malformed = 0
    formats: dict[str, None] = {}
    notes: list[str] = []
    for path in paths:
        try:
            source = _open(path, spec, notes)
            if source is None:
                notes.append(f"{path.name}: is empty")
                continue
            reader = RowReader(source, path, spec, buffer.seen)
            for rows in _one_ahead(map(reader.read, _one_ahead(source.batches))):
                if spec.site_from_file:
                    rows = rows.with_columns(site=pl.lit(_SUFFIXES.sub("", path.name)))
                buffer.add(rows, path, typed=source.format not in BINARY_FORMATS)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"{path}: is damaged or of another format: {cause:.200}") from None
        notes += [f"{path.name}: {note}" for note in reader.finish()]
        ignored, malformed = ignored + reader.tally.ignored, malformed + reader.tally.malformed
        formats[source.format] = None
    if not buffer.seen:
        cause = f"its {ignored:,} rows are not a GET with status 200, 206 or 304"
        raise InputError(
            f"{where}: holds no request: {cause if ignored else 'it has no data rows'}"
        )

    table = buffer.chosen(spec)
    if not len(table):
        raise spec.nothing_kept(where, buffer.last_s - buffer.first_s)
    if len(table) < buffer.seen:
        notes.append(kept_note(len(table), buffer.seen))
    if spec.replay_bytes == "logged":
        table = with_bodies(table, where, notes)
    if (years := (buffer.last_s - buffer.first_s) / _YEAR_S) > 10:
        notes.append(f"the times span {years:,.0f} years; if they are not seconds, set time_format")
    return Log(
        table.rows,
        table.names,
        source=where,
        formats=tuple(formats),
        default_size_bytes=spec.default_size,
        sizes_as_logged=spec.replay_bytes == "logged",
        sites_are_files=spec.site_from_file,
        ignored=ignored,
        malformed=malformed,
        unselected=buffer.seen - len(table),
        notes=tuple(notes),
    )


def _open(path: Path, spec: FileSpec, notes: list[str]) -> Source | None:
    rest = read_blocks(path, MAX_FILE_BYTES)
    start = next(rest, b"")
    if not start:
        return None
    data: Iterator[bytes] = chain([start], rest)
    if spec.format == "parquet" or (not spec.format and start[:5] == b"PAR1\x15"):
        return open_parquet(data, path, spec)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or start[257:262] == b"ustar":
        raise InputError(
            f"{path}: this is an archive or a workbook; unpack it, or save the sheet as CSV"
        )
    if spec.format == "oracleGeneral" or (not spec.format and is_oracle(start)):
        return open_oracle(data, path, spec)
    return open_text(as_utf8(data, path, notes, spec.encoding), path, spec)


def _one_ahead(items: Iterator[T]) -> Iterator[T]:
    """Make the next item in a thread while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
