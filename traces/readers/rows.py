"""From cells to requests. Every row ends up a request, ignored or malformed."""

import math
import re
from pathlib import Path

import polars as pl

from cdnbase.units import parse_duration, parse_size
from traces.model import MAX_OBJECT_BYTES
from traces.readers.batch import Batch, Source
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


class RowReader:
    """Interprets the batches of one file in turn."""

    def __init__(self, source: Source, path: Path, spec: FileSpec, requests_before: int) -> None:
        self.tally = RowCounts(source, path, spec.max_malformed)
        self._source, self._spec = source, spec
        self._requests_before = requests_before
        self._filters: list[str] | None = None
        self._date_is_unused = "date" in source.columns
        self._numbers = Numbers(str(path), spec.decimal, source.separator)
        unit = source.columns["time"].unit if "time" in source.columns else None
        self._clock = TimeReader(str(path), spec.time_format, unit, self._numbers, source.notes)

    def read(self, batch: Batch) -> pl.DataFrame:
        """The requests in a batch, with names as they were written."""
        self._date_is_unused = self._date_is_unused and not _has_clock_times(batch.cells)
        cells = _joined(batch.cells)
        self._numbers.learn([cells[field] for field in ("time", *_BOUNDS) if field in cells])
        numbers = [self._number(cells[field]) for field in _BOUNDS if field in cells]
        names = [cells[label].cast(pl.String) for label in LABELS if label in cells]
        time = self._clock.read(cells["time"]) if "time" in cells else pl.lit(0.0)
        rows = pl.DataFrame(numbers + names).with_columns(time=time, wanted=self._wanted(cells))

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
        renamed = [
            f"{field} from '{column.name}'"
            for field, column in self._source.columns.items()
            if not re.fullmatch(rf"(?i)\W*{field}\W*", column.name)
            and field.partition("+")[0] not in self._spec.map
        ]
        if renamed and self._source.is_table:
            notes.append(f"read {', '.join(renamed)}")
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
        return self._numbers.read(cells, with_unit, self._source.columns[cells.name].unit or 1.0)

    def _wanted(self, cells: pl.DataFrame) -> pl.Series:
        """Which rows ask for content. A `status` of HIT or MISS is no HTTP status, so no filter."""
        if self._filters is None:
            shapes = {"method": r"(?i)^\s*(GET|HEAD|POST|PUT)\s*$", "status": r"^\s*[1-5]\d\d\b"}
            self._filters = [
                field
                for field, shape in shapes.items()
                if field in cells
                and (
                    not self._source.is_table
                    or cells[field].cast(pl.String).str.contains(shape).any()
                )
            ]
        wanted = pl.repeat(True, len(cells), eager=True)
        if "method" in self._filters:
            method = cells["method"].cast(pl.String).str.strip_chars().str.to_uppercase()
            wanted &= (method == "GET").fill_null(False)
        if "status" in self._filters:
            wanted &= _status(cells).is_in([200, 206, 304]).fill_null(False)
        return wanted

    def _with_sizes(self, rows: pl.DataFrame, cells: pl.DataFrame, keep: pl.Series) -> pl.DataFrame:
        """Whole bytes, and null in place of the values that stand for "not known"."""
        size, changes = pl.col("size"), {}
        is_size = size > 0
        if "status" in (self._filters or ()):
            status = _status(cells)
            has_range = pl.col("range_start") >= 0 if "range_start" in rows else pl.lit(False)
            has_range = has_range.fill_null(False)
            self.tally.partial += rows.select(((status == 206) & keep & ~has_range).sum()).item()
            # What was sent in these cases is not the object's size.
            if not self._source.is_table:
                is_size &= (status != 304) & ~(has_range & (status == 206))
            if "size" in rows and rows.select((keep & ~is_size.fill_null(False)).any()).item():
                sent = size.cast(int, strict=False).clip(0)
                is_empty = (status == 304) | (not self._source.is_table)
                sent = pl.coalesce(sent, pl.when(is_empty).then(0))
                changes["sent"] = pl.when(~is_size.fill_null(False)).then(sent)
        if "size" in rows:
            changes["size"] = pl.when(is_size).then((size + 0.5).cast(int, strict=False).clip(1))
        for field in ("range_start", "range_end"):
            if field in rows:
                place = pl.col(field).clip(None, MAX_OBJECT_BYTES).cast(int, strict=False)
                changes[field] = pl.when(place >= 0).then(place)
        if "duration" in rows:
            changes["duration"] = pl.when(pl.col("duration") >= 0).then("duration")
        return rows.with_columns(**changes)


def _joined(cells: pl.DataFrame) -> pl.DataFrame:
    """Put together what logs keep apart: date and time, and host, path and query."""
    text = {field: pl.col(field).cast(pl.String) for field in cells.columns}
    if "date" in cells and _has_clock_times(cells):
        day = text["date"].str.strip_chars().str.replace(r"[T ]00:00:00.*", "")
        cells = cells.with_columns(time=day + " " + text["time"].str.strip_chars())
    name = text["object"]
    if parts := [part for field, part in text.items() if field.startswith("object+")]:
        parts = [part.fill_null("").str.strip_chars() for part in (name, *parts)]
        escaped = [part.str.replace_many(["\\", "|"], ["\\\\", "\\|"]) for part in parts]
        is_named = pl.any_horizontal(part != "" for part in parts)
        name = pl.when(is_named).then(pl.concat_str(escaped, separator="|"))
    if "host" in cells:
        name = text["host"].fill_null("") + name
    if "query" in cells:
        name += pl.when(text["query"] != "-").then("?" + text["query"]).otherwise(pl.lit(""))
    return cells if name is text["object"] else cells.with_columns(object=name)


def _has_clock_times(cells: pl.DataFrame) -> bool:
    return "time" in cells and cells["time"].cast(pl.String).str.contains(r"^\s*\d\d?:\d\d").any()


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


def _status(cells: pl.DataFrame) -> pl.Series:
    return cells["status"].cast(pl.String).str.strip_chars().str.head(3).cast(int, strict=False)


def _duration_s(text: str) -> float:
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", text):
        return float(clock[1]) * 3600 + float(clock[2]) * 60 + float(clock[3])
    return parse_duration(text)
