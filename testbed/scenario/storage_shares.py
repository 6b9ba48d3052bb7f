"""Turns `storage: 10%` into a size, once the trace is known."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cdnbase.units import Capacity, approximate_size
from topologies.catalogue_share import CatalogueShare, shares_of
from topologies.model import Topology
from traces.model import Catalogue

Loaded = tuple[Topology, dict[str, Any]]


def catalogue_size(catalogue: Catalogue) -> Capacity:
    """In objects where all have one size, and otherwise in bytes."""
    sizes = catalogue.size_bytes
    if sizes.min() == sizes.max():
        return Capacity(len(sizes))
    return Capacity(int(sizes.sum()), in_bytes=True)


def with_shares_sized(loaded: Loaded, load: Callable[[], Loaded], catalogue: Catalogue) -> Loaded:
    """The topology and its keys. If they hold a share, `load` reads them again."""
    stores = (s for node in loaded[0].nodes for s in (node.storage, node.client_storage))
    in_options = any(str(loaded[1].get(key)).endswith("%") for key in ("storage", "budget"))
    if not in_options and not any(isinstance(storage, CatalogueShare) for storage in stores):
        return loaded
    with shares_of(catalogue_size(catalogue)):
        topology, keys = load()
    note = f"storage in per cent is of the trace's catalogue: {len(catalogue):,} objects"
    # Video titles have no size yet, and stand at one byte each.
    if catalogue.size_bytes.max() > 1:
        note += f", {approximate_size(int(catalogue.size_bytes.sum()))}"
    return replace(topology, notes=(*topology.notes, note)), keys
