"""Numbering names in order of first appearance.

Names are told apart by a 64-bit hash, in tables that NumPy fills. That takes a fraction of the
time that polars needs for a categorical column, which is longer than reading the whole file.
"""

from collections.abc import Callable

import numpy as np
import polars as pl

from cdnbase.arrays import Ints

_NONE = -1


class Codebook:
    """The names of one column so far, each with its number."""

    def __init__(self) -> None:
        self._count = 0
        self._names: list[pl.Series] = []
        self._resize(bits=10)

    def names(self) -> pl.Series:
        return pl.concat(self._names)

    def code(
        self, values: pl.Series, tidy: Callable[[pl.Series], pl.Series] | None = None
    ) -> pl.Series:
        """Int32 codes; null stays null. `tidy` mends the values that are not known as they are."""
        codes = self._find(values.hash().to_numpy())
        rows = np.flatnonzero(codes == _NONE)
        unknown = values.gather(rows)
        if tidy:
            unknown = tidy(unknown)
        rows, unknown = rows[unknown.is_not_null().to_numpy()], unknown.drop_nulls()
        keys = unknown.hash()
        distinct = keys.arg_unique().to_numpy()
        new = distinct[self._find(keys.to_numpy()[distinct]) == _NONE]
        self._add(keys.to_numpy()[new])
        self._names.append(unknown.gather(new))
        codes[rows] = self._find(keys.to_numpy())
        return pl.Series(values.name, codes).scatter(np.flatnonzero(codes == _NONE), None)

    def _find(self, keys: Ints) -> Ints:
        slots = self._home(keys)
        codes: Ints = self._slots.take(slots)
        rows = np.flatnonzero((self._keys.take(codes) != keys) & (codes != _NONE))
        step = 0
        while len(rows):
            step += 1
            codes[rows] = found = self._slots.take(slots[rows] + step, mode="wrap")
            rows = rows[(self._keys.take(found) != keys[rows]) & (found != _NONE)]
        return codes

    def _add(self, keys: Ints) -> None:
        if self._count + len(keys) > len(self._keys):
            keys = np.concatenate([self._keys[: self._count], keys])
            self._resize(bits=len(keys).bit_length() + 2)
            self._count = 0
        codes = np.arange(self._count, self._count + len(keys), dtype=np.int32)
        self._keys[codes] = keys
        self._count += len(keys)
        slots = self._home(keys)
        while len(codes):
            free = self._slots[slots] == _NONE
            self._slots[slots[free]] = codes[free]
            lost = self._slots[slots] != codes
            codes, slots = codes[lost], (slots[lost] + 1) % len(self._slots)

    def _resize(self, bits: int) -> None:
        """An empty table for linear probing, which is never more than half full."""
        self._shift = np.uint64(64 - bits)
        self._slots = np.full(2**bits, _NONE, np.int32)
        self._keys = np.zeros(2 ** (bits - 1), np.uint64)

    def _home(self, keys: Ints) -> Ints:
        return (keys >> self._shift).view(np.int64)


def encode(values: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The codes of one column, and its distinct values."""
    book = Codebook()
    return book.code(values), book.names()
