"""Which caches make up a tier, and which of them is nearest to each node."""

from collections.abc import Sequence

import numpy as np

from cdnbase.arrays import Ints
from cdnbase.errors import InputError, suggest
from topologies.model import Topology


def caches_of(topology: Topology, tier: str) -> list[int]:
    caches = [cache for cache in topology.caches if topology.nodes[cache].tier == tier]
    if not caches:
        tiers = {topology.nodes[cache].tier or "" for cache in topology.caches} - {""}
        hint = f" {suggest(tier, tiers)}" if tiers else ""
        raise InputError(
            f"topology: {topology.name} has no cache in tier '{tier}'; give some caches "
            f"`tier: {tier}`, or use `topology: china`.{hint}"
        )
    return caches


def regions(ranks: Sequence[Sequence[int]], caches: Sequence[int]) -> Ints:
    """For each row of `Directory.rank`, the position in `caches` of the nearest."""
    nearest: Ints = np.array(ranks)[:, caches].argmin(axis=1)
    return nearest
