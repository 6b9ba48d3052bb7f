"""Offered link loads for many variants of one network, under `no-cache`, `edge` or `lce`.

Under these strategies all of a site's requests take one chain of caches. What a cache misses then
depends only on what flows into it and on its size, so most of it is known from earlier variants.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cdnbase.arrays import Floats, Ints
from cdnbase.units import Capacity
from controller.directory import Directory
from controller.experiment import Experiment, StrategyConfig
from controller.strategies.caching import Edge, LeaveCopyEverywhere, NoCache
from nodes.policies.classic import Fifo, Lru
from testbed.capacity.one_cache import misses
from testbed.capacity.sampling import TraceSample
from testbed.results.bins import last_byte_s
from testbed.results.offered import OfferedLoad
from topologies.routes import Routes

Chains = dict[int, tuple[int, ...]]
"""By site, the caches that its requests try in turn, and then their origin."""

_REMEMBERED_BYTES = 400 * 2**20


class Loads(NamedTuple):
    bps: Floats
    """By arc and bin, at full object size."""
    cost: float


@dataclass(frozen=True, eq=False)
class _Flow:
    """The requests that a site makes, or that a cache passes on to one node."""

    rows: Any
    """A packed bit for each replayed request. Kept only if a cache may get them."""
    sent_bytes: Floats
    cost_units: float


def is_modelled(config: StrategyConfig) -> bool:
    return config.strategy.target in (NoCache, Edge, LeaveCopyEverywhere)


def has_limits(experiment: Experiment) -> bool:
    """Whether nodes have limits or private caches, which the model leaves out."""
    timed = experiment.trace.duration_s is not None
    return any(
        node.service is not None or (timed and node.sessions is not None) or node.client_storage
        for node in experiment.topology.nodes
    )


def chains_of(
    config: StrategyConfig, directory: Directory, sites: Collection[int], caches: Collection[int]
) -> Chains:
    """The chains that the strategy would use with these caches. A cut-off site has none."""
    chains: Chains = {}
    for site in sites:
        if not directory.reaches(site, origin := directory.origin(site)):
            continue
        chains[site] = (origin,)
        if config.strategy.target is LeaveCopyEverywhere:
            path = directory.routes.path(site, origin)
            chains[site] = (*(node for node in path if node in caches), origin)
        elif config.strategy.target is Edge:
            home = min([origin, *caches], key=directory.rank(site).__getitem__)
            chains[site] = (origin,) if home == origin else (home, directory.origin(home))
    return chains


class LoadModel:
    """It gives the simulator's loads. With a sample, it estimates what caches miss."""

    def __init__(
        self,
        experiment: Experiment,
        config: StrategyConfig,
        bin_s: float,
        sample: TraceSample | None = None,
    ) -> None:
        self._experiment, self._config, self._sample = experiment, config, sample
        self.bin_s = bin_s
        trace, first = experiment.trace, experiment.first_measured
        self._end_s = last_byte_s(experiment)
        self._bins = int((self._end_s - experiment.warmup_s) / bin_s) + 1
        self._least_bins = int((trace.time_s[-1] - experiment.warmup_s) / bin_s) + 1
        self._replayed = trace if sample is None else trace[sample.rows]
        self._link_cost = np.repeat([link.cost for link in experiment.topology.links], 2)
        self._demand = {
            site: _Flow(
                np.packbits(self._replayed.site == site),
                *self._traffic(first + np.flatnonzero(trace.site[first:] == site)),
            )
            for site in experiment.sites
        }
        self._known: dict[Any, _Flow] = {}
        self._known_bytes = 0

    def loads(
        self, chains: Chains, storage: Mapping[int, Capacity | None], routes: Routes
    ) -> Loads:
        """Raises `graphlib.CycleError` if two caches each stand before the other."""
        if self._known_bytes > _REMEMBERED_BYTES:
            self._known, self._known_bytes = {}, 0
        legs = [(site, chain[0], self._demand[site]) for site, chain in chains.items()]
        onward: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for site, chain in chains.items():
            for cache, following in pairwise(chain):
                onward[cache][following].append(site)
        for cache in reversed([*TopologicalSorter(dict(onward)).static_order()]):
            inflow = frozenset(flow for _, asked, flow in legs if asked == cache)
            for following, sites in onward.get(cache, {}).items():
                only = tuple(sites) if len(onward[cache]) > 1 else None
                flow = self._missed(cache, storage[cache], inflow, only, following in onward)
                legs.append((cache, following, flow))
        crossed = np.zeros((len(self._link_cost), len(legs)))
        askers, asked = (np.array([leg[end] for leg in legs], np.int64) for end in (0, 1))
        crossed.T[routes.crossings(asked, askers)] = 1
        sent = crossed @ np.array([flow.sent_bytes for *_, flow in legs]).reshape(-1, self._bins)
        bins = max(self._least_bins, np.flatnonzero(sent.any(axis=0)).max(initial=0) + 1)
        return Loads(
            sent[:, :bins] * (8 / self._experiment.size_scale / self.bin_s),
            float(self._link_cost @ crossed @ [flow.cost_units for *_, flow in legs]),
        )

    def _missed(
        self,
        cache: int,
        capacity: Capacity | None,
        inflow: frozenset[_Flow],
        sites: tuple[int, ...] | None,
        feeds_a_cache: bool,
    ) -> _Flow:
        # Other policies may draw from a seed, and each node has its own.
        seeded = None if self._config.policy.target in (Lru, Fifo) else cache
        key = (seeded, capacity, inflow, sites, feeds_a_cache)
        if key in self._known:
            return self._known[key]
        replayed, sample = self._replayed, self._sample
        packed = np.bitwise_or.reduce([flow.rows for flow in inflow])
        rows = np.flatnonzero(np.unpackbits(packed).view(bool))
        spec = self._experiment.node_store(self._config, cache)
        spec = replace(spec, capacity=sample.scaled(capacity) if sample else capacity)
        size_of = replayed.catalogue.size_bytes
        rows = rows[misses(spec, replayed.object[rows], size_of, replayed.time_s[rows])]
        if sites is not None:
            rows = rows[np.isin(replayed.site[rows], sites)]
        if sample is None:
            traffic = self._traffic(rows[rows >= self._experiment.first_measured])
        else:
            traffic = self._estimate(sample, rows, inflow)
        passed_on = np.zeros(len(replayed) if feeds_a_cache else 0, bool)
        if feeds_a_cache:
            passed_on[rows] = True
        flow = self._known[key] = _Flow(np.packbits(passed_on), *traffic)
        self._known_bytes += flow.rows.nbytes + flow.sent_bytes.nbytes
        return flow

    def _traffic(self, rows: Ints) -> tuple[Floats, float]:
        """The bytes by bin and the cost units of these measured requests."""
        experiment, trace = self._experiment, self._experiment.trace
        keys, time_s = trace.object[rows], trace.time_s[rows]
        sizes, units = experiment.payload_bytes[keys], float(experiment.cost_units[keys].sum())
        if trace.duration_s is None or not len(rows):
            bins = ((time_s - experiment.warmup_s) / self.bin_s).astype(np.int64)
            return np.bincount(bins, sizes, self._bins).astype(float), units
        offered, one = OfferedLoad(1, experiment.warmup_s, self.bin_s, self._end_s), np.array([0])
        offered.add(
            (np.zeros(len(rows), np.int64), one, one), time_s, trace.duration_s[rows], sizes
        )
        return offered.bytes(self._bins)[0], units

    def _estimate(
        self, sample: TraceSample, rows: Ints, inflow: frozenset[_Flow]
    ) -> tuple[Floats, float]:
        """A sample is too thin to show peaks. It gives each period's share of what flows in."""
        experiment, keys, weights = self._experiment, self._replayed.object[rows], sample.weights
        # A fixed order keeps sums the same from run to run.
        flows = sorted(inflow, key=lambda flow: flow.cost_units)
        asked = np.sum([flow.sent_bytes for flow in flows], axis=0)
        period = sample.period_of(experiment.warmup_s + (np.arange(self._bins) + 0.5) * self.bin_s)
        bins = ((self._replayed.time_s[rows] - experiment.warmup_s) / self.bin_s).astype(np.int64)
        missed_bytes = weights[rows] * experiment.payload_bytes[keys]
        missed = np.bincount(period[bins.clip(0)], missed_bytes, period[-1] + 1)
        share = np.minimum(missed / np.maximum(np.bincount(period, asked), 1), 1)
        units = float(weights[rows] @ experiment.cost_units[keys])
        return asked * share[period], min(units, sum(flow.cost_units for flow in flows))
