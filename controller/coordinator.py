"""The controller's decisions for one strategy. An engine carries them out and reports back."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Literal

import numpy as np

from cdnbase.arrays import Ints
from cdnbase.errors import InputError
from cdnbase.progress import Progress, no_progress
from controller import schedule
from controller.background import BackgroundPush
from controller.demand import Demand
from controller.directory import Directory
from controller.experiment import Event, Experiment, StrategyConfig
from controller.expiry import Expiries, nearest_live_origin
from controller.forecasts.outlook import Outlook, is_clairvoyant
from controller.groups import GroupDirectory, GroupRouter
from controller.placement import Moves, Placement
from controller.prefetch import sourced_prefetches
from controller.router import Router
from controller.strategy import Context, Slot, Strategy
from nodes.protocol import Chain, Hop, Outcome
from topologies.routes import Routes
from traces.model import Request, Trace


@dataclass(frozen=True)
class SlotPlan:
    """A plan as it is kept with the results."""

    slot: int
    placement: Mapping[int, Ints]
    lower_bound: float | None = None
    figures: Mapping[str, float] = field(default_factory=dict)
    node_figures: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    source: Literal["origin", "nearest", "replicas"] = "origin"


class Coordinator:
    def __init__(
        self,
        experiment: Experiment,
        config: StrategyConfig,
        progress: Progress = no_progress,
        timed: bool = False,
    ) -> None:
        """`timed` says whether transfers take time in this run."""
        if experiment.video and not timed:
            raise InputError(
                "video: players need a timed run, and this command has none; --set video=null"
            )
        self.timed = timed
        self.experiment = experiment
        self.config = config
        topology = experiment.topology
        self.directory = (
            GroupDirectory(topology, self.warn) if config.groups else Directory(topology)
        )
        self.plans: list[SlotPlan] = []
        self.plan_seconds = 0.0
        self.warnings: list[str] = []
        self.replicas: dict[int, tuple[int, ...]] = {}
        """What index servers list for each object."""
        context = Context(
            experiment.topology,
            experiment.trace.catalogue,
            experiment.cost_units,
            self.directory,
            np.random.default_rng([experiment.seed, 1]),
            progress,
            self.warn,
            experiment.scheduler,
        )
        self.strategy = config.strategy.target(context, **config.strategy.options)
        router = GroupRouter if config.groups else Router
        self.router = router(experiment, self.strategy, config.label)
        self._placement = Placement(context, config.label)
        self.background: BackgroundPush | None = None
        """Where it is set, `plan` and `handle` leave their moves to it."""
        if timed and experiment.timing.background_push:
            self.background = BackgroundPush(experiment, context, self._placement, self.confirm)
            # A strategy may route by a plan that is not in place yet.
            self.router.constrained = True
        if not timed and (experiment.timing.background_push or experiment.timing.detection_s):
            self.warn(
                "this run is counted, so pushes and events were instant; `push` and `detection` "
                "need a pace such as 1x"
            )
        self.prefetches = self._overrides("on_served") and _takes(self.strategy.on_served, 3)
        self.watches = self.strategy.watches or self.router.constrained or self.prefetches
        """Whether nodes must report each object that comes and goes."""
        self.expiries: Expiries | None = None
        if experiment.freshness or (self.watches and config.policy.target.expires):
            self.expiries = Expiries(self.directory, self.stored, self.stored_privately)
            self.router.expiries = self.expiries
            self.watches = self.router.constrained = True
        self.step_s = 0.0
        """The trace time of the latest step."""
        self.offers = self._overrides("offer")
        self.looks_up = self._overrides("index_server")
        self._moved: set[int] = set()
        self._has_private_caches = any(node.client_storage for node in experiment.topology.nodes)

    def steps(self) -> Iterator[tuple[float, schedule.Step]]:
        warms_up = self.strategy.warms_up or self._has_private_caches
        uploads = self._overrides("upload")
        for time_s, step in schedule.steps(self.experiment, warms_up, uploads, self.timed):
            self.step_s = time_s
            yield time_s, step

    def plan(self, step: schedule.PlanSlot, now_s: float | None = None) -> Moves:
        """Forecast and plan a slot. The engine makes the moves, then calls `confirm`."""
        started = perf_counter()
        now_s = step.start_s if now_s is None else now_s
        if self.background:
            now_s = schedule.planning_time_s(self.experiment, step)
        else:
            self.start_slot()
        past = self.experiment.trace.between(-np.inf, now_s)
        plan = self.strategy.plan(Slot(*step, past, lambda: self._forecast(step, past)))
        self.plan_seconds += perf_counter() - started
        if plan is None:
            return Moves()
        placement = self._placement.adopt(plan)
        about = (plan.lower_bound, plan.figures, plan.node_figures, plan.source)
        self.plans.append(SlotPlan(step.number, placement, *about))
        is_instant = self.experiment.timing.first_push_is_instant and not step.number
        if not self.background or is_instant:
            return self._placement.moves()
        self.background.begin(step.number, now_s, step.start_s)
        return Moves()

    def start_slot(self) -> dict[int, list[int]]:
        """Returns the old replicas that a background push has left, for caches to discard now."""
        self.directory.served = [0] * len(self.directory.served)
        return self.background.take_surplus() if self.background else {}

    def upload(self, step: schedule.Upload) -> Moves:
        sites, moves = self.experiment.trace.catalogue.upload_site, Moves()
        assert sites is not None
        if self.background:
            moves.discards = self.background.take_surplus()
        for key, site in zip(step.keys, sites[step.keys].tolist(), strict=True):
            node = self.strategy.upload(site, key)
            if node is None:
                continue
            self._placement.add_upload(node, key)
            if self.directory.reaches(site, node):
                moves.uploads.append((site, int(node), key))
            else:
                self.warn("some uploads were lost: their cache was dead or cut off")
        return moves

    def purge(self, keys: list[int], now_s: float) -> tuple[dict[int, list[int]], Moves]:
        """What each cache is to discard at once, and then the moves that bring replicas back.

        A background copy that is still arriving is left to end. Its cache will not trust it.
        """
        directory, push, discards, moves = self.directory, self.background, {}, Moves()
        for node in self.experiment.topology.caches:
            discards[node] = [key for key in keys if not (push and push.is_arriving(node, key))]
            if pinned := [key for key in keys if key in directory.pinned[node]]:
                self._moved.update(pinned)
                if (origin := nearest_live_origin(node, directory)) is not None:
                    moves.copies[node] = [(key, origin) for key in pinned]
            for key in discards[node]:
                self.stored(node, key, False)
        if push and push.records and moves.copies:
            push.revise(now_s)
            return discards, Moves()
        return discards, moves

    def handle(self, event: Event, now_s: float | None = None) -> Moves:
        """Take in a fault or a repair, at `now_s` if that is after it happened.

        The moves give nodes back what they lack.
        """
        directory = self.directory
        if event.action == "kill":
            directory.dead.add(event.target)
            directory.end_sessions(event.target)
            for key in sorted(directory.held[event.target]):
                self.stored(event.target, key, False)
                self._moved.add(key)
        elif event.action == "restart":
            directory.dead.discard(event.target)
        else:
            directory.set_routes(routes_after(directory.routes, event))
            self.strategy.routes_changed()
        if self.background:
            self.background.revise(now_s or event.at_s)
            return Moves()
        return self._placement.moves() if event.action in ("restart", "link_up") else Moves()

    def confirm(self, moves: Moves) -> dict[int, dict[int, tuple[int, ...]]]:
        """The nodes have made the moves. Returns the new entries for each index server."""
        for node, keys in moves.discards.items():
            for key in keys:
                self.stored(node, key, False)
            self._moved.update(keys)
        pins = [(node, [key for key, _ in copies]) for node, copies in moves.copies.items()]
        for node, keys in pins + [(node, [key]) for _, node, key in moves.uploads]:
            for key in self.directory.pin(node, keys):
                self.strategy.stored(node, key, True)
            self._moved.update(keys)
        moved, self._moved = self._moved, set()
        entries: dict[int, dict[int, tuple[int, ...]]] = {}
        for key in sorted(moved) if self.looks_up else ():
            if (server := self.strategy.index_server(key)) is not None:
                pinned = (n for n in self.directory.holders(key) if key in self.directory.pinned[n])
                entries.setdefault(server, {})[key] = self.replicas[key] = tuple(sorted(pinned))
        return entries

    def route_all(self, requests: Trace) -> tuple[Sequence[Chain], Ints] | None:
        """The strategy's `route_all`, where nothing in the run needs requests one by one."""
        # A subclass that changes `route` alone must not be answered by its parent's `route_all`.
        own = next(
            c for c in type(self.strategy).__mro__ if {"route", "route_all"} & vars(c).keys()
        )
        if self.watches or self.offers or self.looks_up or self._has_private_caches:
            return None
        return self.strategy.route_all(requests) if "route_all" in vars(own) else None

    def index_server(self, site: int, key: int) -> int | None:
        """The node that a client asks first. A client that cannot reach it goes without."""
        server = self.strategy.index_server(key) if self.looks_up else None
        return int(server) if server is not None and self.directory.reaches(site, server) else None

    def fall_back(self, request: Request) -> Chain:
        """Where a client tries again after a failure: the nearest origin, else the nearest copy."""
        directory, site = self.directory, request.site
        if (server := nearest_live_origin(site, directory)) is None:
            server = directory.nearest(site, request.object, request.time_s)
        return () if server is None else (Hop(server),)

    def served(self, request: Request, server: int, outcome: int) -> list[tuple[int, int, int]]:
        """Tell a strategy that `prefetches` how a request ended. Returns (cache, object, source).

        The engine has each cache admit the object, unless it holds it, and fetch it as a push.
        """
        found = None if server < 0 else int(server)
        wanted = self.strategy.on_served(request, found, Outcome(outcome))
        if wanted is None:
            return []
        return sourced_prefetches(wanted, self.experiment, self.directory, self.config.label)

    def stored(self, node: int, key: int, present: bool) -> None:
        if present and self.background and self.background.is_arriving(node, key):
            return
        if self.directory.record(node, key, present):
            self.strategy.stored(node, key, present)

    def stored_privately(self, site: int, client: int, key: int, present: bool) -> None:
        held = self.directory.held_privately[site, client]
        if (key in held) == present:
            return
        (held.add if present else held.discard)(key)
        self.strategy.stored_privately(site, client, key, present)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    @property
    def lower_bound(self) -> float | None:
        """A plan's bound is on forecast demand, so it bounds the run only under the oracle."""
        bounds = [plan.lower_bound for plan in self.plans if plan.lower_bound is not None]
        experiment = self.experiment
        if (
            self.config.forecast.name != "oracle"
            or len(bounds) < len(schedule.slots(experiment))
            or experiment.events
            or self._has_private_caches
        ):
            return None
        return float(sum(bounds))

    def _forecast(self, step: schedule.PlanSlot, past: Trace) -> Demand:
        experiment, forecast = self.experiment, self.config.forecast
        clairvoyant = is_clairvoyant(forecast.target)
        rng = np.random.default_rng([experiment.seed, 2, step.number])
        outlook = Outlook(experiment, step.start_s, step.end_s, rng, clairvoyant)
        outlook.past = past
        if not clairvoyant and not len(outlook.past):
            mend = "set `warmup` (such as `warmup: 1h`), or use `forecast: oracle`"
            if step.end_s >= experiment.end_s:
                raise InputError(
                    f"strategy '{self.config.label}' has no history to plan from; {mend}"
                )
            self.warn(f"the first slot has no history to plan from; {mend}")
        return forecast.target(outlook, **forecast.options)

    def _overrides(self, method: str) -> bool:
        return getattr(type(self.strategy), method) is not getattr(Strategy, method)


def _takes(method: Callable[..., object], arguments: int) -> bool:
    """A plug-in that is older than a hook may have a method of its own by that name."""
    try:
        inspect.signature(method).bind(*range(arguments))
    except TypeError:
        return False
    return True


def routes_after(routes: Routes, event: Event) -> Routes:
    """The routes once a link has gone down, come up or changed."""
    topology, link = routes.topology, event.target
    if event.action == "set_link":
        links = list(topology.links)
        links[link] = replace(links[link], **event.changes)
        return Routes(replace(topology, links=tuple(links)), routes.down)
    down = routes.down | {link} if event.action == "link_down" else routes.down - {link}
    return Routes(topology, down)
