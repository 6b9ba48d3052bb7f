"""The objects behind a log's requests: one name, size and category for each."""

import numpy as np

from topologies.inputs.arrays import Ints
from topologies.inputs.units import format_size
from traces.log import Log
from traces.model import Catalogue
from traces.names import PackedNames


def build_catalogue(log: Log, notes: list[str]) -> Catalogue:
    names = log.names["object"]
    offsets = np.append(0, names.str.len_bytes().to_numpy().cumsum(dtype=np.int64))
    packed = PackedNames(names.str.join("").item().encode(), offsets)
    sizes = object_sizes(log, notes)
    if "category" not in log.rows:
        return Catalogue(packed, sizes)
    known = log.names["category"].to_list()
    given = log.rows.select("object", "category").drop_nulls().unique("object", keep="first")
    category = np.full(len(names), len(known), np.int32)
    category[given["object"].to_numpy()] = given["category"].to_numpy()
    if len(given) < len(names):
        known.append("")
    return Catalogue(packed, sizes, category, known)


def object_sizes(log: Log, notes: list[str]) -> Ints:
    """The largest size seen for each object, or the default where no row gives one."""
    count = len(log.names["object"])
    largest = np.zeros(count, np.int64)
    if "size" in log.rows:
        objects = log.rows["object"].to_numpy()
        sizes = log.rows["size"].fill_null(0).to_numpy().astype(np.int64, copy=False)
        np.maximum.at(largest, objects, sizes)
        if differed := len(np.unique(objects[(sizes > 0) & (sizes != largest[objects])])):
            notes.append(
                f"{differed:,} of {count:,} objects differed in size between requests; "
                "each has the largest seen"
            )
    if unknown := int((largest <= 0).sum()):
        notes.append(
            f"{unknown:,} of {count:,} objects have no size; each is taken as "
            f"{format_size(log.default_size_bytes)} (default_size)"
        )
    return np.where(largest > 0, largest, log.default_size_bytes)
