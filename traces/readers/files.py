"""Reading a CSV file of requests."""

from pathlib import Path

import polars as pl

from topologies.inputs.arrays import Ints
from topologies.inputs.errors import InputError
from topologies.inputs.text import read_text
from traces.log import LABELS, Log
from traces.readers.spec import FileSpec

_NUMBERS = ("size", "duration", "lat", "lon")


def read_log(spec: FileSpec) -> Log:
    path, notes = Path(spec.file), list[str]()
    try:
        text = pl.read_csv(read_text(path, notes).encode(), infer_schema=False)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path}: is not CSV: {str(error).splitlines()[0]}") from None
    if not {"time", "object"} <= set(text.columns) or text.is_empty():
        raise InputError(f"{path}: a trace needs the columns time and object, and a row")
    time = pl.col("time").cast(float, strict=False)
    if text.select(time.is_null().all()).item():
        time = pl.col("time").str.to_datetime(time_unit="us", strict=False).dt.epoch("us") / 1e6
    rows = text.select(
        time,
        *(pl.col(name) for name in LABELS if name in text),
        *(pl.col(name).cast(float, strict=False) for name in _NUMBERS if name in text),
    )
    if len(
        bad := (~rows["time"].is_finite() | rows["object"].is_null()).fill_null(True).arg_true()
    ):
        raise InputError(f"{path}, line {bad[0] + 2}: a request needs a time and an object")
    rows = rows.sort("time", maintain_order=True)
    rows = rows[spec.rows(rows["time"].to_numpy(), *_code(rows["object"]), str(path))]
    names = {
        name: rows[name].drop_nulls().unique(maintain_order=True) for name in LABELS if name in rows
    }
    rows = rows.with_columns(
        pl.col(name).cast(pl.Enum(known)).to_physical().cast(pl.Int32)
        for name, known in names.items()
    )
    return Log(str(path), rows, names, spec.default_size, notes=tuple(notes))


def _code(column: pl.Series) -> tuple[Ints, pl.Series]:
    known = column.unique(maintain_order=True)
    return column.cast(pl.Enum(known)).to_physical().to_numpy(), known
