"""A scenario's `video` keys."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from cdnbase.errors import InputError
from cdnbase.options import Duration, Model, Rate


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Rates = Annotated[
    list[Rate],
    Field(min_length=1),
    BeforeValidator(_one_or_more, json_schema_input_type=Rate | list[Rate]),
]


class PinSettings(Model):
    bitrates: Rates | None = Field(default=None, description="Default: all")
    first: Duration | None = Field(default=None, description="How much of a title; default: all")


class VideoSettings(Model):
    movie: str | None = Field(default=None, description="A JSON file of segment sizes")
    bitrates: Rates | None = Field(default=None, description="In place of a movie")
    segment: Duration | None = Field(default=None, description="With bitrates; default: 4s")
    abr: str | dict[str, Any] = Field(
        default="throughput", description="The rule that chooses bitrates, or {name: ..., options}"
    )
    buffer: Duration = Field(default=25.0, description="The most that a player holds")
    duration: Duration | None = Field(default=None, description="In place of the trace's")
    access: Rates | None = Field(default=None, description="Each viewer's link gets one of these")
    pin: PinSettings = Field(default=PinSettings(), description="What is pushed of a title")

    @model_validator(mode="after")
    def _has_one_encoding(self) -> Self:
        if (self.movie is None) == (self.bitrates is None):
            raise InputError("give either `movie`, a file, or `bitrates`, such as [1Mbit, 3Mbit]")
        if self.movie is not None and self.segment is not None:
            raise InputError("a movie has its own segment length; drop `segment`")
        if 0 in (self.duration, self.pin.first):
            raise InputError("`duration` and `pin.first` must be longer than 0s")
        for key, rates in (("bitrates", self.bitrates), ("access", self.access)):
            if 0 in (rates or ()):
                raise InputError(f"`{key}` must be above 0")
        return self
