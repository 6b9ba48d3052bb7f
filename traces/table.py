"""Rows of requests in which names are replaced by numbers, and each name is kept once."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cdnbase.arrays import Ints

LABELS = ("object", "site", "client", "category", "version")


@dataclass(frozen=True, eq=False)
class Table:
    """`time` in the file's own seconds, `object`, and whichever other fields the file has.

    A column in LABELS holds positions in its `names`, which are in order of first appearance.
    What a row leaves out is null. `sent` holds the bytes of a response where they are no size.
    """

    rows: pl.DataFrame
    names: dict[str, pl.Series]

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: slice | Ints) -> "Table":
        """Some of the rows, with only the names that they use."""
        if isinstance(chosen, slice) and range(len(self))[chosen] == range(len(self)):
            return self
        rows, names = self.rows[chosen], {}
        for label, known in self.names.items():
            codes = rows[label].drop_nulls().to_numpy()
            first = np.full(len(known), len(codes), np.int32)
            np.minimum.at(first, codes, np.arange(len(codes), dtype=np.int32))
            used = np.flatnonzero(first < len(codes))
            used = used[np.argsort(first[used])]
            new_code = np.zeros(len(known), np.int32)
            new_code[used] = np.arange(len(used))
            rows = rows.with_columns(pl.Series(label, new_code).gather(rows[label]))
            names[label] = known.gather(used)
        return Table(rows, names)

    def in_time_order(self) -> "Table":
        if self.rows["time"].is_sorted():
            return self
        return self.take(np.argsort(self.rows["time"].to_numpy(), kind="stable"))

    def spelled_out(self) -> pl.DataFrame:
        """The rows with names in place of their numbers."""
        return self.rows.with_columns(
            known.gather(self.rows[label]).alias(label) for label, known in self.names.items()
        )
