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
from traces.options import map_option, option
from traces.readers.batch import Source
from traces.readers.binary import BINARY_FORMATS, is_oracle, open_oracle, open_parquet
from traces.readers.buffer import RequestBuffer
from traces.readers.formats import NOT_READ
from traces.readers.rows import RowReader
from traces.readers.spec import FileSpec
from traces.readers.text import open_text
from traces.table import Table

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
    counter = None
    formats: dict[str, None] = {}
    notes: list[str] = []
    for path in paths:
        try:
            source = _open(path, spec, notes)
            if source is None:
                notes.append(f"{path.name}: is empty")
                continue
            _refuse_idle_options(source, path, spec)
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
        counter = counter or _counts_rows(source, reader.tally.requests)
    if not buffer.seen:
        cause = f"its {ignored:,} rows are not a GET with status 200, 206 or 304"
        raise InputError(
            f"{where}: holds no request: {cause if ignored else 'it has no data rows'}"
        )

    table = buffer.chosen(spec)
    if not len(table):
        raise spec.nothing_kept(where, buffer.last_s - buffer.first_s)
    if counter and len(table.names["object"]) == buffer.seen:
        raise InputError(f"{where}: {counter}")
    if len(table) < buffer.seen:
        notes.append(spec.kept_note(len(table), buffer.seen))
    notes += _sites_alike(table)
    if spec.replay_bytes == "logged":
        table = with_bodies(table, where, notes)
    if (years := (buffer.last_s - buffer.first_s) / _YEAR_S) > 10:
        cause = f"the times span {years:,.0f} years"
        if years > 200 and not spec.time_format:
            raise InputError(
                f"{where}: {cause} if they are seconds; name their unit, as in "
                f"{option('time_format', 'ms' if years < 1e4 else 'us' if years < 1e7 else 'ns')}"
            )
        notes.append(f"{cause}; if they are not seconds, set time_format")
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
    for sign, what in NOT_READ.items() if not (spec.format or spec.log_format) else ():
        if re.match(sign, start[:4096]):
            raise InputError(f"{path}: this is {what}")
    if spec.format == "oracleGeneral" or (not spec.format and is_oracle(start)):
        return open_oracle(data, path, spec)
    return open_text(as_utf8(data, path, notes, spec.encoding), path, spec)


def _refuse_idle_options(source: Source, path: Path, spec: FileSpec) -> None:
    """An option that cannot be obeyed shows that the user expects another reading."""
    is_binary = source.format in BINARY_FORMATS
    for key, is_idle, why in (
        ("time_format", "time" not in source.columns, "is read without times"),
        ("log_format", is_binary, "is binary"),
        ("encoding", is_binary, "is binary"),
    ):
        if is_idle and getattr(spec, key) and len(spec.paths) == 1:
            raise InputError(f"{path}: {why}, so {key} cannot apply; leave it out")


def _counts_rows(source: Source, requests: int) -> str | None:
    """What to say if the object is a guess that starts 1, 2, 3, should no object come again."""
    column, spare = source.columns["object"], source.spare_columns
    is_telling = requests >= (5 if spare else 100)  # A short trace may start so by chance.
    if not (column.is_doubtful and column.values.count_rows and is_telling):
        return None
    return (
        f"the column '{column.name}' counts the rows, so it is not taken for the object; name the "
        f"object's column, as in {map_option({'object': spare[0] if spare else column.name})}"
    )


def _sites_alike(table: Table) -> list[str]:
    groups: dict[str, list[str]] = {}
    for site in table.names.get("site", ()):
        groups.setdefault(site.casefold(), []).append(f"'{site:.40}'")
    alike = [" and ".join(group[:3]) for group in groups.values() if len(group) > 1]
    note = f"kept apart sites that differ only in case ({len(alike):,}): {', '.join(alike[:4])}"
    return [note] if alike else []


def _one_ahead(items: Iterator[T]) -> Iterator[T]:
    """Make the next item in a thread while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
