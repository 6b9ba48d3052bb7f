"""The baseline: caches in levels under an origin."""

from typing import Annotated

from pydantic import Field

from cdnbase.errors import InputError
from controller.strategies.caching import FixedChains
from controller.strategies.tiers.levels import caches_of
from controller.strategy import STRATEGIES, Context
from nodes.protocol import Chain, Hop


@STRATEGIES.register("tree")
class Tree(FixedChains):
    """A miss climbs to the nearest cache of each of `tiers` in turn, and all keep a copy."""

    def __init__(
        self,
        context: Context,
        *,
        tiers: Annotated[tuple[str, ...], Field(min_length=1)] = ("hot", "medium"),
    ) -> None:
        super().__init__(context)
        if len(set(tiers)) < len(tiers):
            raise InputError("strategy tree: tiers names one tier twice; give each once")
        self._levels = [caches_of(self.topology, tier) for tier in tiers]

    def chain(self, site: int) -> Chain:
        at, hops = site, []
        for caches in self._levels:
            at = min(caches, key=self.directory.rank(at).__getitem__)
            hops.append(Hop(at, keep=True))
        return (*hops, Hop(self.directory.origin(at)))
