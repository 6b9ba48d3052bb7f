"""Quantities with units. Parsing gives seconds, bytes and bit/s; formatting parses back exactly."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from cdnbase.errors import InputError

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\d\s.,]*)\s*")

_SECONDS = {
    "d": Decimal(86400),
    "h": Decimal(3600),
    "min": Decimal(60),
    "s": Decimal(1),
    "ms": Decimal("1e-3"),
    "us": Decimal("1e-6"),
}
_TIME_SPELLINGS = {
    **dict.fromkeys(["day", "days"], "d"),
    **dict.fromkeys(["hr", "hour", "hours"], "h"),
    **dict.fromkeys(["m", "mins", "minute", "minutes"], "min"),
    **dict.fromkeys(["sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["\u00b5s", "\u03bcs", "usec"], "us"),
    "msec": "ms",
}
_PREFIXES = {"T": 10**12, "G": 10**9, "M": 10**6, "k": 10**3, "": 1}
_BITS_PER_S = {f"{prefix}bit": Decimal(factor) for prefix, factor in _PREFIXES.items()}
_BYTES = {
    **{f"{prefix}iB": Decimal(1024 ** (4 - rank)) for rank, prefix in enumerate("TGMK")},
    **{f"{prefix}B": Decimal(factor) for prefix, factor in _PREFIXES.items()},
}


class Capacity(NamedTuple):
    """How much a store holds: a number of objects, or of bytes."""

    amount: int
    in_bytes: bool = False

    def __str__(self) -> str:
        return format_size(self.amount) if self.in_bytes else f"{self.amount} objects"


def parse_duration(value: object) -> float:
    """Seconds in a text such as `10 ms` or `7d`."""
    number, unit = _split(value, "10ms or 7d")
    unit = _TIME_SPELLINGS.get(unit.lower(), unit)
    return float(_convert(value, number, unit, _SECONDS))


def parse_rate(value: object) -> float:
    """Bit/s in a text such as `1Gbit`, `1 Gbps` or `100Mb/s`."""
    number, unit = _split(value, "100Mbit or 1Gbit")
    if re.search(r"B(ps|/s)?$", unit) and not unit.endswith("BPS"):
        raise InputError(f"{value!r} reads as bytes; give bandwidth in bits, such as 100Mbit")
    unit = re.sub(r"(?i)(bits?(/s)?|bps|b/s)$", "bit", unit)
    return float(_convert(value, number, unit, _BITS_PER_S))


def parse_size(value: object) -> int:
    """Bytes in a text such as `64MiB` or `1 GB`. A bare number is bytes."""
    number, unit = _split(value, "64KiB or 1GB")
    unit = "B" if unit.lower() in ("", "byte", "bytes") else unit
    return round(_convert(value, number, unit, _BYTES))


def parse_capacity(value: object) -> Capacity:
    """A capacity from a text such as `500 objects` or `64MiB`."""
    if isinstance(value, Capacity):
        return value
    number, unit = _split(value, "500 objects or 64MiB")
    if unit.lower() in ("object", "objects") or not number:
        if number != int(number):
            raise InputError(f"{value!r} is not a whole number of objects")
        return Capacity(int(number))
    if not unit:
        raise InputError(f"{value!r} needs a unit: write '{value} objects' or '{value}MiB'")
    return Capacity(parse_size(value), in_bytes=True)


def format_duration(seconds: float) -> str:
    return _format(seconds, _SECONDS, "s")


def format_rate(bits_per_s: float) -> str:
    return _format(bits_per_s, _BITS_PER_S, "bit")


def format_size(size_bytes: int) -> str:
    return _format(size_bytes, _BYTES, "B")


def approximate_size(size_bytes: float) -> str:
    """A size to three digits, for people to read."""
    for unit in ("B", "KiB", "MiB", "GiB"):
        if abs(size_bytes) < 999.5:
            return f"{size_bytes:.3g} {unit}"
        size_bytes /= 1024
    return f"{size_bytes:,.2f} TiB"


def _split(value: object, example: str) -> tuple[Decimal, str]:
    match = _QUANTITY.fullmatch(str(value))
    if not match or not math.isfinite(float(match[1])):
        raise InputError(f"{value!r} is not a quantity; write it like {example}")
    if Decimal(match[1]) < 0:
        raise InputError(f"{value!r} is negative")
    return Decimal(match[1]), match[2]


def _convert(value: object, number: Decimal, unit: str, units: Mapping[str, Decimal]) -> Decimal:
    for name, factor in units.items():
        if name.lower() == unit.lower():
            return number * factor
    if not unit and not number:
        return number
    fault = "has an unknown unit" if unit else "needs a unit"
    raise InputError(f"{value!r} {fault}; use one of {', '.join(units)}")


def _format(value: float, units: Mapping[str, Decimal], base: str) -> str:
    exact = Decimal(str(value))
    counts = {name: exact / factor for name, factor in units.items()}
    whole = [
        (int(count), name) for name, count in counts.items() if count >= 1 and count == int(count)
    ]
    return "{}{}".format(*min(whole)) if whole else f"{exact.normalize():f}{base}"
