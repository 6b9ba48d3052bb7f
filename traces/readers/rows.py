"""From cells to requests. Every row ends up a request, ignored or malformed."""

import math
import re
from pathlib import Path

import polars as pl

from cdnbase.units import parse_duration, parse_size
from traces.model import MAX_OBJECT_BYTES
from traces.readers.batch import TABLES, Batch, Source
from traces.readers.formats import WHOLE_SIZES
from traces.readers.headings import plain
from traces.readers.joining import drops_hosts, has_clock_times, joined
from traces.readers.numbers import Numbers
from traces.readers.row_counts import RowCounts
from traces.readers.spec import FileSpec
from traces.readers.times import TimeReader
from traces.table import LABELS

_BOUNDS = {
    "size": (-math.inf, MAX_OBJECT_BYTES),
    "duration": (-math.inf, 1e10),
    "lat": (-90, 90),
    "lon": (-180, 360),
    "range_start": (-math.inf, MAX_OBJECT_BYTES),
    "range_end": (-math.inf, 2.0**63),
}
_GETS = ("GET", "REST.GET.OBJECT", "WEBSITE.GET.OBJECT")
"""The last two are S3's."""


class RowReader:
    """Interprets the batches of one file in turn."""

    def __init__(self, source: Source, path: Path, spec: FileSpec, requests_before: int) -> None:
        self.tally = RowCounts(source, path, spec.max_malformed)
        self._source, self._spec = source, spec
        self._requests_before = requests_before
        size = source.columns.get("size")
        self._sizes_are_sent = bool(
            size and not source.is_table and plain(size.name) not in WHOLE_SIZES
        )
        self._date_is_unused = "date" in source.columns
        self._numbers = Numbers(str(path), spec.decimal, source.separator)
        unit = source.columns["time"].unit if "time" in source.columns else None
        self._clock = TimeReader(
            str(path), spec.time_format or source.time_format, unit, self._numbers, source.notes
        )

    def read(self, batch: Batch) -> pl.DataFrame:
        """The requests in a batch, with names as they were written."""
        self._date_is_unused = self._date_is_unused and not has_clock_times(batch.cells)
        cells = joined(batch.cells, self._source)
        if "status" in cells:
            cells = cells.with_columns(_status(cells["status"].cast(pl.String)))
        self._numbers.learn([cells[field] for field in ("time", *_BOUNDS) if field in cells])
        numbers = [self._number(cells[field]) for field in _BOUNDS if field in cells]
        names = [cells[label].cast(pl.String) for label in LABELS if label in cells]
        time = self._clock.read(cells["time"]) if "time" in cells else pl.lit(0.0)
        rows = pl.DataFrame(numbers + names).with_columns(time=time, wanted=_wanted(cells))

        faults = _faults(rows, cells)
        bad = rows.select(pl.any_horizontal(faults.values()).fill_null(False)).to_series()
        if bad.any():
            self.tally.add_malformed(batch._replace(cells=cells), rows.select(**faults), bad)
        keep = rows["wanted"] & ~bad
        ignored = int((~rows["wanted"] & ~bad).sum())
        rows = self._with_sizes(rows.drop("wanted"), cells, keep)
        if not keep.all():
            rows = rows.filter(keep)
        if "time" not in cells:
            order = pl.int_range(pl.len()) + (self._requests_before + self.tally.requests)
            rows = rows.with_columns(time=order.cast(float))
        self.tally.end_batch(batch, len(rows), ignored)
        return rows

    def finish(self) -> list[str]:
        """What the user should know about the file. Too many malformed rows are an error."""
        notes = list(self._source.notes)
        has_own_names = self._source.format in (*TABLES, "json", "logfmt")
        guessed = [
            f"{field} from '{column.name}'"
            for field, column in self._source.columns.items()
            if field.partition("+")[0] not in self._spec.map
            and (column.is_doubtful or column.name == "vhost" or has_own_names)
            and (plain(column.name) != plain(field) or field == "host")
        ]
        if guessed and self._source.format not in ("webcachesim", "oracleGeneral"):
            notes.append(f"read {', '.join(guessed)}")
        if "forwarded" in self._source.columns:
            notes.append("a client is the first address that a request was forwarded for")
        if drops_hosts(self._source):
            notes.append(
                "only some requests name their host, so an object is its path alone; capture the "
                "Host header to keep hosts apart"
            )
        if self._date_is_unused:
            date = self._source.columns["date"].name
            notes.append(f"the column '{date}' is not used: only a clock time is joined to a date")
        if "time" not in self._source.columns:
            notes.append("there are no times, so requests are taken one second apart")
        return notes + self.tally.finish()

    def _number(self, cells: pl.Series) -> pl.Series:
        if cells.dtype == pl.Duration:
            return cells.dt.total_microseconds() / 1e6
        if not cells.dtype.is_numeric():
            cells = cells.cast(pl.String)
        with_unit = {"size": parse_size, "duration": _duration_s}.get(cells.name)
        column = self._source.columns.get(cells.name)
        return self._numbers.read(cells, with_unit, (column and column.unit) or 1.0)

    def _with_sizes(self, rows: pl.DataFrame, cells: pl.DataFrame, keep: pl.Series) -> pl.DataFrame:
        """Whole bytes, and null in place of the values that stand for "not known"."""
        size, start, end = pl.col("size"), pl.col("range_start"), pl.col("range_end")
        is_size, changes = (size > 0).fill_null(False), {}
        if "status" in cells:
            status = cells["status"]
            if "range" in cells:  # A server may answer a Range header with the whole object.
                last = pl.min_horizontal(end, start + size - 1) if self._sizes_are_sent else end
                last = pl.when(last >= start).then(last).otherwise(end)
                start, end = pl.when(status == 206).then(start), pl.when(status == 206).then(last)
            has_range = (start >= 0).fill_null(False) if "range_start" in rows else pl.lit(False)
            self.tally.partial += rows.select(((status == 206) & keep & ~has_range).sum()).item()
            if self._sizes_are_sent:  # What was sent in these cases is not the object's size.
                is_size &= (status != 304) & ~(has_range & (status == 206))
            if "size" in rows and rows.select((keep & ~is_size).any()).item():
                is_empty = size.is_null() & ((status == 304) | self._sizes_are_sent)
                sent = pl.when(is_empty).then(0).when(~is_size & (size >= 0)).then(size)
                changes["sent"] = sent.cast(int, strict=False)
        if "size" in rows:
            changes["size"] = pl.when(is_size).then((size + 0.5).cast(int, strict=False).clip(1))
        for field, given in (("range_start", start), ("range_end", end)):
            if field in rows:
                place = given.clip(None, MAX_OBJECT_BYTES).cast(int, strict=False)
                changes[field] = pl.when(place >= 0).then(place)
        if "duration" in rows:
            changes["duration"] = pl.when(pl.col("duration") >= 0).then("duration")
        return rows.with_columns(**changes)


