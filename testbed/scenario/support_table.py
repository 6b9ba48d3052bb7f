"""What works where: every setting is in `WORKS` or `DESCRIBES`, or has rules.

A new key needs one entry here, and a case in tests/testbed/scenario/support_cases.py.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto

from controller.parts.by_title import indexes_titles
from controller.strategy import PushStrategy
from controller.traits import Traits
from nodes.program import PROGRAMS
from nodes.protocol import MOST_ACCESS_LINKS
from testbed.scenario.settings_in_use import Use
from topologies.network_map import Node


class Mode(Flag):
    COUNTED_SIMULATION = auto()
    FLOW_SIMULATION = auto()
    COUNTED_EMULATION = auto()
    TIMED_EMULATION = auto()
    LIVE = auto()
    REPLAY = auto()
    """A live network with `--replay`."""
    HEADROOM = auto()
    SITE = auto()


NOWHERE, EVERYWHERE, LIVE = Mode(0), ~Mode(0), Mode.LIVE | Mode.REPLAY
CAPACITY = Mode.HEADROOM | Mode.SITE
EMULATION = Mode.COUNTED_EMULATION | Mode.TIMED_EMULATION
REAL = EMULATION | LIVE
COMPUTED = ~REAL
TIMED = Mode.FLOW_SIMULATION | Mode.TIMED_EMULATION
NO_TRANSFERS = Mode.COUNTED_SIMULATION | CAPACITY
COUNTED = Mode.COUNTED_SIMULATION | Mode.COUNTED_EMULATION


@dataclass(frozen=True)
class Rule:
    settings: str
    """Separated by spaces. The rule is about a job that uses any of them."""
    says: str
    """With {keys}, {label} and {policy}, and for a node's key {node}, {program} and {config}."""
    refused: Mode = NOWHERE
    warns: Mode = NOWHERE
    notes: Mode = NOWHERE
    """For a setting that is merely idle. `validate` leaves the note out if one engine uses it."""
    only: str = ""
    """In the manual's words, when the rule holds, if not always."""
    when: Callable[[Use], object] = lambda use: True
    at: Callable[[Use, Node], object] = lambda use, node: True
    """For a node's key: whether it holds at this node. Text that it returns becomes {detail}."""


def _with(*others: str) -> Callable[[Use], bool]:
    return lambda use: use.has(*others)


def _video(rule_for: str, fault: str, only: str, when: Callable[[Use], object]) -> Rule:
    says = "strategy '{label}' cannot run with `video`: it " + fault
    return Rule(
        rule_for, says, EVERYWHERE, only=only, when=lambda use: use.has("video") and when(use)
    )


def _sliced(
    rule_for: str,
    fault: str,
    only: str = "",
    when: Callable[[Use], object] = lambda use: True,
    at: Callable[[Use, Node], object] = lambda use, node: True,
) -> Rule:
    return Rule(
        rule_for,
        f"slice: {fault}",
        EVERYWHERE,
        only=", ".join(filter(None, ["with `slice`", only])),
        when=lambda use: use.experiment.slice_bytes and when(use),
        at=at,
    )


def _counts_pieces(use: Use, node: Node) -> bool:
    largest = use.experiment.titles.trace.catalogue.size_bytes.max()
    piece = use.experiment.slice_bytes
    return bool(piece and node.storage and not node.storage.in_bytes and largest > piece)


def _program(fault: str, only: str, at: Callable[[Use, Node], object]) -> Rule:
    says = f"'{{node}}' is {{program}}, which {fault}; change that, or its `software`"
    return Rule("node.software", says, refused=REAL, warns=COMPUTED, only=only, at=at)


def _has_no_durations(use: Use) -> bool:
    duration_s = use.experiment.titles.trace.duration_s
    return duration_s is None or not duration_s.any()


def _nothing_plans(use: Use) -> bool:
    return not any(Traits.of(config.strategy.target).plans for config in use.job.contenders)


def _splits_pops(use: Use) -> bool:
    has_several = any(len(servers) > 1 for servers in use.experiment.topology.pops.values())
    return has_several and not use.config.strategy.target.knows_pops


def _counts_only(use: Use) -> bool:
    return use.job.settings.fidelity == "counts"


