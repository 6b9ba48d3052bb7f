"""Turns the paths that simulated requests took into outcomes, link loads and node counts."""

from typing import NamedTuple

import numpy as np

from cdnbase.arrays import Floats, Ints
from controller.coordinator import Coordinator
from controller.outcomes import Outcomes, Paths
from nodes.protocol import INDEX_ENTRY_BYTES, Outcome, Purpose
from testbed.results.ledger import Ledger, number_densely
from topologies.routes import Routes
from traces.model import Request

LOCAL, FAILED = -1, -2
"""In place of a path's number: a hit in the client's private cache, and a failure."""
_MOST_PENDING = 100_000


class _Cells(NamedTuple):
    """Sums over downloads, with a row for each path and time."""

    path: Ints
    time_s: Floats
    downloads: Ints
    payload_bytes: Ints
    cost_units: Floats
    listed: Ints
    """The replicas in index servers' answers."""


class Accounts:
    def __init__(self, coordinator: Coordinator, paths: Paths) -> None:
        self._experiment = experiment = coordinator.experiment
        self._coordinator = coordinator
        self._paths = paths
        self.outcomes = Outcomes(experiment)
        self.ledger = Ledger(experiment)
        self._transfers: dict[tuple[Routes, Purpose], list[tuple[float, ...]]] = {}
        self._one_size = not np.ptp(experiment.trace.catalogue.size_bytes)
        self._servers = np.array([-1, -1], np.int32)
        self._endings = np.array([Outcome.FAILED, Outcome.LOCAL], np.int8)
        self._latencies_s = np.array([np.nan, 0], np.float32)
        self.requests, self.served, self.bytes_served = np.zeros(
            (3, len(experiment.topology.nodes)), np.int64
        )

    def note_outcomes(self, start: int, keys: Ints, paths: Ints) -> None:
        """For the requests from position `start` on."""
        experiment, outcomes = self._experiment, self.outcomes
        first = start - experiment.first_measured
        rows = slice(first, first + len(paths))
        self._describe_new_paths()
        outcomes.object[rows] = keys
        # LOCAL and FAILED are negative, and so count from the tables' ends.
        self._servers.take(paths, out=outcomes.server[rows], mode="wrap")
        self._endings.take(paths, out=outcomes.outcome[rows], mode="wrap")
        self._latencies_s.take(paths, out=outcomes.latency_s[rows], mode="wrap")
        local = np.flatnonzero(paths == LOCAL)
        outcomes.server[first + local] = experiment.trace.site[start + local]

    def _describe_new_paths(self) -> None:
        if not (new := self._paths[len(self._servers) + FAILED :]):
            return
        servers = [path.legs[-1][1] for path in new]
        endings = np.where(
            np.isin(servers, self._experiment.topology.origins), Outcome.MISS, Outcome.HIT
        )
        self._servers = np.insert(self._servers, FAILED, servers)
        self._endings = np.insert(self._endings, FAILED, endings)
        self._latencies_s = np.insert(self._latencies_s, FAILED, [p.propagation_s for p in new])

    def note_traffic(
        self, time_s: Floats, keys: Ints, paths: Ints, duration_s: Floats | None = None
    ) -> None:
        """Where the ledger allows, downloads are summed by path and bin first, as those are few."""
        if paths.min() < 0:
            duration_s = None if duration_s is None else duration_s[paths >= 0]
            time_s, keys, paths = time_s[paths >= 0], keys[paths >= 0], paths[paths >= 0]
            if not len(paths):
                return
        ledger, routes = self.ledger, self._coordinator.directory.routes
        if ledger.by_request:
            sizes = self._experiment.payload_bytes[keys], self._experiment.cost_units[keys]
            cells = _Cells(paths, time_s, np.ones_like(paths), *sizes, self._listed(keys))
        else:
            sums = (self._sum(n, keys[rows], paths[rows]) for n, rows in ledger.spans(time_s))
            cells = _Cells(*map(np.concatenate, zip(*sums, strict=True)))
        count, payload, units = cells.downloads, cells.payload_bytes, cells.cost_units
        at_s = cells.time_s
        numbers, way = number_densely(cells.path)
        used = [self._paths[number] for number in numbers.tolist()]
        server = np.array([path.legs[-1][1] for path in used])[way]
        np.add.at(self.served, server, count)
        last = np.array([len(path.legs) - 1 for path in used])[way]
        not_modified = [path.not_modified for path in used]
        for depth in range(max(len(path.legs) for path in used)):
            legs = [path.legs[depth] if depth < len(path.legs) else (-1, -1) for path in used]
            asker, asked = np.array(legs)[way].T
            on = asked >= 0
            np.add.at(self.requests, asked[on], count[on])
            # A node serves the bytes if it sends a body and gets none.
            bits = np.array([legs_304 >> depth & 3 for legs_304 in not_modified])[way]
            on &= bits & 1 == 0
            serves = on & ((last == depth) | (bits == 2))
            np.add.at(self.bytes_served, asked[serves], payload[serves])
            ends = (asked[on], asker[on])
            spread_s = None if duration_s is None else duration_s[on]
            ledger.add(routes, Purpose.DELIVERY, ends, at_s[on], payload[on], units[on], spread_s)
        if self._coordinator.looks_up:
            index = np.array([-1 if p.index_server is None else p.index_server for p in used])[way]
            site, on = np.array([path.legs[0][0] for path in used])[way], index >= 0
            answers = cells.listed[on] * INDEX_ENTRY_BYTES
            ends = (index[on], site[on])
            ledger.add(routes, Purpose.LOOKUP, ends, at_s[on], answers, np.zeros(len(answers)))

    def note_transfer(
        self, routes: Routes, purpose: Purpose, source: int, sink: int, what: Request, share: float
    ) -> None:
        """Book a share of an object at a request's time. A negative share takes a booking back."""
        rows = self._transfers.setdefault((routes, purpose), [])
        rows.append((source, sink, what.object, what.time_s, what.duration_s, share))
        if len(rows) >= _MOST_PENDING:
            self.book_transfers()

    def book_transfers(self) -> None:
        """Bring the ledger up to date with `note_transfer`."""
        experiment = self._experiment
        for (routes, purpose), rows in self._transfers.items():
            sources, sinks, keys, time_s, duration_s, share = map(np.array, zip(*rows, strict=True))
            payload = (experiment.payload_bytes[keys] * share).round().astype(np.int64)
            spread = purpose == Purpose.DELIVERY and experiment.trace.duration_s is not None
            sizes = (payload, experiment.cost_units[keys] * share, duration_s if spread else None)
            self.ledger.add(routes, purpose, (sources, sinks), time_s, *sizes)
        self._transfers.clear()

    def _sum(self, time_bin: int, keys: Ints, paths: Ints) -> _Cells:
        count = np.bincount(paths)
        used = np.flatnonzero(count)
        payload, units = (
            count * each[0] if self._one_size else np.bincount(paths, each.take(keys))
            for each in (self._experiment.payload_bytes, self._experiment.cost_units)
        )
        listed = np.zeros_like(count)
        if self._coordinator.looks_up:
            np.add.at(listed, paths, self._listed(keys))
        middle_s = np.full(len(used), self.ledger.start_s + (time_bin + 0.5) * self.ledger.bin_s)
        payload_bytes = payload[used].astype(np.int64)
        return _Cells(
            used, middle_s, count[used], payload_bytes, units[used].astype(float), listed[used]
        )

    def _listed(self, keys: Ints) -> Ints:
        if not self._coordinator.looks_up:
            return np.zeros_like(keys)
        replicas = self._coordinator.replicas
        return np.array([len(replicas.get(key, ())) for key in keys.tolist()])
