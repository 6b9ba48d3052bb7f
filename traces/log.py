"""Requests as a file gives them, before they are placed on a topology."""

from dataclasses import dataclass

import polars as pl

LABELS = ("object", "site", "client", "category")


@dataclass(frozen=True, eq=False)
class Log:
    """At least one request, in time order."""

    source: str
    rows: pl.DataFrame
    """`time` in the file's own seconds, `object`, and whichever other fields the file has.

    A column in LABELS holds positions in its `names`. What a row leaves out is null.
    """
    names: dict[str, pl.Series]
    default_size_bytes: int
    ignored: int = 0
    malformed: int = 0
    notes: tuple[str, ...] = ()
