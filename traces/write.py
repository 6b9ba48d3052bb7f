"""Writing traces as CSV, Parquet or oracleGeneral."""

import bz2
import gzip
import lzma
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
import zstandard

from cdnbase.errors import InputError, suggest
from cdnbase.files.cells import FORMULA, NUMBER
from topologies.model import Topology
from traces.catalogue import build_catalogue
from traces.log import Log
from traces.model import NO_CLIENT, Trace
from traces.readers.binary import ORACLE_RECORD
from traces.table import Table

_COLUMNS = ("time", "site", "client", "object", "size", "duration", "category", "lat", "lon")
_ORACLE_COLUMNS = ("time", "object", "size")
_RARE_COLUMNS = ("range_start", "range_end", "version")
_SUFFIXES = {
    ".csv": "csv",
    ".parquet": "parquet",
    ".bin": "oracleGeneral",
    ".oraclegeneral": "oracleGeneral",
}
_COMPRESSORS: dict[str, Callable[..., Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zst": zstandard.open,
}
_ROWS_AT_ONCE = 2**20


def output_format(path: Path, given: str | None) -> str:
    """The format that was asked for, or else the one that the file's name stands for."""
    formats = {name.lower(): name for name in _SUFFIXES.values()}
    if given:
        if given.lower() not in formats:
            raise InputError(f"cannot write the format '{given}'. {suggest(given, _WRITERS)}")
        return formats[given.lower()]
    suffix = (path.with_suffix("") if path.suffix.lower() in _COMPRESSORS else path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"{path}: end the name with .csv, .parquet or .oracleGeneral, or choose one with --to"
        )
    return _SUFFIXES[suffix]


def write_log(log: Log, path: Path, file_format: str) -> list[str]:
    """Write, compressed if the name ends so. The result says what the format could not hold."""
    with _COMPRESSORS.get(path.suffix.lower(), open)(path, "wb") as file:
        return _WRITERS[file_format](log, file)


def as_log(trace: Trace, topology: Topology | None) -> Log:
    """A trace as a file would hold it. Without a topology it names no sites."""
    catalogue = trace.catalogue
    columns: dict[str, Any] = {
        "time": trace.time_s.round(6),
        "object": trace.object,
        "size": catalogue.size_bytes[trace.object],
        "duration": None if trace.duration_s is None else trace.duration_s.round(3),
        "lat": trace.lat,
        "lon": trace.lon,
    }
    names = {"object": pl.Series(list(catalogue.names))}
    if topology is not None:
        columns["site"], names["site"] = trace.site, pl.Series(topology.names)
    if trace.client is not None:
        columns["client"] = pl.Series(trace.client).replace(NO_CLIENT, None)
        names["client"] = "client-" + pl.Series(np.arange(trace.client.max() + 1)).cast(str)
    if catalogue.category is not None:
        columns["category"] = catalogue.category[trace.object]
        names["category"] = pl.Series(catalogue.category_names)
    rows = pl.DataFrame({name: values for name, values in columns.items() if values is not None})
    notes = trace.notes
    if catalogue.published_s is not None or catalogue.upload_site is not None:
        notes += ("the file does not say when or where objects are published",)
    return Log(rows.fill_nan(None), names, source="the generated trace", notes=notes)


def _spelled_out(table: Table) -> pl.DataFrame:
    return table.spelled_out().select(
        name for name in _COLUMNS + _RARE_COLUMNS if name in table.rows
    )


def _csv(log: Log, file: IO[bytes]) -> list[str]:
    rows = log.rows
    if (rows["time"] % 1 == 0).all():
        rows = rows.cast({"time": pl.Int64})
    names = {label: _guarded(known) for label, known in log.names.items()}
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = _spelled_out(Table(rows.slice(start, _ROWS_AT_ONCE), names))
        file.write(part.write_csv(include_header=not start, float_scientific=False).encode())
    return []


def _guarded(names: pl.Series) -> pl.Series:
    """An apostrophe keeps a spreadsheet from running a name as a formula. Our reader removes it."""
    risky = names.str.contains(FORMULA) & ~names.str.contains(NUMBER)
    return ("'" + names).zip_with(risky, names)


def _parquet(log: Log, file: IO[bytes]) -> list[str]:
    _spelled_out(log).write_parquet(file)
    return []


def _oracle(log: Log, file: IO[bytes]) -> list[str]:
    notes: list[str] = []
    catalogue, objects = build_catalogue(log, notes)
    if catalogue.size_bytes.max() >= 2**32:
        largest = catalogue.names[int(catalogue.size_bytes.argmax())]
        raise InputError(
            f"{log.source}: oracleGeneral holds sizes under 4 GiB, and '{largest}' is larger; "
            "write CSV or Parquet"
        )
    time_s = log.rows["time"].to_numpy()
    if time_s[0] < 0 or time_s[-1] >= 2**32:
        time_s = time_s - time_s[0]
        notes.append("times do not fit oracleGeneral, so they count from the first request")
    if time_s[-1] >= 2**32:
        raise InputError(f"{log.source}: spans more seconds than oracleGeneral can hold")
    if (time_s % 1).any():
        notes.append("oracleGeneral holds whole seconds, so times were rounded down")
    names = pl.Series(list(catalogue.names))
    ids = names.cast(pl.UInt64, strict=False)
    if not ids.cast(str).equals(names):
        ids = pl.Series(np.arange(1, len(names) + 1))
        notes.append("oracleGeneral holds numbers for names, so objects were numbered from 1")
    if lost := [name for name in _COLUMNS if name in log.rows and name not in _ORACLE_COLUMNS]:
        notes.append(f"oracleGeneral has no place for {', '.join(lost)}")

    records = np.empty(len(log), ORACLE_RECORD)
    records["time"], records["id"] = time_s, ids.to_numpy()[objects]
    records["size"], records["next"] = catalogue.size_bytes[objects], -1
    by_object = np.argsort(objects, kind="stable")
    again = np.diff(objects[by_object]) == 0
    records["next"][by_object[:-1][again]] = by_object[1:][again] + 1
    file.write(records.tobytes())
    return notes


_WRITERS = {"csv": _csv, "parquet": _parquet, "oracleGeneral": _oracle}