def _wanted(cells: pl.DataFrame) -> pl.Series:
    """Which rows ask for content."""
    wanted = pl.repeat(True, len(cells), eager=True)
    if "method" in cells:
        method = cells["method"].cast(pl.String)
        is_get = method == "GET"
        if not is_get.all():
            is_get = method.str.strip_chars().str.to_uppercase().is_in(_GETS)
        wanted &= is_get.fill_null(False)
    if "status" in cells:
        wanted &= cells["status"].is_in([200, 206, 304]).fill_null(False)
    return wanted


def _faults(rows: pl.DataFrame, cells: pl.DataFrame) -> dict[str, pl.Expr]:
    """For each field, the rows in which it is at fault."""
    faults = {"fault": pl.lit(cells["fault"].is_not_null())} if "fault" in cells else {}
    faults["time"] = ~pl.col("time").is_between(-1e18, 1e18).fill_null(False)
    # Only a name that sorts before "!" can be blank, and comparing is quicker than stripping.
    names = rows["object"].str.strip_chars() if (rows["object"] < "!").any() else rows["object"]
    faults["object"] = pl.col("wanted") & (names == "").fill_null(True)
    for field, (low, high) in _BOUNDS.items():
        if field in rows:
            faults[field] = ~pl.col(field).is_between(low, high)
    if "range_start" in rows and "range_end" in rows:
        faults["range_end"] |= pl.col("range_end").is_between(0, pl.col("range_start") - 1)
    return faults


def _status(cells: pl.Series) -> pl.Series:
    """Also from `200 OK`, `200.0` and Squid's `TCP_MISS/200`."""
    codes = cells.cast(int, strict=False)
    if codes.null_count() == cells.null_count():
        return codes
    return cells.str.extract(r"\b(\d{3})\b").cast(int, strict=False)


def _duration_s(text: str) -> float:
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", text):
        return float(clock[1]) * 3600 + float(clock[2]) * 60 + float(clock[3])
    return parse_duration(text)
