"""Reading trace files, of any format and in any number, into one Log."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path

import polars as pl

from topologies.inputs.errors import InputError
from topologies.inputs.text import as_utf8, read_blocks
from traces.draws import MAX_REQUESTS
from traces.log import Log
from traces.readers.batch import Batch, Source
from traces.readers.binary import is_oracle, open_oracle, open_parquet
from traces.readers.rows import RowReader
from traces.readers.spec import FileSpec
from traces.readers.text import open_text
from traces.selection import Selection, kept_note
from traces.table import Table, concatenate

MAX_FILE_BYTES = 2**40

_THIN_AFTER_ROWS = 16_000_000
_YEAR_S = 365.25 * 86400


def read_log(spec: FileSpec) -> Log:
    """The chosen requests of a resolved spec, merged in time order."""
    pile, paths = _Pile(spec), spec.paths
    where = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    ignored = malformed = 0
    formats: dict[str, None] = {}
    notes: list[str] = []
    for path in paths:
        try:
            source = _open(path, spec, notes)
            if source is None:
                notes.append(f"{path.name}: is empty")
                continue
            reader = RowReader(source, path, spec, pile.seen)
            for batch in _one_ahead(source.batches):
                pile.add(reader.read(batch), path)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"{path}: is damaged or of another format: {cause:.200}") from None
        notes += [f"{path.name}: {note}" for note in reader.finish()]
        ignored, malformed = ignored + reader.ignored, malformed + reader.malformed
        formats[source.format] = None
    if not pile.seen:
        cause = f"its {ignored:,} rows are not a GET with status 200, 206 or 304"
        raise InputError(
            f"{where}: holds no request: {cause if ignored else 'it has no data rows'}"
        )

    table = pile.chosen(spec)
    if not len(table):
        raise spec.nothing_kept(where, pile.last_s - pile.first_s)
    if len(table) < pile.seen:
        notes.append(kept_note(len(table), pile.seen))
    if (years := (pile.last_s - pile.first_s) / _YEAR_S) > 10:
        notes.append(f"the times span {years:,.0f} years; if they are not seconds, set time_format")
    return Log(
        table.rows,
        table.names,
        source=where,
        formats=tuple(formats),
        default_size_bytes=spec.default_size,
        ignored=ignored,
        malformed=malformed,
        unselected=pile.seen - len(table),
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


def _one_ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Read and cut the next batch in a thread while the caller interprets this one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = pool.submit(next, batches, None)
            yield batch


class _Pile:
    """The requests so far. Those that cannot be chosen are dropped now and then, to save memory."""

    def __init__(self, selection: Selection) -> None:
        self.seen = 0
        self.first_s, self.last_s = float("inf"), -float("inf")
        self._tables: list[Table] = []
        self._held, self._thin_at = 0, _THIN_AFTER_ROWS
        # An earlier request may yet turn up, and move the window back.
        head = None if selection.start else selection.head
        self._certain = Selection(sample=selection.sample, head=head).model_copy(
            update={"end": selection.end}
        )

    def add(self, table: Table, path: Path) -> None:
        if not len(table):
            return
        time_s = table.rows["time"].to_numpy()
        self.first_s = min(self.first_s, float(time_s.min()))
        self.last_s = max(self.last_s, float(time_s.max()))
        self.seen += len(table)
        self._held += len(table)
        self._tables.append(table)
        if self._held > self._thin_at and self._certain.model_dump() != Selection().model_dump():
            self._tables = [self.chosen(self._certain)]
            self._held = len(self._tables[0])
            self._thin_at = max(self._thin_at, 2 * self._held)
        if self._held > MAX_REQUESTS:
            raise InputError(
                f"{path}: brings the trace past the limit of {MAX_REQUESTS:,} requests; "
                "take a part with sample, end or head"
            )

    def chosen(self, selection: Selection) -> Table:
        table = concatenate(self._tables)
        self._tables = []
        table = table.in_time_order()
        time_s, objects = table.rows["time"].to_numpy(), table.rows["object"].to_numpy()
        return table.take(selection.rows(time_s, objects, table.names["object"], self.first_s))
