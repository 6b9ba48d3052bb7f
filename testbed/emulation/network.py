"""A topology brought to life inside the sandbox, whose end takes all of it down."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cdnbase.errors import MachineError
from cdnbase.progress import Progress, no_progress
from controller.experiment import Event
from testbed.emulation import probe, routing, shaping
from testbed.emulation.hosts import Hosts, arc_interface, node_address
from testbed.emulation.wiring import Wiring
from testbed.scenario.emulation import Settings
from topologies.model import Topology
from topologies.network_map import NetworkMap
from topologies.routes import Routes

_PROBE_ROUNDS = 25
_ROUND_TRIP_SHARE = 0.02


class Network:
    """Hosts are IP routers with static routes from the topology's next-hop tables."""

    def __init__(
        self,
        topology: Topology,
        settings: Settings,
        with_netem: bool,
        events: Sequence[Event] = (),
        seed: int = 0,
        progress: Progress = no_progress,
    ) -> None:
        self.routes = topology.routes
        self.addresses = [node_address(node) for node in range(len(topology.nodes))]
        self.round_trips_s: dict[int, float] = {}
        self._settings = settings
        self._with_netem = with_netem
        self._arcs_of: list[list[int]] = [[] for _ in topology.nodes]
        for arc, (node, _) in enumerate(topology.arcs):
            self._arcs_of[node].append(arc)
        changing = [event for event in events if event.action == "set_link"]
        # A large frame that is lost takes forty packets with it, so loss needs true framing.
        lossy = any(k.loss for k in topology.links) or any(e.changes.get("loss") for e in changing)
        self.framing = "1500" if lossy else settings.framing
        self._require_congestion_control()
        task, nodes, links = "building the network", len(topology.nodes), len(topology.links)
        progress(task, 0, 4)
        self.hosts = Hosts(topology)
        progress(task, 1, 4)
        impaired = {n for n, link in enumerate(topology.links) if shaping.impairs(link)}
        relayed = set() if with_netem else impaired | {event.target for event in changing}
        self.wiring = Wiring(topology, self.hosts, relayed, seed)
        progress(task, 2, 4)
        self.hosts.on_each(range(nodes), self._set_up_host)
        progress(task, 3, 4)
        self.check_round_trips(range(links))
        progress(task, 4, 4)

    @property
    def shaped_nodes(self) -> list[int]:
        topology = self.routes.topology
        return sorted(
            {
                node
                for arc, (node, _) in enumerate(topology.arcs)
                if shaping.bandwidth_bps(topology.links[arc // 2], arc)
            }
        )

    def describe(self) -> dict[str, Any]:
        links = self.routes.topology.links
        errors_s = [taken - 2 * links[n].delay_s for n, taken in self.round_trips_s.items()]
        return {
            "delay_method": "netem" if self._with_netem else "delay-line",
            "framing": self.framing,
            "congestion_control": self._settings.congestion_control,
            "round_trip_error_ms": round(max(errors_s, key=abs, default=0) * 1000, 3),
        }

    def change_to(self, routes: Routes) -> None:
        """Bring links and routing tables from their present state to that of `routes`."""
        before, self.routes = self.routes, routes
        old_links, links = before.topology.links, routes.topology.links
        toggled = before.down ^ routes.down
        changed = {n for n, link in enumerate(links) if link != old_links[n]}

        def change_host(node: int) -> None:
            flipped = [arc for arc in self._arcs_of[node] if arc // 2 in toggled]
            if flipped or (before.next_hop[node] != routes.next_hop[node]).any():
                states = [line for arc in flipped for line in routing.state_commands(routes, arc)]
                self.hosts.batch(node, "ip", ["route flush proto static", *states])
                self.hosts.batch(node, "ip", self._route_commands(node))
            reshaped = [arc for arc in self._arcs_of[node] if arc // 2 in changed]
            old = [a for a in reshaped if self._qdisc_commands(before.topology, a)]
            self.hosts.batch(node, "tc", [f"qdisc del dev {arc_interface(a)} root" for a in old])
            self._shape(node, reshaped)

        if toggled or changed:
            self.hosts.on_each(range(len(self.addresses)), change_host)
            self.wiring.set_links(links)

    def _require_congestion_control(self) -> None:
        wanted = self._settings.congestion_control
        listing = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")
        if listing.exists() and wanted not in (known := listing.read_text().split()):
            raise MachineError(
                f"this kernel's congestion controls are {', '.join(known)}, not {wanted}. "
                f"Mend: sudo modprobe tcp_{wanted}, or set emulation.congestion_control"
            )

    def _set_up_host(self, node: int) -> None:
        arcs = self._arcs_of[node]
        lines = routing.interface_commands(self.routes, node, arcs, self.framing)
        self.hosts.batch(node, "ip", lines + self._route_commands(node))
        self._shape(node, arcs)

    def _route_commands(self, node: int) -> list[str]:
        return routing.route_commands(self.routes, node, self._settings.congestion_control)

    def _qdisc_commands(self, topology: NetworkMap, arc: int) -> list[str]:
        link = topology.links[arc // 2]
        return shaping.qdisc_commands(link, arc, arc_interface(arc), self._with_netem)

    def _shape(self, node: int, arcs: Sequence[int]) -> None:
        """Add the disciplines, and read their rates back."""
        topology = self.routes.topology
        lines = [line for arc in arcs for line in self._qdisc_commands(topology, arc)]
        if not lines:
            return
        listing = self.hosts.run(node, ["tc", "-json", "-batch", "-"], [*lines, "qdisc show", ""])
        for arc in arcs:
            asked_bps = shaping.bandwidth_bps(topology.links[arc // 2], arc) or 0
            tbf = shaping.shaper(json.loads(listing), arc_interface(arc))
            set_bps = tbf["options"]["rate"] * 8 if tbf else 0
            if abs(set_bps - asked_bps) > 8 + asked_bps / 1000:
                raise MachineError(
                    f"{self._name(arc // 2)}: the kernel set {set_bps} bit/s, not {asked_bps:.0f}"
                )

    def check_round_trips(self, links: Sequence[int]) -> None:
        """A busy machine only adds to a round trip, so each link has several tries."""
        topology, slack_s = self.routes.topology, self._settings.round_trip_slack

        def is_right(number: int) -> bool:
            link, taken_s = topology.links[number], self.round_trips_s.get(number)
            least_s = 2 * (link.delay_s - link.jitter_s) * (1 - _ROUND_TRIP_SHARE)
            most_s = 2 * (link.delay_s + link.jitter_s) * (1 + _ROUND_TRIP_SHARE) + slack_s
            return taken_s is not None and least_s <= taken_s <= most_s

        for _ in range(_PROBE_ROUNDS):
            self.wiring.check_alive()
            for number, taken_s in probe.round_trips_s(topology, self.hosts.pids, links, 2).items():
                if taken_s:
                    self.round_trips_s[number] = min(taken_s)
            if not (links := [number for number in links if not is_right(number)]):
                return
        found_s = self.round_trips_s.get(links[0])
        found = "no echo came back" if found_s is None else f"it took {found_s * 1000:.2f} ms"
        raise MachineError(
            f"{self._name(links[0])} should have a round trip of "
            f"{topology.links[links[0]].delay_s * 2000:.2f} ms, but {found}. Mend: stop other "
            "work on this machine; on a slow one, --set emulation.round_trip_slack=20ms"
        )

    def _name(self, link: int) -> str:
        described = self.routes.topology.links[link]
        return f"link {described.a} - {described.b}"