def _has_too_many_access_links(use: Use) -> bool:
    if not ((video := use.experiment.video) and video.access_traces):
        return False
    last = video.positions[video.first + video.segments - 1]
    return bool((last >= use.experiment.first_measured).sum() > MOST_ACCESS_LINKS)


def _hides_the_future(use: Use) -> bool:
    return (
        use.config.strategy.name != "edge"
        or use.has("node.service", "node.client_storage", "policy.expires")
        or bool(use.experiment.freshness)
        or (use.has("node.sessions") and use.experiment.trace.duration_s is not None)
    )


def _counts_unequal_bytes(use: Use) -> bool:
    sizes, caches = use.experiment.trace.catalogue.size_bytes, use.settings.get("node.storage", ())
    return sizes.min() != sizes.max() and any(n.storage and n.storage.in_bytes for n in caches)


def _counts_unequal_objects(use: Use, node: Node) -> bool:
    sizes = use.experiment.trace.catalogue.size_bytes
    is_counted = node.storage and not node.storage.in_bytes and not use.traits.only_pushes
    return bool(is_counted and sizes.min() != sizes.max())


def _unfit_for_tiers(use: Use, node: Node) -> str:
    assert node.disk
    policies = (use.config.policy, use.config.disk_policies[node.disk.policy])
    return next((p.name for p in policies if p.target.expires or p.target.foresees), "")


def _too_small(use: Use, node: Node) -> str:
    least = PROGRAMS.get(node.software).least_capacity_bytes
    room = use.experiment.room_bytes(node)
    if use.traits.only_pushes or room is None or room >= least:
        return ""
    return f"{least:,} bytes of storage, and has {room:,}"


def _ages_by_the_wall_clock(use: Use, node: Node) -> bool:
    freshness, follows = use.experiment.freshness, PROGRAMS.get(node.software).follows_trace_time
    return bool(freshness and freshness.max_age_s < math.inf and not follows)


WORKS = """
    rate_bin link.price_per_mbps video.live.delay video.access.traces video.access.unit
    video.access.column cross_traffic.from cross_traffic.to cross_traffic.rate cross_traffic.start
    cross_traffic.end cross_traffic.file cross_traffic.matrix
    cross_traffic.every cross_traffic.nodes cross_traffic.unit
    seed trace warmup slot size_scale plugins strategies.name strategies.policy
    strategies.forecast freshness.max_age events.at events.set_link.a events.set_link.b
    events.set_link.delay events.set_link.bandwidth video.movie video.bitrates video.segment
    video.abr video.buffer video.duration video.pin.bitrates video.pin.first topology.routing
    topology.cost_per node.role node.storage node.service node.tier node.clients
    node.storage_price node.bandwidth_price node.prefixes node.aliases link.a link.b link.delay
    link.bandwidth link.reverse_bandwidth link.cost strategy.routes strategy.listens
    strategy.listens_privately strategy.watches strategy.warms_up policy.expires
    strategies.keep_above topology.budget topology.spread topology.servers topology.stretch
    trace.start trace.end trace.sample trace.head trace.multiply trace.flash_crowd trace.ranges
    trace.range_size trace.abandoned
"""
"""They work wherever the key that holds them does."""
DESCRIBES = """
    version description strategies.label topology.name topology.notes node.name node.lat
    node.lon link.class strategy.routes_at_once strategy.routes_compiled strategy.listens_compiled
    strategy.only_pushes
"""
"""They name or describe something, and ask nothing of an engine."""

_FAULTS = "events.kill events.restart events.link_down events.link_up events.set_link"
_PUSH = "push.mode push.lead push.rate push.first"
_NEEDS_THE_FUTURE = (
    "'{label}': policy {policy} must know each cache's requests ahead, so it needs the strategy "
    "edge, without events or failures, background pushes, `freshness`, `sessions`, `service` or "
    "`client_storage`"
)

