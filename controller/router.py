"""Checks the chain that a strategy gives a request, and keeps it to nodes that can serve."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from cdnbase.errors import InputError
from controller.experiment import Experiment
from controller.expiry import Expiries, ending_at_origin
from controller.strategy import Strategy
from nodes.protocol import Chain, Hop
from topologies.routes import UNREACHABLE
from traces.model import Request

_REMEMBERED_CHAINS = 500_000


class Router:
    def __init__(self, experiment: Experiment, strategy: Strategy, label: str) -> None:
        self._strategy = strategy
        self._label = label
        self._topology = topology = experiment.topology
        self._directory = strategy.directory
        self._checked: dict[tuple[int, tuple[Hop | int, ...]], Chain] = {}
        self._timed = experiment.trace.duration_s is not None
        self._faults = bool(experiment.events)
        self._warmup_s = experiment.warmup_s
        self.constrained = self._faults or any(
            node.service is not None or (node.sessions is not None and self._timed)
            for node in topology.nodes
        )
        """Whether nodes can be dead, cut off or at a limit in this run."""
        self.expiries: Expiries | None = None
        self._revalidates = experiment.freshness is not None

    def route(self, request: Request) -> Chain:
        """The chain to follow. It is empty if no copy can be reached."""
        if self.expiries:
            self.expiries.advance(request.time_s)
        chain = self.check(request.site, self._strategy.route(request))
        if self.constrained:
            chain = self._constrain(chain, request)
        return ending_at_origin(chain, self._directory) if self._revalidates else chain

    def check(self, site: int, hops: Iterable[Hop | int]) -> Chain:
        """A strategy's answer as a chain that nodes can follow, or an error that names it."""
        given = tuple(hops) if isinstance(hops, list) else hops
        try:
            return self._checked[site, given]  # type: ignore[index]
        except (KeyError, TypeError):
            pass
        try:
            pairs = [hop if isinstance(hop, tuple) else (hop, False) for hop in hops]
            chain = tuple(Hop(int(np.int64(node)), bool(keep)) for node, keep in pairs)
        except (TypeError, ValueError):
            fault = f"returns {hops!r:.80} from route(), not a list of Hops with node numbers"
            if "node=None" in repr(hops):
                fault += "; directory.home() is None where the origin is nearer than any cache"
            raise self._fault(fault) from None
        if len(self._checked) > _REMEMBERED_CHAINS:
            self._checked.clear()
        if (site, chain) not in self._checked:
            self._check_path(site, chain)
            self._checked[site, chain] = chain
        if isinstance(given, tuple):
            with suppress(TypeError):
                self._checked[site, given] = chain
        return chain

    def _check_path(self, at: int, chain: Chain) -> None:
        nodes = self._topology.nodes
        if len({node for node, _ in chain}) < len(chain):
            raise self._fault("routes a request through one node twice")
        for node, _ in chain:
            if not 0 <= node < len(nodes):
                raise self._fault(f"routes a request to node {node}, which does not exist")
            if nodes[node].role == "router":
                raise self._fault(f"routes a request to '{nodes[node].name}', which is a router")
            if not self._faults and self._topology.routes.next_hop[at, node] == UNREACHABLE:
                raise self._fault(
                    f"routes a request from '{nodes[at].name}' to '{nodes[node].name}', but no "
                    "path joins them (an origin forwards no one's traffic)"
                )
            at = node

    def _constrain(self, chain: Chain, request: Request) -> Chain:
        directory, key, time_s = self._directory, request.object, request.time_s
        hops: list[Hop] = []
        at, server = request.site, None
        for hop in chain:
            holds = directory.holds(hop.node, key)
            if directory.reaches(at, hop.node) and (
                not holds or directory.has_room(hop.node, time_s)
            ):
                hops.append(hop)
                at = hop.node
                if holds and server is None:
                    server = at
        if server is None:
            server = directory.nearest(at, key, time_s)
            if server is None:
                return ()
            hops.append(Hop(server))
        stays_home = key in directory.held_privately.get((request.site, request.client), ())
        # The warm-up belongs to no slot, so it has no `service` to use up.
        counts = time_s >= self._warmup_s or self._topology.nodes[server].service is None
        if counts and not stays_home:
            limited = self._timed and self._topology.nodes[server].role == "cache"
            directory.open_session(server, time_s + request.duration_s if limited else None)
        return tuple(hops)

    def _fault(self, text: str) -> InputError:
        return InputError(f"strategy '{self._label}' {text}")
