"""Field types for the options of topologies, and the limits on their size."""

from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

from cdnbase import units
from cdnbase.errors import InputError
from cdnbase.options import AS_TEXT
from topologies.catalogue_share import parse_capacity_or_share

MAX_NODES = 10_000
"""Next-hop tables grow with the square of this."""
MAX_LINKS = 100_000

UNLIMITED = "unlimited"


def refuse_too_many(nodes: int, where: str) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"{where}: {nodes:,} nodes are over the limit of {MAX_NODES:,}")


def parse_share(value: object) -> float:
    """A share from `0.01` or `1%`."""
    text = str(value).strip()
    try:
        share = float(f"{text[:-1].rstrip()}e-2" if text.endswith("%") else text)
    except ValueError:
        raise InputError(f"{value!r} is not a share; write it like 0.01 or 1%") from None
    if not 0 <= share <= 1:
        raise InputError(f"{value!r} is not between 0 and 1; write it like 0.01 or 1%")
    return share


def _parse_bandwidth(value: object) -> float | None:
    if value is None or _is_unlimited(value):
        return None
    if not (rate := units.parse_rate(value)):
        raise InputError(f"{value!r} would carry nothing; give a rate, or write {UNLIMITED}")
    return rate


def _parse_storage(value: object) -> units.Capacity | None:
    if value is None:
        raise InputError(f"give a capacity, such as 500 objects, 64MiB or {UNLIMITED}")
    return None if _is_unlimited(value) else parse_capacity_or_share(value)


def _parse_cost_per(value: object) -> int | None:
    if str(value).lower() == "object":
        return None
    try:
        if size_bytes := units.parse_size(value):
            return size_bytes
    except InputError:
        pass
    raise InputError(f"{value!r} is neither 'object' nor a size such as 1GB")


def _is_unlimited(value: object) -> bool:
    return str(value).strip().lower() == UNLIMITED


Share = Annotated[float, PlainValidator(parse_share), PlainSerializer(float), AS_TEXT]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]
Cost = Annotated[float, Field(ge=0)]
CostPer = Annotated[
    int | None,
    PlainValidator(_parse_cost_per),
    PlainSerializer(lambda size: units.format_size(size) if size else "object"),
    AS_TEXT,
]
"""The bytes that one link cost pays for. `object` gives None."""
Bandwidth = Annotated[
    float | None,
    PlainValidator(_parse_bandwidth),
    PlainSerializer(lambda rate: units.format_rate(rate) if rate else UNLIMITED),
    AS_TEXT,
]
"""Bit/s above zero. `unlimited` gives None."""
CacheStorage = Annotated[
    units.Capacity | None,
    PlainValidator(_parse_storage),
    PlainSerializer(lambda storage: str(storage or UNLIMITED)),
    AS_TEXT,
]
"""A capacity, or a share of the catalogue. `unlimited` gives None."""
LimitedStorage = Annotated[
    units.Capacity,
    PlainValidator(parse_capacity_or_share),
    PlainSerializer(str, return_type=str),
    AS_TEXT,
]
"""A capacity, or a share of the catalogue."""
Limit = Annotated[
    Annotated[int, Field(ge=0)] | None,
    BeforeValidator(lambda value: None if _is_unlimited(value) else value),
    WithJsonSchema({"type": ["integer", "string", "null"]}),
]
"""A count. `unlimited` gives None."""
