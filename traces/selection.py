"""Taking part of a trace: a time window, a sample of the objects, the first requests."""

import zlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError
from cdnbase.options import Duration, Model
from cdnbase.units import format_duration
from traces.model import Trace


class Selection(Model):
    """Which requests to keep. The window applies first, then the sample, then the head."""

    start: Duration = 0.0
    """Skip the requests before this time since the first one."""
    end: Duration | None = None
    """Skip the requests from this time on."""
    sample: Annotated[float, Field(gt=0, le=1)] = 1.0
    """Keep this share of the objects, with all their requests."""
    head: Annotated[int, Field(ge=1)] | None = None
    """Keep at most this many requests."""

    @model_validator(mode="after")
    def _end_follows_start(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise InputError("end must be later than start; both count from the first request")
        return self

    def rows(
        self, time_s: Floats, objects: Ints, names: Iterable[str], origin_s: float
    ) -> slice | Ints:
        """The positions to keep of requests in time order. The window counts from `origin_s`."""
        window = origin_s + np.array([self.start, self.end or np.inf])
        if origin_s:
            # 0.1 + 0.2 is a little over 0.3, which would put a request at 0.3 before that edge.
            window = np.nextafter(window, -np.inf)
        first, last = np.searchsorted(time_s, window).tolist()
        if self.sample == 1:
            return slice(first, min(last, first + (self.head or last)))
        sampled = stable_fractions(names) < self.sample
        rows: Ints = first + np.flatnonzero(sampled[objects[first:last]])
        return rows[: self.head]

    def nothing_kept(self, where: str, span_s: float) -> InputError:
        if self.sample < 1 and self.start <= span_s:
            return InputError(f"{where}: a sample of {self.sample:g} keeps no request; raise it")
        return InputError(
            f"{where}: no request lies between start and end, which count from the first "
            f"request; the last comes after {format_duration(round(span_s, 3))}"
        )

    def apply(self, trace: Trace, where: str) -> Trace:
        """The chosen requests with the whole catalogue, and with time starting again at 0."""
        part = trace[self.rows(trace.time_s, trace.object, trace.catalogue.names, 0.0)]
        if not len(part):
            raise self.nothing_kept(where, float(trace.time_s[-1]))
        if len(part) == len(trace):
            return trace
        part = from_zero(part[np.arange(len(part))])  # A copy lets go of the whole trace.
        return replace(part, notes=(*part.notes, self.kept_note(len(part), len(trace))))

    def kept_note(self, kept: int, total: int) -> str:
        thinner = "; link rates and bills are those of the sample alone" * (self.sample < 1)
        return f"start, end, sample and head keep {kept:,} of {total:,} requests{thinner}"


def from_zero(trace: Trace) -> Trace:
    """The same requests, with time counted from the first."""
    start_s = float(trace.time_s[0])
    changes: dict[str, Any] = {"time_s": trace.time_s - start_s}
    if (published_s := trace.catalogue.published_s) is not None:
        changes["catalogue"] = replace(trace.catalogue, published_s=published_s - start_s)
    return replace(trace, **changes)


def stable_fractions(names: Iterable[str]) -> Floats:
    """A number in [0, 1) for each name, the same on every machine and in every run."""
    mixed = np.fromiter(map(zlib.crc32, map(str.encode, names)), np.uint64)
    # CRC is linear, so similar names need SplitMix64's finaliser to come apart.
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return (mixed >> np.uint64(11)) / 2.0**53
