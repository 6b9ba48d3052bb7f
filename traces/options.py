"""Field types for the options of generators and trace files, and how errors spell them."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from cdnbase.options import Size
from traces.model import MAX_OBJECT_BYTES, MAX_REQUESTS

MAX_DAYS = 3660
NO_VERSION = -1
"""In `Trace.version`, a request that does not say which version it got."""

Count = Annotated[int, Field(ge=1, le=MAX_REQUESTS)]
Days = Annotated[float, Field(gt=0, le=MAX_DAYS)]
ObjectSize = Annotated[Size, Field(ge=1, le=MAX_OBJECT_BYTES)]
Exponent = Annotated[float, Field(ge=0, le=20)]
Shift = Annotated[float, Field(ge=0)]
"""What a Zipf-Mandelbrot law adds to each rank."""


def option(key: str, value: str) -> str:
    """How to set an option, on the command line and in a scenario."""
    return f"--{key.replace('_', '-')} {value} (in a scenario's trace, {key}: {value})"


def map_option(columns: Mapping[str, object]) -> str:
    flags = " ".join(f"--map {field}={column}" for field, column in columns.items())
    keys = ", ".join(f"{field}: {column}" for field, column in columns.items())
    return f"{flags} (in a scenario's trace, map: {{{keys}}})"
