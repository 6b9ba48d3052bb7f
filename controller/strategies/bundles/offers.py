"""The periodic mechanism: when a bundle is offered, and whether the altruist takes it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from heapq import heappush, heappushpop
from typing import Literal

from controller.strategies.bundles.peers import PeerAssisted
from controller.strategies.bundles.popularity import Popularity
from controller.strategies.bundles.selection import Bundle, Item, choose_bundle
from controller.strategies.bundles.views import AllClients, Place
from controller.strategy import STRATEGIES, Context, Offer, Slot
from topologies.fields import Share
from traces.model import Request

Probabilities = Mapping[int, float]

_TIE = 1e-9
"""A bundle's worth can fall by exactly `alpha`, and rounding must not decide what follows."""


@STRATEGIES.register("bundles")
class Bundles(PeerAssisted):
    """Peer-assisted, and altruists are offered bundles chosen from virtual local servers.

    The next bundle is offered once the last is worth no more than `alpha` of what it was worth
    when new. With `offers: false`, bundles are chosen but no client sees one.

    The defaults follow the print. `ranking: gross` ranks articles without their download's cost,
    and `worth: linear` drops the second factor P of equation 8. With `domain_cost: paid`, a
    download within the domain costs B1 in the virtual view, and not nothing.
    """

    def __init__(
        self,
        context: Context,
        *,
        alpha: Share = 0.9,
        offers: bool = True,
        ranking: Literal["net", "gross"] = "net",
        worth: Literal["squared", "linear"] = "squared",
        domain_cost: Literal["free", "paid"] = "free",
    ) -> None:
        super().__init__(context)
        if domain_cost == "paid":
            self.servers.download_costs = self.servers.domains.weights
        self._gross = ranking == "gross"
        self._linear = worth == "linear"
        self._alpha = alpha
        self._offers = offers
        self._chart = Popularity(context.catalogue)
        self._capacity = {node: self._room_in_objects(node) for node in self.topology.caches}
        self._break_even = {node: self.servers.break_even(node) for node in self._capacity}
        self._now = 0
        """The paper's time, which counts requests (t)."""
        self._taken = 0
        self._last_taker = -1
        self._last_keys: list[int] = []
        self._worth_when_new = 0.0
        self._tally: Counter[str] = Counter()
        self._sums = {"probability": 0.0, "period": 0.0}

    def plan(self, slot: Slot) -> None:
        # The first slot starts when the warm-up ends.
        if slot.index == 0:
            self._tally.clear()
            self._sums = dict.fromkeys(self._sums, 0.0)
            self.servers.changes = 0

    def offer(self, request: Request) -> Offer | None:
        self._now += 1
        altruist = request.site
        if altruist not in self._capacity or altruist in self.directory.dead:
            return None
        shares = self._chart.at(request.time_s)
        if self._last_still_works(shares):
            return None
        # T is the mean time between bundles, of which the one now ending is the latest.
        period = self._now / (self._taken + 1)
        bundle = self.choose(altruist, shares, period)
        self._tally["selections"] += 1
        if bundle is None or not self._offers:
            return None
        self._tally["offered"] += 1
        self._sums["probability"] += bundle.probability
        self._sums["period"] += period
        # The client came for an object of the bundle with just the probability of equation 1.
        # So no draw is needed, and runs with and without offers share all their random numbers.
        wanted = request.object
        if all(item.key != wanted for item in bundle.new + bundle.kept):
            return None
        self._note_taken(altruist, bundle)
        others = [item.key for item in bundle.new if item.key != wanted]
        return Offer([wanted, *others], [item.key for item in bundle.discarded])

    def choose(self, altruist: int, shares: Probabilities, period: float) -> Bundle | None:
        """The best bundle for an altruist now, if it is to work for `period` requests."""
        own = self.directory.held[altruist]
        if self._gross:
            candidates = self._saving_most(altruist, shares)
        elif candidates := self._worth_downloading(altruist, shares, period):
            free = (key for key in self.servers.free(altruist) if key not in own and key in shares)
            candidates += self._items(altruist, free, shares)
        if not candidates:
            return None
        return choose_bundle(
            candidates,
            self._items(altruist, own, shares),
            self._capacity[altruist],
            period,
            self._ordinary_cost(altruist, shares),
            gross=self._gross,
        )

    def figures(self) -> Mapping[str, float]:
        tally = self._tally
        figures: dict[str, float] = {
            "bundle_selections": tally["selections"],
            "bundles_offered": tally["offered"],
            "bundles_taken": tally["taken"],
            "cache_changes_followed": self.servers.changes,
            "state_entries": self.servers.entries(),
        }
        if tally["offered"]:
            figures["offer_probability"] = self._sums["probability"] / tally["offered"]
            figures["period_requests"] = self._sums["period"] / tally["offered"]
        if tally["taken"]:
            figures["bundle_size"] = sum(tally[place.name] for place in Place) / tally["taken"]
            figures["bundle_kept"] = tally["kept"] / tally["taken"]
            for place in Place:
                figures[f"bundle_from_{place.name.lower()}"] = tally[place.name] / tally["taken"]
        return figures

    def _worth_downloading(self, altruist: int, shares: Probabilities, period: float) -> list[Item]:
        """The objects that save more than their download costs. Only the chart's top is read."""
        break_even, place, keys = self._break_even[altruist], self.servers.place, []
        fewest, own = min(break_even), self.directory.held[altruist]
        for key, share in shares.items():
            requests = share * period
            if requests < fewest:
                break
            if key not in own and requests >= break_even[place(altruist, key)]:
                keys.append(key)
        return [item for item in self._items(altruist, keys, shares) if item.benefit(period) > 0]

    def _saving_most(self, altruist: int, shares: Probabilities) -> list[Item]:
        """A cacheful of the objects with the best gross scores. Only the chart's top is read."""
        servers, own, room = self.servers, self.directory.held[altruist], self._capacity[altruist]
        most = servers.saving(altruist, -1, Place.SOURCE)
        best: list[tuple[float, float, int]] = []
        for key, share in shares.items() if room else ():
            is_full = len(best) == room
            if is_full and share * share * most <= best[0][0]:
                break
            if key not in own:
                score = share * share * servers.saving(altruist, key, servers.place(altruist, key))
                (heappushpop if is_full else heappush)(best, (score, share, key))
        return self._items(altruist, (key for _, _, key in best), shares)

    def _items(self, altruist: int, keys: Iterable[int], shares: Probabilities) -> list[Item]:
        servers, own, items = self.servers, self.directory.held[altruist], []
        for key in keys:
            place = servers.place(altruist, key)
            cost = 0.0 if key in own else servers.download_costs[place]
            items.append(
                Item(key, shares.get(key, 0.0), servers.saving(altruist, key, place), cost)
            )
        return items

    def _last_still_works(self, shares: Probabilities) -> bool:
        if not self._taken:
            return False
        taker, servers, worth = self._last_taker, self.servers, 0.0
        own = self.directory.held[taker]
        for key in self._last_keys:
            if key in own:
                saving = servers.saving(taker, key, servers.place(taker, key))
                worth += self._worth(shares.get(key, 0.0), saving)
        return worth > self._alpha * self._worth_when_new * (1 + _TIE)

    def _note_taken(self, altruist: int, bundle: Bundle) -> None:
        self._taken += 1
        self._last_taker, self._last_keys = altruist, [item.key for item in bundle.new]
        self._worth_when_new = 0.0
        for item in bundle.new:
            self._worth_when_new += self._worth(item.probability, item.saving)
            self._tally[self.servers.place(altruist, item.key).name] += 1
        self._tally["taken"] += 1
        self._tally["kept"] += len(bundle.kept)

    def _worth(self, probability: float, saving: float) -> float:
        """A term of equation 8, without the T that cancels in E(t) / E(t_n)."""
        return probability * saving * (1 if self._linear else probability)

    def _ordinary_cost(self, altruist: int, shares: Probabilities) -> float | None:
        return None

    def _room_in_objects(self, node: int) -> int:
        room, weights = self.context.room(node)
        # All articles are of one size.
        return int(min(room / weights[0], len(weights)))


@STRATEGIES.register("bundles-full")
class BundlesFull(Bundles):
    """Like bundles, but chosen from the caches of all clients: the paper's earlier algorithm.

    Its worth is always linear and its downloads paid, so those two options change nothing.
    """

    view = AllClients
    servers: AllClients

    def stored_privately(self, site: int, client: int, key: int, present: bool) -> None:
        self.servers.stored_privately(site, key, present)

    def _worth(self, probability: float, saving: float) -> float:
        """A term of equation 3."""
        return probability * saving

    def _ordinary_cost(self, altruist: int, shares: Probabilities) -> float:
        return self.servers.mean_download_cost(altruist, shares)
