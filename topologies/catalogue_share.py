"""Storage that is given as a share of the catalogue, such as `10%`.

A trace is placed on a map, so the map is read before the catalogue is known. A share first stands
as a `CatalogueShare`, and becomes a size when the map is read again inside `shares_of`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal, InvalidOperation

from cdnbase.errors import InputError
from cdnbase.units import Capacity, parse_capacity

_PARTS = 10**12
_catalogue: ContextVar[Capacity] = ContextVar("catalogue")


class CatalogueShare(Capacity):
    """Its `amount` is in parts per trillion."""

    def __str__(self) -> str:
        return f"{(Decimal(self.amount) * 100 / _PARTS).normalize():f}%"

    def of(self, catalogue: Capacity) -> Capacity:
        amount = (catalogue.amount * self.amount + _PARTS // 2) // _PARTS
        if self.amount and not amount:
            raise InputError(f"{self} of a catalogue of {catalogue} holds nothing; raise it")
        return Capacity(amount, catalogue.in_bytes)


def parse_capacity_or_share(value: object) -> Capacity:
    if not (text := str(value).strip()).endswith("%"):
        return parse_capacity(value)
    try:
        percent = Decimal(text[:-1])
        is_share = 0 <= percent <= 100 * 10_000
    except InvalidOperation:
        is_share = False
    if not is_share:
        raise InputError(f"{text!r:.60} is not a share of the catalogue; write it like 10%")
    share, catalogue = CatalogueShare(round(percent * _PARTS / 100)), _catalogue.get(None)
    return share if catalogue is None else share.of(catalogue)


@contextmanager
def shares_of(catalogue: Capacity) -> Iterator[None]:
    """Storage that is read in this block takes its shares of a catalogue of this size."""
    token = _catalogue.set(catalogue)
    try:
        yield
    finally:
        _catalogue.reset(token)
