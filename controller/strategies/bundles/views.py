"""What the source server knows of the caches, and what it takes one more copy to be worth."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from enum import IntEnum
from math import inf

from controller.strategies.bundles.domains import Domains


class Place(IntEnum):
    """Where an altruist would get an object. It indexes `Weights`."""

    DOMAIN = 0
    OTHER_DOMAIN = 1
    SOURCE = 2


# Looking a member up on its class takes as long as the rest of `place`.
_DOMAIN, _OTHER_DOMAIN, _SOURCE = Place


class VirtualServers:
    """One for each domain, holding whatever any of the domain's altruists holds.

    In this view every client of a domain gets those objects free, as if from its own cache.
    """

    def __init__(self, domains: Domains) -> None:
        self.domains = domains
        self.held: list[dict[int, list[int]]] = [{} for _ in domains.clients]
        """For each domain and object, the altruists that hold it, from first to latest."""
        self.spread: dict[int, int] = {}
        """For each object, how many virtual servers hold it."""
        self.download_costs = domains.weights._replace(domain=0.0)
        """By `Place` (B'1, B'2, B'3)."""
        self.changes = 0
        """How many changes to caches this view has had to follow."""
        self._clients = sum(domains.clients)

    def stored(self, altruist: int, key: int, present: bool) -> None:
        self.changes += 1
        held, spread = self.held[self.domains.of[altruist]], self.spread
        if present:
            if key not in held:
                held[key] = []
                spread[key] = spread.get(key, 0) + 1
            held[key].append(altruist)
            return
        held[key].remove(altruist)
        if not held[key]:
            del held[key]
            spread[key] -= 1
            if not spread[key]:
                del spread[key]

    def nearest(self, domain: int, key: int) -> int | None:
        """An altruist in the nearest domain that has the object: the one that got it last."""
        if key not in self.spread:
            return None
        held = self.held
        if key not in held[domain]:
            for other in self.domains.neighbours[domain]:
                if key in held[other]:
                    return held[other][key][-1]
        return held[domain][key][-1]

    def place(self, altruist: int, key: int) -> Place:
        """Where the nearest copy is, apart from the altruist's own."""
        here = self.held[self.domains.of[altruist]].get(key)
        if here and (len(here) > 1 or here[0] != altruist):
            return _DOMAIN
        return _OTHER_DOMAIN if self.spread.get(key, 0) > bool(here) else _SOURCE

    def saving(self, altruist: int, key: int, place: Place) -> float:
        """What the altruist's copy saves on one request for the object, by a client at random.

        It is the sum over domains in equations 5 and 6, times n2 / N.
        """
        if place is _DOMAIN:
            return 0.0
        near, far, source = self.download_costs
        share = self.domains.clients[self.domains.of[altruist]] / self._clients
        if place is _OTHER_DOMAIN:
            return share * (far - near)
        return source - (1 - share) * far - share * near

    def break_even(self, altruist: int) -> list[float]:
        """By `Place`, the fewest requests with which any object could repay its download."""
        # No object has the key -1. So no private cache holds it, and none saves more.
        savings = [self.saving(altruist, -1, place) for place in Place]
        pairs = zip(self.download_costs, savings, strict=True)
        return [cost / saving if saving else inf for cost, saving in pairs]

    def free(self, altruist: int) -> Iterable[int]:
        """The objects that the altruist could download at no cost."""
        return () if self.download_costs.domain else self.held[self.domains.of[altruist]]

    def entries(self) -> int:
        """The size of the state that a bundle is chosen from."""
        return sum(map(len, self.held))


class AllClients(VirtualServers):
    """The earlier algorithm's view: every client's cache, at the true costs (equations 2 and 3)."""

    def __init__(self, domains: Domains) -> None:
        super().__init__(domains)
        self.download_costs = domains.weights
        self.private: list[defaultdict[int, int]] = [defaultdict(int) for _ in domains.clients]
        """For each domain and object, how many private caches hold it."""
        self.private_total: defaultdict[int, int] = defaultdict(int)

    def stored_privately(self, site: int, key: int, present: bool) -> None:
        self.changes += 1
        step = 1 if present else -1
        self.private[self.domains.of[site]][key] += step
        self.private_total[key] += step

    def saving(self, altruist: int, key: int, place: Place) -> float:
        """As for virtual servers, but a client with a copy of its own has nothing to save."""
        near, far, source = self.download_costs
        if place is _DOMAIN:
            return near / self._clients
        domain = self.domains.of[altruist]
        lacking_here = self.domains.clients[domain] - 1 - self.private[domain].get(key, 0)
        if place is _OTHER_DOMAIN:
            return (far + lacking_here * (far - near)) / self._clients
        lacking_elsewhere = self._clients - 1 - self.private_total.get(key, 0) - lacking_here
        saved = source + lacking_here * (source - near) + lacking_elsewhere * (source - far)
        return saved / self._clients

    def mean_download_cost(self, altruist: int, shares: Mapping[int, float]) -> float:
        """What one ordinary request by the altruist costs on average (the last term of η)."""
        near, far, source = self.download_costs
        here, saved = self.held[self.domains.of[altruist]], 0.0
        for key in self.spread:
            cost = far if key not in here else 0.0 if altruist in here[key] else near
            saved += shares.get(key, 0.0) * (source - cost)
        return source - saved

    def entries(self) -> int:
        altruists = sum(len(holders) for held in self.held for holders in held.values())
        return altruists + sum(self.private_total.values())
