"""Strategies that choose which caches between the client and the serving node keep a copy."""

from abc import ABC, abstractmethod
from collections.abc import Container, Hashable, Sequence
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from controller.strategy import STRATEGIES, Context, Strategy
from nodes.protocol import Chain, Hop
from topologies.centrality import betweenness
from traces.model import Request

_DRAWS_AT_ONCE = 4096
_MOST_CHAINS = 1024
"""For one site. A long path has too many sets of keepers to remember them all."""


_SitePath = tuple[list[int], list[set[int]], dict[Hashable, Chain]]
"""The caches on a site's path; the directory's list for each; and chains by the caches that keep
a copy or, where chance plays no part, by how many miss."""


class OnPath(Strategy, ABC):
    """Every cache on the path to the origin is asked, as in `lce`."""

    deterministic: ClassVar[bool] = False
    """Whether `keepers` follows from `missed` alone. A subclass does not inherit this."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._paths: dict[int, _SitePath] = {}
        self._remembers = vars(type(self)).get("deterministic", False)
        self._draws: list[float] = []
        self._drawn = 0

    @abstractmethod
    def keepers(self, missed: Sequence[int], draws: Sequence[float]) -> Container[int]:
        """Which of the caches that miss, given from the client outwards, keep a copy."""

    def route(self, request: Request) -> Chain:
        site, key = request.site, request.object
        caches, held, chains = self._paths.get(site) or self._find_path(site)
        misses = 0
        for keys in held:
            if key in keys:
                break
            misses += 1
        if self._remembers:
            if misses not in chains:
                chains[misses] = self._chain(
                    site, self.keepers(caches[:misses], ()) if misses else ()
                )
            return chains[misses]
        # As many draws whatever is cached, so that one differing hit does not shift all later ones.
        start = self._drawn
        stop = self._drawn = start + len(caches)
        if stop > len(self._draws):
            more = self.context.rng.random(_DRAWS_AT_ONCE + len(caches)).tolist()
            self._draws = self._draws[start:] + more
            start, stop = 0, len(caches)
            self._drawn = stop
        keepers = self.keepers(caches[:misses], self._draws[start:stop]) if misses else []
        if type(keepers) is not list:
            return self._chain(site, keepers)
        if (chain := chains.get(chosen := tuple(keepers))) is None:
            chain = self._chain(site, keepers)
            if len(chains) < _MOST_CHAINS:
                chains[chosen] = chain
        return chain

    def routes_changed(self) -> None:
        self._paths.clear()

    def _find_path(self, site: int) -> _SitePath:
        caches = self.directory.caches_towards_origin(site)
        self._paths[site] = (caches, [self.directory.held[n] for n in caches], {})
        return self._paths[site]

    def _chain(self, site: int, keepers: Container[int]) -> Chain:
        hops = (Hop(cache, cache in keepers) for cache in self._paths[site][0])
        return (*hops, Hop(self.directory.origin(site)))


@STRATEGIES.register("lcd")
class LeaveCopyDown(OnPath):
    """Only the cache just below the node that served keeps a copy.

    Laoutaris, Che and Stavrakakis (2006).
    """

    deterministic = True

    def keepers(self, missed: Sequence[int], draws: Sequence[float]) -> Container[int]:
        return missed[-1:]


@STRATEGIES.register("random-on-path")
class RandomOnPath(OnPath):
    """One cache below the node that served keeps a copy, drawn at random.

    The baseline of Chai, He, Psaras and Pavlou (2013).
    """

    def keepers(self, missed: Sequence[int], draws: Sequence[float]) -> Container[int]:
        return [missed[int(draws[0] * len(missed))]]


@STRATEGIES.register("betweenness")
class Betweenness(OnPath):
    """The most central cache below the node that served keeps a copy; of equals, the lowest.

    Chai, He, Psaras and Pavlou (2013), with betweenness in the whole graph, not the ego network.
    """

    deterministic = True

    def keepers(self, missed: Sequence[int], draws: Sequence[float]) -> Container[int]:
        return [max(missed, key=self._centrality.__getitem__)]

    @cached_property
    def _centrality(self) -> list[float]:
        return betweenness(self.topology)


@STRATEGIES.register("probcache")
class ProbCache(OnPath):
    """Each cache keeps a copy with a chance that grows towards the client and with the room below.

    The x-th of c caches from the serving node keeps with probability
    (its storage and that of those below) / (`window` times its storage) * x / c.
    Psaras, Chai and Pavlou (2012); `window` is T_tw. Their 2014 version raises x / c to the c.
    """

    def __init__(self, context: Context, *, window: Annotated[float, Field(gt=0)] = 10.0) -> None:
        super().__init__(context)
        self._window = window
        self._objects = {}
        for cache in self.topology.caches:
            capacity, weights = context.room(cache)
            self._objects[cache] = min(capacity / float(np.mean(weights)), len(weights))

    def keepers(self, missed: Sequence[int], draws: Sequence[float]) -> Container[int]:
        keepers, below, place = [], 0.0, 0
        for cache in missed:
            objects = self._objects[cache]
            below += objects
            if draws[place] * self._window * objects < below * (1 - place / len(missed)):
                keepers.append(cache)
            place += 1  # noqa: SIM113 (`enumerate` costs a tenth of the call)
        return keepers
