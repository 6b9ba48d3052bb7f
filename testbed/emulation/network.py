"""A topology brought to life inside the sandbox, whose end takes all of it down."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from cdnbase.errors import MachineError
from cdnbase.progress import Progress, no_progress
from controller.experiment import Event
from controller.runtime.pace import Pace
from testbed.emulation import counters, probe, routing, shaping
from testbed.emulation.hosts import Hosts, arc_interface, node_address
from testbed.emulation.loss_limited import is_shallow
from testbed.emulation.machine import module_mend
from testbed.emulation.qdisc_monitor import QdiscMonitor
from testbed.emulation.shaping import Scale, Shape
from testbed.emulation.wiring import Wiring
from testbed.scenario.emulation import Settings
from topologies.model import Topology
from topologies.network_map import Link
from topologies.routes import Routes

_PROBE_ROUNDS = 40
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
        self.links: Sequence[Link] = topology.links
        """As they are, which the routes may not know yet."""
        self.scale = shaping.COUNTS_ONLY if settings.fidelity == "counts" else Scale()
        self.shapes = shaping.shapes_of(self.links, self.scale)
        self.addresses = [node_address(node) for node in range(len(topology.nodes))]
        self.with_netem = with_netem
        self.arcs_of: list[list[int]] = [[] for _ in topology.nodes]
        for arc, (node, _) in enumerate(topology.arcs):
            self.arcs_of[node].append(arc)
        self.congestion_controls = [
            node.congestion_control or settings.congestion_control for node in topology.nodes
        ]
        self.while_reshaping: Callable[[], AbstractContextManager[None]] = nullcontext
        """Whoever sets rates of their own puts the `shapes` back for this block."""
        self._settings = settings
        self._rto_dilation = 1.0
        changing = {e.target for e in events if e.action in ("set_link", "link_down")}
        self.shaped_nodes = [
            node
            for node, arcs in enumerate(self.arcs_of)
            if any(
                self.shapes[a].rate_bps or self.shapes[a].loss or a // 2 in changing for a in arcs
            )
        ]
        self._uplinked = frozenset(self.shaped_nodes)
        # A large frame that is lost takes forty packets with it, so loss needs true framing.
        lossy = any(k.loss for k in topology.links) or any(e.changes.get("loss") for e in events)
        # A large frame that waits in a shaper would never fit the bucket of a lower rate.
        is_timed = Pace.parse(settings.pace).factor is not None
        slows = is_timed and any(event.changes.get("bandwidth_bps") for event in events)
        self.framing = "1500" if lossy or slows else settings.framing
        self.require_congestion_control(*self.congestion_controls)
        task, nodes, links = "building the network", len(topology.nodes), len(topology.links)
        progress(task, 0, 4)
        self.hosts = Hosts(topology)
        self._monitors = [QdiscMonitor(pid) for pid in self.hosts.pids]
        self._changed_by_others: set[int] = set()
        progress(task, 1, 4)
        impaired = {link for link in range(links) if self.shapes[2 * link].impairs}
        self.wiring = Wiring(
            topology, self.hosts, set() if with_netem else impaired | changing, seed
        )
        self._set_wires()
        progress(task, 2, 4)
        self.hosts.on_each(range(nodes), self._set_up_host)
        progress(task, 3, 4)
        self.round_trips_s: dict[int, float] = {}
        self.check_round_trips(range(links))
        self.round_trip_errors_s = {
            link: taken_s - 2 * self.shapes[2 * link].delay_s
            for link, taken_s in self.round_trips_s.items()
        }
        progress(task, 4, 4)

    @property
    def crossing_s(self) -> float:
        """The wall time after which a frame that has left is across any link."""
        return max((shape.delay_s + shape.jitter_s for shape in self.shapes), default=0) + 0.002

    @property
    def longest_round_trip_s(self) -> float:
        """Between any two nodes, in wall time."""
        delays_s = self.routes.delay_s
        return 2 * self.scale.dilation * float(delays_s.max(initial=0, where=np.isfinite(delays_s)))

    def describe(self) -> dict[str, Any]:
        error_s = max(self.round_trip_errors_s.values(), key=abs, default=0)
        return {
            "delay_method": "netem" if self.with_netem else "delay-line",
            "framing": self.framing,
            "congestion_control": self._settings.congestion_control,
            "round_trip_error_ms": round(error_s * 1000, 3),
        }

    def change_to(self, routes: Routes, links: Sequence[Link] | None = None) -> None:
        """Bring routing tables to the state of `routes`, and links to `links` or to theirs."""
        before, self.routes = self.routes, routes
        toggled = before.down ^ routes.down

        def change_host(node: int) -> None:
            flipped = [arc for arc in self.arcs_of[node] if arc // 2 in toggled]
            if flipped or (before.next_hop[node] != routes.next_hop[node]).any():
                # Make before break, so that no frame in flight finds the host without a route.
                down = [arc for arc in flipped if arc // 2 in routes.down]
                lines = routing.state_commands(routes, [a for a in flipped if a not in down])
                lines += self._route_commands(node)
                lines += routing.stale_route_commands(before, routes, node)
                self.hosts.batch(node, "ip", lines + routing.state_commands(routes, down))

        if routes is not before:
            self.hosts.on_each(range(len(self.addresses)), change_host)
        self.reshape(self.scale, routes.topology.links if links is None else links)

    def reshape(self, scale: Scale, links: Sequence[Link] | None = None) -> None:
        links = self.links if links is None else links
        before, after = self.shapes, shaping.shapes_of(links, scale)
        arcs = self.routes.topology.arcs
        nodes = {arcs[arc][0] for arc, old in enumerate(before) if old != after[arc]}
        ends_trace = any(
            old.trace(arc) and not new.trace(arc)
            for old, new in zip(self.links, links, strict=True)
            for arc in (0, 1)
        )
        with self.while_reshaping() if nodes or ends_trace else nullcontext():
            self.scale, self.links, self.shapes = scale, links, after
            if nodes:
                self.hosts.on_each(sorted(nodes), lambda node: self._shape(node, before))
                self._set_wires()

    def _set_wires(self) -> None:
        """Only a shallow queue minds the burst with which a late delay line catches up."""
        is_timed = Pace.parse(self._settings.pace).factor is not None
        shallow = any(is_shallow(shape, self.longest_round_trip_s) for shape in self.shapes)
        self.wiring.set_shapes(self.shapes, keep_spacing=is_timed and shallow)

    def dilate_timers(self, dilation: float) -> None:
        """TCP's least retransmission time-out is set by route, and does not follow the links."""
        if dilation != self._rto_dilation:
            self._rto_dilation = dilation
            self.hosts.on_each(range(len(self.addresses)), self._set_routes)

    def take_changed_by_others(self) -> list[int]:
        """The hosts whose disciplines something else has changed since the last call."""
        nodes, self._changed_by_others = self._changed_by_others, set()
        return [n for n, host in enumerate(self._monitors) if host.take_changed() or n in nodes]

    @contextmanager
    def changing(self, node: int) -> Iterator[None]:
        """What the block does to a host's disciplines is the run's own doing."""
        if self._monitors[node].take_changed():
            self._changed_by_others.add(node)
        yield
        self._monitors[node].take_changed()

    def add_uplink(self, node: int) -> None:
        """For a host that gets a queue beside those of its links."""
        if node not in self._uplinked:
            self._uplinked |= {node}
            lines = routing.uplink_commands(self.framing) + self._route_commands(node)
            self.hosts.batch(node, "ip", lines)
            self.hosts.set_sysctls(node, routing.UPLINK_SYSCTLS)

    def require_congestion_control(self, *names: str) -> None:
        listing = Path("/proc/sys/net/ipv4/tcp_available_congestion_control")
        for wanted in dict.fromkeys(names):
            if listing.exists() and wanted not in (known := listing.read_text().split()):
                raise MachineError(
                    f"this kernel's congestion controls are {', '.join(known)}, not {wanted}. "
                    f"Mend: {module_mend(f'tcp_{wanted}')}, or choose another `congestion_control`"
                )

    def _set_up_host(self, node: int) -> None:
        lines = routing.interface_commands(self.routes, node, self.arcs_of[node], self.framing)
        if node in self._uplinked:
            lines += routing.uplink_commands(self.framing)
        self.hosts.batch(node, "ip", lines + self._route_commands(node))
        self.hosts.set_sysctls(node, routing.TCP_SYSCTLS, optional=True)
        if node in self._uplinked:
            self.hosts.set_sysctls(node, routing.UPLINK_SYSCTLS)
        self._shape(node, None)

    def _set_routes(self, node: int) -> None:
        self.hosts.batch(node, "ip", self._route_commands(node))

    def _route_commands(self, node: int) -> list[str]:
        tcp = routing.tcp_options(self.congestion_controls[node], self._rto_dilation)
        return routing.route_commands(self.routes, node, tcp, node in self._uplinked)

    def _shape(self, node: int, before: Sequence[Shape] | None) -> None:
        """Set the disciplines, and read them back."""
        lines = [
            line
            for arc in self.arcs_of[node]
            for line in shaping.qdisc_commands(
                before[arc] if before else None,
                self.shapes[arc],
                arc_interface(arc),
                self.with_netem,
            )
        ]
        if lines:
            with self.changing(node):
                found = counters.read_qdiscs(self.hosts, node, lines)
            for arc in self.arcs_of[node]:
                for fault in shaping.differences(found[arc], self.shapes[arc], self.with_netem):
                    raise MachineError(f"as the kernel set it, {self.name(arc // 2)} {fault}")

    def check_round_trips(self, links: Sequence[int]) -> None:
        shapes = shaping.shapes_of(self.routes.topology.links, self.scale)
        slack_s = dict.fromkeys(links, self._settings.round_trip_slack)
        for fault in self.wrong_round_trips(shapes, slack_s):
            raise MachineError(
                f"{fault}. Mend: stop other work on this machine; on a slow one, "
                "--set emulation.round_trip_slack=20ms"
            )

    def wrong_round_trips(self, shapes: Sequence[Shape], slack_s: dict[int, float]) -> list[str]:
        """Of the links in `slack_s`. A busy machine only adds time, so each has several tries."""
        topology, links, found_s = self.routes.topology, list(slack_s), self.round_trips_s
        found_s.clear()

        def is_right(link: int) -> bool:
            shape, taken_s = shapes[2 * link], found_s.get(link)
            least_s = 2 * (shape.delay_s - shape.jitter_s) * (1 - _ROUND_TRIP_SHARE)
            most_s = 2 * (shape.delay_s + shape.jitter_s) * (1 + _ROUND_TRIP_SHARE) + slack_s[link]
            return taken_s is not None and least_s <= taken_s <= most_s

        for _ in range(_PROBE_ROUNDS):
            self.wiring.check_alive()
            found_s |= probe.round_trips_s(topology, self.hosts.pids, links, self.scale.dilation)
            if not (links := [link for link in links if not is_right(link)]):
                break
        return [
            f"{self.name(link)} should have a round trip of {shapes[2 * link].delay_s * 2000:.2f} "
            "ms, but "
            + (f"it took {found_s[link] * 1000:.2f} ms" if link in found_s else "no echo came back")
            for link in links
        ]

    def name(self, link: int) -> str:
        return f"link {self.links[link].a} - {self.links[link].b}"
