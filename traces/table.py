"""Rows of requests in which names are replaced by numbers, and each name is kept once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from topologies.inputs.arrays import Ints

LABELS = ("object", "site", "client", "category")

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Table:
    """`time` in the file's own seconds, `object`, and whichever other fields the file has.

    A column in LABELS holds positions in its `names`, which are in order of first appearance.
    What a row leaves out is null.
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
            first = _first_rows(codes, len(known))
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


def concatenate(tables: Sequence[Table]) -> Table:
    """One table from several, which may differ in their names and fields."""
    if len(tables) == 1:
        return tables[0]
    frames, names = [table.rows for table in tables], {}
    for label in LABELS:
        holders = [k for k, table in enumerate(tables) if label in table.names]
        if not holders:
            continue
        codes, names[label] = encode(pl.concat([tables[k].names[label] for k in holders]))
        start = 0
        for k in holders:
            own = codes.slice(start, len(tables[k].names[label]))
            frames[k] = frames[k].with_columns(own.gather(frames[k][label]).alias(label))
            start += len(own)
    return Table(pl.concat(frames, how="diagonal"), names)


def encode(values: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Int32 codes, and the distinct values in order of first appearance. Null stays null.

    Values are told apart by a 64-bit hash, which takes a quarter of the time that polars needs
    for a categorical column.
    """
    present = values.drop_nulls()
    first = _first_equal(present.hash().to_numpy())
    firsts = np.flatnonzero(first == np.arange(len(first), dtype=np.int32))
    code_at = np.empty(len(first), np.int32)
    code_at[firsts] = np.arange(len(firsts), dtype=np.int32)
    codes = pl.Series(values.name, code_at.take(first))
    if values.has_nulls():
        blank = pl.Series(values.name, dtype=pl.Int32).extend_constant(None, len(values))
        codes = blank.scatter(values.is_not_null().arg_true(), codes)
    return codes, present.gather(firsts)


def _first_equal(keys: Ints) -> Ints:
    """For each key, the first position that holds it. Keys that lose their slot go round again."""
    bits = max(len(keys).bit_length(), 1)
    slots = (keys >> np.uint64(64 - bits)).view(np.int64)
    first = _first_rows(slots, 2**bits).take(slots)
    lost = np.flatnonzero(keys.take(first) != keys)
    if len(lost):
        first[lost] = lost[_first_equal(keys[lost] * _GOLDEN)]
    return first


def _first_rows(codes: Ints, count: int) -> Ints:
    """Where each of `count` codes first appears, or `len(codes)` if it never does."""
    first = np.full(count, len(codes), np.int32)
    np.minimum.at(first, codes, np.arange(len(codes), dtype=np.int32))
    return first
