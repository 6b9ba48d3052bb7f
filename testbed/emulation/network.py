"""A topology brought to life inside the sandbox, whose end takes all of it down."""

import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from controller.experiment import Event, Progress, no_progress
from nodes import netns
from testbed.emulation import probe, shaping
from testbed.emulation.delay_line import DelayLine, Wire, open_tap
from testbed.emulation.hosts import Hosts, arc_address, arc_interface, arc_mac, node_address
from testbed.emulation.settings import Settings
from topologies.inputs.errors import MachineError, RunError
from topologies.model import Topology
from topologies.routes import UNREACHABLE, Routes

_SYSCTLS = {
    # Idle links must be silent, so that their counters hold content traffic only.
    "net.ipv6.conf.default.disable_ipv6": 1,
    "net.ipv4.conf.all.rp_filter": 0,
    "net.ipv4.conf.default.rp_filter": 0,
    "net.ipv4.conf.all.send_redirects": 0,
    "net.ipv4.conf.default.send_redirects": 0,
    "net.ipv4.ip_default_ttl": 255,
    # Trace time is compressed, so a connection's idle time and history mean nothing.
    "net.ipv4.tcp_slow_start_after_idle": 0,
    "net.ipv4.tcp_no_metrics_save": 1,
    # A tail loss probe takes a host that is briefly off the CPU for a lost frame.
    "net.ipv4.tcp_early_retrans": 0,
    "net.ipv4.tcp_timestamps": 1,
    # Room for 10 Gbit/s over a round trip of 100 ms. Buffers grow only as they are needed.
    "net.ipv4.tcp_rmem": f"4096 131072 {2**29}",
    "net.ipv4.tcp_wmem": f"4096 131072 {2**29}",
}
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
        self.delay_lines: list[DelayLine] = []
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
        for node, described in enumerate(topology.nodes):
            forwards = {"net.ipv4.ip_forward": int(described.role != "origin")}
            self.hosts.set_sysctls(node, forwards | _SYSCTLS)
        progress(task, 1, 4)
        self._make_links({event.target for event in changing}, seed)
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
                states = [line for arc in flipped for line in self._state_commands(arc)]
                self.hosts.batch(node, "ip", ["route flush proto static", *states])
                self.hosts.batch(node, "ip", self._route_commands(node))
            reshaped = [arc for arc in self._arcs_of[node] if arc // 2 in changed]
            old = [a for a in reshaped if self._qdisc_commands(before.topology, a)]
            self.hosts.batch(node, "tc", [f"qdisc del dev {arc_interface(a)} root" for a in old])
            self._shape(node, reshaped)

        if toggled or changed:
            self.hosts.on_each(range(len(self.addresses)), change_host)
            self._set_wires()

    def take_lateness_s(self) -> list[float]:
        try:
            return [late_s for line in self.delay_lines for late_s in line.take_lateness_s()]
        except (OSError, EOFError):
            raise RunError("the delay line died or hangs, so the links carry nothing") from None

    def check_alive(self) -> None:
        for line in self.delay_lines:
            if (status := line.process.poll()) is not None:
                raise RunError(f"the delay line died (status {status}), so the links carry nothing")

    def _require_congestion_control(self) -> None:
        wanted = self._settings.congestion_control
        listing = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")
        if listing.exists() and wanted not in (known := listing.read_text().split()):
            raise MachineError(
                f"this kernel's congestion controls are {', '.join(known)}, not {wanted}. "
                f"Mend: sudo modprobe tcp_{wanted}, or set emulation.congestion_control"
            )

    def _make_links(self, changing: set[int], seed: int) -> None:
        topology, pids, pairs = self.routes.topology, self.hosts.pids, []
        self._taps: dict[int, int] = {}
        for number, link in enumerate(topology.links):
            arcs = (2 * number, 2 * number + 1)
            if not self._with_netem and (shaping.impairs(link) or number in changing):
                for arc in arcs:
                    with netns.inside(pids[topology.arcs[arc][0]]):
                        self._taps[arc] = open_tap(arc_interface(arc))
            else:
                a, b = (f"name {arc_interface(n)} netns {pids[topology.arcs[n][0]]}" for n in arcs)
                pairs.append(f"link add {a} type veth peer {b}")
            self.hosts.register_link(number)
        self.hosts.batch(None, "ip", pairs)
        count = min(len(self._taps) // 2, max(1, len(os.sched_getaffinity(0)) // 4))
        for share in range(count):
            taps = [tap for n, tap in enumerate(self._taps.values()) if n // 2 % count == share]
            self.delay_lines.append(DelayLine(taps, seed + share))
        self._set_wires()
        for tap in self._taps.values():
            os.close(tap)

    def _set_wires(self) -> None:
        links = self.routes.topology.links
        wires = {
            tap: Wire(self._taps[arc ^ 1], link.delay_s, link.jitter_s, link.loss)
            for arc, tap in self._taps.items()
            for link in [links[arc // 2]]
        }
        for line in self.delay_lines:
            line.set_wires(wires)

    def _set_up_host(self, node: int) -> None:
        lines = ["link set lo up", f"address add {self.addresses[node]}/32 dev lo"]
        for arc in self._arcs_of[node]:
            device = arc_interface(arc)
            framing = "gso_max_segs 1" if self.framing == "1500" else ""
            # A TAP's ring is as long as its transmit queue, and holds frames for the delay line.
            lines.append(f"link set {device} address {arc_mac(arc)} txqueuelen 10000 {framing}")
            lines.append(f"address add {arc_address(arc)}/31 dev {device}")
            lines += self._state_commands(arc)
        self.hosts.batch(node, "ip", lines + self._route_commands(node))
        self._shape(node, self._arcs_of[node])

    def _state_commands(self, arc: int) -> list[str]:
        device = arc_interface(arc)
        if arc // 2 in self.routes.down:
            return [f"link set {device} down"]
        # Permanent neighbours send no ARP, and do not count against the kernel's table limits.
        peer = f"{arc_address(arc ^ 1)} lladdr {arc_mac(arc ^ 1)}"
        return [f"link set {device} up", f"neighbour replace {peer} dev {device} nud permanent"]

    def _route_commands(self, node: int) -> list[str]:
        """A default route over the most used link, and one route for each other destination."""
        arcs = dict(enumerate(self.routes.next_arc[node].tolist()))
        del arcs[node]
        tail = f"src {self.addresses[node]} congctl {self._settings.congestion_control}"

        def route(target: str, arc: int) -> str:
            if arc == UNREACHABLE:
                return f"route add unreachable {target} proto static"
            return f"route add {target} via {arc_address(arc ^ 1)} proto static {tail}"

        usual = Counter(arcs.values()).most_common(1)[0][0] if arcs else UNREACHABLE
        others = [route(self.addresses[n], arc) for n, arc in arcs.items() if arc != usual]
        own = f"route replace local {self.addresses[node]} dev lo table local {tail}"
        return [own, route("default", usual), *others]

    def _qdisc_commands(self, topology: Topology, arc: int) -> list[str]:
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
            self.check_alive()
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
