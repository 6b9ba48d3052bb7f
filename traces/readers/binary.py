"""The binary formats: libCacheSim's oracleGeneral, and Parquet."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from cdnbase.errors import InputError
from traces.readers.advice import spare_columns
from traces.readers.batch import SAMPLE_ROWS, Batch, Source
from traces.readers.fields import choose_columns
from traces.readers.spec import FileSpec
from traces.readers.values import Values

BINARY_FORMATS = ("oracleGeneral", "parquet")

ORACLE_RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
"""`next` is the number, from 1, of the next request for the same object, or -1."""

_PARQUET_BATCH_ROWS = 2**21


def is_oracle(start: bytes) -> bool:
    """oracleGeneral has no signature, but other bytes seldom pass for a request's number."""
    records = np.frombuffer(start, ORACLE_RECORD, min(len(start) // ORACLE_RECORD.itemsize, 1000))
    following = records["next"]
    plausible = ((following >= -2) & (following < 2**40)) | (following == 2**63 - 1)
    return bool(plausible.all() and records["size"].any())


def open_oracle(data: Iterator[bytes], path: Path, spec: FileSpec) -> Source:
    columns = choose_columns(
        ["time", "id", "size"], [Values(())] * 3, spec.map, str(path), [], is_table=False
    )
    if "time" in columns:
        columns["time"] = columns["time"]._replace(unit=1.0)

    def batches() -> Iterator[Batch]:
        rest = b""
        for piece in data:
            piece = rest + piece
            records = np.frombuffer(piece, ORACLE_RECORD, len(piece) // ORACLE_RECORD.itemsize)
            rest = piece[records.nbytes :]
            cells = {field: records[column.name].copy() for field, column in columns.items()}
            yield Batch(pl.DataFrame(cells).with_row_index("row"), len(records))
        if rest:
            cut = {**dict.fromkeys(columns, None), "fault": "the file ends inside this record"}
            yield Batch(pl.DataFrame([cut]).with_row_index("row"), 1)

    return Source("oracleGeneral", columns, batches())


def open_parquet(data: Iterator[bytes], path: Path, spec: FileSpec) -> Source:
    with path.open("rb") as file:
        is_bare = file.read(4) == b"PAR1"
    table = pl.scan_parquet(path if is_bare else b"".join(data), glob=False)
    schema = table.collect_schema()
    values = [_values(column) for column in table.head(SAMPLE_ROWS).collect()]
    notes: list[str] = []
    columns = choose_columns(schema.names(), values, spec.map, str(path), notes, is_table=True)
    if "version" in columns and schema[columns["version"].name].is_nested():
        del columns["version"]
    for field, column in columns.items():
        if schema[column.name].is_nested():
            raise InputError(f"{path}: the {field} column '{column.name}' holds lists or records")
    table = table.select(pl.nth(column.position).alias(field) for field, column in columns.items())
    count = table.select(pl.len()).collect().item()
    pieces = (
        table.slice(start, _PARQUET_BATCH_ROWS).collect().with_row_index("row")
        for start in range(0, count, _PARQUET_BATCH_ROWS)
    )
    spare = spare_columns(schema.names(), values, [column.position for column in columns.values()])
    batches = (Batch(cells, len(cells)) for cells in pieces)
    return Source("parquet", columns, batches, notes=notes, spare_columns=spare)


def _values(column: pl.Series) -> Values:
    try:
        return Values(column.cast(pl.String))
    except pl.exceptions.PolarsError:  # Lists, durations and bytes.
        return Values(())
