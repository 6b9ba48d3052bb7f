"""Field types for the options of generators and trace files."""

from typing import Annotated

from pydantic import Field

from cdnbase.options import Size
from traces.model import MAX_OBJECT_BYTES, MAX_REQUESTS

MAX_DAYS = 3660

Count = Annotated[int, Field(ge=1, le=MAX_REQUESTS)]
Days = Annotated[float, Field(gt=0, le=MAX_DAYS)]
ObjectSize = Annotated[Size, Field(ge=1, le=MAX_OBJECT_BYTES)]
Exponent = Annotated[float, Field(ge=0, le=20)]
Shift = Annotated[float, Field(ge=0)]
"""What a Zipf-Mandelbrot law adds to each rank."""
