"""Serves requests one at a time where copies expire, objects change, or both."""

import math
from collections.abc import Mapping, Sequence
from weakref import WeakKeyDictionary

from controller.answers import NO_ANSWER
from controller.coordinator import Coordinator
from controller.outcomes import Outcomes, Paths
from controller.strategy import Offer
from nodes.freshness import Answer, Freshness, Purges, Validity
from nodes.protocol import Chain
from nodes.store import Store
from testbed.simulation.accounts import FAILED, LOCAL
from testbed.simulation.one_by_one import OneByOne
from traces.model import Request

_Place = tuple[int] | tuple[int, int]
"""A cache, or the site and the client of a private one."""
_Passed = tuple[_Place, Store, Validity | None, bool]
"""A cache that could not serve: its expired copy if it has one, and whether it will keep one."""


class Revalidating(OneByOne):
    """For runs in which the coordinator has `expiries`."""

    def __init__(
        self,
        coordinator: Coordinator,
        stores: Mapping[int, Store],
        paths: Paths,
        sizes: Sequence[int],
    ) -> None:
        super().__init__(coordinator, stores, paths, sizes)
        assert coordinator.expiries
        self._expiries = coordinator.expiries
        self._freshness = coordinator.experiment.freshness or Freshness()
        self._purges = Purges()
        self._copies: WeakKeyDictionary[Store, dict[int, Validity]] = WeakKeyDictionary()
        """An entry counts only while its store holds the object."""
        self._replaced: dict[tuple[int, ...], Validity | None] = {}
        """Where fetches can break: the expired copy that each cache had before its last one."""
        self._answers: list[Answer | None] = []
        self._retried: Answer | None = None
        self._retries: set[int] = set()

    def download(self, request: Request, hops: Chain | None = None) -> int:
        """`hops` are given for a retry."""
        if hops is not None:
            path, self._retried = self._walk(request, hops)
        else:
            path, answer = self._walk(request, self.route(request))
            self._answers.append(answer)
        return path

    def _walk(self, request: Request, chain: Chain) -> tuple[int, Answer | None]:
        time_s, site, key, client, _ = request
        size_bytes = self._sizes[key]
        stops: list[tuple[_Place, Store | None, bool]] = [
            ((node,), self._stores.get(node), keep and node != chain[-1].node)
            for node, keep in chain
        ]
        if has_private := self._private_specs[site] is not None:
            if (private := self._private.get((site, client))) is None:
                private = self._new_private_store(site, client)
            stops.insert(0, ((site, client), private, bool(chain)))
        passed: list[_Passed] = []
        for place, store, keeps in stops:
            if store is None:
                sent = self._freshness.at_origin(key, time_s)
                break
            if store.lookup(key, time_s, size_bytes):
                sent = self._copies[store][key]
                if time_s < self._purges.fresh_until_s(key, sent):
                    break
                passed.append((place, store, sent, True))
            else:
                passed.append((place, store, None, keeps and store.admit(key, size_bytes, time_s)))
        else:
            for _, store, expired, keeps in passed:
                if keeps and expired is None:
                    store.discard(key)
            return FAILED, None
        not_modified = self._pass_down(passed, key, sent) << (not has_private)
        legs = len(passed) + (not has_private)
        answer = Answer(
            sent.version,
            sent.age_s(time_s),
            sent.version < self._freshness.version(key, time_s),
            sum(expired is not None for _, _, expired, _ in passed),
            store is None and bool(not_modified >> (legs - 1)),
        )
        if not legs:
            return LOCAL, answer
        index_server = self._coordinator.index_server(site, key)
        return self._paths.number(site, chain, place[0], index_server, not_modified), answer

    def take(self, request: Request, offer: Offer) -> list[tuple[int, int]]:
        first = len(self._answers)
        taken = super().take(request, offer)
        del self._answers[first + 1 :]
        return taken

    def copied(self, source: int | None, cache: int, key: int, time_s: float) -> None:
        giver = None if source is None else self._stores.get(source)
        if giver is None or key not in giver:
            validity = self._freshness.at_origin(key, time_s)
        else:
            validity = self._copies[giver][key]
        self._keep((cache,), self._stores[cache], key, validity)

    def purge(self, keys: Sequence[int], time_s: float) -> None:
        for key in keys:
            self._purges[key] = time_s
            for store in self._private.values():
                store.discard(key)

    def broke_off(self, place: tuple[int, int] | tuple[int, int, int]) -> None:
        """A cache whose revalidation fails keeps its expired copy."""
        store, key = self._store_at(place[:-1]), place[-1]
        if (expired := self._replaced.pop(place, None)) and key in store:
            self._keep(place[:-1], store, key, expired)
        else:
            store.discard(key)

    def note_answers(self, outcomes: Outcomes, first: int) -> None:
        answers, self._answers = self._answers, []
        if outcomes.answers and first >= 0:
            for row, answer in enumerate(answers, first):
                if answer and row not in self._retries:
                    outcomes.answers.note(row, answer)

    def note_retry(self, outcomes: Outcomes, row: int) -> None:
        self._retries.add(row)
        if outcomes.answers:
            outcomes.answers.note(row, self._retried or NO_ANSWER)

    def _pass_down(self, passed: list[_Passed], key: int, sent: Validity) -> int:
        """Let the caches keep an answer. Returns a bit for each one that got a 304 and no body.

        A cache that keeps nothing passes on the condition of the one before it.
        """
        not_modified, condition = 0, None
        for depth, (place, store, expired, keeps) in enumerate(passed):
            if keeps:
                condition = None if expired is None else expired.version
                self._keep(place, store, key, sent)
                if self._coordinator.experiment.timing.detection_s:
                    self._replaced[*place, key] = expired
            not_modified |= (condition == sent.version) << depth
        return not_modified

    def _keep(self, place: _Place, store: Store, key: int, validity: Validity) -> None:
        copies = self._copies.setdefault(store, {})
        copies[key] = validity
        if len(copies) > 2 * len(store) + 64:
            self._copies[store] = {held: copies[held] for held in copies if held in store}
        until_s = min(self._purges.fresh_until_s(key, validity), store.expiry_s(key))
        if until_s < math.inf or key in self._purges:
            copy = (place[0], key) if len(place) == 1 else (place[0], place[1], key)
            self._expiries.note(copy, until_s)
