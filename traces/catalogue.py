"""The objects behind a log's requests: one name, size and category for each."""

import numpy as np
import polars as pl

from cdnbase.arrays import Ints
from cdnbase.units import format_size
from traces.codes import encode
from traces.log import Log
from traces.model import Catalogue
from traces.names import PackedNames

_USUAL_SIZE_BYTES = 64 * 1024


def build_catalogue(log: Log, notes: list[str]) -> tuple[Catalogue, Ints]:
    """What caches can hold, and which of those each request asks for.

    Caches move whole objects, so each distinct range of an object is an object of its own.
    """
    names, objects = log.names["object"], log.rows["object"].to_numpy()
    sizes = _sizes(log, notes)
    category, category_names = _categories(log)
    if "range_start" in log.rows and (ranges := _ranges(log, sizes))["first"].count():
        codes, parts = encode(ranges.to_struct())
        whole, first, last = parts.struct.unnest()
        suffix = ("#bytes=" + first.cast(str) + "-" + last.cast(str)).fill_null("")
        names, objects = names.gather(whole) + suffix, codes.to_numpy()
        sizes = (last - first + 1).fill_null(pl.Series(sizes).gather(whole)).to_numpy()
        category = None if category is None else category[whole.to_numpy()]
        notes.append(
            f"{ranges['first'].count():,} requests ask for a byte range; each distinct range is "
            f"cached on its own, which makes {len(names):,} parts of "
            f"{len(log.names['object']):,} objects"
        )
    offsets = np.append(0, names.str.len_bytes().to_numpy().cumsum(dtype=np.int64))
    packed = PackedNames(names.str.join("").cast(pl.Binary).item(), offsets)
    return Catalogue(packed, sizes, category, category_names), objects


def object_sizes(log: Log) -> Ints:
    """The size of each whole object."""
    return _sizes(log, [])


def _largest_sizes(log: Log) -> tuple[Ints, int]:
    """The largest size seen for each object or else 0, and how many objects had several."""
    largest = np.zeros(len(log.names["object"]), np.int64)
    if "size" not in log.rows:
        return largest, 0
    smallest = np.full(len(largest), np.iinfo(np.int64).max)
    for part in log.rows["object", "size"].drop_nulls().iter_slices(2**18):
        objects, sizes = part["object"].to_numpy().astype(np.intp), part["size"].to_numpy()
        np.maximum.at(largest, objects, sizes)
        np.minimum.at(smallest, objects, sizes)
    return largest, int((smallest < largest).sum())


def _sizes(log: Log, notes: list[str]) -> Ints:
    largest, differed = _largest_sizes(log)
    if differed:
        notes.append(
            f"{differed:,} of {len(largest):,} objects differed in size between requests; "
            "each has the largest seen"
        )
    known = largest[largest > 0]
    if len(known) == len(largest):
        return largest
    if log.default_size_bytes:
        default, reason = log.default_size_bytes, "the default_size"
    elif len(known):
        default, reason = int(np.median(known)), "the others' median; default_size sets another"
    else:
        default, reason = _USUAL_SIZE_BYTES, "default_size sets another"
    notes.append(
        f"{len(largest) - len(known):,} of {len(largest):,} objects have no size; each is taken "
        f"as {format_size(default)} ({reason})"
    )
    return np.where(largest > 0, largest, default)


def _ranges(log: Log, sizes: Ints) -> pl.DataFrame:
    """Each request's object, with the first and last byte unless it asks for all of it."""
    objects = log.rows["object"]
    first = pl.col("range_start")
    asked = pl.col("range_end") if "range_end" in log.rows else pl.lit(None, pl.Int64)
    known = pl.col("known")
    # A size that was only assumed ends an open range, but cuts no range short.
    within = pl.when(first < known).then(pl.min_horizontal(asked, known - 1))
    last = within.otherwise(pl.coalesce(asked, pl.col("assumed") - 1))
    is_part = (first <= last) & ((first > 0) | (last != known - 1) & asked.is_not_null())
    rows = log.rows.with_columns(
        known=pl.Series(_largest_sizes(log)[0]).gather(objects),
        assumed=pl.Series(sizes).gather(objects),
    )
    return rows.select(
        "object", first=pl.when(is_part).then(first), last=pl.when(is_part).then(last)
    )


def _categories(log: Log) -> tuple[Ints | None, list[str]]:
    """Each object's first category. Those without one share the category with an empty name."""
    if "category" not in log.rows:
        return None, []
    names = log.names["category"].to_list()
    given = log.rows["object", "category"].drop_nulls().unique("object", keep="first")
    category = np.full(len(log.names["object"]), len(names), np.int32)
    category[given["object"].to_numpy()] = given["category"].to_numpy()
    return category, names + [""] * (len(given) < len(category))
