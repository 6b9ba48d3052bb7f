"""A synthetic trace with the popularity, turnover and reuse times of a real one."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from cdnbase.arrays import Floats, Ints
from cdnbase.errors import InputError
from cdnbase.files.file_option import options_folder
from cdnbase.memory import require_memory
from topologies.model import Topology
from traces.generate import GENERATORS
from traces.model import MAX_OBJECT_BYTES, MAX_REQUESTS, Catalogue, Trace
from traces.names import NumberedNames
from traces.readers.spec import FileSpec

_LOAD_POINTS = 2000
"""The original's load over time is kept as this many quantiles, or one for ten requests."""
_BYTES_PER_REQUEST = 160


def _as_spec(value: Any) -> Any:
    return {"file": value} if isinstance(value, str | list) else value


_Original = Annotated[
    FileSpec,
    BeforeValidator(_as_spec),
    AfterValidator(lambda spec: spec.resolved(options_folder())),
]


@GENERATORS.register("fitted")
def fitted(
    topology: Topology,
    rng: np.random.Generator,
    *,
    like: _Original,
    scale: Annotated[float, Field(gt=0)] = 1.0,
) -> Trace:
    """New objects and requests with the popularity, turnover and reuse times of the trace `like`.

    `like` is a file, or the keys of a trace file. With `scale`, there are that many times the
    objects and the requests in the same time.
    """
    # These import polars, which the other generators do without.
    from traces.placement import place
    from traces.readers.files import read_log

    return resembling(place(read_log(like), topology, rng, like.sites), scale, rng)


def resembling(original: Trace, scale: float, rng: np.random.Generator) -> Trace:
    """Each new object takes after one of the original's, from a new start and with new gaps.

    It has as many requests as its model, from the same sites. Time counts requests here, so that
    a gap is the same to a cache by day and by night; the original's load is put back at the end.
    """
    if (total := len(original) * scale) > MAX_REQUESTS:
        raise InputError(
            f"trace: generator fitted: scale {scale:g} makes {total:,.0f} requests; "
            f"a trace has at most {MAX_REQUESTS:,}"
        )
    require_memory(int(total) * _BYTES_PER_REQUEST, f"{total:,.0f} requests", "trace.scale")
    rows = np.argsort(original.object, kind="stable")
    counts = np.bincount(original.object)
    firsts = counts.cumsum() - counts
    models = _models(counts, scale, rng)

    count = counts[models]
    key, first = np.arange(len(models), dtype=np.int32).repeat(count), count.cumsum() - count
    like = np.arange(len(key)) + (firsts[models] - first)[key]
    gaps, kinds = _gaps(rows, original.site[rows], counts)
    elapsed = _drawn_alike(gaps, kinds, like, rng).cumsum()
    elapsed -= elapsed[first][key]
    life = elapsed[first + count - 1]
    stretch = np.maximum(life, len(original) - 1).clip(1)
    start = rng.random(len(life)) * (stretch - life)
    order = np.argsort((elapsed + start[key]) / stretch[key], kind="stable")

    asked = rows[like[order]]
    sizes = _rounded(original.catalogue.size_bytes[models])
    return Trace(
        Catalogue(NumberedNames("object-", np.arange(len(models))), sizes),
        _arrivals(original.time_s, len(key), rng),
        key[order],
        original.site[asked],
        duration_s=None if original.duration_s is None else original.duration_s[asked].round(),
        notes=original.notes,
    )


def _models(counts: Ints, scale: float, rng: np.random.Generator) -> Ints:
    """The model of each new object: an even sample along the chart, in a random order."""
    chart = rng.permutation(np.flatnonzero(counts))
    chart = chart[np.argsort(-counts[chart], kind="stable")]
    if (wanted := round(len(chart) * scale)) < 1:
        raise InputError(
            f"trace: generator fitted: scale {scale:g} leaves none of {len(chart):,} objects"
        )
    return rng.permutation(chart[((np.arange(wanted) + 0.5) * len(chart) / wanted).astype(int)])


def _gaps(rows: Ints, site: Ints, counts: Ints) -> tuple[Floats, Ints]:
    """The gap before each request since the last for its object, and the kind of that gap.

    An object's n requests are cut into runs of about the root of n. Gaps are of one kind if their
    objects' counts and their runs' mean gaps agree to half an octave, and the site changes in both
    or in neither. A first request has no gap, and kind -1.
    """
    count = counts.repeat(counts)
    nth = np.arange(len(rows)) - (counts.cumsum() - counts).repeat(counts)
    gaps = np.where(nth > 0, np.diff(rows, prepend=0), 0).astype(float)
    run = ((nth == 0) | ((nth - 1) % np.ceil(np.sqrt(count)) == 0)).cumsum() - 1
    pace = (np.bincount(run, gaps) / np.bincount(run))[run].clip(1)
    kinds = (2 * np.log2(count)).astype(np.int64) * 128 + (2 * np.log2(pace)).astype(np.int64)
    return gaps, np.where(nth > 0, 2 * kinds + (site == np.roll(site, 1)), -1)


def _drawn_alike(gaps: Floats, kinds: Ints, like: Ints, rng: np.random.Generator) -> Floats:
    """For each of the rows `like`, a random gap of the same kind."""
    sizes = np.bincount(kinds + 1)
    kind = kinds[like] + 1
    drawn = (sizes.cumsum() - sizes)[kind] + rng.integers(sizes[kind])
    alike: Floats = gaps[np.argsort(kinds, kind="stable")[drawn]]
    return alike


def _arrivals(time_s: Floats, count: int, rng: np.random.Generator) -> Floats:
    shares = np.linspace(0, 1, min(_LOAD_POINTS, len(time_s) // 10) + 2)
    arrivals: Floats = np.interp(np.sort(rng.random(count)), shares, np.quantile(time_s, shares))
    arrivals[0] = 0.0
    return arrivals


def _rounded(size_bytes: Ints) -> Ints:
    """To two digits, as an exact size can tell which file it is."""
    unit = 10 ** np.floor(np.log10(size_bytes.clip(10)) - 1)
    rounded: Ints = (np.round(size_bytes / unit) * unit).astype(np.int64)
    return rounded.clip(max=MAX_OBJECT_BYTES)
