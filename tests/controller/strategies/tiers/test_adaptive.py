from collections import Counter
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdnbase.errors import InputError
from controller.experiment import Event
from controller.strategies.tiers.adaptive import AdaptiveTiers
from controller.strategies.tiers.quality import QUALITIES
from nodes.protocol import INDEX_ENTRY_BYTES, Outcome, Purpose
from testbed.runner import run_job
from testbed.scenario.load import Scenario
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one

DAY_S = 86_400
MAP = {"name": "china", "provinces": 8, "medium": 3, "cold": 2, "origin": False, "stretch": 1}
TRACE = {"generator": "ugc", "videos": 60, "uploads_per_day": 3, "days": 6, "view_share": "0.1%"}
TIERS = {"name": "adaptive-tiers", "medium_views": 1, "hot_views": 4, "medium_locality": 1}


def job(options=None, **keys):
    base = {
        "topology": MAP,
        "trace": TRACE,
        "warmup": "2d",
        "slot": "1d",
        "forecast": {"name": "history", "window": "1d"},
        "strategies": [TIERS | (options or {})],
    }
    return resolve(Scenario.load(base | keys))


def run(made):
    return simulate_one(made.experiment, made.contenders[0])


def tier(topology, name):
    return [at for at, node in enumerate(topology.nodes) if node.tier == name]


def nearest(topology, site, nodes):
    return min(nodes, key=lambda node: topology.routes.cost[site, node])


def algorithm_1(experiment, day, options):
    """Each video's replicas on a day, by plain loops, when the forecast is yesterday's views."""
    topology, trace = experiment.topology, experiment.trace
    yesterday = list(trace.between((day - 1) * DAY_S, day * DAY_S))
    holders = []
    for key, site in enumerate(trace.catalogue.upload_site):
        holders.append({nearest(topology, site, tier(topology, "cold"))})
        sites = [request.site for request in yesterday if request.object == key]
        if len(sites) >= options["medium_views"]:
            level = "hot" if len(sites) >= options["hot_views"] else "medium"
            caches = tier(topology, level)
            for cache, views in Counter(nearest(topology, at, caches) for at in sites).items():
                if views * len(caches) >= len(sites) * options[f"{level}_locality"]:
                    holders[key].add(cache)
    return holders


thresholds = st.builds(
    lambda medium, more, medium_locality, hot_locality: {
        "medium_views": medium,
        "hot_views": medium + more,
        "medium_locality": medium_locality,
        "hot_locality": hot_locality,
    },
    *(st.integers(0, 4), st.integers(0, 6), st.integers(0, 2), st.integers(0, 3)),
)


