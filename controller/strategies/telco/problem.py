"""The k-product capacitated facility location problem (k-PCFLP).

A placement is `held[cache, object]`. Caches, sites and objects are numbered within the problem.
The *servers* are the caches and then the origin, which holds everything and has no limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cdnbase.arrays import Bools, Floats, Ints
from controller.solvers.packing import first_that_fit


@dataclass(frozen=True, eq=False)
class PlacementProblem:
    """Users of one site are interchangeable, so demand has one *entry* per object and site."""

    object: Ints
    site: Ints
    count: Floats
    """Requests in each entry."""
    cost: Floats
    """The service cost e, as `[server, site]`. All are finite."""
    cost_units: Floats
    """How many times each object pays a service cost."""
    push_cost: Floats
    """The assignment cost a, as `[cache, object]`."""
    weight: Ints
    """What each object takes of a cache's capacity, as `[cache, object]`."""
    capacity: Floats
    """The storage s of each cache. It may be infinite."""
    limit: Floats
    """The requests b that each cache can serve. It may be infinite."""

    @property
    def caches(self) -> int:
        return len(self.capacity)

    @property
    def objects(self) -> int:
        return len(self.cost_units)

    @cached_property
    def volume(self) -> Floats:
        """How many times each entry pays a service cost."""
        return self.count * self.cost_units[self.object]

    @cached_property
    def popularity(self) -> Floats:
        return np.bincount(self.object, self.count, self.objects).astype(float)

    @cached_property
    def useful(self) -> Bools:
        """Whether a cache serves a site for less than the origin does, as `[cache, site]`."""
        useful: Bools = self.cost[:-1] < self.cost[-1]
        return useful

    @cached_property
    def counts_objects(self) -> list[bool]:
        """Whether every object takes one unit of a cache's capacity."""
        return [bool((weight == 1).all()) for weight in self.weight]

    @cached_property
    def _by_object(self) -> tuple[Ints, Ints, Ints]:
        lengths = np.bincount(self.object, minlength=self.objects)
        return np.argsort(self.object, kind="stable"), lengths.cumsum(), lengths

    def entries_of(self, objects: Ints) -> tuple[Ints, Ints]:
        """The entries of some objects, and for each the position of its object among them."""
        order, ends, lengths = self._by_object
        lengths = lengths[objects]
        owner = np.repeat(np.arange(len(objects)), lengths)
        return order[np.arange(len(owner)) + (ends[objects] - lengths.cumsum())[owner]], owner

    def fitting(self, cache: int, wanted: Ints) -> Ints:
        """Take objects in the given order, passing over those that no longer fit in a cache."""
        if self.counts_objects[cache]:
            return wanted[: int(min(self.capacity[cache], len(wanted)))]
        return first_that_fit(wanted, self.weight[cache], self.capacity[cache])

    def without_limits(self) -> "PlacementProblem":
        return replace(self, limit=np.full(self.caches, np.inf))

    def sample(self, objects: Ints) -> "PlacementProblem":
        """Some of the objects, with storage and limits cut in proportion."""
        position = np.full(self.objects, -1)
        position[objects] = np.arange(len(objects))
        kept = position[self.object] >= 0
        weight = self.weight[:, objects]
        return PlacementProblem(
            position[self.object[kept]],
            self.site[kept],
            self.count[kept],
            self.cost,
            self.cost_units[objects],
            self.push_cost[:, objects],
            weight,
            self.capacity * (weight.sum(axis=1) + 1) / (self.weight.sum(axis=1) + 1),
            self.limit * self.count[kept].sum() / self.count.sum(),
        )

    def held(self, contents: list[Ints]) -> Bools:
        """The placement in which each cache has the objects listed for it."""
        held = np.zeros((self.caches, self.objects), bool)
        for row, objects in zip(held, contents, strict=True):
            row[objects] = True
        return held
