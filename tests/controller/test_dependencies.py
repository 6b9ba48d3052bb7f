"""Requests that a closed loop lets overlap end as they would have one at a time."""

import random
from functools import partial

import pytest

from controller.coordinator import Coordinator
from controller.runtime.dependencies import Dependencies, unchanged_by_hits
from nodes.policy import POLICIES, ignores_hits
from nodes.protocol import Hop
from nodes.store import Store
from testbed.scenario.resolve import resolve
from testbed.simulation.engine import simulate_one
from traces.model import Request

EAST, WEST = 2, 3


def job_of(line, policy, changes=None):
    keys = {
        "trace": {"generator": "zipf", "requests": 2000, "objects": 12},
        "strategies": [{"name": "cooperative", "policy": policy}],
        "topology.nodes.2.storage": "4 objects",
        "topology.nodes.3.storage": "4 objects",
    }
    job = resolve(line.set(keys | (changes or {})))
    return job.experiment, job.contenders[0]


def overlapped(experiment, config, any_order, seed):
    """Who served each request, and how often one waited. Links deliver in a random order."""
    coordinator, rng = Coordinator(experiment, config), random.Random(seed)
    order = Dependencies(coordinator.directory, any_order)
    stores = {
        node: Store(experiment.node_store(config, node), partial(coordinator.stored, node))
        for node in (EAST, WEST)
    }
    servers, flights, waits = {}, [], 0

    def walk(position, request, chain):
        for node, keep in chain:
            if node != request.site:
                yield
            if node not in stores or stores[node].lookup(request.object, request.time_s, 1):
                break
            if keep:
                stores[node].admit(request.object, 1, request.time_s)
        yield
        servers[position] = node
        order.finished(position)

    def step(flight):
        if next(flight, "ended"):
            flights.remove(flight)

    def wait_until(condition, *arguments):
        waited = not condition(*arguments)
        while not condition(*arguments):
            step(rng.choice(flights))
        return waited

    for position, request in enumerate(experiment.trace):
        waits += wait_until(order.may_route, request)
        chain = coordinator.router.route(request)
        waits += wait_until(order.may_send, request, chain)
        order.sent(position, request, chain)
        flights.append(walk(position, request, chain))
        step(flights[-1])
    wait_until(lambda: not flights)
    return [server for _, server in sorted(servers.items())], waits


@pytest.mark.parametrize("policy", ["fifo", "random", "lru", "sieve", "lfu", "arc", "s3-fifo"])
def test_overlapping_requests_are_served_as_in_the_simulator(line, policy):
    experiment, config = job_of(line, policy)
    expected = simulate_one(experiment, config).outcomes.server.tolist()
    for seed in range(3):
        servers, _ = overlapped(experiment, config, unchanged_by_hits(experiment, config), seed)
        assert servers == expected


def test_hits_on_a_fifo_do_not_wait_for_each_other(line):
    experiment, config = job_of(line, "fifo")
    assert unchanged_by_hits(experiment, config) == {EAST, WEST}
    _, in_order = overlapped(experiment, config, set(), 0)
    _, in_any_order = overlapped(experiment, config, {EAST, WEST}, 0)
    assert in_any_order < in_order


def test_the_order_of_hits_does_matter_to_an_lru(line):
    experiment, config = job_of(line, "lru")
    expected = simulate_one(experiment, config).outcomes.server.tolist()
    assert overlapped(experiment, config, {EAST, WEST}, 0)[0] != expected


@pytest.mark.parametrize(
    ("changes", "caches"),
    [
        ({"freshness.max_age": "1h"}, set()),
        ({"topology.nodes.2.disk": {"storage": "1GB"}}, {WEST}),
    ],
)
def test_hits_keep_their_order_where_they_can_renew_or_move_a_copy(line, changes, caches):
    assert unchanged_by_hits(*job_of(line, "fifo", changes)) == caches


def test_a_policy_ignores_hits_only_if_it_cannot_hear_of_them():
    class Counting(POLICIES.get("fifo")):
        def on_request(self, key, size_bytes, time_s):
            pass

    built_in = [name for name in POLICIES.summaries() if POLICIES.is_built_in(POLICIES.get(name))]
    assert [name for name in built_in if ignores_hits(POLICIES.get(name))] == ["fifo", "random"]
    assert not ignores_hits(Counting)


def test_a_request_that_fills_a_cache_keeps_its_place_among_a_fifos_readers(line):
    experiment, config = job_of(line, "fifo")
    coordinator = Coordinator(experiment, config)
    order = Dependencies(coordinator.directory, {EAST, WEST})
    for key in (0, 1):
        coordinator.stored(WEST, key, True)
    order.sent(0, Request(0, EAST, 0), (Hop(WEST),))
    assert order.may_send(Request(1, EAST, 1), (Hop(WEST),))
    assert not order.may_send(Request(1, EAST, 1), (Hop(EAST, keep=True), Hop(WEST)))


@pytest.mark.emulation
@pytest.mark.parametrize(("strategy", "limits"), [("edge", {}), ("cooperative", {"sessions": 3})])
def test_small_private_caches_end_as_in_the_simulator(run, tmp_path, strategy, limits):
    rng = random.Random(1)
    warming = "".join(f"{key},users,{key},0,0\n" for key in range(6))
    rows = "".join(f"{n},users,{rng.randrange(6)},{rng.randrange(2)},5\n" for n in range(9, 6000))
    (path := tmp_path / "t.csv").write_text("time,site,object,client,duration\n" + warming + rows)
    nodes = [
        {"name": "origin", "role": "origin"},
        {"name": "edge", "role": "cache", "storage": "9 objects"} | limits,
        {"name": "users", "client_storage": "3 objects"},
    ]
    keys = {
        "topology": {
            "nodes": nodes,
            "links": [{"a": "origin", "b": "edge"}, {"a": "edge", "b": "users"}],
        },
        "trace": {"file": str(path)},
        "warmup": "8s",
        "strategies": [{"name": strategy, "policy": "fifo"}],
        "emulation": {"fidelity": "counts"},
    }
    simulated, emulated = (
        run(mode, keys).requests["served_by"].to_list() for mode in ("simulate", "emulate")
    )
    assert 2000 < simulated.count("users") < 4000 and emulated == simulated