# fmt: off
RULES = (
    # Video.
    Rule("video", "video: players lower their bitrate as links fill, so there is no fixed load to "
         "plan for; remove `video`, or sweep `trace.multiply` and compare what viewers get",
         CAPACITY),
    Rule("video", "video: players need a timed run, and this command has none; --set video=null",
         LIVE),
    Rule("video", "video: players need time to pass; use a pace such as 1x, and leave "
         "simulation.timing out", COUNTED),
    Rule("video", "video: players need time to pass; use a pace such as 1x, and leave "
         "simulation.timing out", TIMED, only="without a pace, or with `timing: none`",
         when=lambda use: not (use.experiment.timing.pace and use.experiment.timing.flows)),
    Rule("video", "video: a pace other than 1x, or a size_scale, would change the bitrates that "
         "links carry; add `emulation: {{scale_links: true}}`", EVERYWHERE,
         only="scaled, without `scale_links`",
         when=lambda use: use.experiment.timing.as_emulated
         and (use.experiment.timing.pace != 1 or use.has("size_scale"))),
    Rule("video", "video: segments do not expire or change; drop `freshness`, and any purge or "
         "change", EVERYWHERE, only="with `freshness`, changes or purges",
         when=lambda use: use.experiment.freshness),
    Rule("video", "video: the map has no origin for the segments; give a node `role: origin`",
         EVERYWHERE, only="without an origin",
         when=lambda use: not use.experiment.topology.origins),
    Rule("video.access", "video: nginx and Varnish cannot hold viewers to a fixed `access`",
         EVERYWHERE, only="rates, with `software`",
         when=lambda use: use.has("node.software") and not use.has("video.access.traces")),
    Rule("video.access", f"video.access: the emulator builds at most {MOST_ACCESS_LINKS:,} links "
         "that follow traces, one for each viewing; shorten the trace", REAL,
         only=f"traces, for over {MOST_ACCESS_LINKS:,} viewings", when=_has_too_many_access_links),
    Rule("video.live", "video.live: '{label}' pushes or prefetches, and would copy segments before "
         "they exist; use a strategy that only caches", EVERYWHERE,
         only="if the strategy plans or prefetches",
         when=_with("strategy.plans", "strategy.prefetches")),
    Rule("video.downloads", "video.downloads: '{label}' plans for titles only, so the origin "
         "serves every plain download", warns=EVERYWHERE, only="if the strategy plans",
         when=_with("strategy.plans")),
    _video("strategy.offers", "offers clients other objects than they ask for, and a player takes "
           "none", "with `video`", lambda use: True),
    _video("strategy.uploads", "stores uploads, which are not cut into segments; use a trace "
           "without uploads", "with `video` and uploads",
           lambda use: use.experiment.titles.trace.catalogue.upload_site is not None),
    _video("strategy.plans", "both plans and follows what caches keep, but plans are by title and "
           "caches are not", "with `video`, if it also listens or prefetches",
           _with("strategy.listens", "strategy.listens_privately", "strategy.prefetches")),
    _video("policy.foresees", "has the policy {policy}, which must know all requests ahead",
           "with `video`", lambda use: True),
    _video("strategy.looks_up", "has index servers for titles, which players do not ask; for "
           "adaptive-tiers, set `index_tier: null`", "with `video`, if it plans",
           lambda use: use.traits.plans and indexes_titles(use.experiment, use.config)),

    # Slices.
    Rule("slice", "slice: no object is larger than that, and no request is for a range",
         notes=EVERYWHERE, only="if it cuts nothing",
         when=lambda use: not use.experiment.slice_bytes),
    Rule("slice", "slice: a live network serves whole objects and their ranges; --set slice=null",
         LIVE),
    Rule("slice", "slice: segments are pieces already; drop `slice` or `video`", EVERYWHERE,
         only="with `video`", when=_with("video")),
    Rule("slice", "slice: a range that misses waits for its whole piece, so its download can be "
         "too slow by up to one piece's time", warns=Mode.FLOW_SIMULATION, only="with ranges",
         when=lambda use: use.experiment.trace.catalogue.ranges),
    _sliced("node.storage", "'{node}' counts objects, and would count pieces; give its storage as "
            "a size, such as 64MiB", "in objects", at=_counts_pieces),
    _sliced("node.service node.client_storage", "{keys} would count pieces as requests or "
            "objects; drop that, or `slice`"),
    _sliced("node.sessions", "{keys} would count each piece as a session; drop that, or `slice`",
            "if the trace has durations", lambda use: not _has_no_durations(use)),
    _sliced("strategy.offers strategy.uploads strategy.looks_up strategy.prefetches", "'{label}' "
            "has offers, uploads, index servers or prefetches, which are for whole objects"),
    _sliced("strategy.plans", "'{label}' both plans and follows what caches keep, but plans are by "
            "object and caches are not", "if it also listens", _with("strategy.listens")),

    # Strategies and policies.
    Rule("policy.foresees", "'{label}': policy {policy} reads the future, which no real cache can; "
         "run it with `cdnbed simulate`", REAL),
    Rule("policy.foresees", _NEEDS_THE_FUTURE, Mode.HEADROOM, only="in `headroom`"),
    Rule("policy.foresees", _NEEDS_THE_FUTURE, COMPUTED,
         only="without `edge`, or with limits, private caches or `freshness`",
         when=_hides_the_future),
    Rule("policy.foresees", _NEEDS_THE_FUTURE, COMPUTED & ~CAPACITY,
         only="with events or background pushes",
         when=lambda use: use.experiment.events
         or (use.has("push.mode") and use.experiment.timing.flows)),
    Rule("policy.foresees", "{policy} is no bound where objects differ in size and caches count "
         "bytes", warns=COMPUTED, only="where sizes differ and caches count bytes",
         when=_counts_unequal_bytes),
    Rule("strategies.groups", "`groups` is for push strategies, and '{label}' is not one; for "
         "caching within the same groups, use `cooperative-groups`", EVERYWHERE,
         only="unless it is a `PushStrategy`",
         when=lambda use: not issubclass(use.config.strategy.target, PushStrategy)),
    Rule("strategy.unfit_on_served", "on_served() is never called, as it does not take (request, "
         "server, outcome)", warns=EVERYWHERE),
    Rule("strategy.prefetches strategy.offers strategy.looks_up node.client_storage",
         "{keys}: your own requests to a live network only follow the strategy's route, without "
         "prefetches, offers, index servers or private caches", warns=LIVE),
    Rule(f"forecast {_PUSH}", "{keys}: no strategy plans, so nothing is forecast or pushed",
         notes=EVERYWHERE, only="if no strategy plans", when=_nothing_plans),
    Rule("node.sessions", "{keys}: the trace has no durations, so no request holds a session, and "
         "the limit is never reached", notes=EVERYWHERE, only="if the trace has no durations",
         when=_has_no_durations),

    # PoPs.
    Rule("node.servers node.pop", "'{label}' plans for each cache, and cannot treat a PoP's "
         "servers as one store; run it with one server in each PoP, which has the storage of all",
         EVERYWHERE, only="if the strategy plans, and does not set `knows_pops`",
         when=lambda use: use.traits.plans and _splits_pops(use)),
    Rule("node.servers node.pop", "this strategy takes each server as a cache of its own, and "
         "knows nothing of PoPs; the strategy `pops` does", warns=EVERYWHERE,
         only="if the strategy does not set `knows_pops`", when=_splits_pops),

    # Disks.
    Rule("node.disk", "'{node}' has a disk, so it cannot use the policy {detail}, which reads the "
         "future or lets copies expire; choose another, and for expiry use `freshness.max_age`",
         EVERYWHERE, only="with a policy that expires or foresees", at=_unfit_for_tiers),
    Rule("node.disk", "'{label}' pins its replicas in `storage`, and never on a disk",
         notes=EVERYWHERE, only="if the strategy pushes", when=lambda use: use.traits.plans),

    # nginx and Varnish.
    _program("has one tier here, so it cannot have a `disk`", "with a `disk`",
             lambda use, node: node.disk),
    _program("takes no uploads and is no index server, as '{label}' needs",
             "with uploads or index servers",
             lambda use, node: use.has("strategy.uploads", "strategy.looks_up")),
    _program("would evict the replicas that '{label}' pushes beside cached copies",
             "if the strategy both pushes and caches",
             lambda use, node: use.traits.plans and not use.traits.only_pushes),
    _program("evicts by its own LRU, so '{label}' cannot choose a policy", "with a `policy`",
             lambda use, node: use.has("strategies.policy")),
    _program("ages its copies by the wall clock, so it cannot follow `freshness.max_age`",
             "nginx with `max_age`", _ages_by_the_wall_clock),
    _program("counts bytes, and the objects differ in size, so it needs a storage such as 64MiB",
             "with storage in objects of unequal size", _counts_unequal_objects),
    _program("needs {detail} after `size_scale`", "with too little storage", _too_small),
    Rule("node.config", "the simulator does not read {config}; use `emulate` for that",
         warns=COMPUTED),
    Rule("node.software", "{keys}: the simulator has its own ideal cache in place of {program}",
         notes=COMPUTED),

    # Time.
    Rule(f"{_PUSH} detection", "this run is counted, so pushes and events were instant; `push` and "
         "`detection` need a pace such as 1x", warns=COUNTED),
    Rule(_PUSH, "background pushes are taken as instant, so their peaks are too high",
         warns=CAPACITY),
    Rule(f"{_FAULTS} detection", "the scenario's faults and changes to links are left out",
         warns=CAPACITY),
    Rule(f"{_FAULTS} events.change events.purge freshness.change_every",
         "without --replay, a live network ignores the scenario's events and changes of objects",
         notes=Mode.LIVE),
    Rule(f"{_PUSH} detection", "{keys}: no effect on a live network without --replay",
         warns=Mode.LIVE),

    # Bandwidth traces and cross traffic.
    Rule("link.bandwidth_trace link.reverse_bandwidth_trace", "{keys}: without a clock, the links "
         "run at their traces' means, and only utilisation follows the traces; use a pace such as "
         "1x", warns=Mode.COUNTED_EMULATION),
    Rule("cross_traffic", "cross_traffic: a counted run books its load, and sends none of it; use "
         "a pace such as 1x", warns=Mode.COUNTED_EMULATION),
    Rule("cross_traffic.flows cross_traffic.congestion_control", "cross_traffic: long TCP flows "
         "are left out, as they have no rate until transfers take time; give a `rate`, or "
         "simulate at a pace such as 1x",
         warns=COUNTED | CAPACITY),

    # Transfers.
    Rule("link.jitter events.set_link.jitter", "{keys}: no effect, as the simulator has no jitter",
         warns=COMPUTED),
    Rule("link.loss link.queue events.set_link.loss timeout emulation.congestion_control "
         "node.congestion_control", "{keys}: no effect, as transfers take no time in a counted "
         "simulation", warns=NO_TRANSFERS),

    # How the engines run.
    Rule("emulation.framing emulation.delay emulation.dilation emulation.round_trip_slack "
         "emulation.fidelity emulation.concurrency", "{keys}: only for the emulator",
         notes=COMPUTED),
    Rule("emulation.fidelity emulation.concurrency", "{keys}: only for pace max",
         notes=Mode.TIMED_EMULATION | LIVE),
    Rule("emulation.fidelity emulation.concurrency", "{keys}: only for pace max",
         notes=Mode.COUNTED_EMULATION, only="at pace `serial`",
         when=lambda use: use.job.settings.pace == "serial"),
    Rule("emulation.fidelity", "emulation.fidelity: a live network keeps its links' delays; "
         "drop `counts`", LIVE, only="`counts`", when=_counts_only),
    Rule("emulation.dilation emulation.delay", "{keys}: no effect, as `counts` builds no delays",
         notes=Mode.COUNTED_EMULATION, only="with `fidelity: counts`", when=_counts_only),
    Rule("emulation.pace", "{keys}: no effect, as this run is computed by counting",
         notes=NO_TRANSFERS),
    Rule("emulation.pace emulation.dilation", "{keys}: no effect, as a live network runs in real "
         "time", notes=LIVE),
    Rule("emulation.scale_links", "{keys}: only for a timed run, at a pace such as 1x",
         notes=~TIMED),
    Rule("emulation.scale_links", "{keys}: only for a timed run, at a pace such as 1x",
         notes=Mode.FLOW_SIMULATION, only="without a pace",
         when=lambda use: not use.experiment.timing.pace),
    Rule("simulation.timing", "{keys}: only for `simulate`", notes=REAL | CAPACITY),
)
# fmt: on