@settings(max_examples=15)
@given(st.integers(0, 1000), thresholds)
def test_every_client_gets_the_nearest_of_todays_replicas_and_never_a_deleted_one(seed, options):
    made = job(options, seed=seed)
    experiment, topology, result = made.experiment, made.experiment.topology, run(made)
    by_day = {day: algorithm_1(experiment, day, options) for day in range(2, 6)}
    published_s = experiment.trace.catalogue.published_s
    for day, plan in enumerate(result.plans, 2):
        planned = {(node, key) for node, keys in plan.placement.items() for key in keys}
        known = np.flatnonzero(published_s <= day * DAY_S)
        assert planned == {(node, key) for key in known for node in by_day[day][key]}
    requests = experiment.trace[experiment.first_measured :]
    assert (result.outcomes.outcome == Outcome.HIT).all()
    for (time_s, site, key, *_), server in zip(requests, result.outcomes.server, strict=True):
        holders = by_day[int(time_s // DAY_S)][key]
        assert server in holders
        cost = topology.routes.cost[site]
        assert cost[server] == pytest.approx(min(cost[holder] for holder in holders))


@settings(max_examples=25)
@given(
    st.integers(0, 1000), thresholds, st.floats(2, 6), st.floats(0.1, 4), st.sampled_from([4, 99])
)
def test_no_video_loses_its_last_copy_to_a_plan_even_while_a_cold_cache_is_dead(
    seed, options, killed, outage, storage
):
    made = job(options, seed=seed, topology=MAP | {"storage": f"{storage} objects"})
    cold = tier(made.experiment.topology, "cold")[0]
    events = (
        Event(killed * DAY_S, "kill", cold),
        Event((killed + outage) * DAY_S, "restart", cold),
    )
    killed_with_cache, deleted = set(), set()

    class Watched(AdaptiveTiers):
        def stored(self, node, key, present):
            if not self.directory.holders(key):
                (killed_with_cache if node in self.directory.dead else deleted).add(key)

    config = made.contenders[0]
    config = replace(config, strategy=replace(config.strategy, target=Watched))
    experiment = replace(made.experiment, events=events)
    result = simulate_one(experiment, config)
    assert not deleted
    uploaded = set(np.flatnonzero(experiment.trace.catalogue.published_s < experiment.end_s))
    assert set().union(*result.pinned.values()) == uploaded - killed_with_cache
    assert set(result.outcomes.object[result.outcomes.server < 0]) <= killed_with_cache


def test_push_traffic_is_the_uploads_and_each_new_replica_from_the_nearest_that_stays():
    made = job(topology=MAP | {"origin": True})
    experiment, topology, result = made.experiment, made.experiment.topology, run(made)
    catalogue, cost = experiment.trace.catalogue, topology.routes.cost
    options = TIERS | {"hot_locality": 2}
    held = algorithm_1(experiment, 0, options)
    new = (catalogue.published_s >= 2 * DAY_S) & (catalogue.published_s < experiment.end_s)
    expected = sum(cost[catalogue.upload_site[key], *held[key]] for key in np.flatnonzero(new))
    for day in range(2, 6):
        before, held = held, algorithm_1(experiment, day, options)
        for old, now in zip(before, held, strict=True):
            expected += sum(min(cost[source, node] for source in old & now) for node in now - old)
    assert result.ledger.cost[Purpose.PUSH].sum() == pytest.approx(expected)
    assert result.nodes[topology.origins[0]].requests == 0


def test_a_lookup_adds_a_round_trip_to_a_cold_cache_and_its_bytes_are_counted_apart():
    made = job()
    paid, free = run(made), run(job({"index_tier": None}))
    topology = made.experiment.topology
    sites = made.experiment.trace.site[made.experiment.first_measured :]
    round_trips_s = 2 * topology.routes.delay_s[np.ix_(sites, tier(topology, "cold"))]
    misses_s = np.abs(round_trips_s - (paid.outcomes.latency_s - free.outcomes.latency_s)[:, None])
    assert misses_s.min(axis=1).max() < 1e-6
    assert set(misses_s.argmin(axis=1)) == {0, 1}
    assert paid.ledger.moved_bytes[Purpose.LOOKUP] > len(sites) * INDEX_ENTRY_BYTES
    assert free.ledger.moved_bytes[Purpose.LOOKUP] == 0
    assert (paid.ledger.bytes[Purpose.DELIVERY] == free.ledger.bytes[Purpose.DELIVERY]).all()


def test_weighing_load_evens_the_servers_out_at_a_cost_in_latency():
    trace = TRACE | {"view_share": "1%"}
    near, even = (
        run(job({"quality": name}, trace=trace)).outcomes for name in ("distance", "load")
    )
    assert np.bincount(even.server).std() < np.bincount(near.server).std()
    assert even.latency_s.mean() > near.latency_s.mean()


def test_a_registered_quality_chooses_the_replica_and_travels_with_the_job():
    @QUALITIES.register("last-node")
    def last_node(candidate):
        return candidate.node

    made = cloudpickle.loads(cloudpickle.dumps(job({"quality": "last-node"})))
    assert made.keys["strategies"][0]["quality"] == "last-node"
    assert set(run(made).outcomes.server) == set(tier(made.experiment.topology, "cold"))


def test_a_small_cache_takes_what_fits_and_the_run_says_so():
    result = run(job(topology=MAP | {"storage": "1 object"}))
    assert {len(result.pinned[cache]) for cache in range(11)} <= {0, 1}
    assert "too small" in result.warnings[0]


def test_without_uploads_the_origin_is_the_cold_tier():
    trace = {"generator": "vod", "requests": 1500, "videos": 300, "days": 4}
    result = run(job(topology=MAP | {"origin": True}, trace=trace))
    assert set(result.outcomes.outcome) == {Outcome.HIT, Outcome.MISS}
    assert "stands in for the cold tier" in result.warnings[0]


def test_falling_back_on_an_origin_is_reported():
    events = [{"at": "3d", "kill": name} for name in ("cold1", "cold2")]
    result = run(job(topology=MAP | {"origin": True}, events=events))
    assert any("fell back on the origin" in warning for warning in result.warnings)


def test_the_tree_asks_the_nearest_edge_then_its_parent_then_the_origin():
    made = job(topology=MAP | {"origin": True}, strategies=["tree"], warmup="0s")
    topology, seen, expected = made.experiment.topology, set(), []
    for _, site, key, *_ in made.experiment.trace:
        chain = [site, nearest(topology, site, tier(topology, "medium"))]
        expected.append(next((at for at in chain if (at, key) in seen), topology.origins[0]))
        seen.update((at, key) for at in chain)
    assert run(made).outcomes.server.tolist() == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"options": {"hot_views": 0}}, "below medium_views"),
        ({"options": {"quality": "lod"}}, "Did you mean 'load'"),
        ({"options": {"index_tier": "clod"}}, "Did you mean 'cold'"),
        ({"topology": "orange"}, "no cache in tier 'medium'"),
        ({"strategies": ["tree"]}, "has no origin"),
        ({"strategies": [{"name": "tree", "tiers": ["hot", "hot"]}]}, "twice"),
    ],
)
def test_bad_options_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        run(job(**keys))


@pytest.mark.emulation
@pytest.mark.parametrize(
    "keys",
    [
        {"options": {"quality": "load"}},
        {"events": [{"at": "2.5d", "kill": "cold1"}, {"at": "4.5d", "restart": "cold1"}]},
        {"strategies": ["tree"], "topology": {"origin": True, "storage": "5 objects"}},
    ],
)
def test_real_uploads_copies_and_lookups_agree_with_the_simulator_request_by_request(keys):
    topology = MAP | {"stretch": 2, "delay_per_degree": "0.05ms"} | keys.get("topology", {})
    made = job(**keys | {"topology": topology}, size_scale=1e-4, emulation={"pace": "serial"})
    checks = run_job(made, "validate").validation["checks"]
    assert [check for check in checks if check["ok"] is False] == []
    pushed = next(check["measured"] for check in checks if check["check"] == "push cost")
    assert (pushed > 0) == ("strategies" not in keys)
